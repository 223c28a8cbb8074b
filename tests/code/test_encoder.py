"""Symbols, blocks, Algorithm 2 and the precode."""

import functools
import math
import operator
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.code import symbols
from protocol.code.degrees import Soliton
from protocol.code.encoder import BlockEncoder, SourceCode
from protocol.code.layout import Layout, symbols_in
from tests.code.helpers import OMEGA, config_of
from tests.support import plain


@given(st.binary(max_size=70), st.integers(1, 130))
def test_a_file_is_cut_most_significant_bit_first_and_joined_again(data, bits):
    rows = np.full((symbols_in(len(data), bits), symbols.words_for(-(-bits // 8))), 7, np.uint64)
    symbols.cut(data, bits, rows)
    stream = "".join(f"{byte:08b}" for byte in data)
    for index, row in enumerate(rows):
        written = "".join(f"{byte:08b}" for byte in row.tobytes())
        assert written == stream[index * bits : (index + 1) * bits].ljust(len(written), "0")
    joined = symbols.join(rows, bits, len(data))
    assert joined.contiguous
    assert bytes(joined) == data


@given(st.integers(0, 10**5), st.integers(1, 70), st.integers(1, 500))
def test_blocks_cover_a_file_once_and_are_nearly_equal(size, bits, eighths):
    layout = Layout(size, symbols_in(size, bits), bits, 8 * eighths * (1 + size // 1000))
    spans = [layout.bytes_of(block) for block in range(layout.blocks)]
    counts = [layout.symbols_of(block) for block in range(layout.blocks)]
    assert [0, *(span.stop for span in spans)] == [*(span.start for span in spans), size]
    assert [symbols_in(len(span), bits) for span in spans] == counts
    assert all(max(counts) - 16 < count <= layout.block_symbols for count in counts)


@given(st.integers(1, 300), st.integers(1, 12), st.integers(1, 2**38), st.integers(0, 5))
def test_neighbours_follow_algorithm_2_for_any_size(size, classes, first, block):
    code = SourceCode(config_of([5, size], seed=3), block, {0: 5, 1: size}, classes)
    packets = np.arange(first, first + 30)
    expected = [plain.neighbours(3, "s2", block, size, classes, OMEGA, n) for n in packets.tolist()]
    assert code.neighbours(np.ones(30, np.int64), packets).tolist() == expected


def test_any_d_packets_in_a_row_share_no_symbol():
    code = SourceCode(config_of([43]), 0, {0: 43}, classes=8)
    packets = code.neighbours(np.zeros(400, np.int64), np.arange(1, 401)).tolist()
    for first in range(len(packets) - 8):
        together = [symbol for packet in packets[first : first + 8] for symbol in packet]
        assert len(set(together)) == len(together)


def test_a_packet_is_the_xor_of_its_neighbours():
    data = random.Random(1).randbytes(50 * 16)
    pieces = [int.from_bytes(data[start : start + 16]) for start in range(0, len(data), 16)]
    encoder = BlockEncoder(config_of([50], symbol_bits=128), 0, 0, 50, 4, data)
    for number, payload in enumerate(encoder.encode(np.arange(1, 100)), start=1):
        chosen = (pieces[symbol] for symbol in plain.neighbours(1, "s1", 0, 50, 4, OMEGA, number))
        assert int.from_bytes(payload.tobytes()) == functools.reduce(operator.xor, chosen)


@pytest.mark.parametrize("size", [1, 2, 49, 700])
def test_the_precode_keeps_the_data_and_meets_every_check(size):
    data = random.Random(size).randbytes(size * 8)
    config = config_of([size], symbol_bits=64, code={"precode": True})
    block = BlockEncoder(config, 0, 2, size, 1, data).symbols[:, 0]
    equations = plain.precode_equations(1, "s1", 2, size)
    assert block[:size].tobytes() == data
    assert len(block) == size + len(equations)
    assert not any(np.bitwise_xor.reduce(block[list(equation)]) for equation in equations)


def test_the_solitons_are_lubys():
    assert Soliton(0.0, 0.5).sized(4).table == pytest.approx(
        {1: 1 / 4, 2: 1 / 2, 3: 1 / 6, 4: 1 / 12}
    )
    robust = Soliton(0.2, 0.05).sized(10000).table
    ripple = 0.2 * math.log(10000 / 0.05) * 100  # 244, which puts the spike at 40.
    assert max(range(10, 100), key=robust.get) == 40
    assert robust[1] / robust[2] == pytest.approx((1 + ripple) / (5000 + ripple / 2))
