"""Addresses, and ZeroMQ sockets with the options that every one of them needs."""

import ipaddress
import os
import re
from typing import NamedTuple

import zmq

from .errors import InputError
from .message import MAX_MESSAGE_BYTES

DEFAULT_ADDRESS = "tcp://127.0.0.1:5757"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str | None) -> "Address":
        """Accept tcp://HOST:PORT, HOST:PORT or PORT; None means $TOMOD_ADDRESS or the default."""
        text = text or os.environ.get("TOMOD_ADDRESS") or DEFAULT_ADDRESS
        found = re.fullmatch(r"(?:tcp://)?(?:([\w.-]+|\[[0-9a-fA-F:]+\]):)?(\d{1,5})", text.strip())
        if not found or int(found[2]) > 65535:
            raise InputError(f"{text!r} is not an address; write it like {DEFAULT_ADDRESS}")
        host = found[1] or "127.0.0.1"
        return cls("127.0.0.1" if host == "localhost" else host, int(found[2]))

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    def at(self, port: int) -> "Address":
        return Address(self.host, port)

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False


def new_socket(kind: int, queue: int = 1000) -> zmq.Socket:
    """Return a socket that holds at most `queue` messages per peer, each way."""
    socket = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.maxmsgsize = MAX_MESSAGE_BYTES
    socket.sndhwm = socket.rcvhwm = queue
    return socket


def connect(socket: zmq.Socket, address: Address) -> zmq.Socket:
    socket.ipv6 = address.host.startswith("[")
    socket.reconnect_ivl = 25
    socket.reconnect_ivl_max = 500
    socket.connect(str(address))
    return socket


def bind(socket: zmq.Socket, address: Address) -> Address:
    """Listen, and return the address with its real port; port 0 takes a free one."""
    socket.ipv6 = address.host.startswith("[")
    try:
        socket.bind(f"tcp://{address.host}:{address.port or '*'}")
    except zmq.ZMQError as error:
        hint = "; is another daemon running?" if error.errno == zmq.EADDRINUSE else ""
        raise InputError(
            f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}{hint}"
        ) from None
    return address.at(int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]))


def queue_length(message_bytes: int) -> int:
    """Return how many messages of that size make a queue of about 48 MB."""
    return min(max(48 * 2**20 // max(message_bytes, 1), 64), 10_000)


async def readable(socket: zmq.Socket) -> None:
    """Wait until a message can be received. Cancelling this never loses one."""
    import anyio

    await anyio.lowlevel.checkpoint()  # pyright: ignore[reportAttributeAccessIssue]
    # The descriptor only signals that the events may have changed.
    while not socket.poll(0):
        await anyio.wait_readable(socket.fileno())
