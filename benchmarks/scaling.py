"""CPU per datagram of `fresh` with 64 sources against 8: four relays, and the same bytes in all.

Loading 70 interpreters costs more than the transfer, and varies too much to be subtracted from
another run. So CPU is counted from the moment when all are ready. What the same network then costs
with empty files, for its greetings and its exits, is taken off.
"""

import asyncio
import os
import statistics
from pathlib import Path
from typing import Any

import bdlt
from benchmarks.common import (
    FRESH,
    LOSSY,
    MB,
    Scenario,
    carried,
    check_files,
    cpu_seconds,
    rounded,
    scenario_of,
    scratch,
)

_SIZE = 200 * MB
_REPEATS = 3


def _cpu_seconds_of(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def _cost(scenario: Scenario) -> tuple[float, int]:
    """The CPU seconds of all processes after their start, and the datagrams carried."""
    with scratch() as out:
        async with bdlt.Network(scenario, out) as network:
            before = cpu_seconds() + sum(map(_cpu_seconds_of, network.pids.values()))
            result = await network.result()
        seconds = cpu_seconds() - before
        check_files(scenario, out)
    return seconds, carried(result)


def _microseconds_per_datagram(folder: Path, sources: int) -> float:
    (idle, _), (busy, datagrams) = (
        asyncio.run(_cost(scenario_of(folder, [each] * sources, 4, code=FRESH, loss=LOSSY)))
        for each in (0, _SIZE // sources)
    )
    return (busy - idle) / datagrams * 1e6


def measure() -> dict[str, Any]:
    with scratch() as folder:
        runs = [[_microseconds_per_datagram(folder, n) for n in (8, 64)] for _ in range(_REPEATS)]
    few, many = map(statistics.median, zip(*runs, strict=True))
    return rounded({"us_with_8": few, "us_with_64": many, "ratio": many / few, "target": 1.5})
