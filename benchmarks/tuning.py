"""The Ω and Γ of `fresh` against their rivals, on the code alone.

A pair is judged by the packets needed beyond K, by the inactivated symbols, which cost the
destination time, and by Γ's mean, which is the source packets that each relay packet uses up.
"""

from typing import Any

import numpy as np

from bdlt import load_scenario
from bdlt.scenario.building import build_config, relay_mixes
from benchmarks.common import FRESH, rounded
from protocol.arrays import Ragged, rank_among_equals
from protocol.code.decoder import BlockDecoder
from protocol.code.packets import Packets, members_of
from protocol.code.precode import coded_length
from protocol.code.selection import Selector

_PUBLISHED = {1: 0.7741, 2: 0.0025, 3: 0.1490, 4: 0.0026, 10: 0.0718}
_PAIRS = {
    "default": {},
    "the paper's Ω, the published Γ": {"source_degrees": "paper", "relay_degrees": _PUBLISHED},
    "less degree 1, the published Γ": {
        "source_degrees": {1: 0.005, 2: 0.55, 3: 0.35, 4: 0.095},
        "relay_degrees": _PUBLISHED,
    },
    "half the mixing": {"relay_degrees": {1: 0.9, 2: 0.07, 4: 0.03}},
    "no mixing": {"source_degrees": "raptor", "relay_degrees": {1: 1}},
}
_SHAPES = {"4x6000": (4, 6000, 30), "4x250": (4, 250, 200), "32x750": (32, 750, 10)}


def _trial(sources: int, symbols: int, pair: dict[str, Any], seed: int) -> tuple[int, int, float]:
    tables = [{"symbols": symbols}] * sources
    scenario = load_scenario({"seed": seed, "sources": tables, "code": FRESH | pair})
    config, mixes = build_config(scenario), relay_mixes(scenario, 0)
    selector, numbers = Selector(config, 0, mixes), np.arange(1, 2 * sources * symbols)
    selector.admit(np.full(sources, coded_length(symbols, precode=True)))
    picks = selector.sources(numbers)
    members = Ragged(picks.starts, members_of(picks.values, 1 + rank_among_equals(picks.values)))
    decoder = BlockDecoder(config, 0, dict.fromkeys(range(sources), symbols), words=0)
    taken = decoder.add(Packets(numbers, np.zeros_like(numbers), members))
    return taken - sources * symbols, decoder.inactivated, mixes[0].degrees.mean


def measure() -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name, pair in _PAIRS.items():
        row = figures[name] = {}
        for shape, (sources, symbols, seeds) in _SHAPES.items():
            trials = [_trial(sources, symbols, pair, seed) for seed in range(seeds)]
            spare, inactivated, row["mean_mix"] = np.mean(trials, axis=0).tolist()
            row[shape] = {"packets_beyond_k": spare, "inactivated": inactivated}
    return rounded(figures)
