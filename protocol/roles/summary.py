"""What the destination reports, while it runs and at the end. docs/results.md has the fields."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from protocol.code.tally import Tally
from protocol.config import Config
from protocol.roles.collector import Collector

Summary = dict[str, Any]

MOST_EVENTS = 2000
"""How many one node keeps, so that a flapping link cannot fill the result."""


class Event(NamedTuple):
    seconds: float
    node: str
    event: str


def _ratio(count: float, whole: float) -> float:
    return count / whole if whole else 0.0


def measurements(
    config: Config, tally: Tally, sizes: Sequence[int], recovered: Sequence[int]
) -> Summary:
    """The statistics of a run, from each source's symbols and how many were recovered."""
    names, symbols = [source.name for source in config.sources], sum(sizes)

    def erased(counts: Sequence[int]) -> dict[str, float]:
        rows = zip(names, sizes, counts, strict=True)
        return {name: _ratio(size - count, size) for name, size, count in rows}

    return {
        "symbols": symbols,
        "received": tally.received,
        "rounds": tally.rounds,
        "reception_overhead": _ratio(tally.received, symbols),
        "transmission_overhead": _ratio(tally.rounds, symbols),
        "erasure_rate": _ratio(symbols - sum(recovered), symbols),
        "startup_rounds": tally.startup_rounds,
        "trace": tally.trace,
        "sources": {
            name: {"symbols": size, "erasure_rate": rate}
            for size, (name, rate) in zip(sizes, erased(recovered).items(), strict=True)
        },
        "relay_degrees": {str(degree): count for degree, count in sorted(tally.degrees.items())},
        "curve": [
            {
                "reception_overhead": point.overhead,
                "transmission_overhead": _ratio(point.rounds, symbols),
                "erasure_rate": _ratio(symbols - sum(point.recovered), symbols),
                "sources": erased(point.recovered),
            }
            for point in tally.curve
        ],
    }


def summarise(
    config: Config,
    collector: Collector,
    seconds: float,
    events: Sequence[Event],
    failure: str | None,
    causes: Mapping[int, str],
) -> Summary:
    holdings = [collector.holdings.get(source) for source in range(len(config.sources))]
    summary = measurements(
        config,
        collector.tally,
        [holding.layout.symbols if holding else 0 for holding in holdings],
        [holding.symbols_recovered if holding else 0 for holding in holdings],
    )
    for source, holding in enumerate(holdings):
        entry = summary["sources"][config.names[source]]
        entry["complete"] = holding is not None and holding.delivered
        entry["failure"] = causes.get(source)
        if holding is None:
            entry |= {"erasure_rate": 1.0, "sha256": None, "name": None, "bytes": None}
            continue
        entry["sha256"] = holding.announcement.sha256.hex()
        entry["name"], entry["bytes"] = holding.announcement.name, holding.announcement.size
        entry["resumed_symbols"] = holding.symbols_resumed
        if not holding.delivered:
            entry["recovered_ranges"] = [list(span) for span in holding.ranges()]
    if not summary["symbols"] and None in holdings:
        summary["erasure_rate"] = 1.0
    fetched = sum(h.symbols_recovered - h.symbols_resumed for h in holdings if h)
    return {
        "complete": all(holding and holding.delivered for holding in holdings),
        "failure": failure,
        **summary,
        "seconds": seconds,
        "goodput": _ratio(fetched * config.symbol_bits / 8, seconds),
        "events": [event._asdict() for event in events],
    }


def snapshot(config: Config, collector: Collector, seconds: float, silent: list[int]) -> Summary:
    """Progress so far. `collected` counts packets in hand, where `recovered` waits for decoding."""
    recovered = collector.recovered(quickly=True)
    collected = recovered.astype(float)
    for block, decoder in collector.decoders.items():
        share = 0.99 * min(1.0, decoder.received / decoder.data_symbols)
        for source in collector.wanted[block] if config.code.inactivation else ():
            collected[source] += max(0.0, share * decoder.sizes[source] - decoder.peeled[source])
    resumed = sum(holding.symbols_resumed for holding in collector.holdings.values())
    return {
        "progress": {
            "seconds": seconds,
            "symbols": collector.tally.symbols,
            "received": collector.tally.received,
            "reception_overhead": _ratio(collector.tally.received, collector.tally.symbols),
            "goodput": _ratio(float(collected.sum() - resumed) * config.symbol_bits / 8, seconds),
            "silent": [config.names[node] for node in silent],
            "sources": {
                config.names[source]: {
                    "symbols": holding.layout.symbols,
                    "recovered": int(recovered[source]),
                    "collected": int(collected[source]),
                    "complete": holding.delivered,
                }
                for source, holding in sorted(collector.holdings.items())
            },
        }
    }
