"""The four-coil rig: the adaptive scan beside the published one, and where the cube is placed."""

import time
from dataclasses import replace
from typing import Any

import anyio
import numpy as np
from numpy.typing import NDArray

from tomod.daemon.acquisition import Acquisition, describe
from tomod.daemon.requests import node_table
from tomod.daemon.rig import Rig, load_rig, rig_from_tables
from tomod.devices.clock import VirtualClock
from tomod.physics.phantom import Phantom
from tomod.realtime_recon.task import NodePlan
from tomod.streams.run import Frame, Reference, Run

from ._tools import report

PUBLISHED_DWELL_S = 32 * 6 * 30 * 2  # for each of four patterns
METHODS = {
    "LBP": {"method": "lbp"},
    "Tikhonov": {"method": "tikhonov"},
    "Tikhonov by L-curve": {"method": "tikhonov", "weight": "lcurve"},
}
SCANNED = np.array([(0.025, 0.025), (0.032, 0.020), (0.017, 0.030), (0.035, 0.025)])


def cube(place: NDArray) -> dict[str, Any]:
    return {"shape": "box", "centre": [*place.tolist(), 0.01], "size": 0.01, "conductivity": 5.8e7}


def images(run: Run, frames: list[Frame], **options: Any) -> NDArray:
    table = node_table(run.rig["node"], run.rig["node"][0], report=False, **options)
    results = NodePlan.from_table(table).task.start(run, False).process(frames)
    return np.array([m.arrays["image"].ravel() for m in results if m.topic == "image"])


def misses_mm(rig: Rig, found: NDArray, places: NDArray) -> NDArray:
    strong = np.where(found >= found.max(axis=1, keepdims=True) / 2, found, 0)
    centroids = strong @ rig.model.grid().centres / strong.sum(axis=1, keepdims=True)
    return 1000 * np.linalg.norm(centroids - places, axis=1)


def scanned(rig: Rig, place: NDArray, scan: dict, **simulation: Any) -> list[float]:
    """Return virtual and wall seconds, and the position error of each of METHODS."""
    changes = {
        "scan": rig.tables["scan"] | scan,
        "simulation": {"body": [cube(place)], **simulation},
    }
    out, said = Acquisition(rig_from_tables(rig.tables | changes, "rig"), clock=VirtualClock()), []
    out.listeners.append(said.append)
    began = time.perf_counter()
    anyio.run(out.acquire)
    last = [Frame.from_message(message) for message in said if message.topic == "frame"][-1:]
    found = np.vstack([images(out.run, last, **options) for options in METHODS.values()])
    return [out.clock.now(), time.perf_counter() - began, *misses_mm(rig, found, place)]


def compare_scans(rig: Rig) -> None:
    adaptive = np.array([scanned(rig, place, {}, seed=n) for n, place in enumerate(SCANNED)])
    # The published dwell is 900 million samples. Two blocks stand for it, with the noise cut to
    # what 180 s would leave and with no drift, which can only flatter it.
    quiet = {"noise": (2 * 0.16 / 180) ** 0.5, "drift": 0}
    published = np.array(
        [scanned(rig, place, {"reads": 2, "standard_error_t": 0}, **quiet) for place in SCANNED]
    )
    took = adaptive[:, 0].max()
    report(
        "Adaptive scan of four patterns, virtual time",
        f"{took:.0f} s; published dwell {4 * PUBLISHED_DWELL_S:,} s",
        "a tenth",
        took <= 4 * PUBLISHED_DWELL_S / 10,
    )
    for column, name in enumerate(METHODS, start=2):
        ours, theirs = adaptive[:, column].mean(), published[:, column].mean()
        found = f"{ours:.2f} mm; published dwell {theirs:.2f} mm"
        # The L-curve turns less noise into a smaller weight, so it is not one method on both.
        check = () if "weight" in METHODS[name] else ("the same, to 0.1 mm", ours <= theirs + 0.1)
        report(f"Mean position error, {name}", found, *check)
    wall = adaptive[:, 1].max()
    report("Whole simulated scan, and three images", f"{wall:.1f} s", "10 s", wall <= 10)


def survey(rig: Rig) -> None:
    random, simulate = np.random.default_rng(0), rig.model.simulator(rig.steps)
    radii = 0.01 * np.minimum(1, np.sqrt(random.uniform(0, 2, 200)))  # half are on the rim
    turned = radii * np.exp(2j * np.pi * random.random(200))
    places = 0.025 + np.column_stack([turned.real, turned.imag])
    exact = np.array([simulate(Phantom(body=b)) for b in ([], *([cube(p)] for p in places))])
    empty, *scans = exact + random.normal(0, 1e-7, (*exact.shape, 2)) @ [1, 1j]
    run = replace(describe(rig), reference=Reference(empty, np.full(len(empty), 2**0.5 * 1e-7), 1))
    frames = [Frame(readings, 0.0) for readings in scans]
    cases = [
        (m, "complex", 2 if m in ("lbp", "tikhonov") else None)
        for m in ("lbp", "tikhonov", "tv", "radon")
    ]
    cases += [
        (m, s, 4 if s == "phase" else None)
        for s in ("phase", "amplitude")
        for m in ("lbp", "tikhonov")
    ]
    for method, signal, most in cases:
        count = 40 if method == "tv" else len(frames)
        found = images(run, frames[:count], method=method, signal=signal)
        miss = misses_mm(rig, found, places[:count])
        report(
            f"Position error at 0.1 µT, {method}, {signal}",
            f"mean {miss.mean():.2f} mm, worst {miss.max():.2f} mm",
            *((f"{most} mm", miss.max() <= most) if most else ()),
        )
    miss = misses_mm(rig, images(run, frames, weight="lcurve"), places)
    found = f"mean {miss.mean():.2f} mm, worst {miss.max():.2f} mm"
    report("Position error at 0.1 µT, tikhonov by L-curve", found, "2 mm", miss.max() <= 2)
    truth = abs(rig.model.grid().centres - places[:, None]).max(axis=2) <= 0.005
    for beams in ("steered", "listed"):
        errors = []
        for angles in (4, 8, 12):
            found = images(run, frames, method="radon", beams=beams, angles=angles)
            found *= np.sum(found * truth, 1, keepdims=True) / np.sum(found**2, 1, keepdims=True)
            errors.append(np.sqrt(np.mean((found - truth) ** 2)))
        check = ("falling", errors[0] > errors[1] > errors[2]) if beams == "steered" else ()
        text = ", ".join(f"{error:.3f}" for error in errors)
        report(f"Radon RMS error at 4, 8 and 12 {beams} angles", text, *check)


def main() -> None:
    rig = load_rig("harmonic")
    compare_scans(rig)
    survey(rig)


if __name__ == "__main__":
    main()
