"""The paper's code, `fresh` and forwarding on the same networks, each until every file is whole.

Source CPU is that of all sources, from the moment when every process is ready.
"""

from typing import Any

from benchmarks.common import FRESH, LOSSY, rounded, run_without_start_up, scenario_of, scratch

_CODES = {
    "overwrite": {"combining": "overwrite"},
    "fresh": FRESH,
    "forward": {"combining": "forward", "precode": True},
    "fresh, unmixed": FRESH | {"source_degrees": "raptor", "relay_degrees": {"1": 1}},
}
_NETWORKS = {
    "4x6000, one relay": (4, 6000, 1),
    "4x6000, three relays": (4, 6000, 3),
    "1x24000, one relay": (1, 24000, 1),
    "16x250, one relay": (16, 250, 1),
}


def _source_cpu(result: dict[str, Any]) -> float:
    return sum(result["nodes"][name]["cpu_seconds"] for name in result["sources"])


def _compare(sources: int, symbols: int, relays: int) -> dict[str, Any]:
    figures = {}
    with scratch() as folder:
        for name, code in _CODES.items():
            sizes = [symbols * 1024] * sources
            result = run_without_start_up(scenario_of(folder, sizes, relays, code=code, loss=LOSSY))
            last = sum(link["offered"] for link in result["links"] if link["to"] == "destination")
            first = sum(link["offered"] for link in result["links"]) - last
            figures[name] = {
                "first_hop_per_symbol": first / result["symbols"],
                "last_hop_per_symbol": last / result["symbols"],
                "reception_overhead": result["reception_overhead"],
                "source_cpu_seconds": _source_cpu(result),
            }
    return figures


def measure() -> dict[str, Any]:
    return rounded({name: _compare(*shape) for name, shape in _NETWORKS.items()})
