"""Symbols as rows of one contiguous array, padded with zeros to whole 64-bit words."""

from itertools import pairwise

import numpy as np

from protocol.arrays import Ints, Octets, Ragged, Words, starts_of

MASK_BITS = 20


def words_for(symbol_bytes: int) -> int:
    return -(-symbol_bytes // 8)


def aligned_rows(count: int, words: int) -> Words:
    """Rows to be filled in. They start on a cache line, so that wide reads do not straddle two."""
    room = np.empty(count * words + 8, np.uint64)
    start = -room.ctypes.data // 8 % 8
    return room[start : start + count * words].reshape(count, words)


def as_words(rows: Octets) -> Words:
    """Copy rows of bytes into rows of words."""
    count, width = rows.shape
    if width % 8 == 0:
        return rows.copy().view(np.uint64)
    padded = np.zeros((count, words_for(width) * 8), np.uint8)
    padded[:, :width] = rows
    return padded.view(np.uint64)


def as_octets(symbols: Words, symbol_bytes: int) -> Octets:
    return symbols.view(np.uint8)[:, :symbol_bytes]


def cut(data: bytes | memoryview, symbol_bits: int, into: Words) -> None:
    """Cut `data` into the rows of `into`, most significant bit first. Zeros fill what is left."""
    octets, rows = np.frombuffer(data, np.uint8), into.view(np.uint8)
    if symbol_bits % 8:
        bits = np.unpackbits(octets, count=len(rows) * symbol_bits)
        octets = np.packbits(bits.reshape(len(rows), symbol_bits), axis=1).ravel()
    width = -(-symbol_bits // 8)
    whole, rest = divmod(len(octets), width)
    rows[:whole, :width] = octets[: whole * width].reshape(whole, width)
    rows[:whole, width:] = 0
    rows[whole:] = 0
    if rest:
        rows[whole, :rest] = octets[-rest:]


def join(symbols: Words, symbol_bits: int, size: int) -> memoryview:
    """Undo `cut`, giving `size` bytes. The result may share memory with `symbols`."""
    rows = as_octets(symbols, -(-symbol_bits // 8))
    if symbol_bits % 8:
        rows = np.packbits(np.unpackbits(rows, axis=1, count=symbol_bits))
    return np.ascontiguousarray(rows).reshape(-1)[:size].data


def xor_rows(symbols: Words, groups: Ragged) -> Words:
    """For each group of row numbers, the XOR of those rows. No group may be empty."""
    lengths = groups.lengths
    order = np.argsort(-lengths, kind="stable")  # So the groups with a next row are a prefix.
    firsts = groups.starts[order]
    sums = symbols.take(groups.values[firsts], axis=0)
    longer_than = np.searchsorted(-lengths[order], -np.arange(1, lengths.max(initial=0)))
    for place, count in enumerate(longer_than.tolist(), start=1):
        sums[:count] ^= symbols.take(groups.values[firsts[:count] + place], axis=0)
    return sums.take(np.argsort(order), axis=0)


def xor_masked(symbols: Words, masks: Ints) -> Words:
    """For each bit of the masks, the XOR of the symbols whose mask has it.

    Symbols that agree in five bits of their masks are summed first, so that each symbol is read
    four times and not ten.
    """
    sums = np.empty((MASK_BITS, symbols.shape[1]), np.uint64)
    for low in range(0, MASK_BITS, 5):
        keys = masks >> low & 31
        order, starts = np.argsort(keys), starts_of(np.bincount(keys, minlength=32)).tolist()
        buckets = np.array(
            [np.bitwise_xor.reduce(symbols.take(order[a:b], axis=0)) for a, b in pairwise(starts)]
        )
        for bit in reversed(range(5)):
            without, having = buckets[: 1 << bit], buckets[1 << bit : 2 << bit]
            sums[low + bit] = np.bitwise_xor.reduce(having)
            without ^= having
    return sums
