"""The compiled twins of `loops.PLAIN`. Importing this loads Numba."""

import numpy as np

from protocol.arrays import Ints, Ragged, Words, starts_of
from protocol.code import kernels
from protocol.code.loops import Loops
from protocol.code.symbols import MASK_BITS


def distinct(states: Words, counts: Ints, bounds: Ints, first_lane: int) -> Ragged:
    starts = starts_of(counts)
    picks, taken = np.empty(starts[-1], np.int64), np.zeros(bounds.max(initial=0), bool)
    kernels.distinct(states.view(np.int64), starts, bounds, first_lane, taken, picks)
    return Ragged(starts, picks)


def xor_rows(symbols: Words, groups: Ragged) -> Words:
    sums = np.zeros((len(groups), symbols.shape[1]), np.uint64)
    kernels.xor_groups(symbols, groups.starts, groups.values, sums)
    return sums


def xor_masked(symbols: Words, masks: Ints) -> Words:
    sums = np.zeros((MASK_BITS, symbols.shape[1]), np.uint64)
    kernels.xor_masked(symbols, masks, sums)
    return sums


COMPILED = Loops(distinct, xor_rows, xor_masked)
