"""The network, with each link's configured and measured loss. A large one is drawn in groups."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bdlt import units
from bdlt.report.fields import Link
from bdlt.report.runs import Run
from bdlt.report.svg import BAD, INK, MUTED, PAPER, WIDTH, Drawing
from protocol.config import DESTINATION

_MOST_SOURCES, _MOST_RELAYS, _POOLED_LINKS = 10, 4, 16
_TOP, _PORT, _GAP = 26, 17, 10
_LABEL = 88
"""The straight start of a link, which carries its label clear of the other links."""
_COLUMNS = ((1, 90), (244, 66), (WIDTH - 77, 76))
"""The left edge and the width of the sources, the relays and the destination."""


class _Box(NamedTuple):
    names: Sequence[str]
    left: float
    width: float
    middle: float
    height: float


def grouped(run: Run) -> bool:
    return any(len(group) > 1 for column in _groups(run) for group in column)


def chart(run: Run) -> Drawing:
    columns = _groups(run)
    heights = (max(28, _PORT * len(columns[1]) + 4), 32, 32)
    tall = max(len(c) * (height + _GAP) for c, height in zip(columns, heights, strict=True))
    tall = max(tall, 60 * len(columns[1]), 120)
    drawing = Drawing("The network, with each link's loss", height=_TOP + tall)
    sources, relays, (destination,) = (
        [
            _Box(names, *place, _TOP + tall * (row + 0.5) / len(column), height)
            for row, names in enumerate(column)
        ]
        for column, place, height in zip(columns, _COLUMNS, heights, strict=True)
    )
    links = {(link.sender, link.to): link for link in run.result.links}
    for senders, receivers in ((sources, relays), (relays, [destination])):
        middle = senders[0].left + senders[0].width + _LABEL / 2
        drawing.text(middle, 8, "configured / measured", "middle", fill=MUTED, size=11)
        for sender in senders:
            for port, receiver in enumerate(receivers):
                ends = [(a, b) for a in sender.names for b in receiver.names if (a, b) in links]
                y = sender.middle + _PORT * (port - (len(receivers) - 1) / 2) + 6
                _link(drawing, sender, y, receiver, [links[pair] for pair in ends])
    for box in (*sources, *relays, destination):
        _node(drawing, box, bool(run.troubled.intersection(box.names)))
    return drawing


def _groups(run: Run) -> list[list[list[str]]]:
    def split(names: list[str], most: int) -> list[list[str]]:
        size = math.ceil(len(names) / most)
        return [names[start : start + size] for start in range(0, len(names), size)]

    relays = split([relay.name for relay in run.scenario.relays], _MOST_RELAYS)
    sources = [source.name for source in run.scenario.sources]
    most = _MOST_SOURCES if len(sources) <= _MOST_SOURCES else min(8, _POOLED_LINKS // len(relays))
    return [split(sources, most), relays, [[DESTINATION]]]


def _link(drawing: Drawing, sender: _Box, y: float, receiver: _Box, links: list[Link]) -> None:
    start, end, goal = sender.left + sender.width, receiver.left, receiver.middle + 6
    bend = (start + _LABEL + end) / 2
    configured = sum(link.configured_loss for link in links) / len(links) if links else None
    offered = sum(link.offered or 0 for link in links)
    measured = sum(link.erased or 0 for link in links) / offered if offered else None
    cut = configured == 1 or any(link.blacked_out for link in links)
    drawing.add(
        "path", d=f"M{start:g},{y:g}h{_LABEL}C{bend:g},{y:g} {bend:g},{goal:g} {end:g},{goal:g}",
        tip=f"{_title(sender)} → {_title(receiver)}: {units.count_of(offered, 'packet')}",
        fill="none", stroke=BAD if cut else "#9aa5b4", stroke_width=1.2,
        stroke_dasharray="4 3" if cut else None,
    )  # fmt: skip
    middle = start + _LABEL / 2
    drawing.text(middle + 1, y - 7.5, f"{units.percent(configured)} /", "end", fill=MUTED, size=11)
    drawing.text(middle + 4, y - 7.5, units.percent(measured), size=11, bold=True)


def _node(drawing: Drawing, box: _Box, troubled: bool) -> None:
    drawing.add(
        "rect", x=box.left, y=box.middle + 3 - box.height / 2, width=box.width, height=box.height,
        rx=5, fill=PAPER, stroke=BAD if troubled else MUTED, stroke_width=1.6 if troubled else 1,
    )  # fmt: skip
    centre, fill = box.left + box.width / 2, BAD if troubled else INK
    drawing.text(centre, box.middle + 3, _title(box), "middle", fill=fill, room=box.width - 4)


def _title(box: _Box) -> str:
    return box.names[0] if len(box.names) == 1 else f"{box.names[0]} to {box.names[-1]}"
