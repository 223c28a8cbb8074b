"""The defaults that depend on other keys of a scenario."""

import itertools
import math
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bdlt.scenario.model import RelayTable, Scenario
from bdlt.scenario.values import table_of
from protocol.code import degrees
from protocol.code.layout import default_block_symbols
from protocol.code.rules import RULES
from protocol.config import DESTINATION, PROXY
from protocol.wire.messages import why_unsafe


def node_names(
    sources: Sequence[Mapping[str, Any]], relays: Sequence[Mapping[str, Any]]
) -> tuple[list[str], list[str]]:
    """A node with no name takes its file's stem, or else s1, s2, ... or r1, r2, ..., if free."""
    taken = {DESTINATION, PROXY}
    taken |= {str(table.get("name")).casefold() for table in (*sources, *relays)}

    def name_of(table: Mapping[str, Any], letter: str, position: int) -> str:
        if table.get("name"):
            return str(table["name"])
        stem = unicodedata.normalize("NFC", Path(str(table.get("file") or "")).stem.strip())
        usable = [stem] if len(stem) <= 50 and not why_unsafe(stem) else []
        numbered = (f"{letter}{number}" for number in itertools.count(position))
        name = next(n for n in itertools.chain(usable, numbered) if n.casefold() not in taken)
        taken.add(name.casefold())
        return name

    relay_names = [name_of(table, "r", number) for number, table in enumerate(relays, start=1)]
    return [name_of(t, "s", number) for number, t in enumerate(sources, start=1)], relay_names


def fill_defaults(scenario: Scenario) -> None:
    """All but Γ, which takes a linear program that only relays need to run."""
    code = scenario.code
    fresh, rule = code.combining == "fresh", RULES.get(code.combining)
    scenario.relays = scenario.relays or [RelayTable()]
    names = node_names([dict(s) for s in scenario.sources], [dict(r) for r in scenario.relays])
    for source, name in zip(scenario.sources, names[0], strict=True):
        source.name = name
    for relay, name in zip(scenario.relays, names[1], strict=True):
        relay.name = name

    code.buffer = code.buffer or (10 if code.combining == "soliton-like" else 8)
    code.precode = fresh if code.precode is None else code.precode
    code.inactivation = code.precode if code.inactivation is None else code.inactivation
    if code.source_degrees is None:
        if rule is None or rule.fixed_degree is None:
            tuned = fresh and code.precode
            code.source_degrees = table_of(degrees.FRESH_SOURCE if tuned else degrees.PAPER_SOURCE)
        elif code.precode:
            code.source_degrees = table_of(degrees.RAPTOR)
        else:
            code.source_degrees = {"name": "robust-soliton", "c": 0.05, "delta": 0.5}
    if fresh and code.precode and code.relay_degrees is None:
        code.relay_degrees = table_of(degrees.FRESH_RELAY)
    if fresh and code.block_symbols is None:
        symbol_bytes = -(-scenario.symbol_bits // 8)
        code.block_symbols = default_block_symbols(symbol_bytes, len(scenario.sources))

    unset = [window for window in scenario.windows if window.probability is None]
    rest = 1 - math.fsum(window.probability or 0.0 for window in scenario.windows)
    for window in unset:
        window.probability = max(0.0, rest) / len(unset)
