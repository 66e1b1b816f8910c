"""One message, and its bytes on the wire: see docs/wire-format.md."""

import math
import struct
from dataclasses import dataclass, field
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from .errors import TomodError

WIRE_VERSION = 1
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_TOPIC_BYTES = 255

_ALIGNMENT = 8
_LENGTH = struct.Struct("<I")
# Plain numbers only, so that no buffer can ever be read as objects.
_DTYPES = {
    name: np.dtype(name)
    for name in (
        "|b1",
        "|u1",
        "|i1",
        "<i2",
        "<u2",
        "<i4",
        "<u4",
        "<i8",
        "<f4",
        "<f8",
        "<c8",
        "<c16",
    )
}


class BadMessage(TomodError):
    """The bytes are malformed, or of a wire version that this release does not know."""


@dataclass(slots=True)
class Message:
    topic: str
    fields: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    run: str = ""
    sequence: int = 0  # counts from 0 within a run and topic
    time: float = 0.0  # of acquisition, in seconds since 1970
    simulated: bool = False


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a message's fields cannot hold {type(value).__name__}")


def encode(message: Message) -> bytes:
    layout, buffers = [], []
    for name, array in message.arrays.items():
        if array.dtype.str not in _DTYPES:
            raise TypeError(f"array {name!r} has the type {array.dtype.str}, which cannot be sent")
        layout.append((name, array.dtype.str, array.shape))
        buffers += (np.ascontiguousarray(array), bytes(-array.nbytes % _ALIGNMENT))
    header = {
        "version": WIRE_VERSION,
        "run": message.run,
        "sequence": message.sequence,
        "time": message.time,
        "simulated": message.simulated,
        "fields": message.fields,
        "arrays": layout,
    }
    packed: bytes = msgpack.packb(header, default=_plain)  # pyright: ignore[reportAssignmentType]
    start = message.topic.encode() + b"\0" + _LENGTH.pack(len(packed)) + packed
    return b"".join([start, bytes(-len(start) % _ALIGNMENT), *buffers])


def decode(data: bytes) -> Message:
    """Return the message, whose arrays are read-only views of `data`."""
    try:
        return _decode(data)
    except (ValueError, TypeError, KeyError, OverflowError, struct.error) as error:
        raise BadMessage(f"malformed message: {error!r:.200}") from error


def _decode(data: bytes) -> Message:
    if len(data) > MAX_MESSAGE_BYTES:
        raise BadMessage(f"a message is past the limit of {MAX_MESSAGE_BYTES // 2**20} MiB")
    split = data.index(0, 0, MAX_TOPIC_BYTES + 1)
    start = split + 1 + _LENGTH.size
    offset = start + _LENGTH.unpack_from(data, split + 1)[0]
    header = msgpack.unpackb(data[start:offset])
    if header["version"] != WIRE_VERSION:
        raise BadMessage(
            f"wire version {header['version']!r:.20} is not this release's ({WIRE_VERSION})"
        )
    arrays = {}
    for name, kind, shape in header["arrays"]:
        offset += -offset % _ALIGNMENT
        if type(name) is not str or not all(type(side) is int and side >= 0 for side in shape):
            raise ValueError("bad array name or shape")
        array = np.frombuffer(data, _DTYPES[kind], math.prod(shape), offset).reshape(shape)
        arrays[name] = array
        offset += array.nbytes
    if offset + -offset % _ALIGNMENT != len(data):
        raise ValueError("its length does not match its header")
    fields, run, sequence = header["fields"], header["run"], header["sequence"]
    if type(fields) is not dict or type(run) is not str or type(sequence) is not int:
        raise TypeError("a header entry has the wrong type")
    time, simulated = float(header["time"]), bool(header["simulated"])
    return Message(data[:split].decode(), fields, arrays, run, sequence, time, simulated)
