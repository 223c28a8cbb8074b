"""Goodput through the proxy with a 100 ms round trip, against the same path with no delay.

The last hop carries 100 Mbit/s and loses 10%. The round trip is put on that hop alone, and then
spread over both.
"""

from typing import Any

from benchmarks.common import FRESH, MB, checked_run, rounded, scenario_of, scratch

_DELAYS = {"no_delay": (0, 0), "last_hop": (0, 0.05), "both_hops": (0.025, 0.025)}


def measure() -> dict[str, Any]:
    goodput = {}
    with scratch() as folder:
        for name, (first, last) in _DELAYS.items():
            loss = {
                "source_relay": {"delay": first},
                "relay_destination": {"loss": 0.1, "rate": "100Mbit", "delay": last},
            }
            result = checked_run(scenario_of(folder, [50 * MB] * 4, code=FRESH, loss=loss))
            goodput[name] = result["goodput"] / MB
    ratio = min(goodput["last_hop"], goodput["both_hops"]) / goodput["no_delay"]
    return rounded({"mb_per_s": goodput, "ratio": ratio, "target": 0.85})
