"""A scenario as the analysis sees it: sizes, each source's Ω, and the kinds of relay packet."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from bdlt.analysis.polynomials import Polynomials
from bdlt.scenario.building import relay_mixes
from bdlt.scenario.model import Scenario
from protocol.arrays import Floats, Ints
from protocol.code.degrees import Degrees
from protocol.code.rules import RULES, Conventional, Deferring
from protocol.code.selection import shares
from protocol.config import Config

_EXACT_SOURCES = 32
"""Past this, picking without replacement is hardly different from picking with it, and the exact
sums would lose their digits."""


@dataclass(frozen=True)
class Term:
    """One window of one relay: a term j of the recursion. Arrays follow `sources`."""

    rate: float
    """How often in a round it is drawn, times the chance that its packet gets through."""
    sources: Ints
    shares: Floats
    """q^(j)."""
    degrees: Degrees
    present: Floats
    """The chance that a picked packet is there to be mixed. With a buffer it is 1."""
    different: bool
    """Whether it picks different sources, and not d times by q."""
    defers: bool
    """Whether a missing packet cancels the round, or is only left out."""

    @cached_property
    def _gamma(self) -> Floats:
        """Γ_1, Γ_2 and so on, with a degree cut to the sources where they must be different."""
        most = len(self.sources) if self.different else self.degrees.largest
        cut = np.minimum(self.degrees.values, most)
        return np.bincount(cut, self.degrees.probabilities)[1:].astype(float)

    @cached_property
    def _slope(self) -> Floats:
        return self._gamma * np.arange(1, len(self._gamma) + 1)

    @property
    def sent(self) -> float:
        """The chance that a draw yields a packet."""
        each = self.present if self.defers else 1 - self.present
        for_all = np.einsum("i,i,id,d", self.shares, each, self._others(each), self._gamma)
        return float(for_all if self.defers else 1 - for_all)

    def useful(self, known: Floats) -> Floats:
        """For each source, the members of a draw that are its own and have only known company.

        `known` is Ω(1 − P_m). With nothing missing this is q_i Γ′(Σ q_m Ω(1 − P_m)).
        """
        harmless = self.present * known + (0 if self.defers else 1 - self.present)
        useful: Floats = self.shares * self.present * (self._others(harmless) @ self._slope)
        return useful

    def _others(self, values: Floats) -> Floats:
        """For each source and each n, the mean product of `values` over n further picks."""
        counts, size = np.arange(len(self._gamma)), len(self.sources)
        if not self.different or size > _EXACT_SOURCES:
            powers: Floats = (values @ self.shares)[..., None, None] ** counts
            return powers
        # The elementary symmetric polynomials of all the values, then of all but each one.
        of_all = np.zeros((*values.shape[:-1], len(counts)))
        of_all[..., 0] = 1
        for source in range(size):
            of_all[..., 1:] += values[..., source, None] * of_all[..., :-1]
        without = np.ones((*values.shape, len(counts)))
        for count in counts[1:]:
            without[..., count] = of_all[..., count, None] - values * without[..., count - 1]
        means: Floats = np.maximum(without, 0) / [comb(size - 1, n) for n in counts]
        return means


@dataclass(frozen=True)
class Model:
    sizes: Floats
    """K_i."""
    source_degrees: Polynomials
    terms: tuple[Term, ...]

    @cached_property
    def fractions(self) -> Floats:
        """α."""
        return self.sizes / max(1.0, float(self.sizes.sum()))

    @cached_property
    def packets_per_round(self) -> float:
        """Received, on average: reception overhead over transmission overhead."""
        return sum(term.rate * term.sent for term in self.terms)

    @cached_property
    def _scale(self) -> Floats:
        divisor = self.fractions * self.packets_per_round
        scale: Floats = np.divide(1, divisor, out=np.zeros_like(divisor), where=divisor > 0)
        return scale

    def gain(self, known: Floats) -> Floats:
        """Σ_j θ_j (q_i^(j)/α_i) Γ_j′(Σ_m q_m^(j) known_m), for each source i."""
        total = np.zeros(known.shape)
        for term in self.terms:
            total[..., term.sources] += term.rate * term.useful(known[..., term.sources])
        return total * self._scale

    def with_degrees(self, degrees: Degrees) -> "Model":
        terms = tuple(dataclasses.replace(term, degrees=degrees) for term in self.terms)
        return dataclasses.replace(self, terms=terms)


def build_model(
    scenario: Scenario, config: Config, sizes: Sequence[int], degrees: Degrees | None = None
) -> Model:
    """`sizes` has each source's symbols. `degrees` replaces every Γ of the scenario."""
    if degrees is not None:
        scenario = scenario.model_copy(deep=True)
        for table in scenario.relays:
            table.relay_degrees = {str(d): weight for d, weight in degrees.table.items()}
    rule = RULES.get(config.code.combining)
    different = rule is not None and rule.different_sources
    unbuffered = rule is not None and issubclass(rule, Conventional)
    defers = rule is not None and issubclass(rule, Deferring)
    turn = 1 if config.code.all_relays_send else 1 / len(config.relays)
    if not config.in_rounds:  # N counts each packet of each relay that can send.
        nodes = map(config.relay_node, range(len(config.relays)))
        turn = 1 / max(1, sum(config.usable(node, config.destination) for node in nodes))

    alike: dict[tuple[object, ...], Term] = {}
    for relay in range(len(config.relays)):
        node = config.relay_node(relay)
        delivered = turn * _passing(config, node, config.destination)
        passing = np.array([_passing(config, source, node) for source in range(len(sizes))])
        chances = shares(config, np.array(sizes) * (passing > 0))
        windows = [
            (mix, sources)
            for mix in relay_mixes(scenario, relay)
            if len(sources := np.array([s for s in mix.sources if chances[s] > 0], np.int64))
        ]
        for mix, sources in windows:
            if not mix.probability * delivered:
                continue
            own = np.ones(len(sources)) if different else chances[sources]
            present = passing[sources] if unbuffered else np.ones(len(sources))
            key = (mix.degrees, sources.tobytes(), own.tobytes(), present.tobytes())
            rate = delivered * mix.probability / sum(mix.probability for mix, _ in windows)
            rate += alike[key].rate if key in alike else 0
            alike[key] = Term(
                rate, sources, own / own.sum(), mix.degrees, present, different, defers
            )
    longest = config.code.block_symbols or max(sizes)
    omegas = [config.code.source_degrees.sized(min(size, longest)) for size in sizes]
    return Model(np.array(sizes, float), Polynomials(omegas), tuple(alike.values()))


def importance_classes(names: Sequence[str], windows: Sequence[Sequence[str]]) -> list[list[int]]:
    """For each window, the sources that no earlier window has."""
    return [
        [source for source, name in enumerate(names) if name in window and name not in before]
        for before, window in itertools.pairwise([(), *windows])
    ]


def _passing(config: Config, sender: int, receiver: int) -> float:
    link = config.links[sender, receiver]
    return (1 - link.mean_loss) * (1 - link.corrupt) * config.usable(sender, receiver)
