"""Nodes that die, come back, never come, or disagree."""

import hashlib

import pytest

from bdlt.scenario.loading import load_scenario
from bdlt.simulation.virtual import VirtualNetwork
from protocol.errors import RunError
from protocol.limits import MAX_NUMBER
from protocol.wire.messages import Status
from tests.support.scenarios import generated, of_files
from tests.support.virtual import BLOCKS, FRESH, ROUNDS, Network, start_numbers_at

PRECODED = ROUNDS | {"precode": True}
SCHEMES = {
    "rounds": {"code": PRECODED},
    "fresh": {"code": BLOCKS},
    "paced rounds": {"code": PRECODED, "pace": 1000},
    "paced fresh": {"code": BLOCKS, "pace": 1000},
}
each_scheme = pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
unpaced = pytest.mark.parametrize("code", [PRECODED, BLOCKS], ids=["rounds", "fresh"])


def midway(sizes=(300, 200), relays=2, **keys):
    network = Network.of(sizes, relays, timeout=6, **keys)
    network.capacity = 256
    return network.run_until(lambda: network.received > sum(sizes) / 3)


def restart(network, name, downtime=0.1):
    network.kill(name)
    network.wait(downtime).start(name)


@each_scheme
def test_the_others_finish_when_a_relay_is_killed(scheme):
    network = midway(**scheme)
    network.kill("r1")
    network.finish().assert_success()


@each_scheme
@pytest.mark.parametrize(
    ("name", "downtime"), [("s1", 0), ("s1", 2.5), ("r1", 0), ("proxy", 0), ("destination", 2.5)]
)
def test_a_node_that_the_run_cannot_do_without_rejoins(scheme, name, downtime):
    network = midway(relays=1, **scheme)
    restart(network, name, downtime)
    network.finish().assert_delivered()
    assert network.summary["complete"]
    assert not network.failures.keys() & {name, "destination", "r1"}


def test_a_paced_source_that_comes_back_far_behind_catches_up_with_the_rounds():
    network = midway([400, 400], 1, code=PRECODED, pace=1000, symbol_bits=8 * 60_000)
    restart(network, "s1", 0.5)  # With symbols this large, the relay holds about 500 rounds.
    network.finish().assert_success()


def test_a_restarted_destination_does_not_fetch_its_finished_blocks_again():
    network = Network.of([3200, 64], code=FRESH | {"block_symbols": 320})
    network.capacity = 256
    network.run_until(lambda: len(network.disk.writes) >= 6 and 1 in network.disk.files)
    kept = 320 * len(network.disk.blocks[0])
    restart(network, "destination")
    network.finish().assert_success()
    assert set(network.disk.writes.values()) == {1}
    assert [s["resumed_symbols"] for s in network.summary["sources"].values()] == [kept, 64]
    assert network.summary["received"] < 1.5 * (3200 - kept) < 3200


@pytest.mark.parametrize("downtime", [0.1, 1.1, 1.15])
def test_a_restarted_destination_does_not_take_the_packets_before_it_for_losses(downtime):
    network = Network.of([3000], 1, loss=(0, 0), code=FRESH | {"block_symbols": 320}, direct=True)
    network.capacity = 256
    network.run_until(lambda: network.received > 1500)
    restart(network, "destination", downtime)
    network.finish().assert_success()
    sent, came = network.counters["destination"]["measured"]["r1"]
    assert came > 0.9 * sent


def test_a_finished_file_is_remembered_when_its_source_has_left_and_the_relays_have_forgotten():
    network = Network.of([500, 8], 1, code=BLOCKS, timeout=3)
    network.capacity = 16
    network.run_until(lambda: "s2" in network.outcomes)
    network.start("destination", "r1")
    network.finish().assert_success()


