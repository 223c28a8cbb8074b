"""How many packets `fresh` with the precode needs: 5% loss before the relays, and 10% after."""

from typing import Any

import numpy as np

from bdlt import load_scenario
from bdlt.simulation.single import simulate_statistics
from benchmarks.common import FRESH, LOSSY, MB, checked_run, rounded, scenario_of, scratch

_SEEDS = 200
_OVER_SOCKETS = {
    "4x6000, one relay": ([6000 * 1024] * 4, 1),
    "4x6000, three relays": ([6000 * 1024] * 4, 3),
    "one source": ([24000 * 1024], 1),
    "32 sources": ([750 * 1024] * 32, 1),
    "1 byte beside 20 MB": ([1, 20 * MB], 1),
}


def _spare_packets(symbols: int) -> dict[str, Any]:
    scenario = {"sources": [{"symbols": symbols}] * 4, "code": FRESH, "loss": LOSSY}
    runs = [simulate_statistics(load_scenario(scenario, {"seed": s})) for s in range(_SEEDS)]
    spare = np.array([run["received"] - run["symbols"] for run in runs])
    return {
        "mean": float(spare.mean()),
        "99th_percentile": float(np.percentile(spare, 99)),
        "worst": int(spare.max()),
        "failed_seeds": sum(not run["complete"] for run in runs),
    }


def _over_sockets(sizes: list[int], relays: int) -> dict[str, float]:
    with scratch() as folder:
        result = checked_run(scenario_of(folder, sizes, relays, code=FRESH, loss=LOSSY))
    sent = sum(link["offered"] for link in result["links"] if link["to"] != "destination")
    return {
        "reception_overhead": result["reception_overhead"],
        "source_packets_per_symbol": sent / result["symbols"],
    }


def measure() -> dict[str, Any]:
    return rounded(
        {
            "packets_beyond_k": {f"4x{size}": _spare_packets(size) for size in (6000, 250)},
            "over_sockets": {name: _over_sockets(*case) for name, case in _OVER_SOCKETS.items()},
        }
    )
