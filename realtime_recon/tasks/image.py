"""Reconstruct every frame, and take the rig's measures from each image."""

from typing import Any, Self

import numpy as np

from ...streams.errors import InputError
from ...streams.message import Message
from ...streams.plugins import Family
from ...streams.run import Frame, Run
from ...streams.validation import chosen, validated
from ..imager import Imager
from ..measure import Measure
from ..problem import Geometry
from ..solver import Method, Solution
from ..task import Task, Worker, model_of

METHODS = Family("tomod.realtime_recon.solvers", "method")
MEASURES = Family("tomod.realtime_recon.measures", "measure")

_DOUBTFUL_MISFIT = 0.25


class Imaging(Task):
    method_name: str
    method: Method
    measures: tuple[Measure, ...]

    @classmethod
    def from_table(cls, table: dict[str, Any], where: str, also: tuple[str, ...]) -> Self:
        options = dict(table)
        name, listed = options.pop("method", "tikhonov"), options.pop("measures", [])
        try:
            kind = METHODS.load(name)
        except InputError as error:
            raise InputError(f"{where}.method: {error}") from None
        if not isinstance(listed, list):
            raise InputError(f"{where}.measures: must be a list of names or tables")
        measures = tuple(
            chosen(MEASURES, {"kind": m} if isinstance(m, str) else m, f"{where}.measures[{n}]")
            for n, m in enumerate(listed, start=1)
        )
        method = validated(kind, options, where, (*also, "method", "measures"))
        return cls.model_construct(
            method_name=name.strip().lower(), method=method, measures=measures
        )

    def start(self, run: Run, live: bool, previous: Worker | None = None) -> "ImageWorker":
        geometry = Geometry(model_of(run.rig), run.steps)
        if isinstance(previous, ImageWorker) and previous.geometry.key == geometry.key:
            geometry = previous.geometry
        return ImageWorker(self, geometry, run, live)


class ImageWorker:
    def __init__(self, task: Imaging, geometry: Geometry, run: Run, live: bool) -> None:
        self.geometry, self.batches = geometry, task.method.batches
        self.waiting = self.warning = ""
        self._labels = {
            "unit": task.method.unit(geometry.model.image_unit),
            "method": task.method_name,
        }
        self._meters = [measure.start(geometry) for measure in task.measures]
        self.imager = None
        if run.reference is None and geometry.model.gain != "none":
            self.waiting = "no reference yet"
            return
        self.imager = Imager(geometry, task.method, run.reference, live)
        if live:
            self.imager.prepare()
        misfit = self.imager.calibration.misfit
        if misfit > _DOUBTFUL_MISFIT:
            self.warning = (
                f"the reference differs from the model by {misfit:.0%}: check the sensors' "
                "order and the pattern in the rig file"
            )

    def process(self, frames: list[Frame]) -> list[Message]:
        if self.imager is None:
            return []
        messages: list[Message] = []
        for solution in self.imager.solve(np.array([frame.valid_readings for frame in frames])):
            messages += self._messages(frames[: len(solution.values)], solution)
            frames = frames[len(solution.values) :]
        return messages

    def _messages(self, frames: list[Frame], solution: Solution) -> list[Message]:
        messages, images = [], self.geometry.grid.spread(solution.values)
        for n, frame in enumerate(frames):
            origin = {"frame": frame.sequence, "elapsed": frame.elapsed}
            fields = {**origin, **self._labels, "weight": solution.weights and solution.weights[n]}
            if solution.notes:
                fields |= solution.notes[n]
            messages.append(Message("image", fields, {"image": images[n]}, time=frame.time))
            if self._meters:
                result = {**origin, "values": {}, "units": {}}
                for meter in self._meters:
                    meter.read(solution.values[n], frame, result)
                messages.append(Message("measure", result, time=frame.time))
        return messages


PLUGIN = Imaging
