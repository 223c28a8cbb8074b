"""Real processes meet trouble, and their messages name its cause."""

import shutil
import socket
import subprocess

import pytest

from bdlt import load_scenario
from bdlt.simulation.single import simulate_files
from tests.failures.helpers import KIB, error_of, files, final_files, listening
from tests.support.processes import BDLT, PATIENCE, bdlt, save
from tests.support.scenarios import assert_delivered


@pytest.mark.parametrize(
    ("name", "awaited"),
    [
        ("s1", "r1"),
        ("r1", "destination, s1"),
        ("destination", "r1"),
        ("proxy", "s1, r1, destination"),
    ],
)
def test_a_node_left_alone_gives_up_and_says_whom_it_waited_for(tmp_path, daemons, name, awaited):
    daemons.plan(files(tmp_path, [10], "overwrite", stop={"timeout": 0.5}), proxy=name == "proxy")
    daemons.start(name)
    assert daemons.wait() == {name: 1}
    log = daemons.log(name)
    assert error_of(log) == f"{name}: no progress for 0.5 s while waiting for {awaited}"
    assert "warning" not in log


async def test_a_changing_file_and_one_in_the_way_are_named_and_the_rest_arrives(tmp_path, network):
    scenario, out = files(tmp_path, [4000 * KIB, 50 * KIB, 50 * KIB], "overwrite"), tmp_path / "out"
    scenario["sources"][0]["rate"] = "500kbit"
    (out / "files/s2").mkdir(parents=True)
    (out / "files/s2/s2.bin").write_bytes(b"yesterday's work")
    running = await network(scenario)
    await running.wait_until(lambda progress: progress["received"])
    with (tmp_path / "in/s1.bin").open("r+b") as file:
        file.write(b"an edit that keeps the size")
    result = await running.result()

    assert result["failure"] == (
        "source s1 failed: s1.bin changed while it was being sent; send a copy of it; "
        f"source s2 failed: {out}/files/s2/s2.bin already exists and is a different file; "
        "move it away or choose another output folder"
    )
    assert final_files(out) == ["s2/s2.bin", "s3/s3.bin"]
    assert (out / "files/s2/s2.bin").read_bytes() == b"yesterday's work"
    assert_delivered(scenario, out, ["s3"])


def on_a_small_disk(folder, *command):
    """Run `command` with its own 1 MiB disk at folder/disk, then copy that to folder/out."""
    script = 'mount -t tmpfs -o size=1m none disk && "$@"; status=$?; cp -r disk out; exit $status'
    (folder / "disk").mkdir(parents=True)
    return subprocess.run(
        ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh", *command],
        cwd=folder, capture_output=True, text=True, timeout=PATIENCE,
    )  # fmt: skip


@pytest.mark.system
def test_a_full_disk_is_named_and_what_fitted_is_kept(tmp_path):
    if not shutil.which("unshare") or on_a_small_disk(tmp_path / "probe", "true").returncode:
        pytest.skip("mounting a small disk needs root or user namespaces")
    scenario = files(tmp_path, [2000 * KIB], "fresh", code={"block_symbols": 400})
    save(scenario, tmp_path / "net.toml")
    done = on_a_small_disk(tmp_path, *BDLT, "run", "net.toml", "--out", "disk")

    assert done.returncode == 1
    assert error_of(done.stderr).startswith(
        f"source s1 failed: cannot write {tmp_path}/disk/partial/s1/s1.bin.partial: "
        "No space left on device"
    )
    assert final_files(tmp_path / "out") == []
    resumed = simulate_files(load_scenario(scenario), tmp_path / "out")  # Now there is room.
    assert resumed["sources"]["s1"]["resumed_symbols"] == 800
    assert_delivered(scenario, tmp_path / "out")


@pytest.mark.parametrize("command", [["run"], ["relay", "--name", "r1"]], ids=["run", "relay"])
def test_a_port_in_use_is_named(tmp_path, command):
    scenario = files(tmp_path, [10], "overwrite")
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        address = scenario["relays"][0]["address"] = f"127.0.0.1:{taken.getsockname()[1]}"
        done = bdlt(*command, save(scenario, tmp_path / "net.toml"), "--out", tmp_path / "out")
    assert done.returncode == 1
    assert error_of(done.stderr).endswith(f"listen on {address}: the port is already in use")


def test_nodes_whose_scenarios_disagree_say_in_what(tmp_path, daemons):
    daemons.plan(files(tmp_path, [10], "overwrite"), proxy=False)
    daemons.start("s1", options=["--set", "code.buffer=4", "--set", "seed=2"])
    listening(daemons, "s1")
    daemons.start("r1", options=["--set", "stop.timeout=2"])
    assert daemons.wait("r1") == {"r1": 1}
    cause = "runs a scenario that disagrees with ours in seed, code"
    assert f"s1 {cause}" in error_of(daemons.log("r1"))
    assert f"warning: r1 {cause}" in daemons.log("s1")  # Long before its own time-out.
