"""Magnetic polarizability of metal objects, as poles and tensors: see docs/polarizability.md."""

from .result import Polarizability
from .shapes import Shape, meshed, shape
from .solving import solve

__all__ = ["Polarizability", "Shape", "meshed", "shape", "solve"]
