import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

import bdlt
from bdlt import results
from bdlt.__main__ import main
from bdlt.simulation.virtual import VirtualNetwork
from nodes.files import write_json
from tests.support.processes import PATIENCE, read_result
from tests.support.scenarios import G4, generated

ODD_NAME = '<b>&"x'
KINDS = ["odd", "fresh", "empty", "many", "trials", "failed", "sparse"]


def edited(folder, change):
    result = read_result(folder)
    change(result)
    (folder / "result.json").write_text(json.dumps(result))
    return folder


def faulty_run(out):
    """s2 dies at 1.5 s, s3 never starts, and s1's link is out from 0.5 s to 0.75 s."""
    scenario = generated(
        [64, 4000, 64], code={"relay_degrees": G4}, symbol_bits=64, pace=200, stop={"timeout": 1},
        links=[{"from": "s1", "to": "r1", "outages": [[0.5, 0.75]]}],
    )  # fmt: skip
    network = VirtualNetwork(bdlt.load_scenario(scenario))
    network.start("s1", "s2", "r1", "destination", "proxy")
    network.at(1.5, lambda: network.kill("s2"))
    network.run()
    result = results.new_result(network.scenario, network.summary, "simulation", None)
    write_json(out / "result.json", results.with_counters(result, network.config, network.counters))


def command(*arguments):
    """Run a `bdlt` command in this process, which costs far less than starting one."""
    words, out, err = ["bdlt", *map(str, arguments)], io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", words),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as end,
    ):
        main()
    return subprocess.CompletedProcess(words, end.value.code, out.getvalue(), err.getvalue())


def python(code, *arguments, **options):
    """Run code in an interpreter of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    words = [sys.executable, "-P", "-c", code, *map(str, arguments)]
    return subprocess.run(words, text=True, timeout=PATIENCE, **options)
