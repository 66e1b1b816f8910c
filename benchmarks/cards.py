"""Every kind of rig on every simulated card: either `tomod check` refuses it, or it measures right.

Right means that a frame's change from the reference is the same as on the PCIe-6363.
"""

import logging
from typing import Any

import anyio
import numpy as np
from numpy.typing import NDArray

from tomod.daemon.checking.checks import instrument_findings
from tomod.daemon.live.acquisition import Acquisition
from tomod.daemon.rig.loading import Rig, load_rig, rig_from_tables
from tomod.devices.clock import VirtualClock
from tomod.devices.simulated.card_profiles import PROFILES
from tomod.streams.message import Message

from ._tools import report

_PRESETS = "planar9", "ring16", "ring16-fast", "kit4", "uct-2opp", "harmonic", "emi", "opm"
_FRAMES = {"harmonic": 2, "emi": 2, "opm": None}  # to reach the sample; None: to the end
_MOST_DIFFERENCE = 0.1


def on_card(preset: str, profile: str) -> Rig:
    tables = load_rig(preset).tables
    devices = tables["devices"] | {"card": tables["devices"]["card"] | {"profile": profile}}
    # Bodies hold still and the card adds no noise, so that only its other ways remain.
    simulation = tables.get("simulation", {}) | {"noise": 0, "signal_noise": 0, "drift": 0}
    simulation["body"] = [
        body | {"orbit_hz": 0, "velocity": (0, 0, 0)} for body in simulation.get("body", ())
    ]
    changes = {"devices": devices, "simulation": simulation, "reference": {"frames": 2}}
    if "trials" in tables["scan"]:  # a short series, of a sample that it can see
        changes["scan"] = tables["scan"] | {"trials": 2, "trial_s": 2, "blanks": 4}
        changes["model"] = tables["model"] | {"samples": [{"name": "a", "conductivity": 2e4}]}
    return rig_from_tables(tables | changes, preset)


def change(rig: Rig) -> NDArray[Any]:
    frames = _FRAMES.get(rig.origin, 1)
    acquisition = Acquisition(rig, frames=frames, clock=VirtualClock())
    messages: list[Message] = []
    acquisition.listeners.append(messages.append)
    anyio.run(acquisition.acquire)
    last = [message for message in messages if message.topic == "frame"][-1]
    reference = acquisition.run.reference
    return last.arrays["readings"] - (reference.readings if reference else 0)


def compare(preset: str) -> None:
    wanted, refused, worst = change(on_card(preset, "PCIe-6363")), [], 0.0
    for profile in list(PROFILES)[1:]:
        rig = on_card(preset, profile)
        if any(finding.verdict == "failed" for finding in anyio.run(instrument_findings, rig)):
            refused.append(profile)
        else:
            difference = np.nansum(abs(change(rig) - wanted) ** 2) / np.nansum(abs(wanted) ** 2)
            worst = float(np.maximum(worst, np.sqrt(difference)))  # which keeps a NaN
    found = f"within {worst:.1%} on the rest; refused on {', '.join(refused) or 'none'}"
    report(preset, found, f"{_MOST_DIFFERENCE:.0%}", worst < _MOST_DIFFERENCE)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name in _PRESETS:
        compare(name)
