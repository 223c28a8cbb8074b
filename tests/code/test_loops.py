"""The generator and the inner loops, in NumPy and compiled, against plain versions."""

import functools
import operator
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from protocol import streams
from protocol.code.compiled import COMPILED
from protocol.code.loops import PLAIN
from tests.code.helpers import ragged
from tests.support import plain

both = pytest.mark.parametrize("loops", [PLAIN, COMPILED], ids=["numpy", "compiled"])


def test_a_stream_is_splitmix64():
    """These are SplitMix64's well-known first outputs from the state 0."""
    words = streams.step(np.uint64(0), np.arange(3)).tolist()
    assert words == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


@given(
    st.integers(0, 2**63 - 1),
    st.sampled_from(["", "r1", "süd"]),
    st.integers(0, 2**44),
    st.integers(0, 2000),
)
def test_a_draw_follows_from_the_seed_the_label_the_counter_and_the_lane(seed, name, counter, lane):
    state = streams.step(streams.stream_key(seed, "link", name), np.array([counter]))
    expected = plain.draw(plain.step(plain.key(seed, "link", name), counter), lane)
    assert streams.draw(state, lane).tolist() == [expected]


@both
@given(st.lists(st.tuples(st.integers(0, 2**64 - 1), st.integers(0, 40), st.integers(0, 9))))
def test_distinct_is_floyds_sampling(loops, cases):
    states = np.array([state for state, _, _ in cases], np.uint64)
    counts = np.array([count for _, count, _ in cases], np.int64)
    bounds = counts + np.array([spare**4 for _, _, spare in cases], np.int64)
    expected = [plain.distinct(state, count, count + spare**4, 3) for state, count, spare in cases]
    assert loops.distinct(states, counts, bounds, 3).tolist() == expected


def test_every_subset_is_as_likely_as_any_other():
    states = streams.step(streams.stream_key(1, "subsets"), np.arange(20000))
    picks = streams.distinct(states, np.full(20000, 3), np.full(20000, 6), 0).tolist()
    counts = Counter(map(frozenset, picks))
    assert len(counts) == 20
    assert chisquare(list(counts.values())).pvalue > 0.01


def _xor(rows, width):
    return functools.reduce(operator.xor, rows, np.zeros(width, np.uint64)).tolist()


@both
@given(st.lists(st.lists(st.integers(0, 29), min_size=1, max_size=12)), st.integers(1, 19))
def test_xor_rows_sums_each_group(loops, groups, width):
    symbols = np.random.default_rng(1).integers(0, 2**64, (30, width), np.uint64)
    expected = [_xor(symbols[group], width) for group in groups]
    assert loops.xor_rows(symbols, ragged(groups)).tolist() == expected


@both
@given(st.lists(st.integers(0, 2**20 - 1), min_size=1, max_size=80))
def test_xor_masked_sums_the_symbols_of_each_bit(loops, masks):
    symbols, masks = np.random.default_rng(1).integers(0, 2**64, (len(masks), 3), np.uint64), masks
    expected = [_xor(symbols[[bool(mask >> bit & 1) for mask in masks]], 3) for bit in range(20)]
    assert loops.xor_masked(symbols, np.array(masks)).tolist() == expected
