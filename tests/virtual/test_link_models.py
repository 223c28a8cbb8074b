"""Each impairment of one link, measured on the datagrams that come out of it."""

import dataclasses
import itertools
import math
import random

import numpy as np
import pytest

from bdlt.scenario.building import build_config
from bdlt.scenario.loading import load_scenario
from protocol import streams
from protocol.links import loss
from protocol.links.link import Link
from protocol.links.settings import Burst, LinkSettings
from tests.support.scenarios import generated

COUNT, SIZE = 40_000, 58
CONFIG = build_config(load_scenario(generated([10])))


def link_with(seed=1, ends=(0, 1), **settings):
    return Link(
        dataclasses.replace(CONFIG, seed=seed, links={ends: LinkSettings(**settings)}), *ends
    )


def send(link, count=COUNT, batch=1000, first=1, now=0.0, elapsed=0.0):
    """Every datagram holds its number. Gives the datagrams that came out, and when."""
    out, times = [np.empty((0, SIZE), np.uint8)], []
    for start in range(first, first + count, batch):
        numbers = np.arange(start, min(start + batch, first + count))
        datagrams = np.zeros((len(numbers), SIZE), np.uint8)
        datagrams[:, :8] = numbers[:, None].view(np.uint8)
        for moment, part in link.carry(datagrams, numbers, now, elapsed)[1]:
            out.append(part)
            times += [moment] * len(part)
    return np.concatenate(out), np.array(times)


def numbers_of(datagrams):
    return datagrams[:, :8].view(np.int64)[:, 0]


def lost(link, count=COUNT, **options):
    return ~np.isin(np.arange(1, count + 1), numbers_of(send(link, count, **options)[0]))


def near(chance, count=COUNT):
    return pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / count))


def bursts(erased):
    return [len(list(run)) for is_lost, run in itertools.groupby(erased) if is_lost]


@pytest.mark.parametrize("chance", [0, 0.05, 0.5, 1])
def test_independent_loss_has_its_rate_and_no_bursts(chance):
    link = link_with(loss=chance)
    erased = lost(link)
    assert erased.mean() == near(chance)
    assert (erased[1:] & erased[:-1]).mean() == pytest.approx(chance**2, abs=0.015)
    assert (link.counters.offered, link.counters.erased) == (COUNT, erased.sum())


def test_loss_follows_the_seed_the_link_and_the_direction_but_not_the_batches():
    pattern = lost(link_with(loss=0.3), 500).tolist()
    assert lost(link_with(loss=0.3), 500, batch=7).tolist() == pattern
    for other in ({"seed": 2}, {"ends": (1, 0)}, {"ends": (1, 2)}):
        assert lost(link_with(loss=0.3, **other), 500).tolist() != pattern


@pytest.mark.parametrize(
    "burst",
    [Burst(0.05, 0.2), Burst(0.1, 0.3, 0.7, 0.02), Burst(0.9, 0.8), Burst(1, 1), Burst(0, 1)],
)
def test_gilbert_elliott_equals_a_plain_loop_however_it_is_batched(burst):
    model, dice = loss.LossModel(CONFIG, 0, 1), random.Random(1)
    edges = [1, *sorted(dice.sample(range(2, 3000), 60)), 3000]
    parts = [
        model.data(LinkSettings(burst=burst), np.arange(*e)) for e in itertools.pairwise(edges)
    ]
    states, erased = map(np.concatenate, zip(*parts, strict=True))

    moves, losses = (streams.draw(states, lane) / 2**32 for lane in (loss.STATE, loss.LOSS))
    bad, expected = False, []
    for move, draw in zip(moves, losses, strict=True):
        bad = move < (1 - burst.r if bad else burst.p)
        expected.append(draw < (burst.bad_loss if bad else burst.good_loss))
    assert erased.tolist() == expected


