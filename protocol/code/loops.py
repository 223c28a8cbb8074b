"""The inner loops that exist twice: in NumPy, and compiled for those who can afford to load Numba.

Sources and relays use `PLAIN`. The decoder and the codec use `compiled.COMPILED`.
"""

from collections.abc import Callable
from typing import NamedTuple

from protocol import streams
from protocol.arrays import Ints, Ragged, Words
from protocol.code import symbols


class Loops(NamedTuple):
    distinct: Callable[[Words, Ints, Ints, int], Ragged]
    xor_rows: Callable[[Words, Ragged], Words]
    xor_masked: Callable[[Words, Ints], Words]


PLAIN = Loops(streams.distinct, symbols.xor_rows, symbols.xor_masked)
