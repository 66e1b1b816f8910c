import os
from typing import Annotated

from typer import Option

from ._options import Connect, Extra, Method, Weight, settings


def command(
    connect: Connect = None,
    name: Annotated[
        str | None, Option(help="Its name in the streams. [default: the method]")
    ] = None,
    method: Method = None,
    weight: Weight = None,
    extra: Extra = None,
    supervised: Annotated[bool, Option("--supervised", hidden=True)] = False,
) -> None:
    """Add a reconstruction node to a running daemon."""
    if supervised:
        _end_with_parent()
    from ...realtime_recon.node import Node
    from ...streams.control import request
    from ...streams.sockets import Address
    from ..console import say

    address, name = Address.parse(connect), name or method or "extra"
    if not supervised:
        request(address, "enlist", 10.0, **settings(extra, method=method, weight=weight), name=name)
        say(f"node {name} has joined {address}")
    Node(address, name).serve()


def _end_with_parent() -> None:
    import threading

    def wait() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
