"""Real processes are killed in the middle of a transfer."""

import asyncio
import json
import subprocess

import psutil
import pytest

from tests.failures.helpers import (
    KIB,
    error_of,
    files,
    final_files,
    held_back,
    let_go,
    listening,
    more_packets,
    under_way,
)
from tests.support.marks import thorough
from tests.support.processes import BDLT, PATIENCE, read_result, save
from tests.support.scenarios import assert_delivered


def whole_kibibytes(out, source):
    state = out / "partial" / source / "resume.json"
    spans = json.loads(state.read_bytes())["spans"] if state.exists() else []
    return sum(stop - start for start, stop in spans) // KIB


@pytest.mark.parametrize("rule", [thorough("overwrite"), "fresh"])
async def test_every_kind_of_node_can_be_killed_and_started_again(tmp_path, network, rule):
    code, size = ({"block_symbols": 128}, 2500) if rule == "fresh" else ({}, 900)
    scenario = files(tmp_path, [8 * KIB, size * KIB], rule, code=code, relays=2, loss=(0.05, 0))
    scenario["sources"][0]["share"] = 0.3
    running, out = await network(held_back(scenario)), tmp_path / "out"

    # The transfer goes on without r1.
    await more_packets(running)
    await running.kill("r1")
    await more_packets(running)

    # It goes on without r2, which it can only if all three of these have rejoined.
    for name in ("r2", "s2", "proxy"):
        await running.kill(name)
    await running.start("proxy")
    await asyncio.gather(running.start("r1"), running.start("s2"))
    await more_packets(running)

    # The destination dies with one file finished and, if there are blocks, some of the other.
    await running.wait_until(lambda progress: progress["sources"]["s1"]["complete"])
    await running.wait_until(lambda _: rule != "fresh" or whole_kibibytes(out, "s2") > 200)
    await running.kill("destination")
    await running.kill("s1")  # So that its file cannot come again.
    assert final_files(out) == ["s1/s1.bin"]
    kept = whole_kibibytes(out, "s2")
    await running.start("destination")
    await let_go(running, "r1")
    result = await running.result()

    assert (result["complete"], result["failure"]) == (True, None)
    assert_delivered(scenario, out)
    assert [source["resumed_symbols"] for source in result["sources"].values()] == [8, kept]
    if rule == "fresh":
        assert size - kept <= result["received"] < size
    assert not (out / "partial").exists()


def with_a_slow_first_source(tmp_path, rule, **keys):
    scenario = files(tmp_path, [4000 * KIB, 300 * KIB], rule, **keys)
    scenario["sources"][0]["rate"] = "500kbit"
    return scenario


def test_run_delivers_the_rest_and_exits_1_naming_a_source_that_died(tmp_path):
    scenario = with_a_slow_first_source(tmp_path, "overwrite", stop={"timeout": 10 * PATIENCE})
    out, log = tmp_path / "out", tmp_path / "run.log"
    command = [*BDLT, "run", save(scenario, tmp_path / "net.toml"), "--out", out, "--no-report"]
    with log.open("w") as file:
        run = subprocess.Popen([*command, "--progress", "json"], stdout=file, stderr=file)
    try:
        under_way(log.read_text)
        children = psutil.Process(run.pid).children()
        [source] = [child for child in children if "--name=s1" in child.cmdline()]
        source.kill()
        assert run.wait(PATIENCE) == 1
    finally:
        run.terminate()
        run.wait()

    assert error_of(log.read_text()) == "source s1 failed: its process was killed by SIGKILL"
    assert final_files(out) == ["s2/s2.bin"]
    assert_delivered(scenario, out, ["s2"])
    assert not any(child.is_running() for child in children)


def test_daemons_deliver_the_rest_and_give_up_on_a_source_that_is_gone(tmp_path, daemons):
    scenario = with_a_slow_first_source(tmp_path, "fresh", network={"silence": 1})
    daemons.plan(scenario, proxy=False)
    daemons.start("s1", "s2", "r1")
    listening(daemons, "s1", "s2", "r1")
    daemons.start("destination", options=["--set", "stop.timeout=3"])
    under_way(lambda: daemons.log("destination"))
    daemons.kill("s1")
    statuses = daemons.wait()

    assert statuses["destination"] == statuses["r1"] == 1
    for name in ("destination", "r1"):
        assert error_of(daemons.log(name)) == f"{name}: no progress for 3 s while waiting for s1"
    assert final_files(daemons.out) == ["s2/s2.bin"]
    assert_delivered(scenario, daemons.out, ["s2"])
    result = read_result(daemons.out)
    assert [result["complete"], *(s["complete"] for s in result["sources"].values())] == (
        [False, False, True]
    )