@each_scheme
def test_a_source_that_is_gone_for_good_is_named_and_the_others_are_delivered(scheme):
    network = midway([300, 100], 1, **scheme)
    network.kill("s1")
    killed_at = network.now
    network.finish().assert_delivered("s2")
    assert not network.summary["complete"]
    assert "waiting for s1" in network.failures["destination"]
    assert network.now - killed_at < 3 * network.config.timeout


def test_a_source_that_is_gone_does_not_make_the_others_send_many_times_over():
    network = midway(relays=1, code=BLOCKS)
    network.kill("s1")
    network.run_until(lambda: 1 in network.disk.files)
    assert network.received < 3 * 500


def test_a_paced_source_that_is_gone_is_named_though_the_others_have_sent_all():
    network = midway([300, 100], 1, code=BLOCKS, pace=1000, stop={"transmission_overhead": 4})
    network.kill("s1")
    network.finish().assert_delivered("s2")
    assert "waiting for s1" in network.failures["destination"]


def test_a_paced_relay_waits_for_a_silent_source_when_the_only_other_is_empty():
    network = midway([300, 0], 1, code=PRECODED, pace=1000)
    restart(network, "s1", 2.5)
    network.finish().assert_success()


def test_a_slow_message_of_an_earlier_start_does_not_displace_the_present_one():
    network = Network.of([300], 1, code=PRECODED, direct=True, timeout=3)
    network.capacity = 64
    network.start()
    earlier, relay = network.machines["s1"], network.machines["r1"]
    slow = earlier.pack_control(relay.node, Status(earlier.greeting(relay.identity.session, 0)))
    network.start("s1")
    network.run_until(lambda: network.received).deliver("r1", slow, "s1")
    network.finish().assert_success()


@unpaced
def test_a_source_that_never_comes_is_named_and_the_others_are_delivered(code):
    network = Network.of([100, 100], 1, code=code, timeout=3)
    network.start("s2", "r1", "destination", "proxy")
    network.finish().assert_delivered("s2")
    assert "waiting for s1" in network.failures["destination"]


@each_scheme
def test_a_source_that_comes_after_the_start_is_delivered_too(scheme):
    network = Network.of([100, 100], 1, timeout=3, **scheme)
    network.start("s2", "r1", "destination", "proxy")
    network.run_until(lambda: network.received).start("s1")
    network.finish().assert_success()


@pytest.mark.parametrize(
    ("name", "awaited"),
    [("s1", "r1, r2"), ("r1", "destination, s1"), ("destination", "r1, r2"), ("proxy", "s1, r1")],
)
def test_a_node_on_its_own_gives_up_and_says_whom_it_waited_for(name, awaited):
    network = Network.of([10], timeout=4)
    network.start(name)
    network.finish()
    assert f"no progress for 4 s while waiting for {awaited}" in network.failures[name]
    assert 4 <= network.now < 7.5


@each_scheme
def test_every_node_gives_up_on_a_destination_that_is_gone(scheme):
    network = midway([300], 1, **scheme)
    network.kill("destination")
    network.finish()
    assert "waiting for destination" in network.failures["r1"]
    assert network.failures.keys() == {"s1", "r1", "proxy"}


def test_slow_work_on_the_disk_is_not_taken_for_a_lack_of_progress():
    network = Network.of([50], 1, code=FRESH, timeout=1, direct=True, network={"silence": 2})
    network.job_seconds = 1.6
    network.finish().assert_success()


@pytest.mark.parametrize(
    ("change", "part"),
    [({"seed": 9}, "seed"), ({"symbol_bits": 8}, "symbol_bits"), ({"code.buffer": 4}, "code")],
)
@pytest.mark.parametrize("direct", [False, True])
def test_nodes_whose_scenarios_disagree_both_name_the_part(change, part, direct):
    scenario = generated([50], code=ROUNDS, stop={"timeout": 1})
    network = Network(scenario, direct=direct)
    stranger = VirtualNetwork(load_scenario(scenario, change), run=1)
    stranger.start("s1")
    network.start()
    network.machines["s1"] = stranger.machines["s1"]
    network.finish()
    for name in ("s1", "r1" if direct else "proxy"):
        assert f"disagrees with ours in {part};" in network.failures[name]
    assert not network.disk.files


