"""A reconstruction node: frames in from the daemon, results and reports back out."""

import os
import threading
import time
from bisect import bisect_left
from typing import Any

from threadpoolctl import threadpool_limits

from ..streams.errors import InputError
from ..streams.message import Message
from ..streams.publisher import Publisher
from ..streams.run import Frame, Run
from ..streams.sockets import Address
from ..streams.subscriber import Subscriber
from .task import NodePlan, Worker

LATENCY_BOUNDS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 5.0)
_REPORT_EVERY_S = 0.5
_LARGEST_BATCH = 128


class Node:
    """Follows the settings that the run's description gives for its name."""

    def __init__(self, address: Address, name: str) -> None:
        self.name = name
        self._subscriber = Subscriber(address, ["frame"])
        self._publisher: Publisher | None = None
        self._run: Run | None = None
        self._plan: NodePlan | None = None
        self._worker: Worker | None = None
        self._backlog: list[Frame] = []
        self._stopping = threading.Event()
        self._status: dict[str, Any] = {}

    def serve(self) -> None:
        """Work until the run ends. If the daemon vanishes, wait for it or its successor."""
        threading.Thread(target=self._keep_reporting, daemon=True).start()
        try:
            while self._take(self._subscriber.receive(0 if self._backlog else None)):
                pass
        finally:
            self._stopping.set()
            self._report(state="stopped", text="")
            self._subscriber.close()
            if self._publisher:
                self._publisher.close()

    def _take(self, message: Message | None) -> bool:
        """Gather frames while they come, and work them off before anything that must follow."""
        if message is not None and message.topic == "frame":
            self._backlog.append(Frame.from_message(message))
            if len(self._backlog) >= _LARGEST_BATCH:
                self._work()
            return True
        if message is None:
            self._work()
            return True
        if message.topic == "status" and message.fields.get("state") != "finishing":
            return True
        while self._backlog:
            self._work()
        if message.topic == "run" and self._subscriber.run is not None:
            self._follow(self._subscriber.run)
        elif message.topic == "status":
            self._report(drained=True)
        return message.topic != "end"

    def _follow(self, run: Run) -> None:
        before, self._run = self._run, run
        if before is None or before.id != run.id:
            self._begin()
        elif _concerns(before, self.name) == _concerns(run, self.name):
            self._report(revision=run.revision)
            return
        self._report(state="preparing", text="computing the operator")
        try:
            if self.name not in run.nodes:
                raise InputError(f"the run has no node {self.name!r}")
            self._plan = NodePlan.from_table(run.nodes[self.name])
            with threadpool_limits(os.cpu_count(), "blas"):
                self._worker = self._plan.task.start(run, True, self._worker)
            threadpool_limits(self._plan.options.threads, "blas")
        except (InputError, MemoryError) as error:
            self._worker = None
            self._report(state="failed", text=str(error) or "out of memory", revision=run.revision)
        else:
            self._report(state="ready", text="", revision=run.revision)

    def _begin(self) -> None:
        if self._publisher:
            self._publisher.close()
        counts = dict.fromkeys(("frames", "skipped", "latency_sum_s"), 0)
        self._status = {"pid": os.getpid(), "revision": -1, "frame": -1, "drained": False, **counts}
        self._status["latency_counts"] = [0] * (len(LATENCY_BOUNDS_S) + 1)
        self._worker, doors = None, self._subscriber.doors
        self._publisher = Publisher(
            self._subscriber.address.at(doors["publish_port"]), doors["queue"]
        )

    def _work(self) -> None:
        frames, self._backlog = self._backlog, []
        run, worker, status = self._run, self._worker, self._status
        if not frames or run is None:
            return
        if worker is None or self._plan is None or worker.waiting:
            status["skipped"] += len(frames)
        else:
            if not worker.batches:
                oldest = -1.0 if run.lossless else frames[-1].time - self._plan.options.max_lag_s
                fresh = [frame for frame in frames if frame.time >= oldest]
                status["skipped"] += len(frames) - len(fresh)
                frames, self._backlog = fresh[:1], fresh[1:]
            results = worker.process(frames)
            if measured := [m.fields.get("values", {}) for m in results if m.topic == "measure"]:
                status["values"] = measured[-1]
            self._send(*results)
            now = time.time()
            for frame in frames:
                status["latency_counts"][bisect_left(LATENCY_BOUNDS_S, now - frame.time)] += 1
                status["latency_sum_s"] += max(0.0, now - frame.time)
            status["frames"] += len(frames)
        status["frame"] = frames[-1].sequence
        if run.lossless:
            self._report()  # the source waits to hear this

    def _send(self, *messages: Message) -> None:
        if self._run is not None and self._publisher is not None:
            for message in messages:
                message.topic = f"{message.topic}/{self.name}"
                message.run, message.simulated = self._run.id, self._run.simulated
            self._publisher.send(*messages)

    def _report(self, **changes: Any) -> None:
        self._status.update(changes)
        if self._publisher is not None and "state" in self._status:
            worker = self._worker
            fields = self._status | {
                "waiting": worker.waiting if worker else "",
                "warning": worker.warning if worker else "",
                "dropped": self._subscriber.dropped + self._publisher.dropped,
                "sent": dict(self._publisher.sent),
            }
            self._send(Message("node", fields, time=time.time()))

    def _keep_reporting(self) -> None:
        """On a thread, so that the daemon still hears of a node during a long set-up."""
        while not self._stopping.wait(_REPORT_EVERY_S):
            self._report()


def _concerns(run: Run, name: str) -> tuple[Any, ...]:
    """Return the parts of a description that a node's set-up depends on."""
    groups = run.steps, run.calibration, vars(run.reference) if run.reference else {}
    arrays = [v.tobytes() if hasattr(v, "tobytes") else v for g in groups for v in g.values()]
    return run.nodes.get(name), run.rig["model"], arrays
