"""docs/scenario.md stays in step with the model."""

import re
import tomllib
from pathlib import Path

import pytest
from pydantic import ValidationError

import bdlt
from bdlt.scenario import model
from bdlt.scenario.values import NAMED_DEGREES
from protocol.code.rules import RULES

PAGE = (Path(__file__).parents[2] / "docs/scenario.md").read_text(encoding="utf-8")

TABLES = {
    "Top level": model.Scenario,
    "[code]": model.Code,
    "Every node": model.NodeTable,
    "[[sources]]": model.SourceTable,
    "[[relays]]": model.RelayTable,
    "[proxy]": model.ProxyTable,
    "[loss]": model.Loss,
    "[[links]]": model.LinkTable,
    "Link settings": model.Impairments,
    "gilbert_elliott": model.GilbertElliott,
    "[[windows]]": model.WindowTable,
    "[stop]": model.Stop,
    "[network]": model.Network,
}
REQUIRED = {
    "Top level": {"sources": [{"symbols": 1}]},
    "[[links]]": {"from": "a", "to": "b"},
    "gilbert_elliott": {"p": 0.1, "r": 0.1},
    "[[windows]]": {"sources": ["a"]},
}


def rows(heading, first="Key"):
    """The rows of a table under this heading, by their first cell."""
    section = re.split(rf"^#+ `?{re.escape(heading)}`?\n", PAGE, flags=re.M)[1]
    lines = section[section.index(f"| {first} |") :].split("\n\n")[0].splitlines()[2:]
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    return {key.strip("`"): rest for key, *rest in cells}


def accepts(heading, key, value):
    try:
        TABLES[heading].model_validate(REQUIRED.get(heading, {}) | {key: value})
    except ValidationError:
        return False
    return True


def number(text):
    if power := re.fullmatch(r"2\^(\d+)(-1)?", text):
        return 2 ** int(power[1]) - bool(power[2])
    return int(text) if text.isdigit() else float(text)


def test_every_table_has_a_section():
    def below(table):
        return {table}.union(*map(below, table.__subclasses__()))

    assert set(TABLES.values()) == below(model.Table) - {model.Table}


@pytest.mark.parametrize("heading", TABLES)
def test_a_section_lists_exactly_its_tables_keys(heading):
    table = TABLES[heading]
    own = table.model_fields.keys() - table.__base__.model_fields.keys()
    keys = {table.model_fields[name].alias or name for name in own}
    if table is model.Scenario:
        keys = {key for key in keys if f"[{key}]" not in PAGE}
    assert rows(heading).keys() == keys


@pytest.mark.parametrize("heading", TABLES)
def test_the_ranges_are_the_models(heading):
    for key, (_, allowed, _) in rows(heading).items():
        if bounds := re.fullmatch(r"(\d\S*) to (\d\S*)", allowed):
            low, high = number(bounds[1]), number(bounds[2])
            assert accepts(heading, key, low) and accepts(heading, key, high), key
            assert not accepts(heading, key, low / 2 if 0 < low < 1 else low - 1), key
            assert not accepts(heading, key, high + 1), key
        elif allowed.startswith("`"):
            assert all(accepts(heading, key, word) for word in re.findall(r"`(\w+)`", allowed))


@pytest.mark.parametrize("heading", ["Top level", "[code]", "[loss]", "[stop]", "[network]"])
def test_writing_out_the_defaults_changes_nothing(heading):
    plain = {"sources": [{"symbols": 1}]}
    prefix = "" if heading == "Top level" else heading.strip("[]") + "."
    defaults = {
        prefix + key: tomllib.loads(f"value = {default.strip('`')}")["value"]
        for key, (default, _, _) in rows(heading).items()
        if default.startswith("`")
    }
    assert defaults
    assert bdlt.load_scenario(plain, defaults).to_dict() == bdlt.load_scenario(plain).to_dict()


def test_every_rule_and_named_distribution_is_listed():
    assert rows("[code]", "`combining` | The relay").keys() == {*RULES, "fresh"}
    assert rows("Named distributions", "Name").keys() == NAMED_DEGREES.keys()


def test_the_sample_loads():
    sample = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.S)[1])
    assert list(bdlt.load_scenario(sample).nodes)[:2] == ["north", "south"]
