"""One figure as a PNG: theory as lines, measurements as points."""

import io
import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from bdlt.figures.series import BOUND, LOWEST_OVERHEAD, PREDICTION, Series
from bdlt.simulation.averages import Point

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c510a", "#7b3294")
"""Okabe and Ito's, which colour-blind readers can tell apart, and two more."""
_MARKERS = "os^Dv<>p"
_SHARED = "#666666"
_LINES = {PREDICTION: ("-", 1.3), BOUND: (":", 0.9)}
_LOWEST_RATE = 1e-6
_MOST_LABELS = 12


def draw(title: str, series: Sequence[Series], measured_as: str, footnote: str) -> bytes:
    figure = Figure(figsize=(7.6, 4.8), dpi=110, layout="constrained")
    axes = figure.subplots()
    styles = itertools.cycle(zip(_COLOURS, _MARKERS, strict=True))
    handles = []
    for one in series:
        colour, marker = ("black", "x") if one.entry.reference else next(styles)
        lines = one.curves.keys() & _LINES
        for kind, points in one.curves.items():
            if kind not in _LINES:
                _draw_points(axes, points, colour, marker)
                continue
            # Where several series have one theory, no series' colour may claim its line.
            owners = [other for other in series if _same(other.curves.get(kind, []), points)]
            style, width = _LINES[kind]
            if one.entry.reference:  # Thin, so that it hides no line that it lies on.
                width *= 0.6
            sent, rates = _columns(points)
            axes.plot(sent, rates, style, lw=width, color=colour if len(owners) < 2 else _SHARED)
        handles.append(
            Line2D(
                [], [], color=colour, label=one.label.replace("$", r"\$"), mfc="none", ms=5,
                ls="-" if lines else "", marker=marker if one.curves.keys() - lines else "",
            )
        )  # fmt: skip
    keys = [
        Line2D([], [], ls="", label=" "),
        Line2D([], [], color=_SHARED, ls="-", lw=1.3, label="density evolution"),
        Line2D([], [], color=_SHARED, ls=":", lw=1.1, label="ML lower bound"),
    ]
    if measured_as:
        keys.append(Line2D([], [], color=_SHARED, ls="", marker="o", mfc="none", label=measured_as))
    axes.legend(
        handles=handles[:_MOST_LABELS] + keys,
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9,
    )  # fmt: skip
    _frame(axes, series)
    axes.set_title(title, loc="left", fontsize=11)
    if footnote:
        figure.supxlabel(footnote, x=0.01, ha="left", fontsize=8, color="#444444")
    return _png(figure)


def _columns(points: Sequence[Point]) -> tuple[list[float], list[float]]:
    shown = [point for point in points if point.erasure_rate > 0]
    return [p.transmission_overhead for p in shown], [p.erasure_rate for p in shown]


def _same(first: Sequence[Point], second: Sequence[Point]) -> bool:
    one, other = np.array(_columns(first)), np.array(_columns(second))
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-6, atol=0)


def _draw_points(axes: Axes, points: Sequence[Point], colour: str, marker: str) -> None:
    """Every point around the waterfall, and every third along the floor."""
    shown = [
        point
        for number, point in enumerate(points, start=1)
        if point.erasure_rate > 0 and (0.95 < point.reception_overhead < 1.15 or number % 3 == 0)
    ]
    sent, rates = _columns(shown)
    axes.plot(sent, rates, marker, color=colour, mfc="none", ms=4, mew=0.9)
    ends = np.array([p.interval or [p.erasure_rate] * 2 for p in shown]).reshape(-1, 2)
    # A log axis has no place for an interval that reaches 0, so only its upper half is drawn.
    axes.vlines(sent, np.where(ends[:, 0] > 0, ends[:, 0], rates), ends[:, 1], colour, lw=0.6)


def _frame(axes: Axes, series: Sequence[Series]) -> None:
    points = [
        point
        for one in series
        for curve in one.curves.values()
        for point in curve
        if point.reception_overhead >= LOWEST_OVERHEAD and point.erasure_rate > 0
    ]
    axes.set_yscale("log")
    axes.set_ylim(max(_LOWEST_RATE, min([0.1, *(p.erasure_rate for p in points)]) / 2), 1.5)
    sent = [point.transmission_overhead for point in points]
    if len(set(sent)) > 1:
        axes.set_xlim(min(sent), max(sent) + 0.01)
    axes.set(xlabel="Transmission overhead, N/K", ylabel="Erasure rate")
    axes.grid(color="#e4e4e4", lw=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _png(figure: Figure) -> bytes:
    """With a palette, which makes the file a third of the size."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png")
    with Image.open(full) as image:
        paletted = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    paletted.save(small, "png", optimize=True)
    return small.getvalue()
