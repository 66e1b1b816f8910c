"""A live picture in the terminal, with rate, latency and drops."""

import time
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.color import Color
from rich.console import Console, Group
from rich.live import Live
from rich.style import Style
from rich.table import Table
from rich.text import Text

from ..streams.errors import InputError
from ..streams.message import Message
from ..streams.run import Image, Run
from ..streams.sockets import Address
from ..streams.subscriber import Subscriber
from .colours import paint

_REDRAW_S = 0.1
_SHADES = "@%*+:" + " " + ".-oO#"  # −peak to peak, where there is no colour


class Monitor:
    """Counts every image and keeps the newest."""

    def __init__(self, subscriber: Subscriber, node: str | None) -> None:
        self._subscriber, self._node = subscriber, node
        self.image: Image | None = None
        self.count = 0
        self.ended = False
        self._status: dict[str, Any] = {}
        self._values: dict[str, Any] = {}
        self._recent: deque[tuple[float, float]] = deque(maxlen=2000)  # arrival, latency

    def take(self, message: Message) -> None:
        run = self._subscriber.run
        if run is None:
            return
        if self._node is not None and self._node not in run.nodes:
            raise InputError(f"{self._node!r} is no node; allowed: {', '.join(run.nodes)}")
        node = self._node or next(iter(run.nodes), "")
        self.ended = message.topic == "end"
        if message.topic == "status":
            self._status = message.fields
        elif message.topic == f"measure/{node}":
            self._values = message.fields.get("values", {})
        elif message.topic == f"image/{node}":
            self.image, self.count = Image.from_message(message, run), self.count + 1
            self._recent.append((time.monotonic(), time.time() - message.time))

    def _state(self) -> str:
        if self.ended:
            return "ended"
        if not self._subscriber.connected:
            return f"no daemon at {self._subscriber.address}; waiting"
        words = [self._status.get("state", "joining"), self._status.get("text")]
        for name, node in self._status.get("nodes", {}).items():
            words += [
                f"{name}: {node[key]}" for key in ("text", "waiting", "warning") if node.get(key)
            ]
        return " · ".join(filter(None, words))

    def figures(self) -> str:
        recent = [entry for entry in self._recent if time.monotonic() - entry[0] < 3]
        span = recent[-1][0] - recent[0][0] if recent else 0.0
        rate = (len(recent) - 1) / span if span else 0.0
        latency = f"{1e3 * np.median([entry[1] for entry in recent]):.1f} ms" if recent else "–"
        nodes = self._status.get("nodes", {}).values()
        dropped = self._subscriber.dropped + sum(node.get("dropped", 0) for node in nodes)
        skipped = sum(node.get("skipped", 0) for node in nodes)
        return f"{rate:.1f} images/s   latency {latency}   dropped {dropped}   skipped {skipped}"

    def title(self) -> Text:
        run = self._subscriber.run
        return Text.assemble(
            (f"{_printable(run.name) if run else 'tomod'} ", "bold"),
            (" SIMULATED " if run and run.simulated else "", "black on yellow"),
            f" {_printable(self._state())}",
        )

    def render(self, console: Console) -> Group:
        lines: list[Any] = [self.title(), Text(self.figures())]
        if (image := self.image) and (run := self._subscriber.run):
            weight = "" if image.weight is None else f", weight {image.weight:.3g}"
            lines.append(Text(f"frame {image.frame}   {image.method}{weight}"))
            lines += _pictures(image, run, console)
        values = (f"{name} {v:.3g}" for name, v in self._values.items() if v is not None)
        return Group(*lines, Text(_printable("   ".join(values)), no_wrap=True))


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def _pictures(image: Image, run: Run, console: Console) -> list[Any]:
    values, scale = image.values, run.view.get("colours", "diverging")
    size = np.nan_to_num(abs(values))
    peak, views = float(size.max()), [(values, image.x, image.y, "x →, y ↑")]
    if image.z is not None:
        k, j, _ = np.unravel_index(np.argmax(size), values.shape)
        views = [
            (values[k], image.x, image.y, f"x →, y ↑ at z = {100 * image.z[k]:.1f} cm"),
            (values[:, j], image.x, image.z, f"x →, z ↑ at y = {100 * image.y[j]:.1f} cm"),
        ]
    columns = min((console.width - 2) // len(views) - 2, 2 * (console.height - 8), 96)
    pixel = max(np.ptp(axis) for view in views for axis in view[1:3]) / max(columns, 8)
    table, colour = Table.grid(padding=(0, 2)), console.color_system is not None
    pictures = []
    for plane, across, up, _ in views:
        width, height = (max(2, round(np.ptp(axis) / pixel)) for axis in (across, up))
        rows = (np.arange(height // 2 * 2)[::-1] + 0.5) * len(up) // (height // 2 * 2)
        cells = np.ix_(
            rows.astype(int), ((np.arange(width) + 0.5) * len(across) // width).astype(int)
        )
        pictures.append(_blocks(plane[cells], peak, scale, colour))
    table.add_row(*pictures)
    table.add_row(*(Text(view[3], "dim") for view in views))
    low = -peak if scale == "diverging" else 0.0
    bar = _blocks(np.tile(np.linspace(low, peak, 24), (2, 1)), peak, scale, colour)
    return [table, Text.assemble(f"{low:.3g} ", bar, f" {peak:.3g} {image.unit}")]


def _blocks(plane: NDArray[np.floating], peak: float, scale: str, colour: bool) -> Text:
    """Draw two rows of pixels in each row of characters."""
    text, colours, outside = Text(no_wrap=True), paint(plane, peak, scale).tolist(), np.isnan(plane)
    shades = np.rint(5 + 5 * np.nan_to_num(plane) / (peak or 1.0)).astype(int)
    for row in range(0, len(plane), 2):
        text.append("\n" if row else "")
        for column in range(plane.shape[1]):
            inside = [
                Color.from_rgb(*colours[r][column])
                for r in (row, row + 1)
                if not outside[r, column]
            ]
            if not inside or not colour:
                text.append(_SHADES[shades[row, column]])
            else:
                style = Style.from_color(*inside)
                text.append("▄" if outside[row, column] else "▀", style)
    return text


def watch(address: Address, node: str | None = None, frames: int | None = None) -> None:
    """Show images until the run ends. Off a terminal: a line a second, then the last picture."""
    console = Console(highlight=False)
    topics = ["image/", "measure/"]
    with (
        Subscriber(address, topics) as subscriber,
        Live(console=console, auto_refresh=False) as live,
    ):
        monitor, due = Monitor(subscriber, node), 0.0
        while not monitor.ended and monitor.count < (frames or np.inf):
            if message := subscriber.receive(_REDRAW_S):
                monitor.take(message)
            if time.monotonic() >= due:
                if console.is_terminal:
                    live.update(monitor.render(console), refresh=True)
                elif due:
                    console.print(monitor.title(), Text(monitor.figures()), soft_wrap=True)
                due = time.monotonic() + (_REDRAW_S if console.is_terminal else 1.0)
        live.update(monitor.render(console), refresh=True)
    if not console.is_terminal:
        print()
