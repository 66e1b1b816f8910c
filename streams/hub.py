"""The daemon's end of the streams: whatever is pushed in goes out to every subscriber."""

import threading
import uuid
from contextlib import ExitStack, suppress
from typing import Self

import zmq

from .message import Message, encode
from .sockets import Address, bind, new_socket


class Hub:
    """The relay runs in libzmq on a thread of its own, so images never touch the event loop."""

    def __init__(self, out_at: Address, in_at: Address, queue: int) -> None:
        self._name = f"inproc://hub-{uuid.uuid4().hex}"
        self.queue = queue
        with ExitStack() as stack:
            inlet, outlet, self._own, steer, self._steer = (
                stack.enter_context(new_socket(kind, queue))
                for kind in (zmq.PULL, zmq.PUB, zmq.PUSH, zmq.PAIR, zmq.PAIR)
            )
            # Long enough for the end of a run to reach subscribers that are keeping up.
            outlet.linger = 500
            self.out_at, self.in_at = bind(outlet, out_at), bind(inlet, in_at)
            for listener, suffix in ((inlet, "in"), (outlet, "out"), (steer, "steer")):
                listener.bind(f"{self._name}-{suffix}")
            self._own.connect(f"{self._name}-in")
            self._steer.connect(f"{self._name}-steer")
            self._sockets = stack.pop_all()
        self._relay = threading.Thread(target=_relay, args=(inlet, outlet, steer), daemon=True)
        self._relay.start()

    def publish(self, message: Message) -> None:
        """Send, from the thread that made the hub. A full subscriber loses it; nobody waits."""
        self._own.send(encode(message))

    def tap(self, *prefixes: str) -> zmq.Socket:
        """Return a subscriber inside this process; the caller closes it."""
        socket = new_socket(zmq.SUB, self.queue)
        for prefix in prefixes:
            socket.subscribe(prefix)
        socket.connect(f"{self._name}-out")
        return socket

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Once a marker has come through, so has everything published before it.
        with self.tap("flush\0") as tap:
            for _attempt in range(50):
                self.publish(Message("flush"))
                if tap.poll(10):
                    break
        self._steer.send(b"TERMINATE")
        self._relay.join()
        self._sockets.close()


def _relay(inlet: zmq.Socket, outlet: zmq.Socket, steer: zmq.Socket) -> None:
    with suppress(zmq.ContextTerminated):
        zmq.proxy_steerable(inlet, outlet, None, steer)
