"""A run's description of itself, and the frames and images that belong to it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .message import BadMessage, Message
from .quality import Quality, Verdict

Arrays = dict[str, NDArray[Any]]

# What a description of release 0.1.0 does not say of its reference.
_PROVENANCE = "taken", "origin", "doubt", "probe"
_TONES = "hz", "spectrum", "spectrum_noise"


@dataclass(slots=True)
class Frame:
    """One pass through a rig's steps."""

    readings: NDArray[Any]  # real or complex, in step order; NaN where missing
    elapsed: float  # seconds on the instrument's own clock
    clipped: NDArray[np.bool_] | None = None
    fields: dict[str, Any] = field(default_factory=dict)  # whatever else a scan has to say
    arrays: Arrays = field(default_factory=dict)
    sequence: int = 0
    time: float = 0.0  # of acquisition, in seconds since 1970

    @property
    def valid_readings(self) -> NDArray[Any]:
        """The readings, with NaN for the clipped ones."""
        if self.clipped is None:
            return self.readings
        return np.where(self.clipped, np.nan, self.readings)

    def to_message(self, run: "Run") -> Message:
        fields = {**self.fields, "elapsed": self.elapsed, "revision": run.revision}
        arrays = {**self.arrays, "readings": self.readings}
        if self.clipped is not None:
            arrays["clipped"] = self.clipped
        return Message("frame", fields, arrays, run.id, self.sequence, self.time, run.simulated)

    @classmethod
    def from_message(cls, message: Message) -> "Frame":
        fields, arrays = dict(message.fields), dict(message.arrays)
        try:
            readings, elapsed = arrays.pop("readings"), fields.pop("elapsed")
        except KeyError as error:
            raise BadMessage(f"a frame has no {error}") from None
        clipped = arrays.pop("clipped", None)
        return cls(readings, elapsed, clipped, fields, arrays, message.sequence, message.time)


@dataclass(frozen=True, eq=False)
class Reference:
    """The state that images show changes from."""

    readings: NDArray[Any]
    noise: NDArray[np.float64] | None  # one frame's standard deviation; None from a single frame
    frames: int
    taken: float | None = None  # in seconds since 1970, if a daemon took it
    origin: str = "file"  # or "start", "request", "scan" or "unattended"
    doubt: str = ""  # why someone must confirm it before results can be good
    probe: dict[str, float] | None = None  # the mean of its frames' probe values
    # If its frames held several frequencies: those, and its readings and noise at each.
    hz: NDArray[np.float64] | None = None
    spectrum: NDArray[Any] | None = None
    spectrum_noise: NDArray[np.float64] | None = None


class ReferenceBuilder:
    """Averages frames in constant memory, passing over missing and clipped readings."""

    def __init__(self) -> None:
        self.frames = 0
        self._count: Any = 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0
        self._probed: dict[str, tuple[float, int]] = {}
        self._hz: NDArray[Any] | None = None
        self._of_spectra: ReferenceBuilder | None = None

    def add(self, frame: Frame) -> None:
        readings = frame.valid_readings
        present = np.isfinite(readings)
        self.frames += 1
        self._count = self._count + present
        step = np.where(present, readings.astype(np.result_type(readings, float)) - self._mean, 0)
        share = 1 / np.maximum(self._count, 1)
        self._mean = self._mean + step * share
        self._squares = self._squares + abs(step) ** 2 * (1 - share)
        for name, value in frame.fields.get("probe", {}).items():
            total, count = self._probed.get(name, (0.0, 0))
            self._probed[name] = total + value, count + 1
        if "spectrum" in frame.arrays and "hz" in frame.arrays:
            self._add_spectrum(frame)

    def _add_spectrum(self, frame: Frame) -> None:
        if self._of_spectra is None:
            self._of_spectra, self._hz = ReferenceBuilder(), frame.arrays["hz"]
        if np.array_equal(frame.arrays["hz"], np.asarray(self._hz)):
            self._of_spectra.add(Frame(frame.arrays["spectrum"], frame.elapsed, frame.clipped))

    def result(self) -> Reference:
        mean = np.where(self._count > 0, self._mean, np.nan)
        noise = np.sqrt(self._squares / np.maximum(self._count - 1, 1))
        probe = {name: total / count for name, (total, count) in self._probed.items()}
        noise = noise if self.frames > 1 else None
        reference = Reference(mean, noise, self.frames, probe=probe or None)
        if self._of_spectra is None:
            return reference
        tones = self._of_spectra.result()
        return replace(reference, hz=self._hz, spectrum=tones.readings, spectrum_noise=tones.noise)


