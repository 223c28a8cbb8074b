"""Whole networks on hard links, paced, and under rate caps."""

import math

import pytest

from bdlt import results
from bdlt.simulation.single import simulate_statistics
from tests.support.virtual import BLOCKS, FRESH, ROUNDS, Network, Recording

each_scheme = pytest.mark.parametrize("code", [ROUNDS, BLOCKS], ids=["rounds", "fresh"])
PRECODED = ROUNDS | {"precode": True}
ROUGH = {"delay": 0.1, "jitter": 0.01, "duplicate": 0.05, "corrupt": 0.01}
ONE_WAY = [
    {"from": sender, "to": receiver, "down": True}
    for relay in ("r1", "r2")
    for sender, receiver in [(relay, "s1"), (relay, "s2"), ("destination", relay)]
]


@each_scheme
def test_files_arrive_and_all_are_halted_at_half_lost_on_every_link(code):
    network = Network.of([300, 200, 1, 0], loss=(0.5, 0.5), code=code).finish()
    network.assert_success()
    assert network.now < network.config.timeout


@each_scheme
def test_files_arrive_with_delay_jitter_duplicates_and_corruption_together(code):
    network = Network.of([300, 200], loss=(ROUGH, ROUGH), code=code).finish()
    network.assert_success()
    assert {"duplicate", "bad_checksum"} <= network.counters["destination"]["drops"].keys()


@pytest.mark.parametrize("combining", ["overwrite", "shift"])
@pytest.mark.parametrize(
    "link", [{"loss": 0.3, "burst_length": 4}, ROUGH | {"loss": 0.1, "reorder": 0.2}]
)
def test_timing_does_not_change_the_packets_of_a_scheme_in_rounds(combining, link):
    code = PRECODED | {"combining": combining}
    network = Network.of([200, 150], 3, loss=(link, link), code=code).finish()
    expected = simulate_statistics(network.scenario)
    for key in ("trace", "received", "rounds"):
        assert network.summary[key] == expected[key]


def test_results_give_each_direction_of_a_link_configured_beside_measured():
    link = {"from": "s1", "to": "r1", "direction": "forward", "loss": 0.2, "burst_length": 3}
    link |= {"delay": 0.01, "duplicate": 0.1, "corrupt": 0.05}
    network = Network.of([4000], 1, loss=(0, 0), links=[link]).finish()
    result = results.with_counters({}, network.config, network.counters)
    first, second = result["links"]
    for key in ("loss", "burst_length", "delay", "duplicate", "corrupt"):
        assert first[f"configured_{key}"] == pytest.approx(link[key])
        assert first[f"measured_{key}"] == pytest.approx(link[key], rel=0.2)
    assert first["backward"]["erased"] == second["erased"] == result["unplanned_loss"] == 0


@each_scheme
def test_a_transfer_outlasts_an_outage_longer_than_the_silence(code):
    outage = {"outages": [[0, 4]]}
    network = Network.of([300, 200], 1, loss=(0.05, outage), code=code).finish()
    network.assert_success()
    assert network.summary["seconds"] > 4


@each_scheme
def test_files_cross_a_slow_link_with_a_short_queue(code):
    narrow = {"rate": "1Mbit", "queue": 20}
    network = Network.of([200], 1, loss=(0, narrow), code=code | {"precode": True}).finish()
    network.assert_success()
    assert network.link("r1", "destination")["overflowed"] > 0


@pytest.mark.parametrize("seed", range(4))
def test_the_halt_reaches_every_node_though_most_of_it_is_lost(seed):
    network = Network.of([100, 100], seed=seed)
    network.run_until(lambda: network.summary is not None)
    for link in ONE_WAY:
        network.change_link(link["from"], link["to"], loss=0.85)
    network.finish().assert_success()


def test_the_halt_outlasts_an_outage_shorter_than_the_silence():
    network = Network.of([100], 1)
    network.run_until(lambda: network.summary is not None)
    for down in (True, False):
        network.change_link("r1", "s1", down=down)
        network.change_link("s1", "r1", down=down)
        network.wait(2 * down)
    network.finish().assert_success()


def test_paced_rounds_need_nothing_back_and_stop_at_the_transmission_overhead():
    stop = {"transmission_overhead": 2.5}
    network = Network.of([200, 100], code=PRECODED, pace=1000, stop=stop, links=ONE_WAY)
    recording = Recording(network)
    network.finish().assert_success()
    assert (
        network.counters["s1"]["sent"] == network.counters["s2"]["sent"] == {"r1": 750, "r2": 750}
    )
    moments = [moment for moment, _ in recording.data("s1")]
    assert moments[-1] - moments[0] == pytest.approx(0.75, abs=0.05)
    for link in ONE_WAY:
        counted = network.link(link["from"], link["to"])
        assert counted["control_erased"] == counted["control_offered"] > 0


@pytest.mark.parametrize("code", [FRESH, BLOCKS], ids=["one block", "several"])
def test_paced_fresh_needs_nothing_back_and_sends_in_proportion_to_the_overhead(code):
    sent = []
    for overhead in (1.5, 3):
        stop = {"transmission_overhead": overhead}
        network = Network.of([200, 100], code=code, pace=2000, stop=stop, links=ONE_WAY).finish()
        network.assert_success()
        sent.append(sum(network.counters["s1"]["sent"].values()))
    assert sent[1] == pytest.approx(2 * sent[0], abs=8)


@pytest.mark.parametrize("code", [PRECODED, FRESH], ids=["rounds", "fresh"])
def test_a_paced_run_completes_when_the_way_back_is_dead_without_the_scenario_saying_so(code):
    network = Network.of([200, 100], code=code, pace=2000, stop={"transmission_overhead": 2.5})
    network.start()
    for link in ONE_WAY:
        network.change_link(link["from"], link["to"], down=True)
    network.finish().assert_success()


@each_scheme
def test_a_paced_run_that_sends_too_little_says_so(code):
    stop = {"transmission_overhead": 0.3}
    network = Network.of([200, 100], code=code, pace=2000, stop=stop, links=ONE_WAY).finish()
    assert "raise stop.transmission_overhead" in network.failures["destination"]


@each_scheme
@pytest.mark.parametrize("node", ["s1", "r1"])
def test_a_sender_uses_its_rate_cap_and_keeps_under_it(code, node):
    rate, capped = 1e6, {"name": node, "rate": 1e6}
    keys = {"sources": [capped | {"symbols": 1500}]} if node == "s1" else {"relays": [capped]}
    network = Network.of([1500], 1, code=code | {"precode": True}, **keys)
    recording = Recording(network)
    network.finish().assert_success()
    moments = [moment for moment, _ in recording.data(node)]
    start, end = moments[0], moments[-1]

    def bits(since, until):
        sent = (h.datagrams for h in recording.hops if h.sender == node and since <= h.at < until)
        return sum(8 * (batch.size + 42 * len(batch)) for batch in sent)

    assert bits(start, end) / (end - start) == pytest.approx(rate, rel=0.1)
    assert max(bits(moment, moment + 0.25) for moment in moments) <= rate * (0.25 + 0.06)
    # Batches this large are what keeps a capped run cheap.
    assert len(moments) < math.ceil((end - start) / 0.01)


def test_the_lowest_rate_cap_is_not_eaten_by_control_messages():
    network = Network.of([], 3, code=FRESH, sources=[{"name": "s1", "symbols": 5, "rate": 1e4}])
    network.finish().assert_success()