@unpaced
@pytest.mark.parametrize("restarted", [[], ["s1"], ["s1", "r1"]])
def test_a_file_that_changes_fails_by_name_and_spoils_no_other(tmp_path, code, restarted):
    network = Network(
        of_files(tmp_path, [2400, 800], code=code, symbol_bits=64, loss=({"delay": 0.05}, 0))
    )
    network.capacity = 256
    network.run_until(lambda: network.received > 50)
    (tmp_path / "s1.bin").write_bytes(bytes(4001))
    if restarted:
        network.start(*restarted)
    network.finish().assert_delivered("s2")
    assert 0 not in network.disk.files
    assert "source s1 failed" in network.failures["destination"]
    assert "changed" in network.failures["destination"]
    assert "changed" in network.failures["s1"]


@unpaced
def test_a_store_that_fails_ends_the_run_with_the_cause_at_every_node(code):
    def full(*_):
        raise RunError("No space left on device")

    network = Network.of([100], code=code)
    network.disk.write = full
    network.finish()
    assert network.failures.keys() == set(network.config.names)
    assert all("No space left" in failure for failure in network.failures.values())
    assert network.now < network.config.timeout


def test_a_recovered_source_is_halted_early_in_fresh_and_leaves_the_mix():
    network = Network.of([20, 3000], loss=({"delay": 0.02}, {"delay": 0.02}), code=BLOCKS)
    network.run_until(lambda: "s1" in network.outcomes)
    assert network.outcomes["s1"].failure is None
    assert network.received < 2000
    network.finish().assert_success()
    assert sum(network.counters["s1"]["sent"].values()) < 300


@pytest.mark.parametrize("code", [ROUNDS, BLOCKS], ids=["rounds", "fresh"])
@pytest.mark.parametrize("symbol_bits", [13, 64])
def test_an_early_stop_reports_and_keeps_just_the_bytes_that_it_recovered(code, symbol_bits):
    stop = {"reception_overhead": 0.8 if code is BLOCKS else 1.15}
    network = Network.of([600], code=code, symbol_bits=symbol_bits, stop=stop).finish()
    assert not network.failures
    assert not network.disk.files
    entry, sent, kept = network.summary["sources"]["s1"], *network.disk.sent, network.disk.bytes[0]
    assert entry["sha256"] == hashlib.sha256(sent).hexdigest()
    assert all(kept[start:stop] == sent[start:stop] for start, stop in entry["recovered_ranges"])
    bits = 8 * sum(stop - start for start, stop in entry["recovered_ranges"])
    recovered = round(600 * (1 - entry["erasure_rate"])) * symbol_bits
    assert 0 < bits <= recovered
    assert bits == recovered or symbol_bits % 8
    last_shown = network.counters["destination"]["progress"]["sources"]["s1"]
    assert last_shown["recovered"] == last_shown["collected"] == recovered // symbol_bits


def with_numbers_from(first, **scheme):
    network = Network.of([300], 1, timeout=1.5, direct=True, **scheme)
    network.start()
    start_numbers_at(network, first)
    return network


@each_scheme
def test_packet_numbers_go_past_32_bits(scheme):
    network = with_numbers_from(2**32 - 100, **scheme)
    source = network.machines["s1"]
    network.finish().assert_success()
    assert max(flow.next for flow in source.outflows) > 2**32


@each_scheme
def test_packet_numbers_do_not_wrap_at_their_limit(scheme):
    network = with_numbers_from(MAX_NUMBER - 50, **scheme)
    senders = [network.machines[name] for name in ("s1", "r1")]
    network.finish()
    assert network.failures["destination"]
    assert all(flow.next <= MAX_NUMBER + 1 for sender in senders for flow in sender.outflows)
