"""Timing, reporting, and the product in processes of its own."""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

TOMOD = [sys.executable, "-P", "-m", "tomod.daemon"]


def best_of(repeats: int, work: Callable[[], object]) -> float:
    """Return the shortest time of several, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def turns(repeats: int, *works: Callable[[], object]) -> list[list[float]]:
    """Return the processor times of each, taking turns so that all meet the same load."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, taken in zip(works, times, strict=True):
            began = time.process_time()
            work()
            taken.append(time.process_time() - began)
    return times


def in_turn(repeats: int, *works: Callable[[], object]) -> list[float]:
    """Return the least of each one's `turns`."""
    return list(map(min, turns(repeats, *works)))


def report(measure: str, found: str, target: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else "met" if met else "SHORT"
    print(f"| {measure} | {found} | {target} | {verdict} |", flush=True)


def data_folder() -> Path | None:
    return Path(os.environ["TOMOD_DATA"]).resolve() if os.environ.get("TOMOD_DATA") else None


@contextmanager
def empty_cache() -> Iterator[Path]:
    before = os.environ.get("TOMOD_CACHE", "")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TOMOD_CACHE"] = folder
        try:
            yield Path(folder)
        finally:
            os.environ["TOMOD_CACHE"] = before


@contextmanager
def daemon(*arguments: object) -> Iterator[tuple[subprocess.Popen[str], str]]:
    """Start `tomod run` on a free loopback port; give the process and its address."""
    command = [*TOMOD, "run", *map(str, arguments), "--bind=127.0.0.1:0", "--metrics-port=0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            for line in process.stderr or ():
                said += line
                if found := re.search(r" at (tcp://\S+)", line):
                    # A full pipe would block the daemon.
                    threading.Thread(target=list, args=(process.stderr,), daemon=True).start()
                    yield process, found[1]
                    return
            raise RuntimeError(f"the daemon did not start:\n{said}")
        finally:
            process.terminate()
            process.wait()


@contextmanager
def paused_feed(frames: int, speed: float, method: str = "tikhonov") -> Iterator[tuple[int, str]]:
    """Start the daemon of `_feed`; give its process number and its address."""
    command = [sys.executable, "-m", "benchmarks._feed", str(frames), str(speed), method]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip() if process.stdout else ""
            if not address:  # an empty one would mean whatever daemon has the usual address
                raise RuntimeError("the feeding daemon did not start")
            yield process.pid, address
        finally:
            process.terminate()
