"""Requests to the daemon, and its replies."""

import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from inspect import signature
from typing import Any

import zmq

from .errors import InputError, NoAnswer, TomodError
from .message import BadMessage, Message, decode, encode
from .sockets import Address, connect, new_socket, readable

Handler = Callable[..., Awaitable[dict[str, Any] | Message]]
MAX_OPEN_REQUESTS = 256

log = logging.getLogger(__name__)


class Request:
    """One exchange on a socket of its own, so a late reply can never answer another request."""

    def __init__(self, address: Address, command: str, arguments: dict[str, Any]) -> None:
        self._about = f"{command!r} from {address}"
        self.socket = connect(new_socket(zmq.DEALER), address)
        self.socket.send(encode(Message(command, arguments, time=time.time())))

    def reply(self) -> Message:
        """Return the reply that has arrived, or raise the error that it holds."""
        message = decode(self.socket.recv())
        if message.topic == "error":
            kind = InputError if message.fields.get("bad_input") else TomodError
            raise kind(str(message.fields.get("text")))
        return message

    def silence(self, timeout: float) -> NoAnswer:
        return NoAnswer(f"no answer to {self._about} within {timeout:g} s; is the daemon running?")


def request(address: Address, command: str, timeout: float, **arguments: Any) -> Message:
    exchange = Request(address, command, arguments)
    with exchange.socket:
        if not exchange.socket.poll(round(1000 * timeout)):
            raise exchange.silence(timeout)
        return exchange.reply()


async def request_async(
    address: Address, command: str, timeout: float, **arguments: Any
) -> Message:
    import anyio

    exchange = Request(address, command, arguments)
    with exchange.socket:
        with anyio.move_on_after(timeout):
            await readable(exchange.socket)
            return exchange.reply()
        raise exchange.silence(timeout)


async def serve(
    socket: zmq.Socket, handlers: Mapping[str, Handler], on_malformed: Callable[[], None]
) -> None:
    """Answer requests on a ROUTER socket for ever. A slow handler holds up no other."""
    import anyio

    replies, finished = anyio.create_memory_object_stream[list[bytes]](MAX_OPEN_REQUESTS)
    open_requests = 0

    async def answer(peer: bytes, message: Message) -> None:
        await replies.send([peer, encode(await _handle(handlers, message))])

    async def wait_for_request(scope: anyio.CancelScope) -> None:
        await readable(socket)
        scope.cancel()

    # One task does all sending and receiving: a send elsewhere could swallow the wake-up.
    async with replies, finished, anyio.create_task_group() as answering:
        while True:
            async with anyio.create_task_group() as either:
                either.start_soon(wait_for_request, either.cancel_scope)
                socket.send_multipart(await finished.receive())
                open_requests -= 1
                either.cancel_scope.cancel()
            with suppress(zmq.Again):
                peer, *parts = socket.recv_multipart(zmq.NOBLOCK)
                try:
                    (data,) = parts
                    message = decode(data)
                except (BadMessage, ValueError) as error:
                    on_malformed()
                    socket.send_multipart([peer, encode(_refusal(InputError(str(error))))])
                    continue
                if open_requests >= MAX_OPEN_REQUESTS:
                    busy = TomodError(f"past the limit of {MAX_OPEN_REQUESTS} open requests")
                    socket.send_multipart([peer, encode(_refusal(busy))])
                    continue
                open_requests += 1
                answering.start_soon(answer, peer, message)


async def _handle(handlers: Mapping[str, Handler], message: Message) -> Message:
    try:
        if (handler := handlers.get(message.topic)) is None:
            allowed = ", ".join(sorted(handlers))
            raise InputError(f"{message.topic!r} is no command; allowed: {allowed}")
        try:
            signature(handler).bind(**message.fields)
        except TypeError as error:
            raise InputError(f"{message.topic}: {error}") from None
        result = await handler(**message.fields)
        return result if isinstance(result, Message) else Message("ok", result)
    except Exception as error:
        if not isinstance(error, TomodError):
            log.exception("the request %r failed", message.topic)
        return _refusal(error)


def _refusal(error: Exception) -> Message:
    return Message("error", {"text": str(error), "bad_input": isinstance(error, InputError)})
