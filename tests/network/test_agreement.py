"""The central property: a run over sockets and a simulation deliver the same packets in order."""

import subprocess
import sys

import pytest
from scipy.stats import binomtest

import bdlt
from protocol.code.rules import RULES
from tests.support.marks import thorough
from tests.support.scenarios import G4, G8, generated

LOSS = (0.05, 0.1)
USUAL = ("overwrite", "shift", "conventional", "soliton-like")
STOP = {"reception_overhead": 1.3}


def assert_agree(scenario):
    run, simulated = bdlt.run(scenario), bdlt.simulate(scenario)
    assert (run["mode"], run["failure"], run["unplanned_loss"]) == ("sockets", None, 0)
    for field in ("trace", "received", "rounds", "erasure_rate", "complete", "curve"):
        assert run[field] == simulated[field], field
    for name, source in run["sources"].items():
        assert source["erasure_rate"] == simulated["sources"][name]["erasure_rate"]
    return run


@pytest.fixture
def busy_processor():
    spin = "import time\nend = time.time() + 200\nwhile time.time() < end: pass"
    spinners = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(2)]
    yield
    for spinner in spinners:
        spinner.kill()
        spinner.wait()


@pytest.mark.parametrize("rule", [r if r in USUAL else thorough(r) for r in RULES])
def test_every_rule_gives_the_simulators_trace_with_one_relay(rule):
    run = assert_agree(generated([1500, 900], 1, LOSS, {"combining": rule}, stop=STOP))
    assert run["complete"] or run["received"] == 3120


@pytest.mark.parametrize(
    ("rule", "turns", "endpoint"),
    [thorough("shift", "all", "portable"), ("overwrite", "one", "batched")],
)
def test_both_algorithms_do_with_three_relays_on_a_busy_machine(
    rule, turns, endpoint, busy_processor
):
    code = {"combining": rule, "relay_turns": turns, "relay_degrees": G8}
    assert_agree(generated([1500, 900], 3, LOSS, code, network={"endpoint": endpoint}))


def test_weights_windows_the_precode_and_bursts_keep_the_agreement():
    scenario = generated([800, 900, 700], 2, LOSS, {"precode": True})
    scenario["sources"][0]["weight"] = 1.6
    scenario["windows"] = [
        {"sources": ["s1"], "probability": 0.2, "relay_degrees": G4},
        {"sources": ["s1", "s2", "s3"], "probability": 0.8},
    ]
    scenario["relays"][1] |= {"window": 2, "relay_degrees": G8}
    scenario["links"] = [{"from": "s2", "to": "r1", "loss": 0.2, "burst_length": 5}]
    assert assert_agree(scenario)["complete"]


@pytest.mark.parametrize("endpoint", ["batched", thorough("portable")])
def test_small_receive_buffers_lose_nothing(endpoint):
    """Linux doubles the size that is asked for, which gives the usual cap of 208 KiB."""
    network = {"endpoint": endpoint, "receive_buffer": 104 * 1024}
    assert_agree(generated([1000] * 3, 2, LOSS, {"relay_degrees": G8}, network=network, stop=STOP))


@pytest.mark.thorough
def test_the_papers_largest_case_loses_just_what_its_links_are_told_to():
    scenario = generated([3000] * 8, 3, (0.05, 0), {"relay_degrees": G8}, stop=STOP)
    last_hops = {"r1": 0.1, "r2": 0.08, "r3": 0.05}
    scenario["links"] = [{"from": r, "to": "destination", "loss": p} for r, p in last_hops.items()]
    run = assert_agree(scenario)
    assert (run["symbols"], len(run["links"])) == (24000, 27)
    for link in run["links"]:
        assert link["configured_loss"] == last_hops.get(link["from"], 0.05)
        assert link["offered"] > 10000
        assert binomtest(link["erased"], link["offered"], link["configured_loss"]).pvalue > 1e-4


def test_a_source_that_no_window_picks_leaves_the_run_to_reach_its_stop():
    windows = [{"sources": ["s1"], "probability": 1}]
    scenario = generated([30, 600], code={"relay_degrees": {1: 1}}, windows=windows, stop=STOP)
    result = bdlt.simulate(scenario)
    assert (result["failure"], result["received"]) == (None, 819)
    assert [source["erasure_rate"] for source in result["sources"].values()] == [0, 1]
