"""The view on a terminal. It redraws in place, fits the window, and makes way for the summary."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from bdlt import units
from bdlt.terminal import discard
from bdlt.view.base import SourceProgress, State, View
from bdlt.view.lines import loss_range
from protocol.wire.messages import printable

_STYLES = {"silent": "bold red", "waiting": "yellow", "receiving": "cyan", "complete": "green"}
"""In the order in which sources get a row when there is not room for all."""

_CPU_SHARE = 0.03
"""The destination draws on the loop that receives, so a costly frame is drawn less often."""

_NARROW = 72
"""Below this many columns the counts are left out, since a cropped number misleads."""

_SLOW_START = "Most symbols are recovered at once, as the overhead nears 1."

_OTHER_LINES = 10
"""The headline, the two lines below it, and each table's gap, heading and last line."""


class LiveView(View):
    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(names)
        self._console = Console(highlight=False, markup=False, emoji=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        with self._drawing():
            self._live.start()
            self._draw({})
        self._due = 0.0

    def update(self, state: State) -> None:
        if time.monotonic() >= self._due:
            before = time.thread_time()
            with self._drawing():
                self._draw(state)
            self._due = time.monotonic() + min(1.0, (time.thread_time() - before) / _CPU_SHARE)

    def notice(self, text: str) -> None:
        if not sys.stderr.isatty():
            super().notice(text)
            return
        with self._drawing():
            self._console.print(Text.assemble(("warning: ", "yellow"), self._text(text)))

    def close(self) -> None:
        with self._drawing():
            self._live.stop()

    def _draw(self, state: State) -> None:
        self._live.update(Group(*self._parts(state)), refresh=True)

    @contextmanager
    def _drawing(self) -> Iterator[None]:
        try:
            yield
        except OSError:  # The terminal has closed. The transfer goes on.
            discard(sys.stdout)

    def _text(self, text: str, style: str = "") -> Text:
        encoding = self._console.encoding
        return Text(printable(text).encode(encoding, "replace").decode(encoding), style)

    def _parts(self, state: State) -> Iterator[RenderableType]:
        sources, links = self._sources(state), state.get("links", [])
        room = max(2, self._console.height - _OTHER_LINES)
        link_rows = min(len(links), max(room // 3, room - len(sources)))
        yield _headline(state, self._console.width)
        if state.get("silent"):
            silent = self._text(f"Silent: {', '.join(state['silent'])}", _STYLES["silent"])
            silent.no_wrap, silent.overflow = True, "crop"
            yield silent
        if 0 < state.get("reception_overhead", 0) < 1 and max(s.share for s in sources) < 0.2:
            yield Text(_SLOW_START, "dim", no_wrap=True, overflow="crop")
        yield ""
        yield from self._source_rows(sources, state, room - link_rows)
        if link_rows:
            yield ""
            yield from self._link_rows(links, link_rows)

    def _source_rows(
        self, sources: list[SourceProgress], state: State, room: int
    ) -> Iterator[RenderableType]:
        table = self._table("Source", "Progress", "", "Recovered symbols", "")
        table.columns[2].justify = table.columns[3].justify = "right"
        urgent = set(sorted(sources, key=lambda row: list(_STYLES).index(row.status))[:room])
        for row in filter(urgent.__contains__, sources):
            source, style = state.get("sources", {}).get(row.name), _STYLES[row.status]
            table.add_row(
                self._text(row.name),
                ProgressBar(
                    1.0, row.share, width=max(8, min(40, self._console.width - 62)),
                    complete_style=style, finished_style=style,
                ),
                row.percent,
                f"{source['recovered']:,} of {source['symbols']:,}" if source else "",
                Text(row.status, style),
            )  # fmt: skip
        if self._console.width < _NARROW:
            del table.columns[3]
        yield table
        if len(sources) > room:
            done = sum(row.status == "complete" for row in sources)
            yield Text(f"and {len(sources) - room} more; {done} of {len(sources)} complete", "dim")

    def _link_rows(self, links: Sequence[Mapping[str, Any]], room: int) -> Iterator[RenderableType]:
        table = self._table("Link", "Measured loss", "Configured", "Packets", "")
        for column in table.columns[1:]:
            column.justify = "right"
        if len(links) > room:
            links = sorted(
                links,
                key=lambda link: (link.get("blacked_out", 0), link.get("measured_loss") or 0.0),
                reverse=True,
            )
        arrow = "->" if self._console.options.ascii_only else "→"
        for link in links[:room]:
            table.add_row(
                self._text(f"{link['from']} {arrow} {link['to']}"),
                units.percent(link.get("measured_loss")),
                units.percent(link["configured_loss"]),
                units.UNKNOWN if link.get("offered") is None else f"{link['offered']:,}",
                Text(f"{cut:,} blacked out" if (cut := link.get("blacked_out")) else "", "red"),
            )
        if self._console.width < _NARROW:
            del table.columns[3:]
        yield table
        if len(links) > room:
            loss = loss_range(links[room:])
            yield Text(f"and {len(links) - room} more{f', losing {loss}' if loss else ''}", "dim")

    def _table(self, name: str, *headings: str) -> Table:
        first = Column(
            name, no_wrap=True, max_width=max(8, self._console.width // 3),
            overflow="crop" if self._console.options.ascii_only else "ellipsis",
        )  # fmt: skip
        rest = [Column(heading, no_wrap=True, overflow="crop") for heading in headings]
        return Table(first, *rest, box=None, pad_edge=False, header_style="dim")


def _headline(state: State, width: int) -> Text:
    if not state.get("received"):
        return Text("Waiting for the first packet", "yellow")
    figures = {
        "Time": f"{state['seconds']:.1f} s",
        "Overhead": f"{state['reception_overhead']:.3f}",
        "Goodput": units.speed(state["goodput"]),
    }
    if width >= _NARROW:
        figures["Packets"] = f"{state['received']:,}"
    return Text("   ", no_wrap=True, overflow="crop").join(
        Text.assemble((f"{label} ", "dim"), (value, "bold")) for label, value in figures.items()
    )
