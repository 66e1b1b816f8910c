"""Known objects, as they are stored: see docs/rigs/emi.md."""

from collections import Counter
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..settings import Positive, Settings
from .pole_fit import merged
from .result import Polarizability
from .sensing import packed, unpacked

VERSION = 1
MAX_OBJECTS, MAX_TERMS = 1000, 400
NAME = r"^[^\x00-\x1f\x7f]{1,100}$"

_Volume = Annotated[float, Field(ge=-1e3, le=1e3)]
_Tensor = tuple[_Volume, _Volume, _Volume, _Volume, _Volume, _Volume]  # xx, yy, zz, yz, xz, xy
_Hertz = Annotated[float, Field(ge=1e-9, le=1e30)]
_PLACES = ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])
_MERGE_WITHIN = 0.08


class Tolerances(Settings):
    """How far an object may differ from its entry, and still be named as that."""

    size_factor: float = Field(default=2.0, ge=1, le=100)  # larger or smaller
    conductivity_tolerance: float = Field(default=0.05, ge=0, le=100)  # a part of the nominal


class Entry(Tolerances):
    name: str = Field(pattern=NAME)
    source: str = Field(default="", pattern=r"^[^\x00-\x1f\x7f]*$", max_length=5000)
    size: Positive | None = None  # its greatest extent along an axis, in metres, if known
    poles_hz: tuple[_Hertz, ...] = Field(min_length=1, max_length=MAX_TERMS)
    tensors: tuple[_Tensor, ...] = Field(max_length=MAX_TERMS)
    static: _Tensor = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if len(self.tensors) != len(self.poles_hz):
            raise ValueError("tensors must have one entry for each of poles_hz")
        values = np.linalg.eigvalsh(self.polarizability().tensors)
        if values.max() < 1e-30 or values.min() < -1e-4 * values.max():
            raise ValueError("tensors must be positive semidefinite, and not all zero")
        return self

    @classmethod
    def of(cls, result: Polarizability, **details: object) -> Self:
        """Store the poles and the remainder alike, with near neighbours merged."""
        poles_hz, tensors = result.terms()
        # Beyond the listed poles the terms only trace a smooth curve, and fewer will do.
        poles_hz, components = merged(poles_hz, packed(tensors), _MERGE_WITHIN)
        strength = np.trace(unpacked(components), axis1=1, axis2=2)
        kept = (strength > 1e-6 * strength.max()) | (
            strength / poles_hz > 1e-6 * max(strength / poles_hz)
        )
        terms = {
            "poles_hz": [float(f"{hz:.6g}") for hz in poles_hz[kept]],
            "tensors": [_written(tensor) for tensor in unpacked(components[kept])],
            "static": _written(result.static),
        }
        return cls.model_validate(details | terms)

    def polarizability(self) -> Polarizability:
        whole = np.array([*self.tensors, self.static])[:, [[0, 5, 4], [5, 1, 3], [4, 3, 2]]]
        return Polarizability(np.array(self.poles_hz), whole[:-1], static=whole[-1])


def _written(tensor: np.ndarray) -> list[float]:
    least = 1e-6 * abs(tensor).max()
    return [float(f"{value:.6g}") if abs(value) > least else 0.0 for value in tensor[_PLACES]]


class Library(Settings):
    format: Literal["tomod-library"] = "tomod-library"
    version: Literal[1] = VERSION
    highest_hz: Positive = 1e5  # higher frequencies are not compared
    objects: tuple[Entry, ...] = Field(min_length=1, max_length=MAX_OBJECTS)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        name, count = Counter(entry.name for entry in self.objects).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} objects are named {name!r}; each needs its own name")
        return self
