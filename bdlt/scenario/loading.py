"""From a file or a mapping to a checked `Scenario`, and back to a file."""

import copy
import json
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bdlt.scenario.checks import check, fill_defaults
from bdlt.scenario.model import SCENARIO_FORMAT, Scenario, UnknownKeyError
from bdlt.scenario.text import parse_toml, read_text
from bdlt.scenario.values import suggestion
from protocol.errors import InputError
from protocol.wire.messages import printable

ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]

_WORDING = {
    "missing": "this key is required",
    "model_type": "must be a table",
    "list_type": "must be a list; a list of tables takes double brackets, like [[sources]]",
}


def load_scenario(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario: a TOML file, a run's `result.json`, or the same keys as a mapping.

    `changes` sets keys first, such as `{"code.buffer": 4, "sources.north.weight": 2}`.
    Raises `InputError`, naming the file, the key and the fix.
    """
    base, origin = Path.cwd(), "scenario"
    if isinstance(scenario, Scenario):
        if not changes:
            return scenario
        data, origin = copy.deepcopy(scenario._written), scenario.origin
        base = scenario._base
    elif isinstance(scenario, Mapping):
        data = json.loads(json.dumps(dict(scenario), default=_plain))
    else:
        path = Path(scenario)
        base, origin, data = path.absolute().parent, str(path), _read(path)
    for key, value in (changes or {}).items():
        _change(data, key.split("."), value, f"{origin}: {key}")
    if isinstance(data.get("format"), int) and data["format"] != SCENARIO_FORMAT:
        raise InputError(
            f"{origin}: format: this bdlt reads format {SCENARIO_FORMAT}, not {data['format']}"
        )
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
        text = str(cause) if cause else _WORDING.get(problem["type"])
        if text is None:
            shown = (
                "" if isinstance(problem["input"], list | dict) else f", not {problem['input']!r}"
            )
            text = problem["msg"].replace("Input should", "must").replace(" after validation", "")
            text += shown
        lines.append(printable(f"{origin}: {key.lstrip('.')}: {text}"))
    return "\n".join(lines)


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is that, and else plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return text


def to_toml(data: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps({key: value for key, value in data.items() if value not in ([], {})})


def _plain(value: Any) -> Any:
    """Paths, NumPy's numbers and other mappings, as a file would hold them."""
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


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


def _change(table: Any, parts: Sequence[str], value: Any, where: str) -> None:
    """In a list of tables, a part is a name, a position from 1, or * for all."""
    part, rest = parts[0], parts[1:]
    if isinstance(table, list) and rest:
        names = [str(item.get("name", "")) if isinstance(item, dict) else "" for item in table]
        chosen = [item for item, name in zip(table, names, strict=True) if part in ("*", name)]
        if not chosen and part.isdecimal() and 1 <= int(part) <= len(table):
            chosen = [table[int(part) - 1]]
        if not chosen:
            raise InputError(f"{where}: there is no {part!r}; {suggestion(part, [*names, '*'])}")
        for item in chosen:
            _change(item, rest, value, where)
    elif not isinstance(table, dict):
        raise InputError(f"{where}: {part!r} is not inside a table")
    elif rest:
        inner = table.get(part, {})
        if part in ("source_relay", "relay_destination") and not isinstance(inner, dict):
            inner = {"loss": inner}
        table[part] = inner
        _change(inner, rest, value, where)
    elif value is None:
        table.pop(part, None)
    else:
        table[part] = json.loads(json.dumps(value, default=_plain))
