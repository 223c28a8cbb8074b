"""Erasure rate against reception overhead, beside density evolution and the ML bound."""

from collections.abc import Sequence

from bdlt.report.charts import Axis, Pen, Plot, add_legend, decades, linear
from bdlt.report.runs import Curve, Run
from bdlt.report.svg import COLOURS, INK, MUTED, WIDTH, Drawing, colour

_MOST_PANELS = 64
_THEORY = {"prediction": ("Prediction", "6 3", 1.3), "bound": ("ML bound", "1.5 2.5", 1.3)}
_PANEL_WIDTH, _PANEL_HEIGHT = 250, 160


def overview(runs: Sequence[Run]) -> Drawing | None:
    """One run's sources in a colour each, or else each run's symbols taken together."""
    if not any(run.measured(None) for run in runs):
        return None
    drawing = Drawing("Erasure rate against reception overhead", height=310)
    plot = Plot(drawing, (52, 10, WIDTH - 66, 252), *_axes(runs))
    plot.name_axes("Reception overhead", "Erasure rate")
    run, legend = runs[0], []
    names = [name for name in run.result.sources if run.measured(name)]
    lines: list[tuple[str, Run, str | None, str]]
    if len(runs) > 1:
        lines = [(run.label, run, None, run.colour) for run in runs]
    elif len(names) <= COLOURS:
        lines = [(name, run, name, colour(index)) for index, name in enumerate(names)]
    else:
        lines = [("All sources", run, None, run.colour)]
        legend.append(("Each source", Pen(MUTED, 0.7, opacity=0.4)))
        for name in names:
            plot.curve(run.measured(name), legend[0][1], name)
    _draw(plot, lines)
    legend += [(label, Pen(tint)) for label, _, _, tint in lines]
    add_legend(drawing, legend + _theory_legend(runs))
    return drawing


def panels(runs: Sequence[Run]) -> list[Drawing]:
    """A small chart for each source, where the overview cannot tell them apart."""
    names = _names(runs)
    if len(names) <= (COLOURS if len(runs) == 1 else 1):
        return []
    axes, drawings = _axes(runs, most_ticks=4), []
    for name in names[:_MOST_PANELS]:
        having = [run for run in runs if name in run.result.sources and run.measured(name)]
        if having:
            drawing = Drawing(f"Erasure rate of {name}", _PANEL_WIDTH, _PANEL_HEIGHT)
            drawing.text(36, 8, name, bold=True, room=_PANEL_WIDTH - 60)
            plot = Plot(drawing, (36, 24, _PANEL_WIDTH - 48, _PANEL_HEIGHT - 48), *axes)
            _draw(plot, [(run.label, run, name, run.colour) for run in having])
            drawings.append(drawing)
    return drawings


def sources_left_out(runs: Sequence[Run]) -> int:
    return max(0, len(_names(runs)) - _MOST_PANELS)


def _names(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run.result.sources))


def has_theory(runs: Sequence[Run], kind: str) -> bool:
    return any(run.theory(kind, None) for run in runs)


def _axes(runs: Sequence[Run], most_ticks: int = 8) -> tuple[Axis, Axis]:
    across = linear(max(run.last_overhead for run in runs), most_ticks)
    if all(run.scenario.code.precode for run in runs):  # A precode leaves no tail to look at.
        return across, linear(1.0, min(5, most_ticks))
    rates = [
        rate
        for run in runs
        for name in run.result.sources
        for _, rate in run.measured(name) + run.measured(None)[-2:]
        if rate > 0
    ]
    return across, decades(max(1e-12, min(rates, default=0.1) / 1.5), most_ticks)


def _draw(plot: Plot, lines: Sequence[tuple[str, Run, str | None, str]]) -> None:
    for _, run, source, tint in lines:
        plot.band(run.intervals(source), tint)
    for kind, (title, dashes, width) in _THEORY.items():
        curves = [(run.theory(kind, source), label, tint) for label, run, source, tint in lines]
        if len(curves) == 1 or all(_alike(curves[0][0], curve) for curve, _, _ in curves):
            plot.curve(curves[0][0], Pen(INK, width, dashes), title)
            continue
        for curve, label, tint in curves:
            plot.curve(curve, Pen(tint, width, dashes), f"{title}: {label}")
    for label, run, source, tint in lines:
        plot.curve(run.measured(source), Pen(tint), label)


def _alike(one: Curve, other: Curve) -> bool:
    return len(one) == len(other) and all(
        x == other_x and abs(y - other_y) <= 0.02 * y + 1e-12
        for (x, y), (other_x, other_y) in zip(one, other, strict=True)
    )


def _theory_legend(runs: Sequence[Run]) -> list[tuple[str, Pen]]:
    return [
        (title, Pen(INK, width, dashes))
        for kind, (title, dashes, width) in _THEORY.items()
        if has_theory(runs, kind)
    ]
