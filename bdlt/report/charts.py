"""Axes, curves and legends."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bdlt.report.svg import FAINT, INK, MUTED, Drawing, fit, text_width
from protocol.arrays import Floats

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LEGEND_ROW, _LEGEND_GAP = 18, 12


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    logarithmic: bool = False

    def share(self, value: float | Floats) -> Floats:
        """How far along the axis a value lies. On a logarithmic one, zero is far below the end."""
        if self.logarithmic:
            value = np.log10(np.maximum(value, 10.0 ** (self.low - 3)))
        return np.asarray((value - self.low) / (self.high - self.low))


def linear(largest: float, most_ticks: int = 7) -> Axis:
    """From zero to the first round number that holds `largest`."""
    largest = max(largest, 1e-6) if largest else 1.0
    decade = 10 ** math.floor(math.log10(largest / most_ticks))
    step = next(decade * m for m in (1, 2, 5, 10, 20) if decade * m * most_ticks >= largest)
    values = [step * index for index in range(math.ceil(largest / step - 1e-9) + 1)]
    return Axis(0, values[-1], [(value, f"{value:g}") for value in values])


def decades(smallest: float, most_ticks: int = 8) -> Axis:
    """From the power of ten below `smallest` up to 1."""
    low = min(-1, math.floor(math.log10(smallest)))
    powers = range(0, low - 1, -math.ceil(-low / most_ticks))
    ticks = [(10.0**p, f"10{str(p).translate(_SUPERSCRIPTS)}" if p else "1") for p in powers]
    return Axis(low, 0, ticks, logarithmic=True)


class Pen(NamedTuple):
    colour: str
    width: float = 2.0
    dashes: str | None = None
    opacity: float | None = None


class Plot:
    """A pair of axes in a box of a drawing. Curves are cut off at its edges."""

    def __init__(
        self, drawing: Drawing, box: tuple[float, float, float, float], across: Axis, up: Axis
    ) -> None:
        self.drawing, self._across, self._up = drawing, across, up
        self.left, self.top, self.width, self.height = box
        self.right, self.bottom = self.left + self.width, self.top + self.height
        for value, label in up.ticks:
            drawing.line(self.left, self.y(value), self.right, self.y(value), FAINT)
            drawing.text(self.left - 7, self.y(value), label, "end", fill=MUTED, size=11)
        for value, label in across.ticks:
            drawing.line(self.x(value), self.bottom, self.x(value), self.bottom + 4, MUTED)
            drawing.text(self.x(value), self.bottom + 14, label, "middle", fill=MUTED, size=11)
        drawing.line(self.left, self.bottom, self.right, self.bottom, MUTED)

    def x(self, value: float) -> float:
        return self.left + self.width * float(self._across.share(value))

    def y(self, value: float) -> float:
        return self.bottom - self.height * float(self._up.share(value))

    def name_axes(self, across: str, up: str | None = None) -> None:
        self.drawing.text(self.left + self.width / 2, self.bottom + 33, across, "middle")
        if up is not None:
            label = self.drawing.text(-self.top - self.height / 2, 8, up, "middle")
            label.set("transform", "rotate(-90)")

    def curve(
        self, points: Sequence[tuple[float, float]], pen: Pen, tip: str | None = None
    ) -> None:
        if not points:
            return
        across, up = np.array(points).T
        xs = self.left + self.width * self._across.share(across)
        ys = self.bottom - self.height * self._up.share(up)
        below = np.flatnonzero(ys > self.bottom + 0.01)
        if len(below):  # End where the line meets the axis.
            if not (last := below[0]):
                return
            xs[last] = np.interp(self.bottom, ys[last - 1 : last + 1], xs[last - 1 : last + 1])
            ys[last] = self.bottom
            xs, ys = xs[: last + 1], ys[: last + 1]
        corners = tuple(np.column_stack([xs, ys]).ravel().tolist())
        self.drawing.add(
            "polyline", tip=tip, points=" ".join(["%.1f,%.1f"] * len(xs)) % corners, fill="none",
            stroke=pen.colour, stroke_width=pen.width, stroke_dasharray=pen.dashes,
            stroke_opacity=pen.opacity, stroke_linejoin="round",
        )  # fmt: skip

    def band(self, rows: Sequence[tuple[float, float, float]], colour: str) -> None:
        """Shade between a low and a high value at each place."""
        edge = [(x, low) for x, low, _ in rows] + [(x, high) for x, _, high in reversed(rows)]
        points = " ".join(f"{self.x(x):.1f},{min(self.bottom, self.y(y)):.1f}" for x, y in edge)
        if rows:
            self.drawing.add("polygon", points=points, fill=colour, fill_opacity=0.18)


def add_legend(drawing: Drawing, entries: Sequence[tuple[str, Pen]], left: float = 52) -> None:
    """Set the entries in rows below the drawing, which grows to hold them."""
    room = drawing.width / 2 - 30
    widths = [24 + text_width(fit(label, room)) for label, _ in entries]
    spare = drawing.width - sum(widths) - _LEGEND_GAP * (len(widths) - 1)
    left = min(left, spare - 1) if spare > 1 else left  # One row is worth the indent.
    x, y = left, drawing.height + _LEGEND_ROW / 2
    for (label, pen), width in zip(entries, widths, strict=True):
        if x > left and x + width > drawing.width:
            x, y = left, y + _LEGEND_ROW
        drawing.line(
            x, y, x + 18, y, pen.colour,
            stroke_width=pen.width, stroke_dasharray=pen.dashes, stroke_opacity=pen.opacity,
        )  # fmt: skip
        drawing.text(x + 24, y, label, fill=INK, room=room)
        x += width + _LEGEND_GAP
    drawing.height = y + _LEGEND_ROW / 2
