"""What the playbook checks and packs before it touches a host, and the systemd unit."""

import json
import re
import shlex
import shutil
import tarfile
import zipfile

import pytest
import yaml

from bdlt import InputError, RunError, load_scenario
from bdlt.counters import write_counters
from bdlt.deploy.testbed.gathering import gather
from bdlt.deploy.testbed.planning import plan
from bdlt.deploy.testbed.request import Request
from bdlt.results import new_result, with_counters
from bdlt.simulation.virtual import VirtualNetwork
from nodes.files import write_atomically, write_json
from tests.deploy.helpers import ROOT, need, run
from tests.support.processes import read_result, save
from tests.support.scenarios import of_files

PLACES = {"a": ["s1"], "b": ["s2", "r1"], "c": ["destination"]}


def request_for(folder, places=PLACES, address="host-{}", scenario=None, key=True):
    staging = folder / "staging"
    staging.mkdir()
    with zipfile.ZipFile(staging / "bdlt.whl", "w") as wheel:
        needs = ["numba>=0.60", "numpy>=2", "scipy>=1", "pytest; extra == 'test'"]
        wheel.writestr("bdlt.dist-info/METADATA", "".join(f"Requires-Dist: {n}\n" for n in needs))
    hosts = {
        host: {
            "bdlt_nodes": nodes,
            "bdlt_address": address.format(host),
            "bdlt_listen": "",
            "bdlt_port": 7000,
        }
        for host, nodes in places.items()
    }
    scenario = scenario or save(of_files(folder, [10, 20]), folder / "scenario.toml")
    return Request(
        folder=folder, scenario=scenario, out="out", staging=staging, key=key, hosts=hosts
    )


def unpacked(planned, host):
    with tarfile.open(planned["hosts"][host]["bundle"]) as archive:
        return {entry.name: archive.extractfile(entry).read() for entry in archive}


def test_each_host_gets_one_key_and_only_its_own_sources_files(tmp_path):
    planned = plan(request_for(tmp_path))
    bundles = [unpacked(planned, host) for host in PLACES]
    assert [[name for name in bundle if "input" in name] for bundle in bundles] == [
        ["input/s1/s1.bin"], ["input/s2/s2.bin"], [],
    ]  # fmt: skip
    [key] = {bundle["key"].decode().strip() for bundle in bundles}
    assert len(key) == 64
    assert key not in json.dumps(planned)


def test_only_the_destinations_host_installs_the_compiler(tmp_path):
    planned = plan(request_for(tmp_path))
    assert unpacked(planned, "b")["requirements.txt"].split() == [b"numpy>=2"]
    assert unpacked(planned, "c")["requirements.txt"].split() == [b"numba>=0.60", b"numpy>=2"]


def test_losses_with_no_proxy_to_play_them_get_a_warning(tmp_path):
    request = request_for(tmp_path, key=False)
    assert plan(request)["warnings"] == []
    save(of_files(tmp_path, [10, 20], loss=(0.1, 0)), request.scenario)
    assert "no host has the proxy" in plan(request)["warnings"][0]


def test_the_key_can_be_turned_off(tmp_path):
    bundle = unpacked(plan(request_for(tmp_path, key=False)), "c")
    assert "key" not in bundle
    assert "key_file" not in json.loads(bundle["scenario.json"])


@pytest.mark.parametrize("address", ["2001:db8::{}", "[2001:db8::{}]"])
def test_a_hosts_nodes_take_its_address_and_one_port_each(tmp_path, address):
    scenario = json.loads(
        unpacked(plan(request_for(tmp_path, PLACES, address)), "a")["scenario.json"]
    )
    assert [
        (node["address"], node["listen"]) for node in scenario["sources"] + scenario["relays"]
    ] == [
        ("[2001:db8::a]:7000", ":7000"),
        ("[2001:db8::b]:7000", ":7000"),
        ("[2001:db8::b]:7001", ":7001"),
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"c": ["destinaton"]}, "c: the scenario has no node named .* did you mean 'destination'"),
        ({"c": ["destination", "r1"]}, "'r1' is placed twice"),
        ({"b": ["s2"]}, "no host has 'r1'"),
    ],
)
def test_an_inventory_that_does_not_fit_the_scenario_is_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        plan(request_for(tmp_path, PLACES | change))


