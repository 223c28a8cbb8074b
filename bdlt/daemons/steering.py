"""What a running proxy answers on its control port: its links, after any change asked for."""

from typing import Any

from pydantic import ValidationError

from bdlt.scenario.links import Ends, directions_of, impaired
from bdlt.scenario.loading import explain
from bdlt.scenario.model import LinkTable
from nodes.control import Request
from protocol.errors import InputError
from protocol.roles.proxy import Proxy


def answer(proxy: Proxy, request: Request) -> Request:
    """A request has the keys of a `[[links]]` entry. An empty one asks for every link."""
    chosen = _change(proxy, request) if request else list(proxy.links)
    return {"links": [_describe(proxy, ends) for ends in chosen]}


def _change(proxy: Proxy, request: Request) -> list[Ends]:
    if "trace" in request:  # Whoever reaches the port must not get the proxy to open files.
        raise InputError("a loss trace can be set only in the scenario")
    try:
        table = LinkTable.model_validate(request)
    except ValidationError as error:
        raise InputError(explain(error, "link")) from None
    present = {ends: link.settings for ends, link in proxy.links.items()}
    chosen = directions_of(table, list(proxy.config.names), present)
    changed = {ends: impaired(present[ends], table, read_traces=False) for ends in chosen}
    keys = {k: v for k, v in table.to_dict().items() if k not in ("from", "to", "direction")}
    words = [
        ("down" if value else "up") if key == "down" else f"{key} = {value}"
        for key, value in keys.items()
    ]
    if words:
        for ends, settings in changed.items():
            proxy.change_link(ends, settings, ", ".join(words))
    return chosen


def _describe(proxy: Proxy, ends: Ends) -> dict[str, Any]:
    settings, counters = proxy.links[ends].settings, proxy.links[ends].counters
    forward = ends[0] < ends[1]
    plain = ("down", "delay", "jitter", "reorder", "duplicate", "corrupt", "rate")
    return {
        "from": proxy.config.names[ends[0]],
        "to": proxy.config.names[ends[1]],
        "loss": settings.mean_loss,
        "burst_length": None if settings.burst is None else 1 / settings.burst.r,
        **{key: getattr(settings, key) for key in plain},
        "offered": counters.offered if forward else counters.control_offered,
        "erased": counters.erased if forward else counters.control_erased,
    }
