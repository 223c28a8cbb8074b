"""The check of many rows in one pass, against the standard library's CRC of each."""

import zlib

import numpy as np
import pytest

from protocol import crc

each_batch = pytest.mark.parametrize(("count", "start"), [(1, 0), (7, 0), (7, 0xC0FFEE)])


def stamped(count, start):
    rows = np.random.default_rng(count).integers(0, 256, (count, 21), np.uint8)
    crc.stamp(rows, start)
    return rows


@each_batch
def test_each_row_ends_with_the_crc_of_the_rest(count, start):
    for row in map(bytes, stamped(count, start)):
        assert int.from_bytes(row[-4:], "little") == zlib.crc32(row[:-4], start)


@each_batch
def test_any_flipped_bit_is_pinned_on_its_row(count, start):
    rows = stamped(count, start)
    assert crc.intact(rows, start) is None
    for row, byte, bit in np.ndindex(*rows.shape, 8):
        damaged = rows.copy()
        damaged[row, byte] ^= 1 << bit
        assert np.flatnonzero(~crc.intact(damaged, start)).tolist() == [row]


def test_rows_stamped_from_another_start_are_refused():
    assert not crc.intact(stamped(7, 1), 2).any()
