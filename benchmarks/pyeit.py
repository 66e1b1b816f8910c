"""Set-up, images a second and a whole command, beside pyEIT 1.2.4."""

import subprocess
import sys
import tempfile
from collections import deque
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from pyeit import mesh
from pyeit.eit import jac, protocol
from threadpoolctl import threadpool_limits

import tomod
from tomod.physics.models.electrodes_2d import Electrodes2D

from ._tools import TOMOD, best_of, data_folder, empty_cache, in_turn, report, turns

FRAMES = 500


def like(electrodes: int, elements: int) -> Electrodes2D:
    """Return a unit tank with at least that many triangles, and at least that many pixels."""
    pixels, asked = int(np.sqrt(4 * elements / np.pi)), int(0.8 * elements)
    while True:
        model = Electrodes2D(
            radius=1, electrodes=electrodes, electrode_width=0.05, pixels=pixels, elements=asked
        )
        few_pixels = len(model.grid().flat_index) < elements
        few_triangles = len(model.mesh().elements) < elements
        if not few_pixels and not few_triangles:
            return model
        pixels, asked = pixels + few_pixels, asked + 25 * few_triangles


def compare(electrodes: int, size: float) -> None:
    peer = jac.JAC(
        mesh.create(electrodes, h0=size), protocol.create(electrodes, 1, 1, parser_meas="std")
    )
    model = like(electrodes, peer.mesh.n_elems)
    tables = {"model": {"kind": "electrodes-2d"} | model.model_dump(exclude_unset=True)}
    rod = {"shape": "sphere", "centre": (0.4, 0.2, 0), "radius": 0.2, "conductivity": 0}
    data = tomod.Rig(tables).simulate({"body": [rod]}, frames=1)
    empty, filled = np.array(data.reference), np.array(data.readings[0])
    frames = filled * np.random.default_rng(0).normal(1, 1e-3, (FRAMES, len(empty)))
    label = f"{peer.mesh.n_elems:,} × {len(empty)}"
    print(f"{label}: tomod has {len(model.mesh().elements):,} triangles and", end=" ")
    print(f"{len(model.grid().flat_index):,} pixels")

    with ExitStack() as caches:  # they are deleted after the timing

        def set_up() -> None:
            caches.enter_context(empty_cache())
            tomod.Rig(tables).imager(empty)(frames[0])

        repeats = 5 if electrodes == 16 else 2
        theirs, ours = in_turn(repeats, lambda: peer.setup(0.5, 0.01, "kotre"), set_up)
    found = f"{ours:.3f} s; pyEIT {theirs:.2f} s; {theirs / ours:.1f} ×"
    report(f"From a rig's tables to its first image, {label}", found, "25 ×", theirs >= 25 * ours)

    def solve_all() -> None:
        deque((peer.solve(frame, empty) for frame in frames), 0)

    rig = tomod.Rig(tables)
    default, fixed = rig.imager(empty), rig.imager(empty, weight=0.05)
    many = np.tile(frames, (8, 1))
    for what, work, times in (
        ("`rig.imager`, its own weight", lambda: deque(map(default, frames), 0), 1),
        ("`rig.imager`, a fixed weight", lambda: deque(map(fixed, frames), 0), 1),
        (f"`rig.image`, {len(many):,} frames in one call", lambda: rig.image(many, empty), 8),
    ):
        taken = np.array(turns(100 if electrodes == 16 else 5, solve_all, work)) / [[1], [times]]
        (theirs, ours), usual = taken.min(axis=1), np.median(taken[0] / taken[1])
        found = f"{FRAMES / ours:,.0f}/s; pyEIT {FRAMES / theirs:,.0f}/s; {theirs / ours:.2f} ×"
        found += f" at best, {usual:.2f} × in the median turn"
        report(f"{what}, {label}", found, "1.5 ×", theirs >= 1.5 * ours)


def whole_command(folder: Path) -> None:
    script = Path(__file__).with_name("_pyeit_script.py")
    with tempfile.TemporaryDirectory() as scratch:
        out = f"{scratch}/images.npz"

        def image() -> None:
            with empty_cache():
                command = [*TOMOD, "image", folder, "--rig=ring16", f"--out={out}"]
                subprocess.run(command, check=True, capture_output=True)

        command = [sys.executable, "-P", script, folder, "0.05", out]
        theirs, ours = best_of(1, lambda: subprocess.run(command, check=True)), best_of(3, image)
    found = f"{ours:.2f} s; pyEIT {theirs:.2f} s; {theirs / ours:.1f} ×"
    report("`tomod image`, 255 Sciospec frames, no cache", found, "2 ×", theirs >= 2 * ours)


if __name__ == "__main__":
    with empty_cache(), threadpool_limits(1):  # as in a node, and for both alike
        compare(16, 0.05)
        compare(32, 0.04)
    if data := data_folder():
        whole_command(data / "sciospec")
    else:
        print("set TOMOD_DATA to time the whole command too")
