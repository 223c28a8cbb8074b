"""Degree distributions: the paper's Ω at the sources and Γ at the relays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from protocol import streams
from protocol.arrays import Floats, Ints
from protocol.limits import MAX_SOURCE_DEGREE


@dataclass(frozen=True)
class Degrees:
    """A distribution given as a table. Degrees ascend, and weights need not sum to exactly 1."""

    degrees: tuple[int, ...]
    weights: tuple[float, ...]

    @classmethod
    def of(cls, table: Mapping[int, float]) -> "Degrees":
        degrees = tuple(sorted(degree for degree, weight in table.items() if weight > 0))
        return cls(degrees, tuple(float(table[degree]) for degree in degrees))

    @property
    def table(self) -> dict[int, float]:
        return dict(zip(self.degrees, self.weights, strict=True))

    @cached_property
    def probabilities(self) -> Floats:
        return np.array(self.weights, np.float64) / np.float64(math.fsum(self.weights))

    @cached_property
    def edges(self) -> Ints:
        return streams.thresholds(self.weights)

    @cached_property
    def values(self) -> Ints:
        return np.array(self.degrees)

    @property
    def largest(self) -> int:
        return self.degrees[-1]

    @property
    def mean(self) -> float:
        return float((self.values * self.probabilities).sum())

    def sample(self, draws: Ints) -> Ints:
        return self.values[streams.choose(draws, self.edges)]

    def sized(self, symbols: int) -> "Degrees":
        """A table is the same for every number of symbols."""
        return self


@dataclass(frozen=True)
class Soliton:
    """Luby's robust soliton. With c = 0 it is the ideal one.

    With no `size`, it takes the size of whatever it is used on.
    """

    c: float
    delta: float
    size: int | None = None

    def sized(self, symbols: int) -> Degrees:
        return _soliton(min(max(self.size or symbols, 1), MAX_SOURCE_DEGREE), self.c, self.delta)


@lru_cache(maxsize=64)
def _soliton(size: int, c: float, delta: float) -> Degrees:
    table = {1: 1 / size} | {d: 1 / (d * (d - 1)) for d in range(2, size + 1)}
    ripple = c * math.log(size / delta) * math.sqrt(size)
    if ripple > 0:
        spike = max(1, int(size / ripple))
        for degree in range(1, min(spike, size + 1)):
            table[degree] += ripple / (degree * size)
        if spike <= size:
            table[spike] += ripple * max(0.0, math.log(ripple / delta)) / size
    total = math.fsum(table.values())
    return Degrees.of({degree: weight / total for degree, weight in table.items()})


Distribution = Degrees | Soliton

PAPER_SOURCE = Degrees.of({1: 0.05, 2: 0.5, 3: 0.4, 4: 0.05})
"""The paper's Ω, from Sejdinović, Piechocki and Doufexi (ITW 2009), Table I."""

PAPER_EQUAL = Degrees.of({1: 0.7520, 2: 0.1685, 3: 0.0455, 4: 0.0340})
PAPER_UNEQUAL = Degrees.of({1: 0.6021, 2: 0.3086, 3: 0.0511, 4: 0.0381})
"""The paper's two printed Γ."""

FRESH_SOURCE = Degrees.of({1: 0.001, 2: 0.56, 3: 0.25, 4: 0.08, 10: 0.109})
FRESH_RELAY = Degrees.of({1: 0.8, 2: 0.14, 4: 0.06})
"""For `fresh` with the precode. `benchmarks/tuning.py` measures them against their rivals.

Inactivation needs no degree 1, which only makes duplicates. Each member of a mix costs a source
packet, so Γ mixes just enough to even out the sources' luck, and the high degrees come from Ω.
Together they give a mean degree of 4.3: near 4, more symbols go uncovered than the precode mends.
"""

RAPTOR = Degrees.of({1: 0.001, 2: 0.48, 3: 0.18, 4: 0.1, 5: 0.07, 8: 0.075, 12: 0.05, 20: 0.044})
"""An Ω for precoded packets that no relay mixes, so it brings its own high degrees."""
