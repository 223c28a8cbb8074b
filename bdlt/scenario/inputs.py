"""The files and generated symbols that a scenario's sources send."""

import os
from pathlib import Path

from bdlt.scenario.model import Scenario
from nodes.content import Generated, OnDisk, Stream
from protocol.code.layout import symbols_in, why_too_large
from protocol.config import Config
from protocol.errors import InputError


def open_source(scenario: Scenario, source: int) -> Stream:
    table, key = scenario.sources[source], f"sources[{source + 1}]"
    if table.file is None:
        return Generated(scenario.seed, table.name, table.symbols or 0, scenario.symbol_bits)
    try:
        stream = OnDisk(Path(table.file), scenario.symbol_bits)
    except InputError as error:
        raise scenario.refuse(f"{key}.file", str(error)) from None
    if table.bytes not in (None, stream.size):
        raise scenario.refuse(
            f"{key}.bytes", f"is {table.bytes}; write {stream.size}, the size of {table.file}"
        )
    return stream


def source_symbols(scenario: Scenario) -> list[int]:
    """Each K_i. A file is looked at only where the scenario does not give its `bytes`."""
    return [
        open_source(scenario, source).symbols
        if table.bytes is None or table.file is None
        else symbols_in(table.bytes, scenario.symbol_bits)
        for source, table in enumerate(scenario.sources)
    ]


def check_sizes(scenario: Scenario, config: Config, sizes: list[int]) -> None:
    if problem := why_too_large(config, sum(sizes) if config.in_rounds else max(sizes)):
        raise scenario.refuse("sources", problem)


def check_output(scenario: Scenario, out: Path) -> None:
    """A folder that holds the output would change while it is being sent."""
    inside = Path(os.path.realpath(out))
    for number, source in enumerate(scenario.sources, start=1):
        if source.file is not None and inside.is_relative_to(os.path.realpath(source.file)):
            raise scenario.refuse(
                f"sources[{number}].file",
                f"the output folder {out} is inside {source.file}; choose one outside it",
            )
