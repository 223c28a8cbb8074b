"""The combining rules. To add one, write a `Combiner` and register it in `RULES`."""

from collections.abc import Mapping, Sequence

import numpy as np

from protocol import streams
from protocol.arrays import Flags, Ints, Ragged, rank_among_equals, spread
from protocol.code.combiner import Combiner
from protocol.code.encoder import SourceCode
from protocol.config import Config, Mix

Members = tuple[Ints, Ints, Ints]

_OWN_LANE = 1000
"""Rules draw from this lane up, clear of the selector's lanes."""


def _by_depth(picks: Ragged, slots: int) -> Members:
    """Number each packet's d_i picks of a source m - 1 = 0, 1, ..., and cut d_i to D."""
    packet = picks.rows
    depth = rank_among_equals(packet << 16 | picks.values)
    fits = depth < slots
    return packet[fits], picks.values[fits], depth[fits]


class Shift(Combiner):
    """Algorithm 1: each buffer is a first-in, first-out queue of D packets."""

    buffered = uses_classes = True

    def store(self, rounds: Ints, arrived: Flags) -> Flags:
        """Step 1: shift each arrival into b^1, discarding b^D."""
        # A source's queue lists its buffer, oldest first, and then these rounds' arrivals. The
        # buffer in any round is the D entries that end at `newest`.
        self._newest = self.slots - 1 + np.cumsum(arrived, axis=0)
        self._queue = np.concatenate([self.buffers, np.zeros(arrived.shape, np.int64)])
        row, source = np.nonzero(arrived)
        self._queue[self._newest[row, source], source] = rounds[row]
        slots = self._newest[-1] - np.arange(self.slots)[::-1, None]
        self.buffers = np.take_along_axis(self._queue, slots, axis=0)
        oldest = np.take_along_axis(self._queue, self._newest - (self.slots - 1), axis=0)
        filled: Flags = np.all(oldest[:, self.active] > 0, axis=1)
        return filled

    def select(self, rounds: Ints, places: Ints, picks: Ragged) -> Members:
        """Step 4: take b^1 to b^(d_i) of each source."""
        packet, source, depth = _by_depth(picks, self.slots)
        return packet, source, self._held(places[packet], source, depth)

    def _held(self, place: Ints, source: Ints, depth: Ints) -> Ints:
        return self._queue[self._newest[place, source] - depth, source]


