"""`bdlt run` and `bdlt.Network`: steering a run, and how it ends."""

import asyncio
import json
import signal
import subprocess

import psutil
import pytest

import bdlt
from tests.support import processes
from tests.support.processes import BDLT, read_result, save, wait_for
from tests.support.scenarios import assert_delivered, generated, of_files

FRESH = {"combining": "fresh"}


def held_up(scenario):
    """The scenario with its only relay's last hop so slow that the run lasts until it is freed."""
    return scenario | {"links": [{"from": "r1", "to": "destination", "rate": "200kbit"}]}


@pytest.fixture
def slow_run(tmp_path):
    """A `bdlt run` in mid-transfer, and its children by role."""
    path = save(held_up(generated([5000], code=FRESH)), tmp_path / "scenario.toml")
    command = [*BDLT, "run", path, "--out", tmp_path / "out", "--progress", "json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            next(line for line in run.stdout if json.loads(line).get("received"))
            children = {child.cmdline()[4]: child for child in psutil.Process(run.pid).children()}
            assert set(children) == {"source", "relay", "proxy", "destination"}
            yield run, children
        finally:
            run.kill()


def _gone(child):
    try:
        return child.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_ctrl_c_stops_every_child_and_says_so(slow_run, tmp_path):
    run, children = slow_run
    run.send_signal(signal.SIGINT)
    _, errors = run.communicate()
    assert (run.returncode, errors) == (1, "error: interrupted by Ctrl-C\n")
    assert all(map(_gone, children.values()))
    result = read_result(tmp_path / "out")
    assert (result["complete"], result["failure"]) == (False, "interrupted by Ctrl-C")
    assert result["received"] > 0


@pytest.mark.parametrize(
    ("role", "name"), [("destination", "destination"), ("proxy", "proxy"), ("relay", "r1")]
)
def test_losing_a_node_that_it_cannot_do_without_stops_the_run_and_names_it(
    slow_run, tmp_path, role, name
):
    run, children = slow_run
    children[role].kill()
    _, errors = run.communicate()
    why = f"{name} failed: its process was killed by SIGKILL"
    assert (run.returncode, errors) == (1, f"error: {why}\n")
    assert all(map(_gone, children.values()))
    assert read_result(tmp_path / "out")["failure"] == why


def test_a_launcher_that_is_killed_leaves_no_node_behind(slow_run):
    run, children = slow_run
    run.kill()
    assert wait_for(lambda: all(map(_gone, children.values())))


def test_link_shows_and_changes_a_running_proxy(slow_run, tmp_path):
    run, out = slow_run[0], tmp_path / "out"

    def link(*words):
        return json.loads(processes.bdlt("link", out, *words, "--json").stdout)["links"]

    assert json.loads((out / "running.json").read_text())["control"].startswith("127.0.0.1:")
    assert (
        "r1 -> destination  up    loss   0.0%  rate 0.2 Mbit/s"
        in processes.bdlt("link", out).stdout
    )
    changed = link("s1", "r1", "loss=30%", "down")
    assert [(x["from"], x["loss"], x["down"]) for x in changed] == [
        ("s1", 0.3, True),
        ("r1", 0.3, True),
    ]
    assert [(x["loss"], x["down"]) for x in link("s1", "r1", "loss=0", "up")] == [(0, False)] * 2
    refused = processes.bdlt("link", out, "s1", "r1", "loss=30")
    assert refused.returncode == 2
    assert "write 0.3" in refused.stderr
    second = processes.bdlt("run", tmp_path / "scenario.toml", "--out", out)
    assert (second.returncode, "in use by another run" in second.stderr) == (2, True)

    link("r1", "destination", "rate=0")
    run.communicate()
    assert run.returncode == 0
    assert "loss = 0.3, down" in [event["event"] for event in read_result(out)["events"]]
    assert "no run is going" in processes.bdlt("link", out).stderr


async def test_a_network_is_steered_from_python(network, tmp_path):
    scenario = held_up(of_files(tmp_path / "in", [2_000_000], code=FRESH))
    running = await network(scenario)
    await running.wait_until(lambda progress: progress["received"])
    with pytest.raises(bdlt.InputError, match="did you mean 'r1'"):
        await running.set_link("r11", "destination", loss=0.5)
    with pytest.raises(bdlt.InputError, match="still running"):
        await running.start("r1")
    address = running.addresses["r1"]
    await running.kill("r1")
    assert set(running.pids) == {"s1", "destination", "proxy"}
    await running.start("r1")
    await running.set_link("r1", "destination", rate=0, loss=0.25)
    assert {link["loss"] for link in await running.links()} == {0, 0.25}
    assert (await running.result())["complete"]
    assert (running.addresses["r1"], running.pids) == (address, {})
    assert_delivered(scenario, running.out)


async def test_leaving_the_block_early_ends_every_process():
    async with bdlt.Network(held_up(generated([5000]))) as running:
        pids, out = running.pids, running.out
    assert not any(map(psutil.pid_exists, pids.values()))
    assert not out.exists()


async def test_run_works_where_a_loop_is_running_and_for_a_testbeds_addresses():
    scenario = generated([50], proxy={"address": "proxy.invalid:7000"})
    scenario["sources"][0]["address"] = "192.0.2.1:7000"
    assert asyncio.get_running_loop().is_running()
    assert bdlt.run(scenario)["complete"]
