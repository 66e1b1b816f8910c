"""Puts the phantom in the vessel of a simulated current-pulse rig."""

from typing import Any

import anyio.to_thread
import numpy as np

from ...devices.bench import Bench
from ...devices.drivers.current_pulse import Pulser
from ...devices.simulated.world import World
from ...physics.electrodes.scene import Scene
from ...physics.models.electrodes_3d import Electrodes3D
from ...streams.errors import InputError
from ...streams.run import Frame, Run
from ..rig.tables import Apparatus
from ..scan import ScanOutput
from .surroundings import Surroundings


class VesselSurroundings(Surroundings):
    def __init__(self, rig: Apparatus, scan: Any, world: World) -> None:
        super().__init__(rig, scan, world)
        self._model = self.model_as(Electrodes3D)
        self._scenes: list[Scene] = []  # empty, and with the phantom
        self._filled_at: float | None = None
        self._shown: Scene | None = None

    async def prepare(self, out: ScanOutput) -> None:
        if not self._scenes:
            out.set_state("starting", "solving the simulated vessel")
            self._scenes = await anyio.to_thread.run_sync(self._solve, abandon_on_cancel=True)

    async def begin(self, bench: Bench, out: ScanOutput) -> None:
        await bench.device(self.scan.front_end, Pulser)
        self._show(self._scenes[0])

    def _solve(self) -> list[Scene]:
        phantom = self.world.settings
        try:
            vessel = self._model.vessel()
            scenes = [vessel.scene(phantom.emptied()), vessel.scene(phantom)]
        except ValueError as error:
            raise InputError(f"simulation: {error}") from None
        scenes[1].at(0.0)  # the first call is slow, and the card will not wait for it
        return scenes

    def _show(self, scene: Scene) -> None:
        self._shown = scene
        self.world.parts[self.scan.front_end].show(scene, self._filled_at or 0.0)

    async def advance(self) -> None:
        if self.world.bodies_entered is not None and self._shown is not self._scenes[1]:
            if self._filled_at is None:
                self._filled_at = self.world.clock.now()
            self._show(self._scenes[1])

    def alter(self, frame: Frame, run: Run) -> None:
        if self.world.settings.signal_noise > 0 and run.reference:
            empty = run.reference.readings
            known = np.isfinite(frame.readings + empty)
            noisy = self.world.with_signal_noise(frame.readings[known], empty[known])
            frame.readings[known] = noisy


PLUGIN = VesselSurroundings
