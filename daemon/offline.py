"""A node's own work, done on stored frames."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from ..realtime_recon.task import NodePlan
from ..streams.errors import InputError
from ..streams.message import Message
from .acquisition import describe
from .replay import Stored
from .requests import node_table

_BATCH = 64


class Offline:
    def __init__(self, stored: Stored, **changes: Any) -> None:
        """`changes` apply to the rig's first node, as in a `set` request."""
        self._stored, self.run = stored, describe(stored.rig, **stored.details)
        nodes = stored.rig.tables["node"]
        plan = NodePlan.from_table(node_table(nodes, nodes[0] if nodes else {}, **changes))
        self._name, self.worker = plan.options.name, plan.task.start(self.run, live=False)
        if self.worker.waiting:
            raise InputError(f"{stored.name}: no reference; give --reference or --reference-frames")

    def results(self) -> Iterator[Message]:
        frames = self._stored.frames()
        while batch := list(islice(frames, _BATCH if self.worker.batches else 1)):
            for message in self.worker.process(batch):
                message.topic = f"{message.topic}/{self._name}"
                message.run, message.simulated = self.run.id, self.run.simulated
                yield message
