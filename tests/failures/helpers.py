"""Keeping a transfer slow enough to interfere with, and watching it."""

import json
import re

import pytest

from tests.support.processes import wait_for
from tests.support.scenarios import G8, of_files

both_rules = pytest.mark.parametrize("rule", ["overwrite", "fresh"])

KIB = 1024


def files(tmp_path, sizes, rule, **keys):
    """Γ is given, which spares the nodes from loading SciPy to design one."""
    code = {"combining": rule, "precode": True, "relay_degrees": G8} | keys.pop("code", {})
    return of_files(tmp_path / "in", sizes, code=code, **keys)


def held_back(scenario):
    """A small window and a long round trip allow about a hundred packets a second."""
    scenario["network"] = {"receive_buffer": 100 * KIB} | scenario.get("network", {})
    scenario["loss"]["relay_destination"] = {"loss": 0.05, "delay": 0.08}
    return scenario


async def let_go(network, relay):
    await network.set_link(relay, "destination", delay=0)


async def more_packets(network):
    """Wait for more packets than can have been on their way already."""
    target = network.progress["received"] + 40
    await network.wait_until(lambda progress: progress["received"] >= target)


def under_way(log):
    """Wait until the JSON progress in `log()` shows that packets are arriving."""

    def arriving():
        lines = [line for line in log().split("\n")[:-1] if line.startswith("{")]
        return any(json.loads(line).get("received") for line in lines)

    wait_for(arriving, "the first packets")


def error_of(log):
    [error] = re.findall(r"^error: (.*)", log, re.M)
    return error


def final_files(out):
    return sorted(str(path.relative_to(out / "files")) for path in out.glob("files/*/*"))


def listening(daemons, *names):
    for name in names:
        words = '"received"' if name == "destination" else "is listening"
        wait_for(lambda name=name, words=words: words in daemons.log(name), f"{name} to listen")
