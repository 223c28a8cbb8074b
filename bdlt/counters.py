"""The counters that a daemon leaves in its output folder, and their merging into a result."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bdlt.results import RESULT_FILE, RESULT_FORMAT, Result, read_result, with_counters
from bdlt.scenario.building import build_config
from bdlt.scenario.loading import load_scenario
from nodes.files import write_json
from protocol.config import DESTINATION, PROXY
from protocol.errors import InputError

COUNTERS_FOLDER = "nodes"


def counters_path(out: Path, name: str) -> Path:
    return out / COUNTERS_FOLDER / f"{name}.json"


def write_counters(out: Path, name: str, counters: Mapping[str, Any]) -> None:
    write_json(counters_path(out, name), {"format": RESULT_FORMAT, **counters})


def merge_counters(out: Path) -> Result:
    """Merge into `out/result.json` the counters that the same run left in `out/nodes`."""
    result, file = read_result(out), out / RESULT_FILE
    if DESTINATION not in result.get("nodes", {}):
        raise InputError(f"{file} is not from a `bdlt destination`, so there is nothing to merge")
    scenario = load_scenario(result["scenario"])
    found = {name: _read(counters_path(out, name)) for name in scenario.nodes}
    # Counters of an earlier run may lie in the same folder. Ours name a session of this run.
    counters = {DESTINATION: result["nodes"][DESTINATION]}
    for group in ([DESTINATION, PROXY, *(r.name for r in scenario.relays)], scenario.nodes):
        for name in group:
            if _sessions(found[name]) & set().union(*map(_sessions, counters.values())):
                counters[name] = found[name]
    if lacking := [name for name in result["nodes"] if name not in counters]:
        raise InputError(
            f"{file} already has the counters of {lacking[0]}, which are not in "
            f"{out / COUNTERS_FOLDER}; merging would drop them, so it is left as it is"
        )
    merged = with_counters(result, build_config(scenario, read_traces=False), counters)
    write_json(file, merged)
    return merged


def _sessions(node: Mapping[str, Any]) -> set[str]:
    return {node["session"], *node.get("peers", [])} if "session" in node else set()


def _read(path: Path) -> dict[str, Any]:
    """Empty if the node left none."""
    try:
        node = json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    if not isinstance(node, dict) or node.pop("format", None) != RESULT_FORMAT:
        raise InputError(f"{path} does not hold a node's counters in format {RESULT_FORMAT}")
    return node
