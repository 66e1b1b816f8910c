"""From the names in a rig file or a run's description to the code that they stand for."""

import pkgutil
from functools import cached_property
from importlib import import_module
from typing import Any

from .errors import InputError


class Family:
    """Each module of a package offers one `PLUGIN`, and so does each entry point of a group.

    Only what is asked for is imported.
    """

    def __init__(self, package: str, noun: str) -> None:
        self._package = package
        self._group = "tomod." + package.rpartition(".")[2]
        self.noun = noun

    @cached_property
    def _built_in(self) -> list[str]:
        modules = pkgutil.iter_modules(import_module(self._package).__path__)
        return [module.name.replace("_", "-") for module in modules if module.name[0] != "_"]

    def _installed(self) -> dict[str, Any]:
        from importlib.metadata import entry_points

        return {point.name: point for point in entry_points(group=self._group)}

    def names(self) -> list[str]:
        return sorted({*self._built_in, *self._installed()})

    def load(self, name: object) -> Any:
        wanted = name.strip().lower() if isinstance(name, str) else ""
        if wanted in self._built_in:
            return import_module(f"{self._package}.{wanted.replace('-', '_')}").PLUGIN
        if point := self._installed().get(wanted):
            try:
                return point.load()
            except Exception as error:
                about = f"the {self.noun} {wanted!r} ({point.value})"
                raise InputError(f"{about} cannot be loaded: {error}") from error
        problem = f"no {self.noun} is named" if name is None else f"{name!r} is no {self.noun}"
        raise InputError(f"{problem}; allowed: {', '.join(self.names())}")
