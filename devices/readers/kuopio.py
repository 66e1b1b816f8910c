"""MATLAB files of the KIT4 system: the open 2-D archive and the 2023 tomography challenge."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...physics.patterns import every_combination
from ...streams.errors import InputError
from ...streams.files import read_bytes
from ...streams.run import Frame
from ..dataset import Dataset, Source

MAX_BYTES = 64 * 2**20
MAX_VALUES = 10_000_000
# Currents in mA by drive, weights by measurement, and volts.
_LAYOUTS = (
    ("CurrentPattern", "MeasPattern", "Uel"),
    ("Inj", "Mpat", "Uel"),
    ("Injref", "Mpat", "Uelref"),
)


def _shapes(source: Source) -> dict[str, tuple[int, ...]]:
    from scipy.io import whosmat

    try:
        with source.path.open("rb") as file:
            return {name: shape for name, shape, _ in whosmat(file)}
    except Exception:  # scipy has many ways to say that a file is not of this kind
        return {}


class Kuopio:
    description = "KIT4 .mat files with their patterns"
    general = False

    def accepts(self, source: Source) -> bool:
        if source.path.suffix.lower() != ".mat":
            return False
        names = _shapes(source).keys()
        return any(
            names >= set(found) and source.variable in (None, found[2]) for found in _LAYOUTS
        )

    def read(self, source: Source) -> Dataset:
        from scipy.io import loadmat

        shapes = _shapes(source)
        names = next(layout for layout in _LAYOUTS if shapes.keys() >= set(layout))
        data = read_bytes(source.path, MAX_BYTES)
        try:
            if max(np.prod(shapes[name], dtype=float) for name in names) > MAX_VALUES:
                raise ValueError(f"a variable is past the limit of {MAX_VALUES:,} values")
            stored = loadmat(io.BytesIO(data), variable_names=names)
            currents, weights, volts = (_dense(stored[name]) for name in names)
            steps = every_combination(currents.T * 1e-3, weights.T)
        except Exception as error:
            raise InputError(f"{source.path}: cannot be read: {error}") from None
        drives, senses = currents.shape[1], weights.shape[1]
        if volts.shape not in ((senses, drives), (senses * drives, 1), (1, senses * drives)):
            raise InputError(
                f"{source.path}: {names[2]} is {' × '.join(map(str, volts.shape))}, but the "
                f"patterns have {senses} measurements for each of {drives} drives"
            )
        return Dataset(1, lambda: iter([Frame(volts.T.ravel(), 0.0)]), steps)


def _dense(variable: Any) -> NDArray[Any]:
    array = variable.toarray() if hasattr(variable, "toarray") else variable
    return array.astype(complex if np.iscomplexobj(array) else float)


PLUGIN = Kuopio()
