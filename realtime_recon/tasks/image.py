"""Reconstruct every frame, and take the rig's measures from each image."""

from typing import Any, Self

import numpy as np

from ...physics.settings import Positive, Settings
from ...streams.errors import InputError
from ...streams.message import Message
from ...streams.plugins import Family
from ...streams.quality import GOOD, bad, sentence, uncertain
from ...streams.run import Frame, Run
from ...streams.validation import chosen, validated
from ..imager import Imager, ImagingMethod, Setup
from ..linear.problem import Geometry
from ..liquid import Correction, Liquid
from ..measure import Measure
from ..metering import Metering
from ..quality.coverage import UNFINISHED, Coverage, Limited
from ..quality.health import Health
from ..task import Task, Worker, model_of
from ..tones import Choice, Part, ToneSelection

METHODS = Family("tomod.realtime_recon.solvers", "method")
MEASURES = Family("tomod.realtime_recon.measures", "measure")
DEFAULT_METHOD = "tikhonov"


class _Signal(Settings):
    # Which of the frames' frequencies is imaged; by default the main one.
    hz: Positive | None = None
    # Image the difference from this other frequency. Such a node needs no reference.
    minus_hz: Positive | None = None
    # Of complex readings: the conductivity, ωε over the conductivity, or the phase in radians.
    part: Part = "real"


class Imaging(_Signal, Task):
    method_name: str
    method: ImagingMethod  # what makes the images; its own keys go beside this one
    measures: tuple[Measure, ...]  # numbers to work out from each image
    health: Health = Health()  # how faulty sensors are found and treated
    liquid: Liquid = Liquid()  # how the liquid's temperature or salinity is corrected for

    @classmethod
    def from_table(cls, table: dict[str, Any], where: str, also: tuple[str, ...]) -> Self:
        options = dict(table)
        name, listed = options.pop("method", DEFAULT_METHOD), options.pop("measures", [])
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
        health = validated(Health, options.pop("health", {}), f"{where}.health")
        liquid = validated(Liquid, options.pop("liquid", {}), f"{where}.liquid")
        asked = {key: options.pop(key) for key in _Signal.model_fields if key in options}
        signal = validated(_Signal, asked, where)
        others = *also, "method", "measures", "health", "liquid", *_Signal.model_fields
        method = validated(kind, options, where, others)
        return cls.model_construct(
            method_name=name.strip().lower(),
            method=method,
            measures=measures,
            health=health,
            liquid=liquid,
            **dict(signal),
        )

    @property
    def choice(self) -> Choice:
        return Choice(self.hz, self.minus_hz, self.part)

    def unsuited(self, geometry: Geometry) -> str:
        """Return why the method does not suit the rig or the measures, or ""."""
        why = self.method.unsuited(geometry)
        flow = any(measure.of_mixture for measure in self.measures)
        if flow and not why and not self.method.keeps_scale(geometry.model):
            why = "its images are not of Δσ/σ, which fractions and concentrations need"
        if not why and self.method.absolute and not self.choice.is_plain:
            why = "it images the conductivity itself, so it takes neither minus_hz nor part"
        return why and f"{self.method_name} does not suit this rig: {why}"

    def start(self, run: Run, live: bool, previous: Worker | None = None) -> "ImageWorker":
        geometry = Geometry(model_of(run.rig), run.steps)
        if not isinstance(previous, ImageWorker) or previous.geometry.key != geometry.key:
            return ImageWorker(self, geometry, run, live)
        worker = ImageWorker(self, previous.geometry, run, live)
        worker.metering.continue_from(previous.metering, worker.quantity == previous.quantity)
        return worker


