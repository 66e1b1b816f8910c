"""The daemon: an acquisition, its streams, its nodes and its control socket in one event loop."""

import gc
import math
import threading
import time
from collections import ChainMap, deque
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

import anyio
import anyio.to_thread
import zmq

from ...streams.errors import InputError
from ...streams.message import Message
from ...streams.net.hub import Hub
from ...streams.net.keys import Gate
from ...streams.net.responder import Responder
from ...streams.net.sockets import Address, bind, queue_length
from ...streams.quality import sentence
from ...streams.run import Reference
from ...streams.status import DaemonStatus, ReferenceStatus
from ..nodes.registry import Nodes
from ..nodes.standby import Standby
from ..nodes.supervisor import Supervisor
from . import systemd
from .acquisition import WAITING_FOR_NODES, Acquisition
from .hold import Hold
from .metrics import serve_metrics
from .monitor import RigMonitor
from .requests import Requests

# Runs beside the acquisition, from before its first frame until it is cancelled after `end`.
Service = Callable[["Daemon"], Coroutine[Any, Any, None]]

_STATUS_EVERY_S = 0.5
_JUDGE_EVERY_S = 0.1
_CHECK_KEYS_EVERY_S = 0.5
_COUNTS = "frames", "clipped", "faults", "overruns", "malformed", "refused"


