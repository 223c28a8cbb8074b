"""Files over real sockets."""

import hashlib
import time
from pathlib import Path

import pytest

import bdlt
from tests.support.marks import thorough
from tests.support.processes import read_result, wait_for
from tests.support.scenarios import assert_delivered, generated, of_files

FRESH, LOSS = {"combining": "fresh", "precode": True}, (0.05, 0.1)
EDGE_SIZES = [0, 1, 1024, 1025, 3_000_001]


@pytest.mark.parametrize(
    ("code", "loss", "endpoint"),
    [thorough({}, 0.0, "portable"), ({}, 0.3, "batched"), (FRESH, 0.3, "portable")],
    ids=["overwrite-lossless", "overwrite-30%", "fresh-30%"],
)
def test_files_of_awkward_sizes_arrive_side_by_side(tmp_path, code, loss, endpoint):
    keys = {"code": code, "loss": (loss, loss), "network": {"endpoint": endpoint}}
    scenario = of_files(tmp_path / "in", EDGE_SIZES, **keys)
    result = bdlt.run(scenario, tmp_path / "out", report=False)
    assert result == read_result(tmp_path / "out")
    assert (result["complete"], result["symbols"], result["erasure_rate"]) == (True, 2934, 0)
    assert_delivered(scenario, tmp_path / "out")
    for source in scenario["sources"]:
        digest = hashlib.sha256(Path(source["file"]).read_bytes()).hexdigest()
        assert result["sources"][source["name"]]["sha256"] == digest
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"files", "result.json"}


@pytest.mark.parametrize("bits", [1, thorough(13), 480_000])
def test_a_symbol_may_have_any_number_of_bits(tmp_path, bits):
    scenario = of_files(tmp_path, [37 + 3 * bits], symbol_bits=bits, loss=LOSS)
    assert bdlt.run(scenario, tmp_path / "out", report=False)["complete"]
    assert_delivered(scenario, tmp_path / "out")


@pytest.mark.parametrize(
    ("sizes", "relays", "most"),
    [
        thorough([6000] * 4, 1, 1.002),
        ([6000] * 4, 3, 1.002),
        thorough([20000], 2, 1.01),
        ([1, 19532], 1, 1.01),
    ],
    ids=["one-relay", "three-relays", "one-source", "one-symbol-beside-20MB"],
)
def test_fresh_with_the_precode_needs_almost_no_overhead(sizes, relays, most):
    result = bdlt.run(generated(sizes, relays, LOSS, FRESH))
    sent = sum(link["offered"] for link in result["links"] if link["to"] != "destination")
    assert result["complete"]
    assert result["reception_overhead"] <= most
    assert sent <= 2.5 * sum(sizes)
    assert all(link["offered"] > 1000 for link in result["links"] if link["to"] == "destination")


@pytest.mark.thorough
def test_so_it_does_with_32_sources_in_virtual_time():
    result = bdlt.simulate(generated([750] * 32, 2, LOSS, FRESH, symbol_bits=64))
    sent = sum(link["offered"] for link in result["links"] if link["to"] != "destination")
    assert result["complete"]
    assert result["reception_overhead"] <= 1.01
    assert sent <= 2.5 * 24000


@pytest.mark.parametrize(
    "order",
    [
        ["s1", "r1", "destination", "s2", "proxy"],
        thorough(["proxy", "destination", "s2", "r1", "s1"]),
    ],
)
def test_daemons_started_by_hand_in_any_order_all_exit_0(daemons, order):
    scenario = of_files(daemons.folder / "in", [200_000, 90_000], loss=LOSS)
    daemons.plan(scenario)
    for name in order:
        earliest = time.monotonic() + 1  # The gap is the test's input, and no wait for an event.
        daemons.start(name)
        wait_for(lambda: daemons.log(name) and time.monotonic() > earliest)  # noqa: B023
    assert daemons.wait() == dict.fromkeys(order, 0)
    assert_delivered(scenario, daemons.out)
    result = read_result(daemons.out)
    assert result["trace"] == bdlt.simulate(scenario)["trace"]
    assert set(result["nodes"]) == set(order)