class Overwrite(Combiner):
    """Algorithm 3: round n owns slot v = mod(n - 1, D) + 1, and a loss leaves it as it was."""

    buffered = uses_classes = True

    def store(self, rounds: Ints, arrived: Flags) -> Flags:
        """Step 1: overwrite slot v of each buffer whose packet arrived."""
        # Row D + r of the history is what the slot of the r-th round holds after that round:
        # the round's own packet if it arrived, and else what the row D above holds.
        slots, (count, width) = self.slots, arrived.shape
        history = np.zeros((slots * (count // slots + 2), width), np.int64)
        history[:slots] = self.buffers
        history[slots : slots + count] = arrived * rounds[:, None]
        laps = np.maximum.accumulate(history.reshape(-1, slots, width), axis=0)
        self._history = laps.reshape(-1, width)[: slots + count]
        self.buffers = self._history[count:].copy()
        gaps = np.cumsum(np.any(self._history[:, self.active] == 0, axis=1))
        filled: Flags = gaps[slots:] == gaps[:-slots]
        return filled

    def select(self, rounds: Ints, places: Ints, picks: Ragged) -> Members:
        """Step 4: take the slots u_m = mod(v - m + D, D) + 1, for m = 1 to d_i."""
        packet, source, depth = _by_depth(picks, self.slots)
        behind = self.slots_behind(rounds[packet], source, depth)
        return packet, source, self._history[self.slots + places[packet] - behind, source]

    def slots_behind(self, rounds: Ints, sources: Ints, depth: Ints) -> Ints:
        """For each member, how far its slot lies behind v. Algorithm 3 takes the newest."""
        return depth


class RandomSlots(Overwrite):
    """Algorithm 3's first rival: d_i different slots, uniformly."""

    def slots_behind(self, rounds: Ints, sources: Ints, depth: Ints) -> Ints:
        firsts = np.flatnonzero(depth == 0)
        counts = np.diff(firsts, append=len(depth))
        states = streams.step(self.selector.states(rounds[firsts]), sources[firsts] + _OWN_LANE)
        return streams.distinct(states, counts, np.full(len(counts), self.slots), 0).values


class SequentialSlots(Overwrite):
    """Algorithm 3's second rival: each buffer has a cursor, which moves on by d_i."""

    def __init__(self, config: Config, relay: int, mixes: Sequence[Mix]) -> None:
        super().__init__(config, relay, mixes)
        self._cursors = np.zeros(len(config.sources), np.int64)

    def slots_behind(self, rounds: Ints, sources: Ints, depth: Ints) -> Ints:
        slots = self._cursors[sources] + rank_among_equals(sources)
        self._cursors += np.bincount(sources, minlength=len(self._cursors))
        return (rounds - 1 - slots) % self.slots


class OneSlot(Overwrite):
    """The one-bit buffer: d different sources, each with the last packet that arrived."""

    buffered = uses_classes = False
    different_sources = True


class Conventional(Combiner):
    """Conventional DLT: d different sources of this round, less those whose packet was lost."""

    different_sources = True

    def reset(self) -> None:
        self._started = True  # There is no buffer to fill.

    def admit(self, sizes: Mapping[int, int]) -> None:
        super().admit(sizes)
        self.reset()

    def store(self, rounds: Ints, arrived: Flags) -> Flags:
        self._arrived = arrived
        return np.ones(len(rounds), bool)

    def select(self, rounds: Ints, places: Ints, picks: Ragged) -> Members:
        packet = picks.rows
        return packet, picks.values, rounds[packet] * self._arrived[places[packet], picks.values]


class Deferring(Conventional):
    """Conventional DLT that sends nothing in a round in which a picked packet was lost."""

    def select(self, rounds: Ints, places: Ints, picks: Ragged) -> Members:
        packet, source, numbers = super().select(rounds, places, picks)
        whole = np.bincount(packet[numbers == 0], minlength=len(rounds)) == 0
        return packet, source, numbers * whole[packet]


class Forward(Conventional):
    """No mixing: this round's packet of one source, picked by q."""

    different_sources = False
    fixed_degree = 1


class SolitonLike(Shift):
    """A reconstruction, from the paper's outline, of the two-source scheme that it compares with.

    With probability Λ the relay forwards a new packet of degree 1 or 2, if there is one.
    Otherwise it XORs one buffered packet of each source.
    """

    uses_classes = False
    fixed_degree = 2
    FORWARDING = 0.9

    def admit(self, sizes: Mapping[int, int]) -> None:
        super().admit(sizes)
        self._code = SourceCode(self.config, 0, sizes, classes=1)

    def select(self, rounds: Ints, places: Ints, picks: Ragged) -> Members:
        active, states = np.flatnonzero(self.active), self.selector.states(rounds)
        packet, column = spread(np.full(len(rounds), len(active)))
        source, place = active[column], places[packet]
        newest = self._held(place, source, np.zeros_like(source))
        light = (newest == rounds[packet]) & (self._code.neighbours(source, newest).lengths <= 2)

        choices = np.bincount(packet[light], minlength=len(rounds))
        forwards = streams.happens(streams.draw(states, _OWN_LANE), self.FORWARDING) & (choices > 0)
        winner = streams.below(streams.draw(states, _OWN_LANE + 1), choices)
        forwarded = light & (rank_among_equals(packet * 2 + light) == winner[packet])

        depth = streams.below(streams.draw(states[packet], _OWN_LANE + 2 + source), self.slots)
        mixed = self._held(place, source, depth)
        return packet, source, np.where(forwards[packet], newest * forwarded, mixed)


RULES: dict[str, type[Combiner]] = {
    "overwrite": Overwrite,
    "shift": Shift,
    "random-slots": RandomSlots,
    "sequential-slots": SequentialSlots,
    "one-slot": OneSlot,
    "conventional": Conventional,
    "conventional-defer": Deferring,
    "forward": Forward,
    "soliton-like": SolitonLike,
}
"""Every rule that moves in rounds. `fresh` follows demand, and has a relay of its own."""


def source_classes(config: Config) -> int:
    """How many classes Algorithm 2 divides each source into."""
    rule = RULES.get(config.code.combining)
    return config.code.buffer_slots if rule and rule.uses_classes else 1