class Daemon:
    address: Address
    hub: Hub
    metrics_port: int
    supervisor: Supervisor

    def __init__(
        self,
        acquisition: Acquisition,
        address: Address,
        metrics_port: int | None,
        *,
        keys: Path | None = None,
        insecure: bool = False,
        hold: bool = False,
        standby: Standby | None = None,
    ) -> None:
        network = acquisition.rig.file.network
        if keys is None and network.keys:
            keys = Path(acquisition.rig.origin).parent / network.keys
        if not (address.is_loopback or keys or insecure or network.insecure):
            raise InputError(
                f"{address}: anyone who can reach this address could see and drive the rig; "
                "make keys with `tomod keys` and give --keys, or say --insecure"
            )
        self._gate = Gate(keys) if keys else None
        self.address = address._replace(key=self._gate and self._gate.own_key)
        self.acquisition, self._metrics_wanted = acquisition, metrics_port
        self._standby = standby
        self.nodes, self.hold = Nodes(acquisition), Hold(acquisition, hold)
        self.monitor, self._thread = RigMonitor(acquisition, self.nodes), threading.get_ident()
        self.handlers = Requests(self).handlers()  # services add their own
        self.handlers["confirm"] = self._confirm
        self.extra_status: dict[str, Any] = {}  # and what they have to report
        self.after_request: list[Callable[[Message], Awaitable[None]]] = []  # see `Responder`
        self._history: deque[tuple[float, int]] = deque([(time.monotonic(), 0)], maxlen=6)
        self._born, self._statuses, self._subscribers = time.monotonic(), 0, 0

    def status(self) -> DaemonStatus:
        """Safe to call from the metrics thread too."""
        if threading.get_ident() == self._thread:
            self._judge()
        acquisition, run, now = self.acquisition, self.acquisition.run, time.monotonic()
        then, frames_then = self._history[0]
        health, nodes = self.monitor.latest()
        status = {
            "name": run.name,
            "simulated": run.simulated,
            "state": acquisition.state,
            "text": acquisition.text,
            "progress": acquisition.progress,
            "revision": run.revision,
            "health": health,
            "has_reference": run.reference is not None,
            "reference": run.reference and _reference_status(run.reference),
            "rate_hz": (acquisition.counts["frames"] - frames_then) / max(now - then, 1e-3),
            "frame_age_s": now - (acquisition.last_frame_at or self._born),
            "frozen": acquisition.frozen,
            "loop_age_s": now - self._history[-1][0],
            "subscribers": self._subscribers,
            "refused_connections": self._gate.refused if self._gate else 0,
            "metrics_port": self.metrics_port,
            **{key: acquisition.counts[key] for key in _COUNTS},
            "nodes": nodes,
        }
        return cast(DaemonStatus, status | self.extra_status)

    def _judge(self) -> None:
        self.monitor.maintenance.pop("recording", None)
        if error := (self.extra_status.get("recording") or {}).get("error"):
            self.monitor.maintenance["recording"] = sentence(f"the recording fails: {error}")
        self.monitor.judge()

    async def _confirm(self) -> dict[str, Any]:
        self.acquisition.confirm_reference()
        return {}

    @contextmanager
    def _listening(self) -> Iterator[tuple[zmq.Socket, zmq.Socket]]:
        run, network = self.acquisition.run, self.acquisition.rig.file.network
        image_bytes = 4 * math.prod(map(len, run.grid.values()))
        frame_bytes = 16 * self.acquisition.rig.model.count(run.steps)
        out_at, in_at = map(self.address.at, (network.subscribe_port, network.publish_port))
        with ExitStack() as stack:
            queue = queue_length(max(image_bytes, frame_bytes))
            self.hub = stack.enter_context(Hub(out_at, in_at, queue, self._gate))
            router = stack.enter_context(self.hub.socket(zmq.ROUTER, "view", queue=100))
            router.linger = 100  # for the answer to `stop`
            self.address = bind(router, self.address).from_here()
            metrics = serve_metrics(self.status, network.metrics_host, self._metrics_wanted)
            self.metrics_port = stack.enter_context(metrics)
            self.acquisition.listeners.append(self.hub.publish)
            self.handlers["latest"] = stack.enter_context(self.nodes.attached(self.hub)).answer
            yield router, stack.enter_context(self.hub.tap("node/", "event/"))

    async def serve(self, *services: Service) -> None:
        """Run until the scan ends or this is cancelled. Either way the devices are left safe."""
        acquisition = self.acquisition
        handlers = ChainMap(self.handlers, acquisition.commands)
        with self._listening() as (router, reports):
            async with anyio.create_task_group() as tasks:
                self.supervisor = Supervisor(
                    acquisition, self.nodes, self.address, tasks, self._standby
                )
                self.supervisor.match_description()
                responder = Responder(
                    router, handlers, self._gate, acquisition.counts, self.after_request
                )
                tasks.start_soon(responder.serve)
                tasks.start_soon(self.nodes.listen, reports)
                tasks.start_soon(self._keep_publishing_status)
                tasks.start_soon(self._keep_judging)
                if self._gate:
                    tasks.start_soon(self._keep_checking_keys, self._gate)
                for service in services:
                    tasks.start_soon(service, self)
                try:
                    await self._acquire()
                finally:
                    self._publish_end()
                tasks.cancel_scope.cancel()

    async def _acquire(self) -> None:
        acquisition = self.acquisition
        acquisition.set_state("starting", WAITING_FOR_NODES)
        await anyio.sleep(0)  # lets services attach before anything is published
        if acquisition.run.lossless:
            acquisition.make_room = self.nodes.keep_pace
        acquisition.awaits_nodes = True
        async with anyio.create_task_group() as start:
            if acquisition.may_start_early:
                start.start_soon(self._await_nodes)
            else:
                async with anyio.create_task_group() as meanwhile:
                    meanwhile.start_soon(self._prepare)
                    await self._await_nodes()
            await acquisition.acquire()
        while True:
            acquisition.set_state("finishing", "waiting for the last results")
            self._publish_status()
            await self.nodes.until_drained()
            if not await self.hold.until_rerun():
                return
            await acquisition.acquire()

    async def _prepare(self) -> None:
        await self.acquisition.prepare()
        self.acquisition.set_state("starting", WAITING_FOR_NODES)

    async def _await_nodes(self) -> None:
        await self.nodes.until_started()
        self.acquisition.awaits_nodes = False
        gc.freeze()  # a full collection of all that is imported would stall the stream

    def _publish_status(self) -> None:
        message = Message("status", dict(self.status()), sequence=self._statuses, time=time.time())
        self.acquisition.publish(message)
        self._statuses += 1

    async def _keep_publishing_status(self) -> None:
        while True:
            self._history.append((time.monotonic(), self.acquisition.counts["frames"]))
            self._subscribers = self.hub.count_subscribers()
            self._publish_status()
            systemd.notify(f"READY=1\nWATCHDOG=1\nSTATUS={self.acquisition.state}")
            await anyio.sleep(_STATUS_EVERY_S)

    async def _keep_judging(self) -> None:
        """Publish the status at once when its health, a quality or an alarm changes."""
        told = None
        while True:
            self._judge()
            health, nodes = self.monitor.latest()
            news = health["state"], [(node["quality"], node["alarms"]) for node in nodes.values()]
            if told is not None and news != told:
                self._publish_status()
            told = news
            await anyio.sleep(_JUDGE_EVERY_S)

    async def _keep_checking_keys(self, gate: Gate) -> None:
        while True:
            await anyio.sleep(_CHECK_KEYS_EVERY_S)
            if await anyio.to_thread.run_sync(gate.revoked, abandon_on_cancel=True):
                self.acquisition.event(
                    "warning", "a key was revoked, so every stream is cut and joined again"
                )
                self.hub.hang_up()

    def _publish_end(self) -> None:
        self.acquisition.set_state("ended")
        self._publish_status()
        sent = {"frame": self.acquisition.counts["frames"]}
        for node in self.nodes.reports().values():
            sent |= node.sent
        self.acquisition.publish(Message("end", {"sent": sent}, time=time.time()))


def _reference_status(reference: Reference) -> ReferenceStatus:
    taken = reference.taken
    return {
        "taken": taken,
        "age_s": None if taken is None else max(0.0, time.time() - taken),
        "origin": reference.origin,
        "confirmed": not reference.doubt,
        "frames": reference.frames,
    }
