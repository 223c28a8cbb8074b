"""The report's figures in words and in tables. Every cell is plain text."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bdlt import units
from bdlt.report.fields import Interval, Link
from bdlt.report.runs import Run
from bdlt.view.summary import outcome
from protocol.wire.messages import printable

_MOST_LINKS = 1024
_MOST_DIFFERENCES = 24


class Table(NamedTuple):
    headings: Sequence[str]
    kinds: Sequence[str]
    """Each column's class in the style sheet."""
    rows: Sequence[Sequence[str]]
    left_out: int = 0


def _table(columns: Mapping[str, str], rows: Sequence[Sequence[str]], left_out: int = 0) -> Table:
    """Columns in which no row has anything to say are dropped."""
    kept = [i for i in range(len(columns)) if any(r[i] not in ("", units.UNKNOWN) for r in rows)]
    headings, kinds = list(columns), list(columns.values())
    cells = [[printable(row[i]) for i in kept] for row in rows]
    return Table([headings[i] for i in kept], [kinds[i] for i in kept], cells, left_out)


def setting(run: Run) -> str:
    scenario, result = run.scenario, run.result
    kind = "Run on sockets" if run.on_sockets else "Simulation"
    if result.trials is not None:
        kind = f"Means of {units.count_of(result.trials, 'simulated trial')}"
    parts = [
        kind,
        units.count_of(len(scenario.sources), "source"),
        units.count_of(len(scenario.relays), "relay"),
        f"{scenario.code.combining} combining{' with precode' if scenario.code.precode else ''}",
        units.count_of(result.symbols, "symbol") + f" of {scenario.symbol_bits} bits",
        f"seed {scenario.seed}",
    ]
    return " · ".join(parts)


def headline(run: Run) -> dict[str, str]:
    """Time is left out of a simulation, where it is virtual."""
    result = run.result
    return {
        "Reception overhead": _mean(result.reception_overhead, result.reception_overhead_ci),
        "Transmission overhead": _mean(
            result.transmission_overhead, result.transmission_overhead_ci
        ),
        "Erasure rate": units.rate(result.erasure_rate)
        + _margin(result.erasure_rate, result.erasure_rate_ci),
        "Packets received": _count(result.received),
        "Goodput": units.speed(result.goodput if run.on_sockets else None),
        "Time": units.duration(result.seconds if run.on_sockets else None),
        "Unplanned loss": _count(result.unplanned_loss if run.on_sockets else None),
    }


def _mean(overhead: float, interval: Interval) -> str:
    return f"{overhead:.3f}{_margin(overhead, interval)}"


def _margin(mean: float, interval: Interval) -> str:
    """An interval may be cut at one end, so the longer side counts."""
    half = max(mean - interval[0], interval[1] - mean) if interval else 0.0
    return f" ± {half:.2g}" if half > 1e-12 else ""


def comparison(runs: Sequence[Run]) -> Table:
    columns = {"Run": "run", "Outcome": "text"} | dict.fromkeys(headline(runs[0]), "number")
    return _table(columns, [[run.label, run.state, *headline(run).values()] for run in runs])


def differences(runs: Sequence[Run]) -> Table:
    """The scenario keys in which the runs differ."""
    flat = [dict(_flatten(run.scenario.to_dict(), "")) for run in runs]
    keys = dict.fromkeys(key for scenario in flat for key in scenario)
    rows = [[key, *(scenario.get(key, units.UNKNOWN) for scenario in flat)] for key in keys]
    rows = [[printable(cell) for cell in row] for row in rows if len(set(row[1:])) > 1]
    headings = ["Scenario key", *(run.label for run in runs)]
    left_out = max(0, len(rows) - _MOST_DIFFERENCES)
    return Table(headings, ["code"] * len(headings), rows[:_MOST_DIFFERENCES], left_out)


def _flatten(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and not key.endswith("_degrees"):
        for name, inner in value.items():
            yield from _flatten(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        for place, item in enumerate(value, start=1):
            rest = {name: inner for name, inner in item.items() if name != "name"}
            yield from _flatten(rest or "present", f"{key}.{item.get('name', place)}")
    elif isinstance(value, dict):
        pairs = (f"{k}: {v:.4g}" if isinstance(v, float) else f"{k}: {v}" for k, v in value.items())
        yield key, ", ".join(pairs)
    else:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def sources(run: Run) -> Table:
    columns = {
        "Source": "text", "File": "text", "Size": "number", "Symbols": "number",
        "Erasure rate": "number", "Outcome": "text", "SHA-256 of the input": "hash",
    }  # fmt: skip
    rows = [
        [
            name, source.name or "", units.size(source.bytes),
            units.UNKNOWN if source.unheard else _count(source.symbols),
            units.rate(source.erasure_rate),
            ": ".join(filter(None, [outcome(source.model_dump()), source.failure])),
            source.sha256 or "",
        ]
        for name, source in run.result.sources.items()
    ]  # fmt: skip
    return _table(columns, rows)


def links(run: Run) -> Table:
    columns = {
        "Link": "text", "Configured loss": "number", "Measured loss": "number",
        "Offered": "number", "Erased": "number", "Replies lost": "number", "Also": "text",
    }  # fmt: skip
    chosen = run.result.links
    if len(chosen) > _MOST_LINKS:
        chosen = sorted(chosen, key=lambda link: -(link.measured_loss or 0.0))[:_MOST_LINKS]
    rows = [
        [
            link.label, units.percent(link.configured_loss), units.percent(link.measured_loss),
            _count(link.offered), _count(link.erased),
            f"{back.erased:,.0f} of {back.offered:,.0f}" if (back := link.backward) else "",
            "; ".join(_impairments(link)),
        ]
        for link in chosen
    ]  # fmt: skip
    return _table(columns, rows, len(run.result.links) - len(chosen))


def _impairments(link: Link) -> Iterator[str]:
    if link.configured_burst_length and link.measured_burst_length:
        lengths = (link.measured_burst_length, link.configured_burst_length)
        yield "bursts of {:.1f} (set: {:.1f})".format(*lengths)
    if link.measured_delay:
        measured, configured = map(units.duration, (link.measured_delay, link.configured_delay))
        yield f"delay {measured} (set: {configured})"
    for key in ("blacked_out", "overflowed", "corrupted", "duplicated", "reordered"):
        if count := getattr(link, key):
            yield f"{_count(count)} {key.replace('_', ' ')}"


def events(run: Run) -> Table:
    rows = [[f"{event.seconds:.3f}", event.node, event.event] for event in run.result.events]
    return _table({"Seconds": "number", "Where": "text", "Event": "text"}, rows)


def _count(count: float | None) -> str:
    return units.UNKNOWN if count is None else f"{count:,.0f}"
