"""Whatever a scenario holds, it loads or is refused by name. Nothing else is ever raised."""

import copy
import datetime
import json
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bdlt
from bdlt.scenario.building import build_config
from bdlt.scenario.checks import warnings_for
from bdlt.scenario.inputs import source_symbols
from bdlt.scenario.loading import parse_value
from bdlt.scenario.model import key_paths
from tests.scenario.helpers import CLEAN, refusal, saved

EVERY_KEY = tomllib.loads((Path(__file__).parent / "data/format-1.toml").read_text())

ODD = [
    *(True, -1, 0, 1, 2**63, 16**5000, 0.5, 1e-320, 1e299, float("inf"), float("nan")),
    *("", " ", "x", "0", "²", "1e999", "-5%", "1,5", "..", "a\0b", "\x1b[2J", "\ud800", "x" * 9000),
    *([], [1], ["x"], [[]], [[2, 1]], [{}], [None], {}, {"x": 1}, {"1": "x"}, {"name": 1}),
    datetime.date(2026, 1, 1),
]


def with_value(path, value):
    scenario = table = copy.deepcopy(EVERY_KEY)
    for key in path[:-1]:
        if not isinstance(table.get(key), list | dict):
            table[key] = {}
        table = table[key][0] if isinstance(table[key], list) else table[key]
    table[path[-1]] = value
    return scenario


def use(scenario, changes=None):
    loaded = bdlt.load_scenario(scenario, changes)
    build_config(loaded, read_traces=False)
    warnings_for(loaded)
    json.dumps(loaded.to_dict(), allow_nan=False, ensure_ascii=False).encode()
    return loaded


def test_any_value_in_any_key_loads_or_gets_a_short_printable_refusal():
    # The two hops take the same table as a link does.
    paths = [path for path in key_paths(bdlt.Scenario) if path[0] != "loss" or len(path) < 3]
    for path in paths:
        refused = 0
        for value in ODD:
            try:
                use(with_value(path, value))
            except bdlt.InputError as error:
                refused += 1
                for line in str(error).split("\n"):
                    assert line.startswith("scenario: "), line
                    assert line.isprintable() and len(line) < 400, line
                    assert "Input should" not in line and "sys." not in line, line
        assert refused >= 12, path


@pytest.mark.parametrize("file", ["x" * 300, "loop/x", "loop", "/dev/null", "/", "net.toml/x"])
def test_a_file_that_cannot_be_sent_is_refused_by_its_key(tmp_path, file):
    (tmp_path / "loop").symlink_to("loop")
    path = saved(tmp_path, f'[[sources]]\nfile = "{file}"')
    with pytest.raises(bdlt.InputError, match=r"net\.toml: sources\[1\]\.file: "):
        source_symbols(bdlt.load_scenario(path))


@settings(max_examples=200)
@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.binary(max_size=4))
def test_a_damaged_file_loads_or_is_refused_by_its_name(tmp_path_factory, start, cut, junk):
    data = CLEAN.encode()
    path = saved(tmp_path_factory.getbasetemp(), data[:start] + junk + data[start + cut :])
    try:
        use(path)
    except bdlt.InputError as error:
        assert str(error).startswith(f"{path}: ")


PARTS = ["sources", "relays", "links", "code", "loss", "source_relay", "north", "*", "1", "9", ""]
PARTS += ["name", "file", "seed", "relay_degrees", "delay"]


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from(PARTS), min_size=1, max_size=4).map(".".join),
    st.sampled_from(["1", "x", "[]", "[1]", "{}", "[{name = 1}]", "", "[" * 2000]),
)
def test_any_change_applies_or_is_refused_and_leaves_the_original_alone(key, text):
    original = tomllib.loads(CLEAN)
    with suppress(bdlt.InputError):
        use(original, {key: parse_value(text)})
    assert original == tomllib.loads(CLEAN)


def test_a_mapping_may_hold_paths_tuples_and_numpy_values(tmp_path):
    scenario = use(
        {
            "seed": np.int64(3),
            "pace": None,
            "code": {"relay_degrees": dict(zip(np.arange(1, 3), np.full(2, 0.5), strict=True))},
            "sources": ({"file": tmp_path / "a.log"},),
        }
    ).to_dict()
    assert scenario["seed"] == 3
    assert scenario["code"]["relay_degrees"] == {"1": 0.5, "2": 0.5}
    assert scenario["sources"] == [{"name": "a", "file": str(tmp_path.resolve() / "a.log")}]


def test_a_mapping_that_holds_itself_is_refused():
    scenario = {}
    scenario["code"] = scenario
    assert "nested too deeply" in refusal(scenario)
