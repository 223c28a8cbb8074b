"""From a file or a mapping to a checked `Scenario`, and back to a file."""

import json
import math
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bdlt.scenario.checks import check
from bdlt.scenario.defaults import fill_defaults, node_names
from bdlt.scenario.model import LISTS_OF_TABLES, SCENARIO_FORMAT, Scenario, UnknownKeyError
from bdlt.scenario.text import parse_toml, read_text
from bdlt.scenario.values import shown, suggestion
from protocol.errors import InputError
from protocol.wire.messages import printable

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]

_WORDING = {
    "missing": "this is required; add it",
    "list_type": "must be a list in [brackets], not {input}",
    "tuple_type": "must be a pair such as [1, 2.5], not {input}",
    "string_type": "must be text in quotes, not {input}",
    "bool_type": "must be true or false, not {input}",
    "bool_parsing": "must be true or false, not {input}",
    "greater_than": "must be above {gt}, not {input}",
    "greater_than_equal": "must be at least {ge}, not {input}",
    "less_than": "must be below {lt}, not {input}",
    "less_than_equal": "must be at most {le}, not {input}",
    "multiple_of": "must be a multiple of {multiple_of}, not {input}",
    "too_short": "must hold at least {min_length}",
    "too_long": "must hold at most {max_length}, not {actual_length}",
}
_DEEPEST = 16


def load_scenario(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario: a TOML file, a run's `result.json`, or the same keys as a mapping.

    `changes` sets keys first, such as `{"code.buffer": 4, "sources.north.weight": 2}`.
    Raises `InputError`, naming the file, the key and the fix.
    """
    base, origin = Path.cwd(), "scenario"
    if isinstance(scenario, Scenario):
        if not changes:
            return scenario
        base, origin, written = scenario._base, scenario.origin, scenario._written
    elif isinstance(scenario, Mapping):
        written = dict(scenario)
    else:
        path = Path(scenario)
        base, origin, written = path.absolute().parent, str(path), _read(path)
    data = _plain(written, origin)
    for key, value in (changes or {}).items():
        _change(data, key, _plain(value, f"{origin}: {key}"), f"{origin}: {key}")
    if type(data.get("format")) is int and data["format"] != SCENARIO_FORMAT:
        data = {"format": data["format"], "sources": [{}]}  # Its other keys mean nothing to us.
    try:
        loaded = Scenario.model_validate(data, context={"base": base})
    except ValidationError as error:
        raise InputError(explain(error, origin)) from None
    loaded._origin, loaded._base, loaded._written = origin, base, data
    fill_defaults(loaded)
    check(loaded)
    return loaded


def explain(error: ValidationError, origin: str) -> str:
    """One line for each problem. Lists are counted from 1."""
    lines = []
    for problem in error.errors()[:10]:
        cause = problem.get("ctx", {}).get("error")
        place = [*problem["loc"], *([cause.key] if isinstance(cause, UnknownKeyError) else [])]
        key = "".join(
            f"[{part + 1}]" if isinstance(part, int) else f".{part}"
            for part in place
            if str(part).strip()
        )
        if cause:
            text = str(cause)
        elif key.lstrip(".") in LISTS_OF_TABLES and problem["type"] in ("list_type", "missing"):
            text = f"give each of them a table of its own, headed [[{key.lstrip('.')}]]"
        elif problem["type"] in _WORDING:
            bounds = {name: _bound(bound) for name, bound in problem.get("ctx", {}).items()}
            text = _WORDING[problem["type"]].format(input=shown(problem["input"]), **bounds)
        else:
            text = problem["msg"].replace("Input should", "must")
        lines.append(printable(f"{origin}: {key.lstrip('.')[:200]}: {text}"))
    return "\n".join(lines)


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is that, and else plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def to_toml(data: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps({key: value for key, value in data.items() if value not in ([], {})})


def _bound(bound: object) -> object:
    return int(bound) if isinstance(bound, float) and bound.is_integer() else bound


def _plain(value: Any, where: str, depth: int = 0) -> Any:
    """A copy as a file would hold it, of paths, tuples and NumPy's values too. None is left out."""
    if depth > _DEEPEST:
        raise InputError(f"{where}: its values are nested too deeply")
    if isinstance(value, Mapping):
        return {
            str(key): _plain(item, where, depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item, where, depth + 1) for item in value]
    if isinstance(value, int) and value.bit_length() > 990:
        return math.inf  # No key takes either, and Python refuses to print the longest integers.
    return value if isinstance(value, int | float | str | None) else str(value)


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if not text.lstrip().startswith("{"):
        return parse_toml(text, str(path))
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    inner = data.get("scenario", data)
    if not isinstance(inner, dict):
        raise InputError(f"{path}: scenario: must be a table")
    return inner


def _change(data: dict[str, Any], key: str, value: Any, where: str) -> None:
    """In a list of tables, the next part of `key` is a name, a position from 1, or * for all."""
    head, _, rest = key.partition(".")
    if head not in LISTS_OF_TABLES or not rest:
        _set(data, key.split("."), value, where)
        return
    if head == "relays" and not data.get(head):
        data[head] = [{}]
    tables = _tables(data, head)
    sources, relays = node_names(_tables(data, "sources"), _tables(data, "relays"))
    positions = [str(number) for number in range(1, len(tables) + 1)]
    names = {"sources": sources, "relays": relays}.get(head, positions)
    for labels in (names, positions, ["*"] * len(tables)):
        chosen = [row for row, label in enumerate(labels) if rest.startswith(f"{label}.")]
        for row in chosen:
            _set(tables[row], rest[len(labels[row]) + 1 :].split("."), value, where)
        if chosen:
            return
    if not tables:
        raise InputError(f"{where}: the scenario has no [[{head}]]")
    label, dot, _ = rest.partition(".")
    fix = suggestion(label, [*names, "*"]) if dot else f"write {head}.{names[0]}.KEY"
    raise InputError(f"{where}: {f'there is no {label!r}' if dot else 'a part is missing'}; {fix}")


def _tables(data: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    given = data.get(key)
    return [table for table in given if isinstance(table, dict)] if isinstance(given, list) else []


def _set(table: dict[str, Any], parts: Sequence[str], value: Any, where: str) -> None:
    for part in parts[:-1]:
        inner = table.setdefault(part, {})
        if part in ("source_relay", "relay_destination") and not isinstance(inner, dict):
            inner = table[part] = {"loss": inner}
        if not isinstance(inner, dict):
            raise InputError(f"{where}: {part} is not a table; set it as a whole")
        table = inner
    if value is None:
        table.pop(parts[-1], None)
    else:
        table[parts[-1]] = _plain(value, where)
