"""The combining rules against the paper's algorithms and examples."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.code.decoder import BlockDecoder
from protocol.code.packets import Packets
from protocol.code.rules import RULES
from tests.code.helpers import combiner_of, config_of, members_by_round, ragged
from tests.support import plain
from tests.support.scenarios import G4, G8


def arrivals(rounds, sources, loss, seed=1):
    return np.random.default_rng(seed).random((rounds, sources)) >= loss


def play(rule, sizes, arrived, **code):
    combiner = combiner_of(sizes, code={"combining": rule, "relay_degrees": G4} | code)
    return members_by_round(combiner.combine(1, arrived))


def with_draws(combiner, rounds, counts):
    """The members in the last of these lossless rounds, had q given each source these d_i."""
    numbers = np.arange(1, rounds + 1)
    combiner.store(numbers, np.ones((rounds, len(counts)), bool))
    picks = ragged([[source for source, count in enumerate(counts) for _ in range(count)]])
    _, sources, held = combiner.select(numbers[-1:], np.array([rounds - 1]), picks)
    return list(zip(sources.tolist(), held.tolist(), strict=True))


def test_example_1_combines_seven_packets_of_four_sources():
    combiner, n = combiner_of([80] * 4, code={"combining": "shift", "buffer": 8}), 20
    members = with_draws(combiner, n, [1, 3, 0, 3])
    assert members == [(0, n), (1, n), (1, n - 1), (1, n - 2), (3, n), (3, n - 1), (3, n - 2)]
    assert sorted(combiner.buffers[:, 0]) == list(range(n - 7, n + 1))  # c^(n-8) is gone.


def test_example_2_cancels_a_symbol_that_two_members_share():
    keys = {"code": {"combining": "shift", "buffer": 4}, "symbol_bits": 64}
    n, u10, u15 = 9, 0xAAAA, 0x1234
    neighbours, payloads = {n: [10], n - 1: [10, 15]}, {n: u10, n - 1: u10 ^ u15}
    members = with_draws(combiner_of([20, 20], **keys), n, [2, 0])
    assert members == [(0, n), (0, n - 1)]

    decoder = BlockDecoder(config_of([20, 20], **keys), 0, {0: 20, 1: 20}, words=1)
    mixed = np.array([[payloads[n] ^ payloads[n - 1]]], np.uint64)
    decoder.add_equations(ragged([[s for _, held in members for s in neighbours[held]]]), mixed)
    symbols, known = decoder.finish()[0]
    assert np.flatnonzero(known).tolist() == [15]
    assert symbols[15, 0] == u15


@pytest.mark.parametrize("rule", ["shift", "overwrite"])
@given(st.integers(1, 9), st.sampled_from([0, 0.05, 0.5]), st.integers(0, 99))
def test_algorithms_1_and_3_go_step_by_step_as_printed(rule, slots, loss, seed):
    arrived, shares = arrivals(120, 3, loss, seed), {0: 0.5, 1: 0.375, 2: 0.125}
    expected = plain.relay_packets(
        rule, slots, arrived.tolist(), lambda n: plain.picked_sources(1, "r1", n, G8, shares)
    )
    assert play(rule, [400, 300, 100], arrived, buffer=slots, relay_degrees=G8) == expected


@pytest.mark.parametrize("rule", RULES)
@given(st.sets(st.integers(1, 149), max_size=12))
def test_how_rounds_are_batched_changes_no_packet(rule, cuts):
    arrived, combiner = arrivals(150, 2, 0.2), combiner_of([90, 60], code={"combining": rule})
    edges = itertools.pairwise([0, *sorted(cuts), 150])
    batched = Packets.in_round_order([combiner.combine(a + 1, arrived[a:b]) for a, b in edges])
    whole = combiner_of([90, 60], code={"combining": rule}).combine(1, arrived)
    assert len(whole) > 50
    assert members_by_round(batched) == members_by_round(whole)


@pytest.mark.parametrize("rule", ["overwrite", "random-slots", "sequential-slots"])
def test_a_lost_packet_never_puts_two_of_one_class_into_a_relay_packet(rule):
    packets = play(rule, [100, 100], arrivals(2000, 2, 0.3), relay_degrees=G8)
    assert max(map(len, packets.values())) == 8
    for members in packets.values():
        assert len({(source, held % 8) for source, held in members}) == len(members)


def test_a_cursor_takes_the_slots_in_turn_and_random_slots_are_uniform():
    lossless = np.ones((4000, 2), bool)
    taken = {
        rule: [(n - 1) % 8 for m in play(rule, [9, 9], lossless).values() for s, n in m if s == 0]
        for rule in ("sequential-slots", "random-slots")
    }
    assert taken["sequential-slots"] == [n % 8 for n in range(len(taken["sequential-slots"]))]
    shares = np.bincount(taken["random-slots"]) / len(taken["random-slots"])
    assert shares == pytest.approx([1 / 8] * 8, abs=0.02)


def test_the_rules_with_no_buffer_each_answer_a_loss_in_their_own_way():
    arrived, sizes = arrivals(600, 4, 0.3), [50] * 4
    arrived[0] = True
    lossless = play("conventional", sizes, np.ones_like(arrived))
    assert all(len(set(m)) == len(m) and {n for _, n in m} == {r} for r, m in lossless.items())

    came = {r: [(s, r) for s, _ in m if arrived[r - 1, s]] for r, m in lossless.items()}
    assert play("conventional", sizes, arrived) == {r: m for r, m in came.items() if m}
    whole = {r: m for r, m in lossless.items() if came[r] == m}
    assert play("conventional-defer", sizes, arrived) == whole
    latest = {
        r: [(s, 1 + max(np.flatnonzero(arrived[:r, s]))) for s, _ in m] for r, m in lossless.items()
    }
    del latest[1]
    assert play("one-slot", sizes, arrived) == latest


def test_forward_sends_one_packet_of_the_round_from_a_source_drawn_by_size():
    packets = play("forward", [300, 100], np.ones((4000, 2), bool))
    assert all(len(m) == 1 and m[0][1] == number for number, m in packets.items())
    assert Counter(m[0][0] for m in packets.values())[0] / 4000 == pytest.approx(0.75, abs=0.02)


def test_soliton_like_forwards_a_new_light_packet_nine_times_in_ten_and_else_mixes_both():
    omega, lossless = {2: 0.3, 3: 0.7}, np.ones((5000, 2), bool)
    packets = play("soliton-like", [100, 100], lossless, source_degrees=omega)
    forwarded = {number: m[0] for number, m in packets.items() if len(m) == 1}
    for number, (source, held) in forwarded.items():
        assert held == number
        assert len(plain.neighbours(1, f"s{source + 1}", 0, 100, 1, omega, held)) == 2
    for number in packets.keys() - forwarded.keys():
        assert [s for s, held in packets[number] if number - 10 < held <= number] == [0, 1]
    assert len(forwarded) / len(packets) == pytest.approx(0.9 * (1 - 0.7**2), abs=0.02)


def test_a_window_is_drawn_by_its_probability_and_mixes_by_its_own_degrees():
    windows = [
        {"sources": ["s1"], "probability": 0.2, "relay_degrees": {3: 1.0}},
        {"sources": ["s1", "s2"], "probability": 0.8, "relay_degrees": {1: 1.0}},
    ]
    combiner = combiner_of([100, 300], windows=windows)
    packets = members_by_round(combiner.combine(1, np.ones((8000, 2), bool))).values()
    kinds = Counter(tuple(source for source, _ in members) for members in packets)
    shares = {kind: count / len(packets) for kind, count in kinds.items()}
    assert shares == pytest.approx({(0, 0, 0): 0.2, (0,): 0.2, (1,): 0.6}, abs=0.015)
