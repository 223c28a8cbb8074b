"""CPU per datagram of `fresh` with 64 sources against 8: four relays, and the same bytes in all.

CPU counts from the moment when all processes are ready. What the same network then costs with empty
files, for its greetings and its exits, is taken off.
"""

import statistics
from pathlib import Path
from typing import Any

from benchmarks.common import (
    FRESH,
    LOSSY,
    MB,
    carried,
    rounded,
    run_without_start_up,
    scenario_of,
    scratch,
)

_SIZE = 200 * MB
_REPEATS = 3


def _microseconds_per_datagram(folder: Path, sources: int) -> float:
    idle, busy = (
        run_without_start_up(scenario_of(folder, [each] * sources, 4, code=FRESH, loss=LOSSY))
        for each in (0, _SIZE // sources)
    )
    return (busy["cpu_seconds"] - idle["cpu_seconds"]) / carried(busy) * 1e6


def measure() -> dict[str, Any]:
    with scratch() as folder:
        runs = [[_microseconds_per_datagram(folder, n) for n in (8, 64)] for _ in range(_REPEATS)]
    few, many = map(statistics.median, zip(*runs, strict=True))
    return rounded({"us_with_8": few, "us_with_64": many, "ratio": many / few, "target": 1.5})
