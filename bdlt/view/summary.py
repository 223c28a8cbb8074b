"""The few lines that close a run. `result.json` has the rest."""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bdlt import units
from bdlt.results import REPORT_FILE, Result
from bdlt.terminal import say
from bdlt.view.lines import loss_range, say_json
from protocol.wire.messages import printable

_MOST_ROWS = 16
_JSON_FIELDS = (
    "complete", "failure", "symbols", "received", "rounds", "reception_overhead",
    "transmission_overhead", "erasure_rate", "seconds", "goodput", "unplanned_loss", "trace",
    "sources",
)  # fmt: skip


def print_summary(result: Result, out: Path | None = None, style: str = "auto") -> None:
    """`out` is the run's folder, if it has one. The style "none" prints nothing."""
    if style == "json":
        fields = {key: result[key] for key in _JSON_FIELDS if key in result}
        say_json("summary", fields | {"out": None if out is None else str(out)})
    elif style != "none":
        lines = [f"{verdict(result)}.", *_sources(result), *_figures(result), *_places(result, out)]
        say("\n".join(map(printable, lines)), sys.stdout)


def verdict(result: Result) -> str:
    """How a run ended, in one sentence."""
    sources = list(result["sources"].values())
    recovered = f"{units.percent(1 - result['erasure_rate'])} of the symbols recovered"
    if result.get("completed") is not None:
        trials = f"{units.count_of(result['trials'], 'trial')}, {result['completed']:,} complete"
        return f"{'Failed: ' if result.get('failure') else ''}{trials}; {recovered} on average"
    if result.get("failure"):
        whole = sum(bool(source.get("complete")) for source in sources)
        return f"Failed: {whole} of {units.count_of(len(sources), 'source')} complete"
    if not result.get("complete"):
        return f"Stopped at reception overhead {result['reception_overhead']:.3f}: {recovered}"
    if not all(source.get("sha256") for source in sources):
        return f"Complete: {recovered}"
    total = units.size(sum(source.get("bytes") or 0 for source in sources))
    return f"Complete: {units.count_of(len(sources), 'source')}, {total}, SHA-256 verified"


def outcome(source: Mapping[str, Any]) -> str:
    """How one source ended."""
    if source.get("complete"):
        return "verified"
    if source.get("failure"):
        return "failed"
    if not source["symbols"] and source["erasure_rate"]:
        return "never heard"
    return f"{units.percent(1 - source['erasure_rate'])} recovered"


def _sources(result: Result) -> Iterator[str]:
    sources = list(result["sources"].items())
    if len(sources) > _MOST_ROWS:
        sources.sort(key=lambda item: (bool(item[1].get("complete")), -item[1]["erasure_rate"]))
    shown = sources if len(sources) <= _MOST_ROWS else sources[: _MOST_ROWS // 2]
    rows = [
        (name, _extent(source), outcome(source), source.get("path") or source.get("partial") or "")
        for name, source in shown
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, extent, state, path in rows:
        yield f"  {name:{widths[0]}}  {extent:>{widths[1]}}  {state:{widths[2]}}  {path}".rstrip()
    if len(shown) < len(sources):
        yield f"  and {len(sources) - len(shown)} more"


def _extent(source: Mapping[str, Any]) -> str:
    if source.get("bytes") is None:
        return units.count_of(source["symbols"], "symbol")
    return units.size(source["bytes"])


def _figures(result: Result) -> Iterator[str]:
    if not result["received"]:
        return
    yield (
        f"Overhead  {result['reception_overhead']:.3f} received, "
        f"{result['transmission_overhead']:.3f} sent "
        f"({units.count_of(result['received'], 'packet')} "
        f"for {units.count_of(result['symbols'], 'symbol')})"
    )
    if result.get("mode") == "sockets" and result.get("goodput"):
        yield f"Goodput   {units.speed(result['goodput'])} over {units.duration(result['seconds'])}"
    if loss := loss_range(result.get("links", [])):
        parts = [f"Link loss {loss}"]
        if cut := sum(link.get("blacked_out", 0) for link in result["links"]):
            parts.append(f"{units.count_of(cut, 'packet')} blacked out")
        if unplanned := result.get("unplanned_loss"):
            parts.append(f"{units.count_of(unplanned, 'datagram')} lost unplanned")
        yield "; ".join(parts)


def _places(result: Result, out: Path | None) -> Iterator[str]:
    if out is not None:
        yield f"Output    {out}"
        if (out / REPORT_FILE).exists():
            yield f"Report    {out / REPORT_FILE}"
