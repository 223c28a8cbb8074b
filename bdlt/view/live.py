"""The view on a terminal. It redraws in place, fits the window, and makes way for the summary."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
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

_SHORTEST_BAR, _LONGEST_BAR, _SHORTEST_ROUTE, _GAP = 8, 40, 20, 2
"""Counts that would squeeze a bar or a route further are left out: a cropped number misleads."""

_NARROW = 72
"""Below this many columns the headline leaves out the packets."""

_SLOW_START = "Most symbols come at once, near overhead 1."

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
        urgent = set(sorted(sources, key=lambda row: list(_STYLES).index(row.status))[:room])
        rows, width = [row for row in sources if row in urgent], self._console.width
        known = [state.get("sources", {}).get(row.name) for row in rows]
        names = [self._text(self._shortened(row.name, max(8, width // 3))) for row in rows]
        counts = [Text(f"{s['recovered']:,} of {s['symbols']:,}" if s else "") for s in known]
        columns = [
            _Column("Source", names, "left"),
            _Column("", [Text(row.percent.rjust(4)) for row in rows]),
            _Column("Recovered symbols", counts),
            _Column("", [Text(row.status.ljust(9), _STYLES[row.status]) for row in rows], "left"),
        ]
        if _spare(width, columns) < _SHORTEST_BAR:
            del columns[2]
        length = max(1, min(_LONGEST_BAR, _spare(width, columns)))
        bars = [_bar(row, length) for row in rows]
        yield _table([columns[0], _Column("Progress"[:length], bars, "left"), *columns[1:]])
        if len(sources) > room:
            done = sum(row.status == "complete" for row in sources)
            yield Text(f"and {len(sources) - room} more; {done} of {len(sources)} complete", "dim")

    def _link_rows(self, links: Sequence[Mapping[str, Any]], room: int) -> Iterator[RenderableType]:
        if len(links) > room:
            links = sorted(
                links,
                key=lambda link: (link.get("blacked_out", 0), link.get("measured_loss") or 0.0),
                reverse=True,
            )
        rows, width = links[:room], self._console.width
        counts = [link.get("offered") for link in rows]
        columns = [
            _Column("Measured loss", [Text(units.percent(r.get("measured_loss"))) for r in rows]),
            _Column("Configured", [Text(units.percent(r["configured_loss"])) for r in rows]),
            _Column("Packets", [Text(units.UNKNOWN if n is None else f"{n:,}") for n in counts]),
        ]
        if any(cuts := [link.get("blacked_out") for link in rows]):
            cells = [Text(f"{cut:,}" if cut else "", "red") for cut in cuts]
            columns.append(_Column("Blacked out", cells))
        while len(columns) > 2 and _spare(width, columns) < _SHORTEST_ROUTE:
            del columns[2]
        routes = [self._route(link, _spare(width, columns)) for link in rows]
        yield _table([_Column("Link", routes, "left"), *columns])
        if len(links) > room:
            loss = loss_range(links[room:])
            yield Text(f"and {len(links) - room} more{f', losing {loss}' if loss else ''}", "dim")

    def _route(self, link: Mapping[str, Any], room: int) -> Text:
        """Both ends stay in sight, however long the name of one."""
        arrow = " -> " if self._console.options.ascii_only else " → "
        room = max(8, room - len(arrow))
        receiver = self._shortened(link["to"], max(room // 2, room - cell_len(link["from"])))
        sender = self._shortened(link["from"], room - cell_len(receiver))
        return self._text(sender + arrow + receiver)

    def _shortened(self, name: str, room: int) -> str:
        """Cut from the middle, as names that are alike mostly differ at an end."""
        if cell_len(name) <= room:
            return name
        head = set_cell_size(name, room - 1 - room // 3)
        tail = set_cell_size(name[::-1], room // 3)[::-1]
        return head + ("~" if self._console.options.ascii_only else "…") + tail


class _Column(NamedTuple):
    heading: str
    cells: Sequence[RenderableType]
    justify: Literal["left", "right"] = "right"


def _bar(source: SourceProgress, length: int) -> ProgressBar:
    style = _STYLES[source.status]
    return ProgressBar(1.0, source.share, length, complete_style=style, finished_style=style)


def _spare(width: int, columns: Sequence[_Column]) -> int:
    """The room for one more column, beside these columns of text."""
    return width - sum(
        max(cell_len(str(cell)) for cell in (column.heading, *column.cells)) + _GAP
        for column in columns
    )


def _table(columns: Sequence[_Column]) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, _GAP // 2), header_style="dim")
    for column in columns:
        table.add_column(column.heading, justify=column.justify, no_wrap=True, overflow="crop")
    for cells in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*cells)
    return table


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
