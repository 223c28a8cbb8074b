"""Keyed randomness: every choice is a function of the seed, a purpose and a counter.

Nothing here has state, so batching and socket timing cannot change a choice, and the destination
can repeat a source's choices. docs/protocol.md specifies the generator, which is built on
SplitMix64's mixing function.
"""

import hashlib

import numpy as np

from protocol.arrays import Flags, Ints, Ragged, Words, spread, starts_of

DRAW_RANGE = 2**32
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
FIRST_MIXER = np.uint64(0xBF58476D1CE4E5B9)
SECOND_MIXER = np.uint64(0x94D049BB133111EB)


def stream_key(seed: int, *labels: str | int) -> np.uint64:
    text = "\0".join(str(part) for part in (seed, *labels))
    return np.uint64(int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big"))


def step(keys: np.uint64 | Words, counters: Ints) -> Words:
    """The 64-bit word at each counter of a stream. A word is itself the key of a stream."""
    words: Words = (counters + 1).view(np.uint64) * GOLDEN + keys
    words ^= words >> 30
    words *= FIRST_MIXER
    words ^= words >> 27
    words *= SECOND_MIXER
    words ^= words >> 31
    return words


def draw(states: Words, lanes: int | Ints) -> Ints:
    """One 32-bit number for each state. Lanes keep the draws of one state apart."""
    return (step(states, np.atleast_1d(lanes)) >> 32).view(np.int64)


def below(draws: Ints, bounds: int | Ints) -> Ints:
    """Turn draws into whole numbers from 0 up to, but not including, `bounds`."""
    return (draws * bounds) >> 32


def happens(draws: Ints, probability: float) -> Flags:
    return draws < int(probability * DRAW_RANGE)


def thresholds(weights: "np.typing.ArrayLike") -> Ints:
    """Prepare `choose` for outcomes whose chances are in proportion to `weights`."""
    sums = np.cumsum(np.asarray(weights, np.float64))
    edges: Ints = (sums / sums[-1] * DRAW_RANGE).astype(np.int64)
    return edges


def choose(draws: Ints, edges: Ints) -> Ints:
    return np.searchsorted(edges, draws, side="right")


def distinct(states: Words, counts: Ints, bounds: Ints, first_lane: int) -> Ragged:
    """For each state, `count` different numbers below its bound, by Floyd's sampling.

    Step j draws t from 0 to top = bound - count + j, and takes top instead if t is taken already.
    """
    rows, places = spread(counts)
    starts = starts_of(counts)
    lowest_top = (bounds - counts)[rows]
    tops = lowest_top + places
    picks = below(draw(states[rows], places + first_lane), tops + 1)

    # Rows, picks and places fit 23, 24 and 16 bits, so one sort finds every repeated pick.
    ordered = np.sort(rows << 40 | picks << 16 | places)
    repeats = ordered[1:][ordered[1:] >> 16 == ordered[:-1] >> 16]
    if len(repeats):
        taken = np.zeros(len(picks), bool)
        taken[starts[repeats >> 40] + (repeats & 0xFFFF)] = True
        # A pick is also taken if it equals the top that an earlier step fell back to.
        later = np.flatnonzero((picks >= lowest_top) & (picks < tops))
        earlier = later - (tops - picks)[later]
        while (follows := taken[earlier] & ~taken[later]).any():
            taken[later[follows]] = True
        picks[taken] = tops[taken]
    return Ragged(starts, picks)
