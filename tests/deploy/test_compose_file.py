"""What `bdlt compose` writes, and `bdlt keygen` and `bdlt collect`, with no engine."""

import json
import re
import shutil
from pathlib import Path

import pytest
import yaml

from bdlt import InputError
from bdlt.deploy.compose import write_compose
from tests.deploy.helpers import ODD_NAMES, ROOT, oddly_named
from tests.support.processes import bdlt, save
from tests.support.scenarios import generated, of_files


def services_for(scenario, folder):
    target = folder / "docker-compose.yml"
    write_compose(save(scenario, folder / "scenario.toml"), target)
    return yaml.safe_load(target.read_text(encoding="utf-8"))["services"]


def as_compose_reads(text):
    assert "$" not in text.replace("$$", ""), f"{text} holds a variable"
    return text.replace("$$", "$")


def inputs_of(service):
    mounts = [mount for mount in service["volumes"] if isinstance(mount, dict)]
    assert all(mount["read_only"] for mount in mounts)
    # Without this, Compose 2 and later split a path at its colons.
    assert all(mount["bind"] == {"propagation": "rprivate"} for mount in mounts)
    return [as_compose_reads(m["source"]) for m in mounts if m["target"] != "/scenario.toml"]


def test_the_root_file_is_what_compose_writes_for_the_example(tmp_path):
    for folder in ("bdlt", "nodes", "protocol", "deploy", "examples/compose"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path))
        assert bdlt("compose", "examples/compose/scenario.toml", cwd=tmp_path).returncode == 0
    written = (tmp_path / "docker-compose.yml").read_text()
    assert written == (ROOT / "docker-compose.yml").read_text()


def test_each_node_has_a_container_and_only_a_source_sees_its_file(tmp_path):
    services = services_for(of_files(tmp_path, [10, 20], relays=2), tmp_path)
    assert {name: inputs_of(service) for name, service in services.items()} == {
        "s1": ["./s1.bin"], "s2": ["./s2.bin"], "r1": [], "r2": [], "destination": [], "proxy": [],
    }  # fmt: skip
    with_output = [name for name, service in services.items() if "./out:/out" in service["volumes"]]
    assert with_output == ["destination", "proxy"]


def test_names_stay_text(tmp_path):
    scenario = oddly_named(tmp_path / "in")
    plain = ["no", "null", "1e3", "source_1", "r1.x", "x-node", "a,b]", "*scenario"]
    scenario["relays"] += [{"name": name} for name in plain]
    services = services_for(scenario, tmp_path)

    assert all(re.fullmatch("[a-z0-9_-]+", name) for name in services)
    named = [as_compose_reads(service["command"][-1]) for service in services.values()]
    assert named[:-2] == [f"--name={name}" for name in ODD_NAMES + plain]
    files = [[f"./in/{Path(source['file']).name}"] for source in scenario["sources"]]
    assert list(map(inputs_of, services.values()))[:3] == files
    assert inputs_of(services["proxy"]) == ["./in/$trace 1.txt"]


def test_paced_sources_are_told_the_sizes_of_the_files_that_they_cannot_see(tmp_path):
    scenario = of_files(tmp_path, [10, 20], pace=100, stop={"transmission_overhead": 2})
    environment = services_for(scenario, tmp_path)["s1"]["environment"]
    assert json.loads(environment["BDLT_BYTES"]) == {"s1": 10, "s2": 20}


def test_it_replaces_its_own_file_and_no_other(tmp_path):
    services_for(generated([10]), tmp_path)
    assert "s2" in services_for(generated([10, 10]), tmp_path)
    (tmp_path / "docker-compose.yml").write_text("mine")
    with pytest.raises(InputError, match="is not from `bdlt compose`"):
        services_for(generated([10]), tmp_path)
    assert (tmp_path / "docker-compose.yml").read_text() == "mine"


def test_a_missing_input_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match=r"sources\[1\].file: cannot read .*gone.bin"):
        services_for({"sources": [{"file": "gone.bin"}]}, tmp_path)
    assert not (tmp_path / "docker-compose.yml").exists()


def test_keygen_writes_a_private_key_that_it_neither_shows_nor_replaces(tmp_path):
    done = bdlt("keygen", cwd=tmp_path)
    path = tmp_path / "bdlt.key"
    key = path.read_text().strip()
    assert len(bytes.fromhex(key)) == 32
    assert path.stat().st_mode & 0o777 == 0o600
    assert key not in done.stdout + done.stderr

    assert bdlt("keygen", path).returncode == 2
    assert path.read_text().strip() == key
