"""One message, and its bytes on the wire: see docs/wire-format.md."""

import struct
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from msgspec import DecodeError, Meta, Struct, ValidationError, msgpack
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
_NAMES = {dtype: name for name, dtype in _DTYPES.items()}
_PADDING = [bytes(length) for length in range(_ALIGNMENT)]
_SCALARS: tuple[Any, ...] = str, bytes, int, float  # the encoder takes none of their subclasses
_DAMAGE = DecodeError, ValueError, TypeError, KeyError, OverflowError, RecursionError, struct.error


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


class _Versioned(Struct, gc=False):
    version: Any


class _Header(_Versioned, gc=False):
    run: str
    sequence: int
    time: Any  # other programs may give a whole number here, or 1 for true
    simulated: Any
    fields: dict[str, Any]
    arrays: list[tuple[str, str, tuple[Annotated[int, Meta(ge=0)], ...]]]


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    for base in _SCALARS:
        if isinstance(value, base):
            return base(value)
    raise TypeError(f"a message's fields cannot hold {type(value).__name__}")


_pack, _unpack = msgpack.Encoder(enc_hook=_plain).encode, msgpack.Decoder(_Header).decode


def encode(message: Message) -> bytes:
    layout, buffers = [], []
    for name, array in message.arrays.items():
        if (kind := _NAMES.get(array.dtype)) is None:
            raise TypeError(f"array {name!r} has the type {array.dtype.str}, which cannot be sent")
        layout.append((name, kind, array.shape))
        buffers += (np.ascontiguousarray(array), _PADDING[-array.nbytes % _ALIGNMENT])
    run, sequence, time, simulated = message.run, message.sequence, message.time, message.simulated
    header = _pack(_Header(WIRE_VERSION, run, sequence, time, simulated, message.fields, layout))
    start = message.topic.encode() + b"\0" + _LENGTH.pack(len(header)) + header
    return b"".join([start, _PADDING[-len(start) % _ALIGNMENT], *buffers])


def decode(data: bytes) -> Message:
    """Return the message, whose arrays are read-only views of `data`."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise BadMessage(f"a message is past the limit of {MAX_MESSAGE_BYTES // 2**20} MiB")
    try:
        split = data.index(0, 0, MAX_TOPIC_BYTES + 1)
        start = split + 1 + _LENGTH.size
        offset = start + _LENGTH.unpack_from(data, split + 1)[0]
        header, arrays = _header_in(data[start:offset]), {}
        for name, kind, shape in header.arrays:
            offset += -offset % _ALIGNMENT
            arrays[name] = array = np.ndarray(shape, _DTYPES[kind], data, offset)
            offset += array.nbytes
        if offset + -offset % _ALIGNMENT != len(data):
            raise ValueError("its length does not match its header")
        topic, time, simulated = data[:split].decode(), float(header.time), bool(header.simulated)
    except _DAMAGE as error:
        raise BadMessage(f"malformed message: {error!r:.200}") from error
    return Message(topic, header.fields, arrays, header.run, header.sequence, time, simulated)


def _header_in(packed: bytes) -> _Header:
    try:
        header = _unpack(packed)
    except ValidationError as error:  # another version may have other keys
        version = msgpack.decode(packed, type=_Versioned).version
        if version == WIRE_VERSION:
            raise TypeError(f"a header entry is missing or has the wrong type: {error}") from None
    else:
        if (version := header.version) == WIRE_VERSION:
            return header
    raise BadMessage(f"wire version {version!r:.20} is not this release's ({WIRE_VERSION})")
