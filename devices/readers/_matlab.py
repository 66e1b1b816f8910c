"""The arrays of numbers in a MATLAB file of any version, or in an HDF5 file."""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..arrangement import BLOCK_VALUES, MAX_VALUES, StoredArray
from ..dataset import Source, unreadable_as

MAX_BYTES = 2**31  # of a file older than v7.3, unpacked
MAX_ARRAYS = 10_000
_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSED = 15
_KIND = "a MATLAB or HDF5 file"


def arrays_in(source: Source) -> dict[str, StoredArray]:
    """Name a structure's fields `outer.inner`. Values are read only when they are wanted."""
    with unreadable_as(_KIND, source), source.path.open("rb") as file:
        start = file.read(520)
        found = _hdf5(source) if _HDF5 in (start[:8], start[512:]) else _before_hdf5(source, file)
        arrays = {}
        for name, array in found:
            arrays[name] = array
            if len(arrays) > MAX_ARRAYS:
                raise ValueError(f"it is past the limit of {MAX_ARRAYS:,} arrays")
        return arrays


def whole(array: StoredArray) -> NDArray[Any]:
    values = np.concatenate(list(array.blocks()))
    return (values.T if array.column_major else values).reshape(array.shape)


def _hdf5(source: Source) -> Iterator[tuple[str, StoredArray]]:
    import h5py

    def blocks(name: str) -> Iterator[NDArray[Any]]:
        with unreadable_as(_KIND, source), h5py.File(source.path, "r", locking=False) as file:
            data: Any = file[name]
            row = math.prod(data.shape[1:])
            if row > MAX_VALUES:
                raise ValueError(f"one row is past the limit of {MAX_VALUES:,} values")
            for start in range(0, len(data), step := 1 + BLOCK_VALUES // row):
                block = data[start : start + step]
                yield block["real"] + 1j * block["imag"] if block.dtype.names else block

    with h5py.File(source.path, "r", locking=False) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            data: Any = file[name]
            if name.startswith("#") or not isinstance(data, h5py.Dataset) or not data.shape:
                continue
            kind = data.attrs.get("MATLAB_class")
            in_parts = data.dtype.names == ("real", "imag")
            not_numbers = kind in (b"char", b"logical") or "MATLAB_empty" in data.attrs
            # Data that lie in other files are not this file's to offer.
            if not_numbers or data.external or data.is_virtual:
                continue
            if in_parts or data.dtype.kind in "iufc":
                by_matlab = kind is not None
                shape = data.shape[::-1] if by_matlab else data.shape
                is_complex = in_parts or data.dtype.kind == "c"
                array = StoredArray(shape, partial(blocks, name), by_matlab, is_complex)
                yield name.replace("/", "."), array


def _before_hdf5(source: Source, file: IO[bytes]) -> Iterator[tuple[str, StoredArray]]:
    from scipy.io import loadmat, whosmat

    _check_size(file, source.path.stat().st_size)
    file.seek(0)
    small = [name for name, shape, _ in whosmat(file) if math.prod(shape) <= MAX_VALUES]
    wanted = (source.variable or "").partition(".")[0].lower()
    if wanted and wanted not in map(str.lower, small):
        file.seek(0)
        if wanted in (name.lower() for name, _, _ in whosmat(file)):
            raise ValueError(f"{wanted} is past the limit of {MAX_VALUES:,} values; save as -v7.3")
    file.seek(0)
    for name, value in loadmat(file, variable_names=small).items():
        if not name.startswith("__"):
            yield from _within(name, value)


def _within(name: str, value: Any) -> Iterator[tuple[str, StoredArray]]:
    if hasattr(value, "toarray") and math.prod(value.shape) <= MAX_VALUES:
        value.tocsc().check_format()
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield name, StoredArray.of(value)
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _within(f"{name}.{field}", value[field])
    elif value.dtype.kind == "O" and value.size == 1:
        yield from _within(name, value.item())
    elif value.dtype.kind == "O" and value.size:
        # A cell or structure array with a frame in each element.
        cells = list(value.ravel(order="F"))
        numeric = all(isinstance(c, np.ndarray) and c.dtype.kind in "iufc" for c in cells)
        if numeric and len({cell.shape for cell in cells}) == 1:
            yield name, StoredArray.of(np.array(cells))


def _check_size(file: IO[bytes], size: int) -> None:
    """Add up what the variables claim to unpack to, before any of them is unpacked."""
    file.seek(126)
    order, position, total = {b"IM": "<", b"MI": ">"}.get(file.read(2)), 128, 0
    while order and position + 8 <= size:
        file.seek(position)
        kind, length = struct.unpack(order + "II", file.read(8))
        position += 8 + length
        if position > size:
            raise ValueError("it is cut short")
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(file.read(min(length, 1024)), 8)
            length = struct.unpack(order + "II", tag)[1]
        total += length
    if max(total, size) > MAX_BYTES:
        raise ValueError(f"it unpacks past the limit of {MAX_BYTES // 2**30} GiB; save as -v7.3")
