"""What the deployment tests share."""

import os
import random
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.processes import PATIENCE
from tests.support.scenarios import G4

ROOT = Path(__file__).parents[2]
ODD_NAMES = ['<b>&"x', "$HOME ${x} `id`", "Nørre: 'Å' #1", "{{ 7 * 7 }}", "-no"]


def run(*command, check=True, timeout=PATIENCE, env=None, **options):
    """`env` adds to the environment. The result's `stdout` has both streams."""
    done = subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=timeout,
        env=os.environ | (env or {}),
        **options,
    )
    assert not check or done.returncode == 0, done.stdout
    return done


def need(*programs, root=True):
    if root and os.geteuid() != 0:
        pytest.skip("needs root")
    for program in programs:
        if shutil.which(program) is None:
            pytest.skip(f"needs {program}")


def oddly_named(folder):
    """Two private files, a folder, a loss trace and two relays, with names that shells act on."""
    folder.mkdir(parents=True)
    *sources, first, second = ODD_NAMES
    for number, name in enumerate(sources):
        path = folder / f"{name}.bin"
        if number == 2:
            path = path / "inner" / name
            path.parent.mkdir(parents=True)
        path.write_bytes(random.Random(number).randbytes(20_000))
        path.chmod(0o600)
    (folder / "$trace 1.txt").write_text("0 0 0 1 0\n")
    return {
        "symbol_bits": 2048,
        "code": {"relay_degrees": G4},
        "sources": [{"name": name, "file": str(folder / f"{name}.bin")} for name in sources],
        "relays": [{"name": first}, {"name": second}],
        "loss": {"source_relay": 0.05, "relay_destination": 0.1},
        "links": [{"from": first, "to": "destination", "trace": str(folder / "$trace 1.txt")}],
    }


def contents(path):
    """A file's bytes, or those of each file in a folder."""
    if path.is_dir():
        return {entry.name: contents(entry) for entry in path.iterdir()}
    return path.read_bytes()


def assert_arrived(scenario, out):
    sent = {source["name"]: Path(source["file"]) for source in scenario["sources"]}
    assert contents(out / "files") == {
        name: {path.name: contents(path)} for name, path in sent.items()
    }
