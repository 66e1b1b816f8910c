from typing import Annotated

from typer import Option

from ._options import Bind, Frames, Reference, ReferenceFrames, RigArgument


def command(
    rig: RigArgument,
    replay: Annotated[
        str | None, Option(metavar="DATA", help="Play files, not instruments.")
    ] = None,
    speed: Annotated[
        float, Option(min=0, help="Times the data's own rate; 0 is as fast as the nodes can go.")
    ] = 1.0,
    loop: Annotated[bool, Option("--loop", help="Play the data over and over.")] = False,
    reference: Reference = None,
    reference_frames: ReferenceFrames = None,
    frames: Frames = None,
    paused: Annotated[bool, Option("--paused", help="Wait for `tomod ctl resume`.")] = False,
    bind: Bind = None,
    metrics_port: Annotated[
        int | None, Option(min=0, max=65535, metavar="PORT", help="[default: 9757 if free]")
    ] = None,
) -> None:
    """Run the daemon, with the nodes that the rig names."""
    from ...streams.errors import InputError
    from ...streams.sockets import Address
    from ..acquisition import Acquisition
    from ..console import announce, start_logging
    from ..replay import Replay, open_stored
    from ..rig import load_rig
    from ..server import Daemon
    from ..signals import run_until_signalled

    start_logging()
    if replay:
        stored = open_stored([replay], rig, reference, reference_frames)
        acquisition = Replay(stored, speed, loop).acquisition(frames)
    elif reference or reference_frames or loop or speed != 1:
        raise InputError("--speed, --loop, --reference and --reference-frames go with --replay")
    else:
        acquisition = Acquisition(load_rig(rig), frames=frames)
    acquisition.paused, network = paused, acquisition.rig.file.network
    address = Address.parse(bind or network.address)
    port = network.metrics_port if metrics_port is None else metrics_port
    run_until_signalled(lambda: Daemon(acquisition, address, port).serve(announce))
