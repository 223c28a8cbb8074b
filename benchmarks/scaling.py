"""CPU per datagram of `fresh` with 64 sources against 8: four relays, and the same bytes in all.

Start-up is the cost of the same network with empty files, and is taken off.
"""

from typing import Any

from benchmarks.common import FRESH, LOSSY, MB, carried, checked_run, rounded, scenario_of, scratch

_SIZE = 200 * MB


def _microseconds_per_datagram(sources: int) -> float:
    with scratch() as folder:
        idle, busy = (
            checked_run(scenario_of(folder, [each] * sources, 4, code=FRESH, loss=LOSSY))
            for each in (0, _SIZE // sources)
        )
    return (busy["cpu_seconds"] - idle["cpu_seconds"]) / carried(busy) * 1e6


def measure() -> dict[str, Any]:
    few, many = map(_microseconds_per_datagram, (8, 64))
    return rounded({"us_with_8": few, "us_with_64": many, "ratio": many / few, "target": 1.5})
