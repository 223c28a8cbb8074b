"""The command line as a whole."""

import subprocess
import sys
import tomllib

import pytest
import typer.main

import bdlt
from bdlt.cli.app import build_app
from tests.support import processes
from tests.support.scenarios import generated

COMMANDS = typer.main.get_command(build_app()).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_every_commands_help_has_an_example(name):
    assert f"`bdlt {name}" in COMMANDS[name].help


def test_there_are_a_version_help_and_shell_completion(monkeypatch):
    assert processes.bdlt("--version").stdout == f"bdlt {bdlt.__version__}\n"
    listed = processes.bdlt("--help").stdout
    assert all(name in listed for name in [*COMMANDS, "--install-completion"])
    monkeypatch.setenv("_BDLT_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "bdlt de")
    monkeypatch.setenv("COMP_CWORD", "1")
    assert sorted(processes.bdlt().stdout.split()) == ["demo", "design", "destination"]


def test_init_writes_the_tuned_code_and_replaces_nothing(tmp_path):
    (tmp_path / "my data").mkdir()
    for name in ('a "b".log', "r1.log", "my data/r1.log"):
        (tmp_path / name).write_text(name)
    arguments = ("init", 'a "b".log', "r1.log", "my data/r1.log", "my data")
    assert processes.bdlt(*arguments, cwd=tmp_path).returncode == 0
    text = (tmp_path / "scenario.toml").read_text()
    written = tomllib.loads(text)
    assert (written["code"]["combining"], written["code"]["precode"]) == ("fresh", True)
    assert [source["file"] for source in written["sources"]] == list(arguments[1:])
    assert 'combining = "overwrite"' in text
    assert bdlt.simulate(tmp_path / "scenario.toml")["complete"]

    again = processes.bdlt(*arguments, cwd=tmp_path)
    assert (again.returncode, "already exists" in again.stderr) == (2, True)
    missing = processes.bdlt("init", "nothing.log", "--out", "other.toml", cwd=tmp_path)
    assert (missing.returncode, "nothing.log: No such file" in missing.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "--set", "code.bufer=4"], "scenario.toml: code.bufer: unknown key; did you mean"),
        (["run", "--set", "seed"], "write KEY=VALUE"),
        (["run", "--out", "scenario.toml"], "cannot use"),
        (["run", "--set", "sources=[{file='.'}]"], "the output folder"),
        (["run", "--pcap", "scenario.toml"], "scenario.toml"),
        (["source", "--name", "s11"], "no source is named 's11'; did you mean 's1'?"),
        (["relay", "--name", "r1"], "cannot find each other"),
        (["proxy"], "proxy.address"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(tmp_path, arguments, cause):
    processes.save(generated([10]), tmp_path / "scenario.toml")
    done = processes.bdlt(arguments[0], "scenario.toml", *arguments[1:], cwd=tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr


@pytest.mark.parametrize(("role", "name"), [("source", "s1"), ("relay", "r1"), ("proxy", None)])
def test_a_daemon_loads_only_what_its_role_needs(tmp_path, role, name):
    scenario = generated([10], code={"combining": "fresh"}, stop={"timeout": 0.5})
    scenario["proxy"] = {"address": f"127.0.0.1:{processes.free_ports(1)[0]}"}
    command = [sys.executable, "-X", "importtime", "-m", "bdlt", role]
    command += [processes.save(scenario, tmp_path / "s.toml"), *(["--name", name] if name else [])]
    errors = subprocess.run(command, capture_output=True, text=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in errors.splitlines()}
    assert "no progress" in errors
    assert "msgpack" in loaded
    assert not loaded & {"numba", "scipy", "matplotlib", "rich", "cryptography", "jinja2"}


def test_the_public_names_are_the_promised_ones():
    promised = "Decoder Encoder InputError Network RunError Scenario design load_scenario predict"
    assert bdlt.__all__ == [*promised.split(), "run", "simulate"]
    assert all(callable(getattr(bdlt, name)) for name in bdlt.__all__)
