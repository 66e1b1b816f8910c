"""Thin clients: Python, terminal, browser, logger and export."""

from ..streams.errors import InputError, NoAnswer, TomodError
from ..streams.run import Frame, Image, Run
from .client import AsyncClient, Client

__all__ = ["AsyncClient", "Client", "Frame", "Image", "InputError", "NoAnswer", "Run", "TomodError"]
