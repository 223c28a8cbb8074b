"""`bdlt.predict` and `bdlt.design`. docs/experiments.md describes what they return."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from bdlt.analysis.curves import why_no_theory
from bdlt.analysis.evolution import evolve, ml_bound
from bdlt.analysis.model import Model, build_model, importance_classes
from bdlt.scenario.building import DESIGN_TARGET, build_config, design_degree
from bdlt.scenario.inputs import source_symbols
from bdlt.scenario.loading import ScenarioLike, load_scenario
from bdlt.scenario.model import Scenario
from bdlt.scenario.values import suggestion, table_of
from protocol.arrays import Flags, Floats
from protocol.code.degrees import Degrees
from protocol.code.rules import RULES, RandomSlots
from protocol.errors import InputError
from protocol.limits import MAX_RELAY_DEGREE

ANALYSIS_FORMAT = 1

_SHORT_SOURCE = 1000
"""Below about this many symbols, the waterfall comes visibly later than predicted."""


def predict(scenario: ScenarioLike, overhead: float | None = None) -> dict[str, Any]:
    """The erasure rates that density evolution gives at a reception overhead, and the ML bounds.

    `overhead` defaults to the scenario's `stop.reception_overhead`. Raises `InputError`.
    """
    scenario = load_scenario(scenario)
    if error := why_no_theory(scenario):
        raise error
    overhead = scenario.stop.reception_overhead if overhead is None else overhead
    if overhead is None:
        raise InputError("give a reception overhead, such as --overhead 1.2")
    if not _is_number(overhead) or not 0 <= overhead <= 1e6:
        raise InputError(f"the overhead must be from 0 to 1e6, such as 1.2, and not {overhead!r}")
    return _outlook(scenario, _model(scenario), float(overhead))


def design(
    scenario: ScenarioLike,
    max_degree: int | None = None,
    target: float | Mapping[str, float] = DESIGN_TARGET,
) -> dict[str, Any]:
    """The Γ that meets a target at the least reception overhead, and its prediction there.

    `target` is the mean erasure rate, or one for each source by name, with "*" for the others.
    `max_degree` defaults to the buffer's size. Raises `InputError`, saying what to relax.
    """
    from bdlt.analysis.programs import lp2  # SciPy is slow to load, and `predict` needs none.

    scenario = load_scenario(scenario)
    _check_designable(scenario)
    model = _model(scenario, Degrees.of({1: 1.0}))
    max_degree, notes = _highest_degree(scenario, model, max_degree)
    limits = _limits(scenario, target)
    by_source = isinstance(target, Mapping)

    def goal(rates: Floats) -> Flags:
        met = (rates <= limits).all(axis=1) if by_source else rates @ model.fractions <= limits[0]
        return np.asarray(met)

    cut_off = (model.gain(np.ones(len(limits))) == 0) & (model.sizes > 0)
    if not goal(cut_off[None].astype(float))[0]:
        name = scenario.sources[int((cut_off & (limits < 1)).argmax())].name
        raise scenario.refuse(
            "links",
            f"no packet of {name!r} can reach the destination; mend its links, "
            "or give targets for the other sources only",
        )
    try:
        degrees, overhead = lp2(model, max_degree, goal)
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None
    if any(relay.relay_degrees for relay in scenario.relays):
        notes.append("This Γ is for every relay: remove the relays' own relay_degrees.")
    if scenario.code.precode:
        notes.append("The target is what peeling alone leaves; the precode is not modelled.")
    outlook = _outlook(scenario, model.with_degrees(degrees), overhead)
    return {
        "format": ANALYSIS_FORMAT,
        "relay_degrees": table_of(degrees),
        "max_degree": max_degree,
        **outlook,
        "notes": notes + outlook["notes"],
    }


def _model(scenario: Scenario, degrees: Degrees | None = None) -> Model:
    sizes = source_symbols(scenario)
    if not any(sizes):
        raise scenario.refuse("sources", "every source is empty, so there is nothing to analyse")
    model = build_model(scenario, build_config(scenario), sizes, degrees)
    if not model.packets_per_round > 0:
        raise scenario.refuse("links", "no packet can reach the destination; lower their loss")
    return model


def _outlook(scenario: Scenario, model: Model, overhead: float) -> dict[str, Any]:
    rates, bounds = evolve(model, [overhead])[0], ml_bound(model, [overhead])[0]
    names = [source.name for source in scenario.sources]

    def mean_of(sources: Sequence[int]) -> dict[str, Any]:
        sizes = model.sizes[list(sources)]
        shares = sizes / max(1.0, sizes.sum())
        return {
            "symbols": int(sizes.sum()),
            "erasure_rate": float(rates[list(sources)] @ shares),
            "bound": float(bounds[list(sources)] @ shares),
        }

    classes = importance_classes(names, [window.sources for window in scenario.windows])
    return {
        "format": ANALYSIS_FORMAT,
        "reception_overhead": overhead,
        "transmission_overhead": overhead / model.packets_per_round,
        **mean_of(range(len(names))),
        "sources": {name: mean_of([n]) for n, name in enumerate(names)},
        "classes": [{"sources": [names[n] for n in own], **mean_of(own)} for own in classes],
        "notes": _caveats(scenario, model),
    }


def _caveats(scenario: Scenario, model: Model) -> list[str]:
    """The ways in which this scenario departs from what density evolution assumes."""
    code, rule, notes = scenario.code, RULES.get(scenario.code.combining), []
    widest = max(term.degrees.largest for term in model.terms)
    buffered = rule is not None and rule.buffered
    shared = rule is not None and code.relay_turns == "all" and len(scenario.relays) > 1
    if shared or (buffered and (widest > 1 or rule is RandomSlots)):
        notes.append(
            "A source packet can be in several relay packets here, which density evolution "
            "leaves out: the floor may be higher."
        )
    if buffered and widest > (code.buffer or 1):
        notes.append(
            f"Γ reaches degree {widest}, but a relay takes at most code.buffer = {code.buffer} "
            "packets of one source."
        )
    if model.sizes[model.sizes > 0].min() < _SHORT_SOURCE:
        notes.append("The prediction is for long sources; short ones need more overhead.")
    if code.inactivation and not code.precode:
        notes.append("The prediction is for peeling; inactivation comes closer to the bound.")
    return notes


def _check_designable(scenario: Scenario) -> None:
    rule = RULES.get(scenario.code.combining)
    if rule is not None and rule.fixed_degree is not None:
        raise scenario.refuse(
            "code.combining", f'"{scenario.code.combining}" takes no Γ; use "overwrite"'
        )
    if any(len(set(window.sources)) < len(scenario.sources) for window in scenario.windows):
        raise scenario.refuse(
            "windows",
            "no linear program designs several windows together; design each window's Γ from "
            "a scenario of its sources alone, or protect sources by `weight` instead",
        )


def _highest_degree(scenario: Scenario, model: Model, asked: int | None) -> tuple[int, list[str]]:
    sources = max(len(term.sources) for term in model.terms)
    if asked is None:
        return design_degree(scenario, sources), []
    if not (_is_number(asked) and isinstance(asked, Integral) and 1 <= asked <= MAX_RELAY_DEGREE):
        raise InputError(f"the maximum degree must be from 1 to {MAX_RELAY_DEGREE}, not {asked!r}")
    if model.terms[0].different and asked > sources:
        rule = scenario.code.combining
        return sources, [f'"{rule}" mixes different sources, so the degree stops at {sources}.']
    return int(asked), []


def _limits(scenario: Scenario, target: float | Mapping[str, float]) -> Floats:
    """The target of each source, with 1 for none."""
    from bdlt.analysis.programs import LOWEST_TARGET

    names = [source.name for source in scenario.sources]
    given = dict(target) if isinstance(target, Mapping) else {"*": target}
    if not given:
        raise InputError("give a target for at least one source")
    for name, rate in given.items():
        if name != "*" and name not in names:
            raise InputError(f"target: no source is named {name!r}; {suggestion(str(name), names)}")
        if not _is_number(rate) or not 0 <= rate < 1:
            raise InputError(f"a target is an erasure rate below 1, such as 0.02, not {rate!r}")
        if rate < LOWEST_TARGET:
            raise InputError(
                f"an LT code always leaves some symbols erased; raise the target to at least "
                f"{LOWEST_TARGET:g}, or set code.precode = true to recover every symbol"
            )
    return np.array([given.get(name, given.get("*", 1.0)) for name in names], float)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
