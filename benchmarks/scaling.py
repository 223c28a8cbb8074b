"""CPU per datagram with 64 sources against 8: four relays, and the same bytes in all.

Start-up is the cost of the same network with empty files, and is taken off.
"""

from typing import Any

from benchmarks.common import FRESH, LOSSY, MB, carried, checked_run, rounded, scenario_of, scratch

_CASES = {"fresh": (FRESH, 400 * MB), "overwrite": ({"combining": "overwrite"}, 4 * MB)}


def _microseconds_per_datagram(sources: int, code: dict[str, Any], size: int) -> float:
    with scratch() as folder:
        idle, busy = (
            checked_run(scenario_of(folder, [each] * sources, 4, code=code, loss=LOSSY))
            for each in (0, size // sources)
        )
    return (busy["cpu_seconds"] - idle["cpu_seconds"]) / carried(busy) * 1e6


def measure() -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name, (code, size) in _CASES.items():
        few, many = (_microseconds_per_datagram(sources, code, size) for sources in (8, 64))
        figures[name] = {"us_with_8": few, "us_with_64": many, "ratio": many / few}
    return rounded(figures | {"target": 1.5})
