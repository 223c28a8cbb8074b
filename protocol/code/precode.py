"""The precode: check symbols that let the destination fill in what the LT code leaves erased.

A block is its data symbols, then the sparse checks, then the dense checks. A sparse check is the
XOR of the data symbols that picked it, and each picks three. A dense check is the XOR of about
half of all the symbols before the dense checks.
"""

import math
from dataclasses import dataclass

import numpy as np

from protocol import streams
from protocol.arrays import Ints, Ragged, Words
from protocol.code.loops import PLAIN, Loops
from protocol.code.symbols import MASK_BITS

DENSE_CHECKS = MASK_BITS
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
    def of(
        cls, seed: int, name: str, block: int, data_symbols: int, loops: Loops = PLAIN
    ) -> "Precode":
        checks = sparse_checks(data_symbols)
        covered = np.arange(data_symbols + checks)
        states = streams.step(streams.stream_key(seed, "precode", name, block), covered)
        picks = loops.distinct(
            states[:data_symbols],
            np.full(data_symbols, PICKS_PER_SYMBOL),
            np.full(data_symbols, checks),
            1,  # Lane 0 draws the mask.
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

    def fill(self, symbols: Words, loops: Loops = PLAIN) -> None:
        """Work out the checks of a block whose data symbols are in place."""
        symbols[self.data_symbols :] = 0
        symbols[self.data_symbols : -DENSE_CHECKS] = loops.xor_rows(symbols, self.sparse)
        symbols[-DENSE_CHECKS:] = loops.xor_masked(symbols, self.dense)
