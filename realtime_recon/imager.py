"""Frames in; cell values, health and verdicts out. Every method supplies an imager."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

from msgspec import Struct

from ..physics.model import Model
from ..physics.settings import Settings
from ..streams.quality import Verdict
from ..streams.run import Frame, Reference
from .linear.problem import Geometry
from .quality.health import Health, HealthReport
from .solution import Solution


@dataclass(frozen=True)
class Setup:
    """All that an imager is made from."""

    geometry: Geometry
    reference: Reference | None
    health: Health
    live: bool  # time budgets apply only when it is
    mixture: bool = False  # measures will read the image as the liquid's own conductivity


class Reconstruction(Struct):
    """The images of some consecutive frames, with one report and one verdict for each."""

    solution: Solution
    health: list[HealthReport]
    verdicts: list[Verdict]


class Imager(Protocol):
    warning: str  # why its images may be wrong, or ""
    measures_itself: bool  # whether its reports are worth a `measure` message by themselves

    def blank_report(self) -> HealthReport:
        """Return the report of a frame in which nothing happens, to try measures on."""
        ...

    def reconstruct(self, frames: list[Frame]) -> list[Reconstruction]:
        """Image every frame, oldest first."""
        ...


class ImagingMethod(Settings):
    """A module in `realtime_recon/solvers` offers one subclass, under the name `PLUGIN`."""

    # Whether a backlog costs little more than one frame, so that none need ever be skipped.
    batches: ClassVar[bool] = True
    # Whether it images the conductivity itself, with no reference.
    absolute: ClassVar[bool] = False

    @abstractmethod
    def imager(self, setup: Setup) -> Imager: ...

    def unsuited(self, geometry: Geometry) -> str:
        """Return why it is not offered for this rig, or "". It must be quick."""
        return ""

    def needs_reference(self, model: Model) -> bool:
        return not self.absolute and model.gain != "none"

    def anticipate(self, geometry: Geometry) -> None:
        """Do what set-up needs no reference, while a live run is still taking one."""

    def unit(self, model_unit: str) -> str:
        return model_unit

    def keeps_scale(self, model: Model) -> bool:
        """Tell whether its images are in the model's own unit."""
        return self.unit(model.image_unit) == model.image_unit
