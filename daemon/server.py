"""The daemon: an acquisition, its streams, its nodes and its control socket in one event loop."""

import math
import time
from collections import ChainMap, deque
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import anyio
import zmq

from ..streams import control
from ..streams.errors import InputError
from ..streams.hub import Hub
from ..streams.message import Message
from ..streams.sockets import Address, bind, new_socket, queue_length
from .acquisition import Acquisition
from .metrics import serve_metrics
from .nodes import Nodes
from .requests import Requests

# Runs beside the acquisition, from before its first frame until it is cancelled after `end`.
Service = Callable[["Daemon"], Coroutine[Any, Any, None]]

_STATUS_EVERY_S = 0.5
_COUNTS = "frames", "clipped", "faults", "overruns", "malformed"


class Daemon:
    address: Address
    hub: Hub
    metrics_port: int

    def __init__(
        self, acquisition: Acquisition, address: Address, metrics_port: int | None
    ) -> None:
        if not address.is_loopback:
            raise InputError(
                f"{address}: the streams are not encrypted, so only loopback is allowed"
            )
        self.acquisition, self.address, self._metrics_wanted = acquisition, address, metrics_port
        self.nodes = Nodes(acquisition)
        self.handlers = Requests(self).handlers()  # services add their own
        self.extra_status: dict[str, Any] = {}  # and what they have to report
        self._history: deque[tuple[float, int]] = deque([(time.monotonic(), 0)], maxlen=6)
        self._statuses = 0

    def status(self) -> dict[str, Any]:
        acquisition, run, now = self.acquisition, self.acquisition.run, time.monotonic()
        then, frames_then = self._history[0]
        nodes = self.nodes.reports().items()
        return {
            "name": run.name,
            "simulated": run.simulated,
            "state": acquisition.state,
            "text": acquisition.text,
            "progress": acquisition.progress,
            "revision": run.revision,
            "has_reference": run.reference is not None,
            "rate_hz": (acquisition.counts["frames"] - frames_then) / max(now - then, 1e-3),
            "frame_age_s": now - (acquisition.last_frame_at or then),
            "metrics_port": self.metrics_port,
            **{key: acquisition.counts[key] for key in _COUNTS},
            "nodes": {name: node | {"restarts": self.nodes.restarts[name]} for name, node in nodes},
            **self.extra_status,
        }

    @contextmanager
    def _listening(self) -> Iterator[tuple[zmq.Socket, zmq.Socket]]:
        run, network = self.acquisition.run, self.acquisition.rig.file.network
        image_bytes = 4 * math.prod(map(len, run.grid.values()))
        frame_bytes = 16 * self.acquisition.rig.model.count(run.steps)
        with ExitStack() as stack:
            router = stack.enter_context(new_socket(zmq.ROUTER, queue=100))
            self.address = bind(router, self.address)
            ports = map(self.address.at, (network.subscribe_port, network.publish_port))
            queue = queue_length(max(image_bytes, frame_bytes))
            self.hub = stack.enter_context(Hub(*ports, queue=queue))
            self.metrics_port = stack.enter_context(
                serve_metrics(self.status, self._metrics_wanted)
            )
            self.acquisition.listeners.append(self.hub.publish)
            yield router, stack.enter_context(self.hub.tap("node/"))

    async def serve(self, *services: Service) -> None:
        """Run until the scan ends or this is cancelled. Either way the devices are left safe."""
        handlers = ChainMap(self.handlers, self.acquisition.commands)
        with self._listening() as (router, reports):
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(control.serve, router, handlers, self._count_malformed)
                tasks.start_soon(self.nodes.listen, reports)
                tasks.start_soon(self._keep_publishing_status)
                for name in self.nodes.own:
                    tasks.start_soon(self.nodes.supervise, name, self.address)
                for service in services:
                    tasks.start_soon(service, self)
                try:
                    await self._acquire()
                finally:
                    self._publish_end()
                tasks.cancel_scope.cancel()

    async def _acquire(self) -> None:
        acquisition = self.acquisition
        acquisition.set_state("starting", "waiting for the nodes")
        await anyio.sleep(0)  # lets services attach before anything is published
        await self.nodes.until_started()
        if acquisition.run.lossless:
            acquisition.make_room = self._wait_for_nodes
        await acquisition.acquire()
        acquisition.set_state("finishing", "waiting for the last results")
        self._publish_status()
        await self.nodes.until(lambda: all(n.get("drained") for n in self.nodes.alive().values()))

    async def _wait_for_nodes(self, sequence: int) -> None:
        """Keep the frames under way to well within what the queues hold."""
        stride = min(self.hub.queue // 8, 256)

        def caught_up() -> bool:
            alive = self.nodes.alive().values()
            return all(node.get("frame", sequence) >= sequence - 2 * stride for node in alive)

        if sequence % stride == 0:
            await self.nodes.until(caught_up)

    def _count_malformed(self) -> None:
        self.acquisition.counts["malformed"] += 1

    def _publish_status(self) -> None:
        message = Message("status", self.status(), sequence=self._statuses, time=time.time())
        self.acquisition.publish(message)
        self._statuses += 1

    async def _keep_publishing_status(self) -> None:
        while True:
            self._history.append((time.monotonic(), self.acquisition.counts["frames"]))
            self._publish_status()
            await anyio.sleep(_STATUS_EVERY_S)

    def _publish_end(self) -> None:
        self.acquisition.set_state("ended")
        self._publish_status()
        sent = {"frame": self.acquisition.counts["frames"]}
        for node in self.nodes.reports().values():
            sent |= node.get("sent", {})
        self.acquisition.publish(Message("end", {"sent": sent}, time=time.time()))
