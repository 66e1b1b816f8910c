"""Gives a simulated lock-in the signals of whichever channels the switches really closed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...devices.bench import Bench
from ...devices.simulated.moving import MovingReadings
from ...devices.simulated.switch_network import SwitchNetwork
from ...devices.simulated.world import World
from ...physics.electrodes.patterns import every_combination, pair_rows
from ...physics.electrodes.steps import ElectrodeSteps
from ...physics.model import Steps
from ...physics.spectra import spectral_simulator
from ..rig.tables import Apparatus
from ..scan import ScanOutput
from ..scanning.switching import SwitchingPlan
from ..scanning.tones import Tones
from .surroundings import Surroundings


class SwitchedSurroundings(Surroundings):
    def __init__(self, rig: Apparatus, scan: Any, world: World) -> None:
        super().__init__(rig, scan, world)
        plan, tones = scan.plan(rig), Tones.of(rig, scan.lockin)
        steps, self._places = _what_inputs_see(rig, plan, scan.sensors)
        self._read = plan.state[:, None], plan.input
        self._moving = MovingReadings(
            spectral_simulator(rig.model, steps, tones.hz.tolist()), world
        )
        self._network = SwitchNetwork(world, scan.switches, plan.states, tones.hz)

    async def prepare(self, out: ScanOutput) -> None:
        await self._moving.prepare()

    async def begin(self, bench: Bench, out: ScanOutput) -> None:
        self.world.response = self._network
        await self.advance()

    async def advance(self) -> None:
        """Move the bodies to where they are now. They hold still within a frame."""
        now, empty = map(self._at_inputs, (await self._moving.now(), self._moving.empty))
        now[self._read] = self.world.with_signal_noise(now[self._read], empty[self._read])
        self._network.show(now / self.scan.scale)

    def _at_inputs(self, spectrum: NDArray[Any]) -> NDArray[Any]:
        """Turn (tones, simulated steps) into (states, inputs, tones)."""
        return spectrum.T[self._places] * (self._places >= 0)[..., None]


def _what_inputs_see(
    rig: Apparatus, plan: SwitchingPlan, sensors: Any
) -> tuple[Steps, NDArray[np.intp]]:
    """Return steps to simulate, and (states, inputs) places among them, with −1 for no signal."""
    count, typed = len(plan.states), ElectrodeSteps.of(rig.steps)
    if sensors is None or typed is None:
        places = np.full((count, len(sensors or [0])), -1)
        places[plan.state, plan.input[:, 0]] = np.arange(len(plan.state))
        return rig.steps, places
    # Every amplifier sees something under every drive, and those on the driven pair see most.
    drive = np.zeros((count, typed.electrodes))
    drive[plan.state] = typed.drive[typed.reading[:, 0]]
    wiring = np.array(sensors) - 1
    single = np.eye(typed.electrodes) - 1 / typed.electrodes
    sense = pair_rows(wiring, typed.electrodes) if wiring.ndim == 2 else single[wiring]
    steps = every_combination(drive, sense).arrays()
    return steps, np.arange(count * len(sense)).reshape(count, -1)


PLUGIN = SwitchedSurroundings
