"""The asking end of `bdlt link`. `bdlt.daemons.steering` answers."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bdlt.launcher.network import RUN_FILE
from bdlt.launcher.places import dialled
from bdlt.scenario.loading import load_scenario, parse_value
from nodes.addresses import HostPort
from nodes.control import Request
from protocol.errors import InputError, RunError
from protocol.wire.messages import printable


def control_address(target: str) -> HostPort:
    path = Path(target)
    if path.is_dir():
        try:
            return HostPort.parse(json.loads((path / RUN_FILE).read_bytes())["control"])
        except (OSError, ValueError, KeyError, TypeError):
            raise RunError(f"no run is going in {path}") from None
    if not path.exists():
        try:
            return HostPort.parse(target)
        except ValueError:
            raise InputError(f"{target} is no output folder, scenario or HOST:PORT") from None
    scenario = load_scenario(path)
    proxy = scenario.proxy
    if proxy.control is not None:
        place = HostPort.parse(proxy.control)
        return dialled(place, place) if place.host else HostPort("127.0.0.1", place.port)
    if proxy.address is None:
        raise scenario.refuse("proxy", "it has no address; give the run's output folder instead")
    return HostPort("127.0.0.1", HostPort.parse(proxy.listen or proxy.address).port)


def link_request(words: Sequence[str]) -> Request:
    if not words:
        return {}
    if len(words) < 2:
        raise InputError("name both ends of the link, such as: north r1")
    request: Request = {"from": words[0], "to": words[1]}
    for word in words[2:]:
        key, equals, value = word.partition("=")
        if word.lower() in ("down", "up"):
            request["down"] = word.lower() == "down"
        elif equals:
            request[key] = json.loads(json.dumps(parse_value(value), default=str))
        else:
            raise InputError(f"{word!r} is no change; write down, up or KEY=VALUE, like loss=0.2")
    return request


def link_lines(links: Sequence[Mapping[str, Any]]) -> list[str]:
    names = [printable(f"{link['from']} -> {link['to']}") for link in links]
    lines = []
    for name, link in zip(names, links, strict=True):
        state = "down" if link["down"] else "up"
        extras = [f"{k} {link[k] * 1000:g} ms" for k in ("delay", "jitter") if link[k]]
        extras += [f"{k} {link[k]:.1%}" for k in ("reorder", "duplicate", "corrupt") if link[k]]
        extras += [f"bursts of {link['burst_length']:g}"] if link["burst_length"] else []
        extras += [f"rate {link['rate'] / 1e6:g} Mbit/s"] if link["rate"] else []
        counts = f"erased {link['erased']} of {link['offered']}"
        cells = [name.ljust(max(map(len, names))), f"{state:4}", f"loss {link['loss']:6.1%}"]
        lines.append("  ".join([*cells, *extras, counts]))
    return lines
