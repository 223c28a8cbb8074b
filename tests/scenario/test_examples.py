"""Every scenario in examples/ runs as it stands, and shows what its comment says."""

import re
import shlex
from pathlib import Path

import pytest

import bdlt
from bdlt.scenario.checks import warnings_for
from bdlt.simulation.single import simulate_files, simulate_statistics

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "examples").glob("*.toml"))
BEST_PROTECTED_FIRST = {
    "unequal": ["telemetry", "logs", "images"],
    "windows": ["urgent-1", "bulk-1"],
}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_reaches_its_stop(tmp_path, path):
    scenario = bdlt.load_scenario(path)
    assert warnings_for(scenario) == []
    experiment = scenario.stop.reception_overhead is not None
    result = simulate_statistics(scenario) if experiment else simulate_files(scenario, tmp_path)
    assert result["failure"] is None
    assert result["complete"] is not experiment
    assert result["erasure_rate"] < 0.05
    rates = [result["sources"][n]["erasure_rate"] for n in BEST_PROTECTED_FIRST.get(path.stem, [])]
    assert rates == sorted(rates)

    commands = [shlex.split(line) for line in re.findall(r"^# +(bdlt .*)", path.read_text(), re.M)]
    assert {ROOT / command[2] for command in commands} == {path}
