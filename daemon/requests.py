"""What the daemon does on each control request: see docs/wire-format.md."""

from typing import TYPE_CHECKING, Any

import anyio

from ..realtime_recon.task import NodeOptions, NodePlan
from ..streams.control import Handler
from ..streams.errors import InputError
from .rig import MAX_NODES

if TYPE_CHECKING:
    from .server import Daemon

_LONGEST_WAIT_S = 3.0


def node_table(
    tables: list[dict[str, Any]], base: dict[str, Any], **changes: Any
) -> dict[str, Any]:
    """Apply changes to a node's table. A new method starts from the rig's own options for it."""
    method = changes.get("method")
    if method is not None and method != base.get("method", "tikhonov"):
        shared = {*NodeOptions.model_fields, "measures"}
        known = next((t for t in tables if t.get("method", "tikhonov") == method), {})
        base = {k: v for k, v in base.items() if k in shared}
        base |= {k: v for k, v in known.items() if k not in shared}
    table = {key: value for key, value in (base | changes).items() if value is not None}
    NodePlan.from_table(table)
    return table


class Requests:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon, self._acquisition, self._nodes = daemon, daemon.acquisition, daemon.nodes

    def handlers(self) -> dict[str, Handler]:
        names = (
            "join",
            "describe",
            "status",
            "pause",
            "resume",
            "stop",
            "reference",
            "set",
            "enlist",
        )
        return {name: getattr(self, name) for name in names}

    async def join(self, greeting: str | None = None) -> dict[str, Any]:
        hub = self._daemon.hub
        if greeting is not None:
            if not (
                isinstance(greeting, str)
                and greeting.startswith("hello/")
                and greeting[6:].isalnum()
            ):
                raise InputError('greeting: must be "hello/" and then letters and digits')
            hub.publish(self._acquisition.run.to_message(greeting[:70]))
        return {
            "subscribe_port": hub.out_at.port,
            "publish_port": hub.in_at.port,
            "queue": hub.queue,
        }

    async def describe(self) -> Any:
        return self._acquisition.run.to_message("ok")

    async def status(self) -> dict[str, Any]:
        return self._daemon.status()

    async def pause(self) -> dict[str, Any]:
        """Answer once the scan has come to rest, or with the state that it is still in."""
        self._acquisition.pause()
        with anyio.move_on_after(_LONGEST_WAIT_S):
            while self._acquisition.paused and self._acquisition.state != "paused":
                await anyio.sleep(0.01)
        return {"state": self._acquisition.state}

    async def resume(self) -> dict[str, Any]:
        self._acquisition.resume()
        return {}

    async def stop(self) -> dict[str, Any]:
        self._acquisition.finish()
        return {}

    async def reference(self, frames: int | None = None) -> dict[str, Any]:
        frames = max(1, self._acquisition.rig.file.reference.frames) if frames is None else frames
        if type(frames) is not int or not 1 <= frames <= 1_000_000:
            raise InputError("frames: must be a whole number from 1 to 1,000,000")
        self._acquisition.begin_reference(frames)
        return {"frames": frames}

    async def set(self, node: str | None = None, **changes: Any) -> dict[str, Any]:
        nodes = self._acquisition.run.nodes
        name = next(iter(nodes), None) if node is None else node
        if not isinstance(name, str) or name not in nodes:
            raise InputError(f"{name!r} is no node; allowed: {', '.join(nodes)}")
        if fixed := changes.keys() & {"name", "task", "external"}:
            raise InputError(f"{min(fixed)}: cannot be changed while running")
        table = node_table(self._acquisition.rig.tables["node"], nodes[name], **changes)
        revision = self._put(table)
        with anyio.move_on_after(_LONGEST_WAIT_S):
            await self._nodes.until(
                lambda: self._nodes.alive().get(name, {}).get("revision", revision) >= revision
            )
        report = self._nodes.report(name)
        if report["state"] == "failed":
            self._put(nodes[name])
            raise InputError(report["text"])
        settings = ", ".join(f"{key} = {value}" for key, value in changes.items())
        self._acquisition.event("set", f"node {name}: {settings}", node=name)
        return {"node": table, "state": report["state"]}

    async def enlist(self, name: str, **changes: Any) -> dict[str, Any]:
        """Make room for a node that was started by hand."""
        nodes = self._acquisition.run.nodes
        table = node_table(list(nodes.values()), {"name": name, "external": True})
        if name in self._nodes.own or name in self._nodes.alive():
            raise InputError(f"a node named {name!r} is running; choose another --name")
        if name not in nodes and len(nodes) >= MAX_NODES:
            raise InputError(f"past the limit of {MAX_NODES} nodes")
        table = node_table(list(nodes.values()), nodes.get(name, table), **changes)
        self._put(table)
        return {"node": table}

    def _put(self, table: dict[str, Any]) -> int:
        run = self._acquisition.run
        self._acquisition.revise(
            rig=run.rig | {"node": [*(run.nodes | {table["name"]: table}).values()]}
        )
        return self._acquisition.run.revision