def test_a_different_file_in_the_output_folder_is_refused_and_the_same_one_is_not(tmp_path):
    request = request_for(tmp_path, key=False)
    there = tmp_path / "out" / "files" / "s1" / "s1.bin"
    there.parent.mkdir(parents=True)
    shutil.copy(tmp_path / "s1.bin", there)
    plan(request)
    there.write_bytes(b"0123456789")
    with pytest.raises(RunError, match="is a different file"):
        plan(request)


def test_a_run_that_never_started_leaves_the_earlier_result(tmp_path):
    request = request_for(tmp_path)
    plan(request)
    (tmp_path / "out" / "result.json").write_text("earlier")
    with pytest.raises(RunError, match="no node was started"):
        gather(request)
    assert (tmp_path / "out" / "result.json").read_text() == "earlier"


def test_gathering_merges_what_came_back_and_names_each_node_that_ended_badly(tmp_path, capsys):
    request, host = request_for(tmp_path, key=False), tmp_path / "host"
    planned, scenario = plan(request), load_scenario(request.scenario)
    network = VirtualNetwork(scenario, direct=True)
    network.start()
    network.run()
    result = new_result(scenario, network.summary, "sockets", "run")
    own = {"destination": network.counters["destination"]}
    write_json(host / "result.json", with_counters(result, network.config, own))
    for name, status in {"s1": "0", "r1": "1", "destination": "0"}.items():
        write_counters(host, name, network.counters[name])
        write_atomically(host / "status" / name, status)
        write_atomically(host / "logs" / f"{name}.log", "first\nlast\n")
    with tarfile.open(planned["hosts"]["c"]["results"], "w") as archive:
        archive.add(host, ".")
    gather(request)
    assert list(read_result(tmp_path / "out")["nodes"]) == ["s1", "r1", "destination"]
    troubles = capsys.readouterr().out.splitlines()[-2:]
    assert troubles == ["s2 on b did not report back", "r1 on b exited 1: last"]


def test_the_example_inventory_places_the_example_scenario(tmp_path):
    hosts = yaml.safe_load((ROOT / "deploy/inventory.example.yml").read_text())["all"]["hosts"]
    places = {host: variables["bdlt_nodes"] for host, variables in hosts.items()}
    planned = plan(request_for(tmp_path, places, scenario=ROOT / "examples/compose/scenario.toml"))
    assert sum(len(host["nodes"]) for host in planned["hosts"].values()) == 8
    assert planned["warnings"] == []


@pytest.mark.system
@pytest.mark.parametrize(
    ("instance", "words"),
    [
        ("destination", ["destination"]),
        ("source-north-east", ["source", "--name=north-east"]),
        (r"relay-\x24HOME\x20\x22\x25s\x60id\x60", ["relay", '--name=$HOME "%s`id`']),
    ],
)
def test_the_units_instance_becomes_a_role_and_a_name(tmp_path, instance, words):
    need("systemd-analyze", root=False)
    unit = shutil.copy(ROOT / "deploy/bdlt@.service", tmp_path / f"bdlt@{instance}.service")
    assert run("systemd-analyze", "verify", unit).stdout == ""
    parsed = run("systemd-analyze", "verify", unit, env={"SYSTEMD_LOG_LEVEL": "debug"}).stdout
    line = re.sub(r"\\([$`])", r"\1", re.findall(r"Command Line: (.*)", parsed)[0])
    command = shlex.split(line.replace("/opt/bdlt/bin/bdlt", "printf '%s;'"))
    expected = [*words, "/etc/bdlt/scenario.toml", "--out", "out", ""]
    assert run(*command).stdout.split(";") == expected
