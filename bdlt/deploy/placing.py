"""Moves a scenario from the machine that it was written on to where its nodes will run."""

import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from bdlt.scenario.inputs import open_source
from bdlt.scenario.model import Impairments, Scenario
from protocol.config import DESTINATION, PROXY

_PLAIN_NAME = re.compile(r"[a-z][a-z0-9-]{0,39}")


def role_of(scenario: Scenario, name: str) -> str:
    """The command that runs this node."""
    if name in (DESTINATION, PROXY):
        return name
    return "source" if any(source.name == name for source in scenario.sources) else "relay"


def labels(scenario: Scenario) -> dict[str, str]:
    """For each node, a word that is safe as a service or a file's name: its own name, if that is.

    The others have an underscore, which keeps them apart from every name that is used as it is.
    """
    found = {DESTINATION: DESTINATION, PROXY: PROXY}
    for role, tables in (("source", scenario.sources), ("relay", scenario.relays)):
        for number, name in enumerate((table.name for table in tables), start=1):
            found[name] = name if _PLAIN_NAME.fullmatch(name) else f"{role}_{number}"
    return found


def traces(scenario: Scenario) -> dict[str, Path]:
    """The loss traces, which only the proxy reads, each under the name that it is given."""
    return {
        f"trace_{number}": Path(table.trace or "")
        for number, table in enumerate(_traced(scenario), start=1)
    }


def file_sizes(scenario: Scenario) -> dict[str, int]:
    """The bytes of each source's file. Raises `InputError` if one cannot be sent."""
    return {
        source.name: open_source(scenario, index).size
        for index, source in enumerate(scenario.sources)
        if source.file is not None
    }


def moved(
    scenario: Scenario,
    files: Mapping[str, PurePosixPath],
    sizes: Mapping[str, int],
    places: Mapping[str, tuple[str, str | None]],
    key_file: str | None,
    traces_folder: PurePosixPath,
) -> dict[str, Any]:
    """The same scenario with other paths, and with each node's `address` and `listen` as given.

    A relative path is relative to wherever the result is written.
    """
    copy = scenario.model_copy(deep=True)
    copy.key_file = key_file
    for name, node in copy.nodes.items():
        node.address, node.listen = places.get(name, (None, None))
    for source in copy.sources:
        if source.name in files:
            source.file = str(files[source.name])
        source.bytes = sizes.get(source.name, source.bytes)
    for name, table in zip(traces(scenario), _traced(copy), strict=True):
        table.trace = str(traces_folder / name)
    return copy.to_dict()


def _traced(scenario: Scenario) -> list[Impairments]:
    tables = [scenario.loss.source_relay, scenario.loss.relay_destination, *scenario.links]
    return [table for table in tables if isinstance(table, Impairments) and table.trace]