def test_netems_four_parameters_give_netems_mean_loss():
    erased = lost(link_with(burst=Burst(p=0.1, r=0.3, bad_loss=0.7, good_loss=0.02)))
    assert erased.mean() == pytest.approx((0.1 * 0.7 + 0.3 * 0.02) / 0.4, abs=0.015)


def test_a_mean_loss_and_a_burst_length_are_both_met_and_counted():
    link = link_with(burst=Burst.of(loss=0.2, length=5))
    erased = lost(link, batch=333)
    assert erased.mean() == pytest.approx(0.2, abs=0.025)
    assert np.mean(bursts(erased)) == pytest.approx(5, rel=0.1)
    assert link.counters.bursts == len(bursts(erased))


def test_a_trace_is_replayed_in_order_and_repeats():
    trace = (False, True, True, False, False, False, True)
    assert lost(link_with(trace=trace), 70, batch=4).tolist() == list(trace) * 10


def test_control_messages_are_lost_at_the_mean_rate_and_leave_the_datas_pattern_alone():
    burst, message = Burst.of(0.25, 4), np.zeros((1, SIZE), np.uint8)
    link = link_with(burst=burst)
    passed = [link.carry_control(message, 0.0, 0.0)[0][0] for _ in range(3000)]
    assert 1 - np.mean(passed) == near(0.25, 3000)
    assert lost(link, 500).tolist() == lost(link_with(burst=burst), 500).tolist()


def test_delay_is_exact_and_jitter_is_uniform_around_it():
    assert set(send(link_with(delay=0.1), 100, now=2.0)[1]) == {2.1}
    link = link_with(delay=0.1, jitter=0.04)
    times = send(link)[1]
    # Deliveries are rounded up to the millisecond.
    assert np.quantile(times, [0, 0.25, 0.5, 1]) == pytest.approx(
        [0.06, 0.08, 0.1, 0.14], abs=0.002
    )
    assert link.counters.total_delay / COUNT == pytest.approx(0.1, abs=0.001)


def test_reordering_holds_back_its_share_so_that_others_overtake():
    link = link_with(reorder=0.1)
    times = send(link)[1]
    assert (times > 0).mean() == near(0.1)
    assert link.counters.reordered == (times > 0).sum()


def test_duplication_sends_its_share_twice():
    link = link_with(duplicate=0.2)
    copies = np.bincount(numbers_of(send(link)[0]))[1:]
    assert set(copies) == {1, 2}
    assert (copies == 2).mean() == near(0.2)
    assert link.counters.duplicated == (copies == 2).sum()


def test_corruption_flips_one_bit_anywhere_in_its_share():
    link = link_with(corrupt=0.2)
    flips = np.unpackbits(send(link)[0] ^ send(link_with())[0], axis=1)
    assert set(flips.sum(axis=1)) == {0, 1}
    assert flips.sum() / COUNT == near(0.2)
    assert flips.any(axis=0).all()
    assert link.counters.corrupted == flips.sum()


def test_a_rate_limit_spaces_packets_and_drops_what_its_queue_cannot_hold():
    link = link_with(rate=80_000, queue=50)  # With 42 bytes of headers, a packet takes 10 ms.
    datagrams, times = send(link, 200, batch=30)
    assert numbers_of(datagrams).tolist() == list(range(1, 51))
    assert times == pytest.approx(np.arange(1, 51) / 100, abs=0.0011)
    assert link.counters.overflowed == 150
    later = send(link, 200, first=201, now=0.205)[1]
    assert later == pytest.approx(np.arange(51, 71) / 100, abs=0.0011)


@pytest.mark.parametrize(("elapsed", "through"), [(0.9, 10), (1, 0), (1.9, 0), (2, 10), (5.5, 0)])
def test_nothing_crosses_during_an_outage(elapsed, through):
    link = link_with(outages=((1, 2), (5, 6)))
    assert len(send(link, 10, elapsed=elapsed)[0]) == through
    assert (link.counters.blacked_out, link.counters.erased) == (10 - through, 0)
