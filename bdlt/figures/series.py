"""The numbers behind a figure."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bdlt.analysis.curves import why_no_theory
from bdlt.analysis.evolution import evolve, ml_bound
from bdlt.analysis.model import build_model, importance_classes
from bdlt.figures.catalogue import Entry
from bdlt.scenario.building import build_config
from bdlt.scenario.inputs import source_symbols
from bdlt.scenario.model import Scenario
from bdlt.simulation.averages import Averages, Point

PREDICTION, BOUND = "prediction", "bound"

LOWEST_OVERHEAD = 0.8
_HIGHEST_OVERHEAD = 2.0
_THEORY_POINTS = 241
_TOLERANCE = 1e-8


class Series(NamedTuple):
    label: str
    entry: Entry
    curves: dict[str, list[Point]]
    """By kind: the prediction, the bound, and "simulation" or "sockets"."""

    def rows(self) -> Iterator[dict[str, Any]]:
        named = {"series": self.label.replace("\n", " "), "scenario": self.entry.scenario}
        for kind, points in self.curves.items():
            for point in points:
                low, high = point.interval or (None, None)
                yield named | {
                    "kind": kind,
                    "reception_overhead": point.reception_overhead,
                    "transmission_overhead": point.transmission_overhead,
                    "erasure_rate": point.erasure_rate,
                    "erasure_rate_low": low,
                    "erasure_rate_high": high,
                }


def series_of(
    entry: Entry, scenario: Scenario, measured: Averages | None, kind: str
) -> Iterator[Series]:
    """`kind` names where `measured` came from. The scenario may be one that a user has edited."""
    names, sizes = [source.name for source in scenario.sources], source_symbols(scenario)
    groups = {entry.label or "all sources": list(range(len(names)))}
    if entry.split == "sources":
        groups = {name: [source] for source, name in enumerate(names)}
    elif entry.split == "classes" and scenario.windows:
        classes = importance_classes(names, [window.sources for window in scenario.windows])
        groups = {f"class {number}": own for number, own in enumerate(classes, start=1) if own}

    model = build_model(scenario, build_config(scenario), sizes)
    highest = max(_HIGHEST_OVERHEAD, scenario.stop.reception_overhead or 0)
    received = np.linspace(LOWEST_OVERHEAD, highest, _THEORY_POINTS).round(6)
    theory = {}
    if why_no_theory(scenario) is None and model.packets_per_round > 0:
        theory = {PREDICTION: evolve(model, received, _TOLERANCE), BOUND: ml_bound(model, received)}
    for label, sources in groups.items():
        shares = model.sizes[sources] / max(1.0, model.sizes[sources].sum())
        curves = {
            name: [
                Point(overhead, overhead / model.packets_per_round, rate, None)
                for overhead, rate in zip(
                    received.tolist(), (rates[:, sources] @ shares).tolist(), strict=True
                )
            ]
            for name, rates in theory.items()
        }
        if measured is not None:
            curves[kind] = measured.curve_of(sources)
        yield Series(label, entry, curves)
