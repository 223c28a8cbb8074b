"""From a checked scenario to what the protocol takes: its `Config`, and each relay's mixes."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from bdlt.scenario.links import Ends, link_settings
from bdlt.scenario.model import RelayTable, Scenario
from bdlt.scenario.values import distribution_of, table_of
from protocol.code.degrees import Degrees, Distribution
from protocol.code.rules import RULES
from protocol.config import CodeConfig, Config, Mix, SourceConfig
from protocol.errors import InputError
from protocol.links.settings import LinkSettings
from protocol.roles.machine import FINGERPRINT_PARTS

DESIGN_TARGET = 0.02
"""The erasure rate that LP1 aims at when a scenario gives no Γ, as in the paper's source for Ω."""

_WIDEST_DESIGN = 16
"""Higher degrees gain next to nothing, and each costs a few bytes in every relay packet."""

_SOLITON_DESIGN_SIZE = 1000


class MixPlan(NamedTuple):
    """A `Mix` whose Γ may be yet to design."""

    probability: float
    sources: tuple[int, ...]
    degrees: Degrees | None
    max_degree: int


def source_degrees(scenario: Scenario) -> Distribution:
    assert scenario.code.source_degrees is not None, "loading fills it in"
    return distribution_of(scenario.code.source_degrees)


def design_degree(scenario: Scenario, sources: int) -> int:
    """The highest degree of a designed Γ: D, or for a rule with no such buffer, the sources."""
    rule = RULES.get(scenario.code.combining)
    different = rule is not None and rule.different_sources
    return min(_WIDEST_DESIGN, sources if different else scenario.code.buffer or 1)


def mix_plans(scenario: Scenario, relay: RelayTable) -> list[MixPlan]:
    """A relay's own Γ beats its window's, which beats the one under `[code]`."""
    code, rule = scenario.code, RULES.get(scenario.code.combining)
    names = [source.name for source in scenario.sources]
    windows = [(w.probability or 0.0, set(w.sources), w.relay_degrees) for w in scenario.windows]
    if relay.window is not None:
        windows = [(1.0, *windows[relay.window - 1][1:])]
    plans = []
    for probability, members, own in windows or [(1.0, set(names), None)]:
        sources = tuple(index for index, name in enumerate(names) if name in members)
        table, most = (
            relay.relay_degrees or own or code.relay_degrees,
            design_degree(scenario, len(sources)),
        )
        degrees = None if table is None else distribution_of(table).sized(most)
        if rule is not None and rule.fixed_degree is not None:
            degrees = Degrees.of({rule.fixed_degree: 1.0})
        plans.append(MixPlan(probability, sources, degrees, degrees.largest if degrees else most))
    return plans


def widest_mix(scenario: Scenario) -> int:
    return max(plan.max_degree for r in scenario.relays for plan in mix_plans(scenario, r))


def relay_mixes(scenario: Scenario, relay: int) -> list[Mix]:
    return [
        Mix(plan.probability, plan.sources, plan.degrees or _designed(scenario, plan.max_degree))
        for plan in mix_plans(scenario, scenario.relays[relay])
    ]


def with_designed_degrees(scenario: Scenario) -> Scenario:
    """A copy with each Γ that was left out written in, so that it needs no linear program."""
    filled = scenario.model_copy(deep=True)
    plans = [plan for relay in scenario.relays for plan in mix_plans(scenario, relay)]
    if any(plan.degrees is None for plan in plans):
        for window in filled.windows:
            most = design_degree(scenario, len(set(window.sources)))
            window.relay_degrees = window.relay_degrees or table_of(_designed(scenario, most))
        if not filled.windows:
            most = design_degree(scenario, len(scenario.sources))
            filled.code.relay_degrees = table_of(_designed(scenario, most))
    return filled


def build_config(scenario: Scenario, *, read_traces: bool = True) -> Config:
    code, stop, network = scenario.code, scenario.stop, scenario.network
    links = link_settings(scenario, read_traces=read_traces)
    return Config(
        seed=scenario.seed,
        symbol_bits=scenario.symbol_bits,
        code=CodeConfig(
            combining=code.combining,
            buffer_slots=code.buffer or 1,
            source_degrees=source_degrees(scenario),
            widest_mix=widest_mix(scenario),
            all_relays_send=code.relay_turns == "all",
            precode=bool(code.precode),
            inactivation=bool(code.inactivation),
            block_symbols=code.block_symbols,
        ),
        sources=tuple(SourceConfig(s.name, s.share, s.weight or 1.0) for s in scenario.sources),
        relays=tuple(relay.name for relay in scenario.relays),
        links=links,
        fingerprint=fingerprint(scenario),
        pace=scenario.pace,
        reception_overhead=stop.reception_overhead,
        transmission_overhead=stop.transmission_overhead,
        timeout=stop.timeout,
        silence=network.silence or _default_silence(scenario, links),
        reorder_window=(
            _default_reorder_window(links)
            if network.reorder_window is None
            else network.reorder_window
        ),
    )


def fingerprint(scenario: Scenario) -> bytes:
    """What nodes compare. Paths, addresses, links and time-outs may differ from host to host."""
    data = scenario.to_dict()

    def only(tables: list[dict[str, Any]], *keys: str) -> list[dict[str, Any]]:
        return [{key: table[key] for key in keys if key in table} for table in tables]

    parts = data | {
        "sources": only(data["sources"], "name", "share", "weight"),
        "relays": only(data["relays"], "name", "relay_degrees", "window"),
        "pace": [scenario.pace, scenario.stop.transmission_overhead] if scenario.pace else [],
    }
    texts = (
        json.dumps(parts[part], sort_keys=True, separators=(",", ":")) for part in FINGERPRINT_PARTS
    )
    return b"".join(hashlib.sha256(text.encode()).digest()[:4] for text in texts)


def _designed(scenario: Scenario, max_degree: int) -> Degrees:
    from bdlt.analysis.programs import lp1  # SciPy is slow to load, and few nodes need it.

    try:
        omega = source_degrees(scenario).sized(_SOLITON_DESIGN_SIZE)
        return lp1(omega, max_degree, DESIGN_TARGET).relay_degrees
    except InputError as error:
        raise scenario.refuse(
            "code.relay_degrees", f"give it, because it cannot be designed: {error}"
        ) from None


def _default_silence(scenario: Scenario, links: Mapping[Ends, LinkSettings]) -> float:
    """Longer in a large network, which spaces out its heartbeats, and on slow links."""
    quiet = min(max(3.0, len(links) / 25), scenario.stop.timeout / 3)
    return quiet + 2 * max(link.delay + link.disorder for link in links.values())


def _default_reorder_window(links: Mapping[Ends, LinkSettings]) -> float:
    """The links' own disorder, and a margin for a proxy that is late to wake."""
    disorder = max(link.disorder for link in links.values())
    return disorder + 0.05 if disorder else 0.0
