"""The daemon's end of the streams: whatever is pushed in goes out to every subscriber."""

import os
import sys
import threading
import time
from contextlib import ExitStack, suppress
from typing import Self

import zmq
from zmq.utils.monitor import parse_monitor_message

from ..errors import TomodError
from ..message import Message, encode
from .keys import Gate, Right
from .newest import Newest
from .sockets import Address, bind, new_socket


class Hub:
    """The relay runs in libzmq on a thread of its own, so images never touch the event loop."""

    def __init__(
        self, out_at: Address, in_at: Address, queue: int, gate: Gate | None = None
    ) -> None:
        self.queue, self._gate, self._subscribers = queue, gate, 0
        self.newest = Newest(self._tap_newest)
        with ExitStack() as stack:
            self._context = zmq.Context()
            stack.callback(self._context.term)
            if gate:
                stack.enter_context(gate.watching(self._context))
            inlet = stack.enter_context(self.socket(zmq.PULL, "control"))
            outlet = stack.enter_context(self.socket(zmq.PUB, "view"))
            self._own, steer, self._steer = (
                stack.enter_context(self.socket(kind)) for kind in (zmq.PUSH, zmq.PAIR, zmq.PAIR)
            )
            # Long enough for the end of a run to reach subscribers that are keeping up.
            outlet.linger = 500
            events = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED
            self._connections = stack.enter_context(outlet.get_monitor_socket(events))
            stack.callback(outlet.disable_monitor)
            self.out_at, self.in_at = bind(outlet, out_at), bind(inlet, in_at)
            self._endpoints = {s: s.getsockopt_string(zmq.LAST_ENDPOINT) for s in (inlet, outlet)}
            for listener, name in ((inlet, "in"), (outlet, "out"), (steer, "steer")):
                listener.bind(f"inproc://{name}")
            self._own.connect("inproc://in")
            self._steer.connect("inproc://steer")
            self._sockets = stack.pop_all()
        self._relayed = inlet, outlet, steer
        self._listening = {inlet: self.in_at, outlet: self.out_at}
        self._start_relay()

    def _start_relay(self) -> None:
        self._relay = threading.Thread(target=_relay, args=self._relayed, daemon=True)
        self._relay.start()

    def _stop_relay(self) -> None:
        self._steer.send(b"TERMINATE")
        self._relay.join()

    def hang_up(self) -> None:
        """End every connection from outside, as ZeroMQ cannot end just one.

        Peers connect again by themselves, and have their keys checked again.
        """
        self._stop_relay()
        try:
            for listener, address in self._listening.items():
                listener.unbind(self._endpoints[listener])
                for _attempt in range(200):  # another thread frees the port
                    with suppress(TomodError):
                        bind(listener, address)
                        break
                    time.sleep(0.002)
                else:
                    bind(listener, address)
        finally:
            self._start_relay()

    def socket(self, kind: int, right: Right | None = None, queue: int | None = None) -> zmq.Socket:
        """Return a socket whose peers need that right. Close it before the hub."""
        socket = new_socket(kind, queue or self.queue, self._context)
        if self._gate and right:
            self._gate.guard(socket, right)
        return socket

    def count_subscribers(self) -> int:
        """Call this now and then, or connections' events and the taps' wake-ups will pile up."""
        self.newest.clear_wake_ups()
        while self._connections.poll(0):
            came = parse_monitor_message(self._connections.recv_multipart())["event"]
            self._subscribers += 1 if came == zmq.EVENT_ACCEPTED else -1
        return self._subscribers

    def publish(self, message: Message) -> None:
        """Send, from the thread that made the hub. A full subscriber loses it; nobody waits."""
        self._own.send(encode(message))

    def tap(self, *prefixes: str) -> zmq.Socket:
        """Return a subscriber inside this process; the caller closes it."""
        socket = self.socket(zmq.SUB)
        for prefix in prefixes:
            socket.subscribe(prefix)
        socket.connect("inproc://out")
        return socket

    def _tap_newest(self, topic: str) -> zmq.Socket:
        """Like `tap`, but it holds only a topic's last message, so it need never be read."""
        socket = self.socket(zmq.SUB)
        socket.conflate = True
        socket.subscribe(f"{topic}\0")
        socket.connect("inproc://out")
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
        self._stop_relay()
        self.newest.follow(())
        self._sockets.close()


def _relay(inlet: zmq.Socket, outlet: zmq.Socket, steer: zmq.Socket) -> None:
    _wait_for_a_free_core()
    with suppress(zmq.ContextTerminated):
        zmq.proxy_steerable(inlet, outlet, None, steer)


def _wait_for_a_free_core() -> None:
    """Keep this thread from interrupting others each time that it wakes (see sched(7)).

    On a busy computer it then relays many messages at a waking. An idle core takes it at once.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:  # any other was chosen by the user
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
