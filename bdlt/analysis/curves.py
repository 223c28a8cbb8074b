"""Theory to draw beside a measured curve. It needs no input file, and does not load SciPy."""

from collections.abc import Sequence

from bdlt.analysis.evolution import evolve, ml_bound
from bdlt.analysis.model import build_model
from bdlt.scenario.building import build_config, source_degrees
from bdlt.scenario.loading import ScenarioLike, load_scenario
from bdlt.scenario.model import Scenario
from protocol.arrays import Floats
from protocol.code.degrees import Soliton
from protocol.errors import InputError

Curves = dict[str, list[float]]

_DRAWING_TOLERANCE = 1e-5
_DRAWING_STEPS = 2000
"""Only a point right on the waterfall takes more, and there the line is upright anyway."""

_MOST_SOLITONS = 16
"""Each size of source has its own, and tabulating many would hold a report up for seconds."""


def why_no_theory(scenario: Scenario) -> InputError | None:
    if scenario.code.precode:
        return scenario.refuse(
            "code.precode",
            "density evolution does not model the precode; measure it with `bdlt simulate "
            "--trials 20`, or predict the LT code alone with --set code.precode=false",
        )
    if scenario.code.combining == "soliton-like":
        return scenario.refuse(
            "code.combining",
            'density evolution does not model "soliton-like", which picks packets by their '
            "degree; measure it with `bdlt simulate --trials 20`",
        )
    return None


def theory_curves(
    scenario: ScenarioLike, sizes: Sequence[int], overheads: Sequence[float]
) -> dict[str, Curves | None]:
    """`prediction` and `bound`: each source's erasure rates at these reception overheads.

    `sizes` has each source's data symbols. Either is None where it does not apply.
    """
    scenario = load_scenario(scenario)
    curves: dict[str, Curves | None] = {"prediction": None, "bound": None}
    if why_no_theory(scenario) or not any(sizes):
        return curves
    if isinstance(source_degrees(scenario), Soliton) and len(set(sizes)) > _MOST_SOLITONS:
        return curves
    try:
        model = build_model(scenario, build_config(scenario), sizes)
    except InputError:  # A loss trace that is not on this host.
        return curves

    def by_name(rates: Floats) -> Curves:
        return {source.name: rates[:, n].tolist() for n, source in enumerate(scenario.sources)}

    curves["bound"] = by_name(ml_bound(model, overheads))
    if not scenario.code.inactivation:
        curves["prediction"] = by_name(evolve(model, overheads, _DRAWING_TOLERANCE, _DRAWING_STEPS))
    return curves
