"""Daemon to node to client, beside a bare ZeroMQ loop that does the same arithmetic in batches."""

import itertools
import multiprocessing
import os
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice

import numpy as np
import psutil
import zmq

from tomod.clients import Client
from tomod.daemon.rig.loading import load_rig
from tomod.realtime_recon.imager import Setup
from tomod.realtime_recon.linear.geometry import Geometry
from tomod.realtime_recon.node.backlog import LARGEST_BATCH
from tomod.realtime_recon.node.live import keep_freed_memory
from tomod.realtime_recon.quality.health import Health
from tomod.realtime_recon.solvers.tikhonov import Tikhonov
from tomod.realtime_recon.task import NodeOptions
from tomod.streams.run import Frame, Reference

from ._feed import circling_rod
from ._tools import empty_cache, paused_feed, report

_STAMP = struct.Struct("d")
_TURN = 9000  # images


@contextmanager
def fed(
    frames: int, speed: float, method: str = "tikhonov"
) -> Iterator[tuple[Client, psutil.Process, str]]:
    with (
        paused_feed(frames, speed, method) as (pid, address),
        Client(address, timeout=60) as client,
    ):
        client.request("resume")
        yield client, psutil.Process(pid), address


def steady(seconds: int) -> None:
    total, memory = 1000 * seconds, []
    arrived, acquired = np.full((2, total), np.nan)
    with fed(total, 1.0) as (client, daemon, _):
        processes = [daemon, *daemon.children(), psutil.Process()]
        for image in client.images():
            arrived[image.frame], acquired[image.frame] = time.time(), image.time
            if image.frame in (total // 10, total - 100):
                memory.append([process.memory_info().rss / 1e6 for process in processes])
            if image.frame == total - 1:
                break
    received, span = np.isfinite(arrived).sum(), np.nanmax(arrived) - np.nanmin(arrived)
    found = f"{received / span:,.0f} frames/s, {total - received} of {total:,} lost"
    report(f"Daemon to node to client for {seconds} s", found, "none lost", received == total)
    median, slow = 1e3 * np.nanpercentile(arrived - acquired, [50, 99])
    report("Its latency", f"median {median:.2f} ms, 99 % {slow:.2f} ms", "10 ms", slow <= 10)
    for name, early, late in zip(("daemon", "node", "client"), *memory, strict=True):
        flat = late < min(300, 1.02 * early)
        report(f"Memory of the {name}", f"{early:.1f} → {late:.1f} MB", "300 MB, flat", flat)


def _processor_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def _turn(arrivals: Iterator[object], processes: list[psutil.Process]) -> tuple[float, float]:
    """Run stopped processes for a while; return images a second, and processor seconds for each."""
    for process in processes:
        process.resume()
    deque(islice(arrivals, _TURN // 3), 0)  # what was waiting in the queues
    working = [psutil.Process(), *processes]
    began, used = time.perf_counter(), _processor_s(working)
    deque(islice(arrivals, _TURN), 0)
    found = _TURN / (time.perf_counter() - began), (_processor_s(working) - used) / _TURN
    for process in processes:
        process.suspend()
    return found


def top_rates(turns: int) -> np.ndarray:
    """Return tomod's rate and cost, and the bare loop's, for each of some short turns.

    A shared host's speed changes within seconds, so only neighbouring turns can be compared.
    """
    with bare(0.0) as acquired, ExitStack() as stack:
        theirs = psutil.Process().children()
        _turn(acquired, theirs)
        stack.callback(lambda: [process.resume() for process in theirs])
        client, daemon, _ = stack.enter_context(fed(10**9, 0))
        images, ours = client.images(), [daemon, *daemon.children()]
        _turn(images, ours)
        stack.callback(lambda: [process.resume() for process in ours])
        found = [(*_turn(images, ours), *_turn(acquired, theirs)) for _ in range(turns)]
    if client.dropped:
        print(f"the client lost {client.dropped} messages, which the rate does not count")
    return np.array(found)


def _bare_source(address: str, readings: np.ndarray, period_s: float) -> None:
    with zmq.Context() as context, context.socket(zmq.PUSH) as out:
        out.connect(address)
        began = time.perf_counter()
        for number in itertools.count():
            if (early := began + number * period_s - time.perf_counter()) > 0:
                time.sleep(early)
            out.send(_STAMP.pack(time.time()) + readings[number % len(readings)].tobytes())


def _bare_node(source: str, client: str, reference: Reference) -> None:
    """It calls the node's own imager, so only the messages and the daemon are left out."""
    keep_freed_memory()
    rig = load_rig("ring16")
    geometry = Geometry(rig.model, rig.steps)
    imager = Tikhonov().imager(Setup(geometry, reference, Health(), live=True))
    context = zmq.Context()
    with context.socket(zmq.PULL) as frames, context.socket(zmq.PUSH) as out:
        frames.bind(source)
        out.connect(client)
        while True:
            batch = [frames.recv()]
            with suppress(zmq.Again):
                while len(batch) < LARGEST_BATCH:
                    batch.append(frames.recv(zmq.NOBLOCK))
            rows = [Frame(np.frombuffer(data, np.complex64, offset=8), 0.0) for data in batch]
            stamps = (data[: _STAMP.size] for data in batch)
            for done in imager.reconstruct(rows):
                for image in done.solution.images(geometry):
                    out.send(b"".join((next(stamps), image)))


@contextmanager
def bare(period_s: float) -> Iterator[Iterator[float]]:
    """Give the time of acquisition of each image as it arrives."""
    readings, reference = circling_rod(load_rig("ring16"))
    with socket.create_server(("127.0.0.1", 0)) as spare:
        source = f"tcp://127.0.0.1:{spare.getsockname()[1]}"
    with zmq.Context() as context, context.socket(zmq.PULL) as images, ExitStack() as stack:
        client = f"tcp://127.0.0.1:{images.bind_to_random_port('tcp://127.0.0.1')}"
        for target, arguments in (
            (_bare_node, (source, client, reference)),
            (_bare_source, (source, readings, period_s)),
        ):
            (process := multiprocessing.Process(target=target, args=arguments)).start()
            stack.callback(process.join)
            stack.callback(process.kill)
        yield (_STAMP.unpack_from(images.recv())[0] for _ in itertools.count())


def overloaded(seconds: int) -> None:
    """Offer TV far more frames than it can solve."""
    total, ages, arrivals = 1500 * seconds, [], []
    with fed(total, 1.5, method="tv") as (client, *_):
        for image in client.images():
            arrivals.append(time.time())
            ages.append(arrivals[-1] - image.time)
            if image.frame == total - 1:
                break
        while (node := client.request("status")["nodes"]["main"])["frame"] < total - 1:
            time.sleep(0.05)
    allowed = NodeOptions().max_lag_s + np.diff(arrivals).max()
    found = f"{len(ages) / seconds:,.0f}/s; age {np.median(ages):.3f} s, at most {max(ages):.2f}"
    report("TV offered 1,500 frames/s", found, f"{allowed:.2f} s", max(ages) <= allowed)
    found = f"{len(ages):,} images and {node['skipped']:,} skips"
    report("Its count", found, f"{total:,}", len(ages) + node["skipped"] == total)


if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with empty_cache():
        steady(int(sys.argv[1]) if sys.argv[1:] else 20)
        with bare(1e-3) as acquired:
            latencies = [time.time() - then for then in islice(acquired, 3000, 8000)]
        median, slow = 1e3 * np.percentile(latencies, [50, 99])
        report("The bare loop's latency", f"median {median:.2f} ms, 99 % {slow:.2f} ms")
        turns = top_rates(25)
        ours, our_cost, theirs, their_cost = np.median(turns, axis=0)
        low, ratio, high = np.percentile(turns[:, 0] / turns[:, 2], [25, 50, 75])
        found = f"{ours:,.0f} frames/s; bare loop {theirs:,.0f}; {ratio:.2f} ×"
        report("Top rate", f"{found}, quartiles {low:.2f} and {high:.2f}", "0.8 ×", ratio >= 0.8)
        found = f"{1e6 * our_cost:.0f} µs; bare loop {1e6 * their_cost:.0f} µs"
        report("Processor time for a frame, in all processes", found)
        overloaded(8)
