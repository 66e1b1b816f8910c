from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ._options import Extra, Method, Reference, ReferenceFrames, Weight, settings


def command(
    data: Annotated[list[str], Argument(metavar="DATA...", help="Files or folders of frames.")],
    out: Annotated[Path, Option(metavar="FILE", help="Its ending chooses the format.")],
    rig: Annotated[
        str | None, Option("--rig", metavar="RIG", help="A preset or a rig file.")
    ] = None,
    reference: Reference = None,
    reference_frames: ReferenceFrames = None,
    method: Method = None,
    weight: Weight = None,
    extra: Extra = None,
) -> None:
    """Make images from files, by the node's own code."""
    from ...streams.files import written_whole
    from ...streams.plugins import Family
    from ...streams.run import Image
    from ..console import say, tracked, working
    from ..offline import Offline
    from ..replay import open_stored

    write = Family("tomod.clients.exporters", "output format").load(out.suffix[1:])
    with working("reading the data and computing the model"):
        stored = open_stored(data, rig, reference, reference_frames)
        offline = Offline(stored, **settings(extra, method=method, weight=weight))
    if offline.worker.warning:
        say(f"warning: {offline.worker.warning}")
    results = (m for m in offline.results() if m.topic.startswith("image/"))
    images, count = (Image.from_message(m, offline.run) for m in results), stored.data.count
    with written_whole(out) as partial:
        write(partial, tracked(images, count, "imaging"), count)
    say(f"wrote {count} image{'s' * (count != 1)} to {out}")
