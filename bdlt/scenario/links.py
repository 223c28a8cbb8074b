"""From `[loss]` and `[[links]]` to the settings of each direction of each link."""

import dataclasses
import re
from functools import lru_cache
from pathlib import Path

from bdlt.scenario.model import Impairments, LinkTable, Scenario
from bdlt.scenario.text import read_text
from bdlt.scenario.values import suggestion
from protocol.config import PROXY
from protocol.errors import InputError
from protocol.links.settings import Burst, LinkSettings

Ends = tuple[int, int]

_LONGEST_TRACE = 10**7
_PLAIN_KEYS = ("delay", "jitter", "reorder", "duplicate", "corrupt", "queue", "down")


def link_settings(scenario: Scenario, *, read_traces: bool) -> dict[Ends, LinkSettings]:
    """Only the proxy and the simulator need `read_traces`, or the files that it reads."""
    sources, relays = len(scenario.sources), len(scenario.relays)
    relay_nodes = range(sources, sources + relays)
    hops = {
        "source_relay": [(source, relay) for source in range(sources) for relay in relay_nodes],
        "relay_destination": [(relay, sources + relays) for relay in relay_nodes],
    }
    settings: dict[Ends, LinkSettings] = {}
    for hop, pairs in hops.items():
        given = getattr(scenario.loss, hop)
        table = given if isinstance(given, Impairments) else Impairments(loss=given)
        try:
            default = impaired(LinkSettings(), table, read_traces=read_traces)
        except ValueError as error:
            raise scenario.refuse(f"loss.{hop}", str(error)) from None
        for pair in pairs:
            chosen = _directions(pair, table.direction)
            settings |= {e: default if e in chosen else LinkSettings() for e in (pair, pair[::-1])}

    names = list(scenario.nodes)
    changes: list[tuple[list[Ends], int, LinkTable]] = []
    first_given: dict[tuple[Ends, ...], int] = {}
    for number, link in enumerate(scenario.links, start=1):
        try:
            directions = directions_of(link, names, settings)
        except ValueError as error:
            raise scenario.refuse(f"links[{number}]", str(error)) from None
        if (earlier := first_given.setdefault(tuple(directions), number)) != number:
            raise scenario.refuse(f"links[{number}]", f"repeats links[{earlier}]; merge the two")
        changes.append((directions, number, link))
    # An entry for one direction beats an entry for both, whichever is written first.
    for directions, number, link in sorted(changes, key=lambda change: -len(change[0])):
        try:
            for ends in directions:
                settings[ends] = impaired(settings[ends], link, read_traces=read_traces)
        except ValueError as error:
            raise scenario.refuse(f"links[{number}]", str(error)) from None
    return settings


def directions_of(
    link: LinkTable, names: list[str], known: "dict[Ends, LinkSettings]"
) -> list[Ends]:
    """An entry written with the data's flow sets both directions; one against it, only its own."""
    for name in (link.sender, link.to):
        if name not in names or name == PROXY:
            raise ValueError(f"no node is named {name!r}; {suggestion(name, names[:-1])}")
    ends = (names.index(link.sender), names.index(link.to))
    if ends not in known:
        raise ValueError(
            f"there is no link from {link.sender!r} to {link.to!r}; "
            "links join a source to a relay, or a relay to the destination"
        )
    if ends[0] > ends[1] and link.direction is None:
        return [ends]
    return _directions((min(ends), max(ends)), link.direction)


def impaired(settings: LinkSettings, table: Impairments, *, read_traces: bool) -> LinkSettings:
    """`settings` with the keys that `table` gives. Raises `ValueError` if they clash."""
    plain = {key: value for key in _PLAIN_KEYS if (value := getattr(table, key)) is not None}
    settings = dataclasses.replace(settings, **plain)
    if table.rate is not None:
        settings = dataclasses.replace(settings, rate=table.rate or None)
    if table.outages is not None:
        if any(start >= end for start, end in table.outages):
            raise ValueError("each outage is [start, end], with the end after the start")
        settings = dataclasses.replace(settings, outages=tuple(table.outages))
    if settings.jitter > settings.delay:
        raise ValueError("each delay is delay ± jitter, so raise delay to at least jitter")

    by_mean = table.loss is not None or table.burst_length is not None
    models = [by_mean, table.gilbert_elliott is not None, table.trace is not None]
    if sum(models) > 1:
        raise ValueError("give only one of `loss`, `gilbert_elliott` and `trace`")
    if not any(models):
        return settings
    loss, burst, trace = settings.mean_loss if table.loss is None else table.loss, None, None
    if table.gilbert_elliott is not None:
        burst = Burst(**table.gilbert_elliott.to_dict())
    elif table.burst_length is not None:
        if loss > (most := table.burst_length / (table.burst_length + 1)):
            raise ValueError(f"bursts this short lose at most {most:.3g}; raise burst_length")
        burst = Burst.of(loss, table.burst_length)
    elif table.trace is not None and read_traces:
        trace = _read_trace(Path(table.trace))
    return dataclasses.replace(settings, loss=loss if by_mean else 0.0, burst=burst, trace=trace)


def _directions(forward: Ends, direction: str | None) -> list[Ends]:
    backward = (forward[1], forward[0])
    return {"forward": [forward], "backward": [backward]}.get(direction or "", [forward, backward])


def _read_trace(path: Path) -> tuple[bool, ...]:
    return _parse_trace(read_text(path), path)


@lru_cache(maxsize=8)
def _parse_trace(text: str, path: Path) -> tuple[bool, ...]:
    digits = re.sub(r"#.*|[\s,;]", "", text)
    if not re.fullmatch("[01]+", digits) or len(digits) > _LONGEST_TRACE:
        raise InputError(
            f"{path} must hold a 1 for each lost packet and a 0 for each other, "
            f"and at most {_LONGEST_TRACE} in all"
        )
    return tuple(digit == "1" for digit in digits)
