from typing import Annotated

from typer import Argument, Option

from ._options import Bind, Frames


def command(
    rig: Annotated[str, Argument(metavar="[RIG]", help="A preset or a rig file.")] = "planar9",
    frames: Frames = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Open no browser.")] = False,
    bind: Bind = None,
) -> None:
    """Run a simulated rig, a node and a live picture in one go."""
    import sys

    import anyio

    from ...streams.errors import InputError
    from ...streams.sockets import Address
    from ..acquisition import Acquisition
    from ..rig import load_rig
    from ..server import Daemon
    from ..signals import run_until_signalled

    acquisition = Acquisition(load_rig(rig), frames=frames)
    if not acquisition.rig.simulated:
        raise InputError(f"{rig}: it names real instruments; use `tomod run`")

    async def show(daemon: Daemon) -> None:
        watch = [sys.executable, "-P", "-m", "tomod.daemon", "watch", f"--connect={daemon.address}"]
        process = await anyio.open_process(watch, stdout=None, stderr=None)
        try:
            await process.wait()
        finally:
            with anyio.move_on_after(0.5, shield=True):
                await process.wait()
            await process.aclose()

    run_until_signalled(lambda: Daemon(acquisition, Address.parse(bind), None).serve(show))