class ImageWorker:
    def __init__(self, task: Imaging, geometry: Geometry, run: Run, live: bool) -> None:
        method, model = task.method, geometry.model
        self.geometry, self.batches, self.waiting = geometry, method.batches, ""
        choice, unit = task.choice, method.unit(model.image_unit)
        self.quantity = choice, unit  # what its images show
        self._labels = choice.labels(unit, model.images_relative_conductivity)
        self._labels["method"] = task.method_name
        if not method.keeps_scale(model):
            self._labels["unit"] = unit
        mixture, unscaled = any(measure.of_mixture for measure in task.measures), ""
        if not choice.is_plain and (mixture or method.absolute):
            raise InputError("minus_hz and part suit neither measures of flow nor absolute images")
        selection = ToneSelection(choice, geometry, run.reference)
        self._select, reference = None if choice == Choice() else selection, selection.reference
        if mixture and not model.images_relative_conductivity:
            raise InputError("measures: those of flow need an electrode rig's Δσ/σ")
        if mixture and method.absolute:
            gives = f"{task.method_name} gives {self._labels['unit']}"
            raise InputError(f"measures: those of flow need Δσ/σ, and {gives}")
        if mixture and not method.keeps_scale(model):
            mixture = False
            unscaled = f"{task.method_name} has no scale, so fractions and concentrations are wrong"
        self._unsuited = task.unsuited(geometry) if method.unsuited(geometry) else ""
        self._doubt = GOOD
        if self._unsuited:
            advice = f'{sentence(self._unsuited)} Use "{DEFAULT_METHOD}".'
            self._doubt = bad(advice) if mixture else uncertain(advice)
        self.metering = Metering(task.measures, geometry, task.health.automatic, unscaled)
        self._coverage = Coverage(geometry, run.steps)
        self._limited = model if isinstance(model, Limited) and method.keeps_scale(model) else None
        self.imager: Imager | None = None
        self._correct: Correction | None = None
        corrects = model.images_relative_conductivity and choice.is_plain and not method.absolute
        if reference and corrects:
            keeps_salt = any(measure.of_salt for measure in task.measures)
            self._correct = Correction(task.liquid, reference, keeps_salt)
        if reference is None and method.needs_reference(model):
            self.waiting = "no reference yet"
            if live:  # frames will follow the reference at once
                method.anticipate(geometry)
        else:
            self.imager = method.imager(Setup(geometry, reference, task.health, live, mixture))
            if task.measures:
                readings = np.zeros(model.count(run.steps))
                blank = Frame(reference.readings if reference else readings, 0.0)
                self.metering.rehearse(blank, self.imager.blank_report())

    @property
    def warning(self) -> str:
        own = self.imager.warning if self.imager else ""
        return "; ".join(filter(None, (self._unsuited, own, *self.metering.warnings)))

    def as_imaged(self, frame: Frame) -> Frame:
        """Return a frame as the method sees it: the chosen signal, corrected for the liquid."""
        frame = self._select(frame) if self._select else frame
        return self._correct(frame)[0] if self._correct else frame

    def process(self, frames: list[Frame]) -> list[Message]:
        """A lone frame takes only tens of microseconds, so steps that do not apply are skipped."""
        if (imager := self.imager) is None:
            return []
        if self._select:
            frames = list(map(self._select, frames))
        doubts = None
        if self._correct and self._correct.concerns(frames):
            corrected = list(map(self._correct, frames))
            frames, doubts = [frame for frame, _ in corrected], [doubt for _, doubt in corrected]
        messages: list[Message] = []
        taken = 0
        for done in imager.reconstruct(frames):
            solution = done.solution
            images = solution.images(self.geometry)
            for n, report in enumerate(done.health):
                frame, verdict = frames[taken], done.verdicts[n]
                if doubts or self._unsuited:
                    verdict &= (doubts[taken] if doubts else GOOD) & self._doubt
                taken += 1
                arrays = {"image": images[n]}
                if frame.fields.get("partial"):
                    arrays["unseen"], verdict = self._coverage.unseen(frame), verdict & UNFINISHED
                elif self._coverage.blind is not None:
                    arrays["unseen"] = self._coverage.blind
                if self._limited and (why := self._limited.beyond_range(solution.values[n])):
                    verdict &= uncertain(why)
                fields = self._labels.copy()
                fields["frame"], fields["elapsed"] = frame.sequence, frame.elapsed
                fields["weight"] = solution.weights and solution.weights[n]
                fields["quality"], fields["reasons"] = verdict.quality, list(verdict.reasons)
                if solution.notes:
                    fields |= solution.notes[n]
                if report.bad_sensors:
                    fields["bad_sensors"] = list(report.bad_sensors)
                messages.append(Message("image", fields, arrays, "", 0, frame.time))
                if imager.measures_itself or self.metering.has_news(report):
                    messages += self.metering.results(solution.values[n], frame, report, verdict)
        return messages


PLUGIN = Imaging
