"""What happened when: a lane for each node, and for each link that was cut or changed."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from bdlt import units
from bdlt.report.charts import Axis, Pen, Plot, add_legend, linear
from bdlt.report.fields import Event
from bdlt.report.runs import Run
from bdlt.report.svg import BAD, GOOD, INK, MUTED, WIDTH, Drawing, text_width
from protocol.config import DESTINATION

_MOST_LANES, _LANE, _TOP = 16, 20, 22
_PENS = {
    "Active": Pen("#a9c6de", 10),
    "Delivered": Pen(GOOD, 10, opacity=0.8),
    "Silent": Pen("#e69f00", 10),
    "Failed": Pen(BAD, 10),
    "Outage": Pen(MUTED, 10),
}
_STATE_AFTER = {
    "joined": "Active", "rejoined": "Active", "went silent": "Silent",
    "delivered": "Delivered", "failed": "Failed",
}  # fmt: skip


@dataclass
class _Lane:
    spans: list[tuple[float, float, str]] = field(default_factory=list)
    marks: list[Event] = field(default_factory=list)
    """Events that begin no state, such as a change to a link."""

    @property
    def uneventful(self) -> bool:
        states = {state for _, _, state in self.spans}
        return bool(states) and states <= {"Active", "Delivered"} and not self.marks


def chart(run: Run) -> Drawing | None:
    events = run.result.events
    if not events:
        return None
    halt = next((e.seconds for e in events if (e.node, e.event) == (DESTINATION, "halt")), None)
    end = max(run.result.seconds or 0.0, *(event.seconds for event in events))
    lanes = _lanes(run, end)
    shown = set(
        sorted(lanes, key=lambda name: (lanes[name].uneventful, name in run.result.sources))[
            :_MOST_LANES
        ]
    )
    left = 10 + min(150.0, max(42.0, *map(text_width, shown)))
    tall = _LANE * (len(shown) + (len(shown) < len(lanes))) + 4
    drawing = Drawing("Timeline", height=_TOP + tall + 48)
    plot = Plot(drawing, (left, _TOP, WIDTH - left - 18, tall), linear(end), Axis(0, 1, []))
    plot.name_axes("Seconds" if run.on_sockets else "Virtual seconds")
    for row, name in enumerate(name for name in lanes if name in shown):
        _draw_lane(plot, _TOP + _LANE * (row + 0.5), name, lanes[name])
    if len(shown) < len(lanes):
        more = f"and {len(lanes) - len(shown)} more, in the table of events"
        drawing.text(left, _TOP + _LANE * (len(shown) + 0.5), more, fill=MUTED, size=11)
    if halt is not None:
        x = plot.x(halt)
        drawing.line(x, _TOP - 5, x, plot.bottom, INK, stroke_dasharray="3 2")
        anchor = "end" if x > WIDTH - 60 else "start" if x < left + 40 else "middle"
        drawing.text(x, 8, f"halt at {units.duration(halt)}", anchor, size=11)
    states = {state for name in shown for _, _, state in lanes[name].spans}
    legend = [(state, pen) for state, pen in _PENS.items() if state in states]
    if any(lanes[name].marks for name in shown):
        legend.append(("Event", Pen(INK, 14, "0 7.5 3 7.5")))
    add_legend(drawing, legend, left)
    return drawing


def _lanes(run: Run, end: float) -> dict[str, _Lane]:
    lanes: dict[str, _Lane] = defaultdict(_Lane)
    lanes |= {source.name: _Lane() for source in run.scenario.sources}
    lanes |= {relay.name: _Lane() for relay in run.scenario.relays}
    for event in run.result.events:
        if (event.node, event.event) == (DESTINATION, "halt"):
            continue
        lane = lanes[event.node]
        if event.event not in _STATE_AFTER:
            lane.marks.append(event)
            continue
        if lane.spans:
            lane.spans[-1] = (lane.spans[-1][0], event.seconds, lane.spans[-1][2])
        lane.spans.append((event.seconds, end, _STATE_AFTER[event.event]))
    for link in run.result.links:
        for start, stop in link.configured_outages:
            if start < end:
                lanes[link.label].spans.append((start, min(stop, end), "Outage"))
    return dict(lanes)


def _draw_lane(plot: Plot, y: float, name: str, lane: _Lane) -> None:
    drawing = plot.drawing
    drawing.text(plot.left - 8, y, name, "end", room=plot.left - 8)
    if not lane.spans and not lane.marks:
        drawing.text(plot.left + 4, y, "never heard", fill=BAD, size=11)
    for start, stop, state in lane.spans:
        drawing.add(
            "rect", tip=f"{name}: {state.lower()} from {start:.3f} s to {stop:.3f} s",
            x=plot.x(start), width=max(3.0, plot.x(stop) - plot.x(start)), y=y - 5, height=10,
            fill=_PENS[state].colour, fill_opacity=_PENS[state].opacity,
        )  # fmt: skip
    for mark in lane.marks:
        drawing.add(
            "rect", tip=f"{name}: {mark.event} at {mark.seconds:.3f} s",
            x=plot.x(mark.seconds) - 1.5, width=3, y=y - 7, height=14, fill=INK,
        )  # fmt: skip
    places = [plot.x(mark.seconds) for mark in lane.marks] + [WIDTH]
    for mark, (x, next_x) in zip(lane.marks, pairwise(places), strict=True):
        if not lane.spans and next_x - x > 40:
            drawing.text(x + 5, y, mark.event, fill=MUTED, size=11, room=next_x - x - 8)
