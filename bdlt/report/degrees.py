"""The degrees of the relay packets that arrived, beside the Γ that the relays drew from."""

import math
from collections import defaultdict
from collections.abc import Sequence

from bdlt import units
from bdlt.report.charts import Axis, Pen, Plot, add_legend, linear
from bdlt.report.runs import Run
from bdlt.report.svg import INK, WIDTH, Drawing
from bdlt.scenario.building import mix_plans

_MOST_LABELS = 20


def designed(run: Run) -> dict[int, float]:
    """Γ, averaged over the windows by their chances and over the relays equally."""
    shares: dict[int, float] = defaultdict(float)
    relays = run.scenario.relays
    for plan in (plan for relay in relays for plan in mix_plans(run.scenario, relay)):
        if plan.degrees is None:
            return {}
        for degree, share in zip(plan.degrees.degrees, plan.degrees.probabilities, strict=True):
            shares[degree] += plan.probability * float(share) / len(relays)
    return dict(shares)


def received(run: Run) -> dict[int, float]:
    counts = run.result.relay_degrees
    total = sum(counts.values())
    return {degree: count / total for degree, count in counts.items() if count}


def chart(runs: Sequence[Run]) -> Drawing | None:
    tables = [(run, received(run), designed(run)) for run in runs if received(run)]
    if not tables:
        return None
    degrees = sorted({degree for _, got, wanted in tables for degree in got | wanted})
    tallest = max(max([*got.values(), *wanted.values()]) for _, got, wanted in tables)
    every = math.ceil(len(degrees) / _MOST_LABELS)
    ticks = [(place + 0.5, str(degree)) for place, degree in enumerate(degrees)][::every]
    drawing = Drawing("Degrees of the relay packets, received and designed", height=310)
    plot = Plot(drawing, (52, 10, WIDTH - 66, 252), Axis(0, len(degrees), ticks), linear(tallest))
    plot.name_axes("Source packets in a relay packet", "Share of packets")
    width = min(44.0, 0.72 * plot.width / len(degrees) / len(tables))
    for index, (run, got, wanted) in enumerate(tables):
        for place, degree in enumerate(degrees):
            left = plot.x(place + 0.5) + width * (index - len(tables) / 2)
            share, aim = got.get(degree, 0.0), wanted.get(degree, 0.0)
            tip = f"Degree {degree}: {units.percent(share)} received, {units.percent(aim)} designed"
            drawing.add(
                "rect", tip=tip, x=left + 0.06 * width, width=0.88 * width,
                y=plot.y(share), height=plot.bottom - plot.y(share), fill=run.colour,
                fill_opacity=0.75,
            )  # fmt: skip
            if aim:
                drawing.line(left, plot.y(aim), left + width, plot.y(aim), INK, stroke_width=2)
    legend = [
        (run.label if len(runs) > 1 else "Received", Pen(run.colour, 10, opacity=0.75))
        for run, _, _ in tables
    ]
    add_legend(drawing, [*legend, ("Designed", Pen(INK))])
    return drawing
