"""From `tomod run` to the first image at a client, with nothing in the cache."""

import compileall
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

from tomod.clients import Client

from ._tools import daemon, empty_cache, report

TARGETS_S = {"planar9": 2, "kit4": 2, "sciospec": 2, "uct-4opp": 6}


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def first_image(preset: str) -> tuple[float, float]:
    """Return the seconds to the first image, and the processor seconds of the daemon and node."""
    with empty_cache():
        began, used = time.perf_counter(), _children_s()
        with daemon(preset) as (_, address), Client(address, timeout=60) as client:
            next(client.images())
            taken = time.perf_counter() - began
    return taken, _children_s() - used


def first_start_and_restart(preset: str) -> list[tuple[float, float]]:
    with tempfile.TemporaryDirectory() as state:
        os.environ["TOMOD_STATE"] = state
        return [first_image(preset), first_image(preset)]


if __name__ == "__main__":
    # As `pip install` does. Otherwise a checkout may be compiled anew by each process.
    for folder in ("clients", "daemon", "devices", "physics", "realtime_recon", "streams"):
        compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=1)
    for name in sys.argv[1:] or TARGETS_S:
        starts = zip(*(first_start_and_restart(name) for _ in range(3)), strict=True)
        for what, runs in zip(("first start", "stored reference"), starts, strict=True):
            (best, processor_s), (median, _), (worst, _) = sorted(runs)
            found = f"{median:.1f} s ({best:.1f} to {worst:.1f}); {processor_s:.1f} s of CPU"
            target = TARGETS_S.get(name, 2)
            report(f"First image of `{name}`, {what}", found, f"{target} s", median <= target)
