"""Naming metal objects. `tomod library` makes library.json from recipe.toml."""

from functools import cache
from importlib.resources import files

from ...physics.polarizability.library import Library


@cache
def built_in() -> Library:
    return Library.model_validate_json((files(__name__) / "library.json").read_bytes())
