"""`result.json`: the destination's summary, with the other nodes' counters. See docs/results.md."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import bdlt
from bdlt.scenario.building import with_designed_degrees
from bdlt.scenario.model import Scenario
from bdlt.scenario.text import read_text
from nodes.files import writing
from nodes.storage import final_path, partial_path
from protocol.code.tally import Tally
from protocol.config import DESTINATION, PROXY, Config
from protocol.errors import InputError
from protocol.roles.summary import Summary, measurements

RESULT_FORMAT = 1
RESULT_FILE = "result.json"
REPORT_FILE = "report.html"
SWEEP_FILE = "sweep.json"

Result = dict[str, Any]
Counters = Mapping[str, Mapping[str, Any]]
"""Each node's counters, by name."""


def new_result(scenario: Scenario, summary: Summary, mode: str, run_id: str | None) -> Result:
    """`mode` is "sockets" or "simulation"."""
    result = {"format": RESULT_FORMAT, "bdlt": bdlt.__version__, "mode": mode, "run_id": run_id}
    result |= summary
    for name, source in summary["sources"].items():
        if source.get("complete") and source.get("name"):
            source["path"] = final_path(name, source["name"]).as_posix()
        elif source.get("recovered_ranges"):
            source["partial"] = partial_path(name, source["name"]).as_posix()
    return result | {"scenario": with_designed_degrees(scenario).to_dict()}


def lost_summary(config: Config, progress: Mapping[str, Any], failure: str) -> Summary:
    """Stands in for the summary of a destination that died, from its last word of progress."""
    sources = [progress.get("sources", {}).get(source.name, {}) for source in config.sources]
    tally = Tally(config, 0, lambda: np.zeros(0, np.int64))
    tally.received = progress.get("received", 0)
    summary = measurements(
        config,
        tally,
        [source.get("symbols", 0) for source in sources],
        [source.get("recovered", 0) for source in sources],
    )
    for entry, source in zip(summary["sources"].values(), sources, strict=True):
        entry |= {"complete": source.get("complete", False), "sha256": None}
        entry["erasure_rate"] = entry["erasure_rate"] if source else 1.0
    if not summary["symbols"]:
        summary["erasure_rate"] = 1.0
    seconds = progress.get("seconds", 0.0)
    rest: Summary = {"trace": None, "seconds": seconds, "goodput": 0.0, "events": []}
    return {"complete": False, "failure": failure, **summary, **rest}


def with_counters(result: Result, config: Config, counters: Counters) -> Result:
    """Add `links`, `unplanned_loss` and `nodes`. Calling it again with more counters is fine."""
    proxy = counters.get(PROXY, {})
    unplanned = sum(link["overflowed"] for link in proxy.get("links", [])) + sum(
        node.get("socket_drops", 0) + node.get("drops", {}).get("queue_full", 0)
        for node in counters.values()
    )
    events = [event for event in result.get("events", []) if event not in proxy.get("events", [])]
    hidden = ("links", "events", "progress", "peers")
    return result | {
        "events": sorted(events + proxy.get("events", []), key=lambda event: event["seconds"]),
        "links": _links(config, counters),
        "unplanned_loss": unplanned,
        "nodes": {
            name: {key: value for key, value in counters[name].items() if key not in hidden}
            for name in config.names
            if name in counters
        },
    }


def live_state(config: Config, counters: Counters) -> dict[str, Any]:
    """The destination's progress and the links' measurements, while the run lasts."""
    nothing_yet = {"seconds": 0.0, "symbols": 0, "received": 0, "reception_overhead": 0.0}
    progress = counters.get(DESTINATION, {}).get("progress") or (
        nothing_yet | {"goodput": 0.0, "silent": [], "sources": {}}
    )
    return {**progress, "links": _links(config, counters)}


def _links(config: Config, counters: Counters) -> list[dict[str, Any]]:
    seen = counters.get(PROXY, {}).get("links", [])
    carried = {(link["from"], link["to"]): link for link in seen}
    forward = [ends for ends in config.links if ends[0] < ends[1]]
    return [_link(config, ends, carried, counters) for ends in forward]


def _link(
    config: Config,
    ends: tuple[int, int],
    carried: Mapping[tuple[str, str], Mapping[str, Any]],
    counters: Counters,
) -> dict[str, Any]:
    """One link, configured beside measured: by the proxy if there is one, else by its ends."""
    sender, receiver = (config.names[node] for node in ends)
    settings = config.links[ends]
    link: dict[str, Any] = {"from": sender, "to": receiver, "configured_loss": settings.mean_loss}
    seen = carried.get((sender, receiver))
    if seen is None:
        at_receiver = counters.get(receiver, {})
        offered, came = at_receiver.get("measured", {}).get(sender, (None, None))
        erased = None if offered is None else max(0, offered - came)
        measured = erased / offered if offered else None
        return link | {"offered": offered, "erased": erased, "measured_loss": measured}

    def share(count: float, whole: float) -> float | None:
        return count / whole if whole else None

    counts = ("offered", "erased", "delivered", "blacked_out", "overflowed")
    link["configured_loss"] = seen["configured_loss"]  # Only the proxy reads loss traces.
    link |= {key: seen[key] for key in (*counts, "corrupted", "duplicated", "reordered")}
    link["measured_loss"] = share(seen["erased"], seen["offered"])
    link["measured_burst_length"] = share(seen["erased"], seen["bursts"])
    if settings.burst is not None:
        link["configured_burst_length"] = 1 / settings.burst.r
    link["configured_delay"] = settings.delay
    link["measured_delay"] = share(seen["total_delay"], seen["delivered"])
    for key, count in (
        ("corrupt", "corrupted"),
        ("duplicate", "duplicated"),
        ("reorder", "reordered"),
    ):
        link[f"configured_{key}"] = getattr(settings, key)
        link[f"measured_{key}"] = share(seen[count], seen["delivered"])
    link["configured_rate"] = settings.rate
    link["configured_outages"] = [list(outage) for outage in settings.outages]
    returned = carried[receiver, sender]
    link["backward"] = {
        "configured_loss": returned["configured_loss"],
        "offered": returned["control_offered"],
        "erased": returned["control_erased"],
        "measured_loss": share(returned["control_erased"], returned["control_offered"]),
    }
    return link


def read_result(path: Path) -> Result:
    """`path` is a `result.json`, or the folder that holds one."""
    path = path / RESULT_FILE if path.is_dir() else path
    try:
        result = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(result, dict) or not {"format", "scenario", "sources"} <= result.keys():
        raise InputError(f"{path} is not a result of bdlt")
    if result["format"] != RESULT_FORMAT:
        raise InputError(f"{path} has format {result['format']!r}; this bdlt reads {RESULT_FORMAT}")
    return result


def remove_stale(out: Path) -> None:
    """An earlier run's verdict must not be taken for that of the run that is starting."""
    with writing(out):
        for name in (RESULT_FILE, REPORT_FILE):
            (out / name).unlink(missing_ok=True)
