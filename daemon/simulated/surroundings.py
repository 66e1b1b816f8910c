"""The subject that a simulated scan measures, and the person who answers its prompts."""

from typing import Any, TypeVar

from ...devices.bench import Bench
from ...devices.simulated.world import World, namesake
from ...physics.model import Model
from ...streams.errors import InputError
from ...streams.run import Frame, Run
from ..rig.tables import Apparatus
from ..scan import LoadChange, Scan, ScanOutput

M = TypeVar("M", bound=Model)


class Surroundings:
    """The acquisition calls these as the scan goes, so the scan itself never has to."""

    def __init__(self, rig: Apparatus, scan: Any, world: World) -> None:
        """Raise InputError for a phantom that cannot be simulated."""
        self.rig, self.scan, self.world = rig, scan, world

    @classmethod
    def adjusted(cls, scan: Any, world: World) -> Scan:
        """Return the scan with the settings that a person who knew the phantom would give it."""
        return scan

    async def prepare(self, out: ScanOutput) -> None:
        """Do the slow sums that need no instrument, unless they are done; `begin` follows."""

    async def begin(self, bench: Bench, out: ScanOutput) -> None:
        """Get ready, before the scan starts and before it starts again after a fault."""

    async def advance(self) -> None:
        """Move on to the present, after each frame and each pause."""

    def alter(self, frame: Frame, run: Run) -> None:
        """Change a frame before it is published."""

    def answers_after_s(self, change: LoadChange) -> float | None:
        """Return how long the change takes; None leaves the prompt to a real person."""
        return None

    async def change_load(self, change: LoadChange) -> None:
        """Put in what was asked for."""

    def model_as(self, kind: type[M]) -> M:
        if not isinstance(self.rig.model, kind):
            raise InputError("model.kind: this scan cannot simulate it; name real instruments")
        return self.rig.model

    def limit_bodies(self) -> None:
        from ...physics.magnetics.induced import MAX_BODIES  # slow, and few rigs need it

        if len(self.world.settings.body) > MAX_BODIES:
            raise InputError(f"simulation.body: past this rig's limit of {MAX_BODIES} bodies")


def surroundings_of(scan: Scan) -> type[Surroundings]:
    module = namesake(__package__ or "", scan)
    return module.PLUGIN if module else Surroundings
