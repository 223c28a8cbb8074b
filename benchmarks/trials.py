"""How the cost of one trial grows with K. Run it with `python -m benchmarks.trials`."""

import json
import time
from typing import Any

import bdlt

SMALL, LARGE = 24_000, 240_000
TARGET = 1.5
"""The most that a symbol may cost at the larger size, as a multiple of its cost at the smaller."""

_REPEATS = 3


def _seconds(symbols: int, trials: int) -> float:
    scenario = {
        "sources": [{"symbols": symbols // 4}] * 4,
        "loss": {"source_relay": 0.05, "relay_destination": 0.1},
        "stop": {"reception_overhead": 1.5},
    }
    start = time.process_time()
    bdlt.simulate(scenario, trials=trials, workers=1)
    return (time.process_time() - start) / trials


def measure() -> dict[str, Any]:
    _seconds(SMALL, 2)  # Loads the libraries and the kernels.
    pairs = [(_seconds(SMALL, LARGE // SMALL), _seconds(LARGE, 1)) for _ in range(_REPEATS)]
    small, large = map(min, zip(*pairs, strict=True))
    return {
        "cpu_seconds_per_trial": {str(SMALL): small, str(LARGE): large},
        "ratio": (large / LARGE) / (small / SMALL),
        "target": TARGET,
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=1))