@dataclass(frozen=True, eq=False)
class Run:
    """All that a late joiner needs. Each change makes a new one with a higher revision."""

    id: str
    name: str
    simulated: bool
    rig: dict[str, Any]  # the rig file's tables, with `node` as it now stands
    steps: Arrays
    view: dict[str, Any]  # `outlines` and `sensors` to draw, and the rig's [view] table
    grid: Arrays  # `x`, `y` and perhaps `z`: cell centres in metres
    reference: Reference | None = None
    calibration: Arrays = field(default_factory=dict)
    lossless: bool = False  # the source waits for the nodes, so they must skip nothing
    revision: int = 0
    started: float = 0.0
    # By node: which alarms are `raised`, and the `revision` in which the daemon last changed one.
    alarms: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def nodes(self) -> dict[str, dict[str, Any]]:
        """The settings of each node, by name."""
        return {node["name"]: node for node in self.rig["node"]}

    def to_message(self, topic: str = "run") -> Message:
        fields = {"name": self.name, "rig": self.rig, "view": self.view, "lossless": self.lossless}
        groups = {"steps": self.steps, "grid": self.grid, "calibration": self.calibration}
        arrays = {f"{group}/{k}": v for group, named in groups.items() for k, v in named.items()}
        if self.alarms:
            fields["alarms"] = self.alarms
        if self.reference:
            fields |= {f"reference_{key}": getattr(self.reference, key) for key in _PROVENANCE}
            fields["reference_frames"] = self.reference.frames
            arrays["reference/readings"] = self.reference.readings
            if self.reference.noise is not None:
                arrays["reference/noise"] = self.reference.noise
            for key in _TONES:
                if (array := getattr(self.reference, key)) is not None:
                    arrays[f"reference/{key}"] = array
        return Message(topic, fields, arrays, self.id, self.revision, self.started, self.simulated)

    @classmethod
    def from_message(cls, message: Message) -> "Run":
        def group(name: str) -> Arrays:
            split = ((key.partition("/"), array) for key, array in message.arrays.items())
            return {key: array for (owner, _, key), array in split if owner == name}

        fields, stored, reference = message.fields, group("reference"), None
        try:
            if stored:
                frames = fields["reference_frames"]
                known = {
                    k: fields[f"reference_{k}"] for k in _PROVENANCE if f"reference_{k}" in fields
                }
                known |= {key: stored[key] for key in _TONES if key in stored}
                reference = Reference(stored["readings"], stored.get("noise"), frames, **known)
            return cls(
                id=message.run,
                name=fields["name"],
                simulated=message.simulated,
                rig=fields["rig"],
                steps=group("steps"),
                view=fields["view"],
                grid=group("grid"),
                reference=reference,
                calibration=group("calibration"),
                lossless=fields["lossless"],
                revision=message.sequence,
                started=message.time,
                alarms=fields.get("alarms", {}),
            )
        except KeyError as error:
            raise BadMessage(f"a run's description has no {error}") from None


@dataclass(frozen=True, eq=False)
class Image:
    """One reconstruction. More conductive is positive."""

    values: NDArray[np.float32]  # (ny, nx) or (nz, ny, nx); NaN outside the domain
    x: NDArray[np.float64]  # cell centres in metres, ascending
    y: NDArray[np.float64]
    z: NDArray[np.float64] | None
    unit: str
    method: str
    weight: float | None
    node: str
    frame: int  # the sequence number of the frame that it came from
    time: float  # when that frame was acquired, in seconds since 1970
    elapsed: float  # the same, on the instrument's own clock
    simulated: bool
    quality: Quality = "good"
    reasons: tuple[str, ...] = ()  # why it is not good, and what to do

    @classmethod
    def from_message(cls, message: Message, run: Run) -> "Image":
        fields, verdict = message.fields, Verdict.from_fields(message.fields)
        image = object.__new__(cls)  # a frozen class's own way takes twice as long
        try:
            vars(image).update(
                values=message.arrays["image"],
                x=run.grid["x"],
                y=run.grid["y"],
                z=run.grid.get("z"),
                unit=fields["unit"],
                method=fields["method"],
                weight=fields["weight"],
                node=message.topic.partition("/")[2],
                frame=fields["frame"],
                time=message.time,
                elapsed=fields["elapsed"],
                simulated=message.simulated,
                quality=verdict.quality,
                reasons=verdict.reasons,
            )
        except KeyError as error:
            raise BadMessage(f"an image has no {error}") from None
        return image
