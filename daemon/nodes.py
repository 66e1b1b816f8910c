"""Starts the rig's nodes, restarts those that die, and keeps what every node reports."""

import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import anyio
import zmq

from ..streams.errors import InputError, TomodError
from ..streams.message import BadMessage, decode
from ..streams.sockets import Address, readable
from .acquisition import Acquisition

_SILENCE_S = 3.0
_FIRST_RESTART_S, _LAST_RESTART_S = 0.1, 30.0


class Nodes:
    def __init__(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        self.own = [
            name for name, node in acquisition.run.nodes.items() if not node.get("external")
        ]
        self.restarts: Counter[str] = Counter()
        self._reports: dict[str, dict[str, Any]] = {}
        self._heard: dict[str, float] = {}
        self._changed = anyio.Event()
        self._started = False

    def report(self, name: str) -> dict[str, Any]:
        report = self._reports.get(name, {"state": "starting" if name in self.own else "absent"})
        silent = time.monotonic() - self._heard.get(name, float("inf")) > _SILENCE_S
        return report | {"state": "lost"} if silent and report["state"] != "stopped" else report

    def reports(self) -> dict[str, dict[str, Any]]:
        return {name: self.report(name) for name in self._acquisition.run.nodes}

    def alive(self) -> dict[str, dict[str, Any]]:
        living = ("preparing", "ready", "failed")
        return {name: r for name, r in self.reports().items() if r["state"] in living}

    async def until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            with anyio.move_on_after(0.5):  # a node falling silent signals nothing
                await self._changed.wait()

    async def until_started(self) -> None:
        await self.until(
            lambda: all(self.report(n)["state"] in ("ready", "failed") for n in self.own)
        )
        for name in self.own:
            if self.report(name)["state"] == "failed":
                raise InputError(f"{self._acquisition.rig.origin}: {self.report(name)['text']}")
        self._started = True

    async def listen(self, socket: zmq.Socket) -> None:
        """Take in the reports that arrive on a subscription to "node/"."""
        while True:
            await readable(socket)
            with suppress(zmq.Again, BadMessage):
                while True:
                    message = decode(socket.recv(zmq.NOBLOCK))
                    name = message.topic.partition("/")[2]
                    run = self._acquisition.run
                    if message.run == run.id and name in run.nodes and "state" in message.fields:
                        self._note(name, message.fields)
            self._changed.set()
            self._changed = anyio.Event()

    def _note(self, name: str, report: dict[str, Any]) -> None:
        before = self._reports.get(name, {})
        self._reports[name], self._heard[name] = report, time.monotonic()
        if report.get("warning") and report["warning"] != before.get("warning"):
            self._acquisition.event("warning", f"node {name}: {report['warning']}", node=name)
        if self._started and report["state"] == "failed" != before.get("state"):
            self._acquisition.event("fault", f"node {name}: {report.get('text')}", node=name)

    async def supervise(self, name: str, address: Address) -> None:
        delay = _FIRST_RESTART_S
        while True:
            began = time.monotonic()
            status = await _run_node(name, address)
            if not self._started:
                raise TomodError(f"node {name} ended with status {status} as it started")
            delay = _FIRST_RESTART_S if time.monotonic() - began > _LAST_RESTART_S else delay
            self._reports.pop(name, None)
            self._heard.pop(name, None)
            self.restarts[name] += 1
            text = f"node {name} ended with status {status}; starting it again in {delay:g} s"
            self._acquisition.event("gap", text, node=name)
            await anyio.sleep(delay)
            delay = min(2 * delay, _LAST_RESTART_S)


async def _run_node(name: str, address: Address) -> int:
    # -P keeps the working folder off the import path. The node ends when its input pipe closes,
    # so it cannot outlive even a daemon that is killed; its own session spares it Ctrl-C.
    command = [sys.executable, "-P", "-m", "tomod.daemon", "node", "--supervised"]
    command += [f"--connect={address}", f"--name={name}"]
    process = await anyio.open_process(
        command, stdout=subprocess.DEVNULL, stderr=None, start_new_session=True
    )
    try:
        return await process.wait()
    finally:
        with anyio.CancelScope(shield=True):
            with suppress(ProcessLookupError):
                process.kill()
            await process.aclose()
