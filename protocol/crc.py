"""CRC-32 at the end of each row, least significant byte first, so that one pass checks many."""

from functools import lru_cache
from itertools import repeat

import numpy as np
from zlib_ng.zlib_ng import crc32

from protocol.arrays import Flags, Ints, Octets

CRC_BYTES = 4


def _sums(rows: Octets, start: int) -> Ints:
    return np.fromiter(map(crc32, rows[:, :-CRC_BYTES], repeat(start)), np.int64, len(rows))


def stamp(rows: Octets, start: int = 0) -> None:
    """End each row with the CRC of the rest of it, carried on from the CRC `start`."""
    if len(rows) == 1:
        row = rows[0].data
        row[-CRC_BYTES:] = crc32(row[:-CRC_BYTES], start).to_bytes(CRC_BYTES, "little")
    else:
        rows[:, -CRC_BYTES:].view("<u4")[:, 0] = _sums(rows, start)


@lru_cache(maxsize=4096)
def _crc_of_good(count: int, size: int, start: int) -> int:
    """The CRC of `count` good rows end to end, which is the same whatever they hold."""
    row = np.zeros((1, size), np.uint8)
    stamp(row, start)
    return crc32(row.tobytes() * count)


def intact(rows: Octets, start: int = 0) -> Flags | None:
    """Which rows are as `stamp` left them, or None if all are."""
    if rows.flags.c_contiguous and crc32(rows.data) == _crc_of_good(*rows.shape, start):
        return None
    good: Flags = rows[:, -CRC_BYTES:].view("<u4")[:, 0] == _sums(rows, start)
    return good
