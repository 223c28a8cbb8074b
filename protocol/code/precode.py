"""The precode: check symbols that let the destination fill in what the LT code leaves erased.

A block is its data symbols, then the sparse checks, then the dense checks. A sparse check is the
XOR of the data symbols that picked it, and each picks three. A dense check is the XOR of about
half of all the symbols before the dense checks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from protocol import streams
from protocol.arrays import Ints, Ragged, Words

DENSE_CHECKS = 20
"""A gap that the sparse checks leave slips past all of these about once in a million."""

PICKS_PER_SYMBOL = 3


def sparse_checks(data_symbols: int) -> int:
    return PICKS_PER_SYMBOL + data_symbols // 50 + math.isqrt(2 * data_symbols)


def coded_length(data_symbols: int, precode: bool) -> int:
    """How many symbols the LT code works on."""
    if not precode or not data_symbols:
        return data_symbols
    return data_symbols + sparse_checks(data_symbols) + DENSE_CHECKS


@dataclass(frozen=True)
class Precode:
    data_symbols: int
    sparse: Ragged
    """For each sparse check, the symbols that XOR to zero. The check itself is the last."""
    dense: Ints
    """For each symbol, a mask of the dense equations that it is in."""

    @classmethod
    def of(cls, seed: int, name: str, block: int, data_symbols: int) -> "Precode":
        checks = sparse_checks(data_symbols)
        covered = np.arange(data_symbols + checks)
        states = streams.step(streams.stream_key(seed, "precode", name, block), covered)
        picks = streams.distinct(
            states[:data_symbols],
            np.full(data_symbols, PICKS_PER_SYMBOL),
            np.full(data_symbols, checks),
            first_lane=1,
        )
        equations = np.concatenate([picks.values, np.arange(checks)])
        symbols = np.concatenate([picks.rows, covered[data_symbols:]])
        pairs = np.sort(equations << 32 | symbols)
        masks = streams.draw(states, 0) >> (32 - DENSE_CHECKS)
        return cls(
            data_symbols,
            Ragged.from_rows(pairs >> 32, pairs & 0xFFFFFFFF, checks),
            np.concatenate([masks, 1 << np.arange(DENSE_CHECKS)]),
        )

    def fill(
        self,
        symbols: Words,
        xor_rows: Callable[[Words, Ragged], Words],
        xor_masked: Callable[[Words, Ints], Words],
    ) -> None:
        """Work out the checks of a block whose data symbols are in place."""
        symbols[self.data_symbols :] = 0
        symbols[self.data_symbols : -DENSE_CHECKS] = xor_rows(symbols, self.sparse)
        symbols[-DENSE_CHECKS:] = xor_masked(symbols, self.dense)


def xor_masked(symbols: Words, masks: Ints) -> Words:
    """For each dense check, the XOR of the symbols whose mask has its bit.

    Symbols that agree in five bits of their masks are summed first, so that each symbol is read
    four times and not ten.
    """
    sums = np.empty((DENSE_CHECKS, symbols.shape[1]), np.uint64)
    patterns = np.arange(32)
    for low in range(0, DENSE_CHECKS, 5):
        keys = masks >> low & 31
        buckets = np.array([np.bitwise_xor.reduce(symbols[keys == key]) for key in patterns])
        for bit in range(5):
            sums[low + bit] = np.bitwise_xor.reduce(buckets[patterns >> bit & 1 == 1])
    return sums
