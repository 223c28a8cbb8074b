"""A node that is started by hand, by Compose or by systemd. The scenario places its peers."""

import asyncio
import sys
from contextlib import suppress
from pathlib import Path

from bdlt import results
from bdlt.daemons.assembly import Assembly, Launch, assembled
from bdlt.scenario.checks import warnings_for
from bdlt.scenario.model import Scenario
from nodes.addresses import HostPort
from nodes.daemon import Daemon
from nodes.files import claimed
from protocol.config import DESTINATION, PROXY
from protocol.errors import InputError, RunError

_UPDATE_EVERY = 0.25
_LOCK_ATTEMPTS = 300


async def run_standalone(launch: Launch, style: str = "none", report: bool = False) -> None:
    """Run the node to its end. Raises `RunError` if it did not do its part."""
    scenario, name = launch.scenario, launch.name
    book = _address_book(scenario, name)
    listen = _listen_address(scenario, name, book)
    for warning in warnings_for(scenario):
        _tell(f"warning: {warning}")
    with claimed(launch.out if name == DESTINATION else None):
        async with assembled(launch, listen, lambda text: _tell(f"warning: {text}")) as assembly:
            if style in ("auto", "plain") or name != DESTINATION:
                _tell(f"{name} is listening on {assembly.daemon.endpoint.address}")
            if name == DESTINATION:
                failure = await _run_destination(launch, assembly, book, style)
            else:
                failure = (await assembly.daemon.run(book)).failure
            counters = assembly.daemon.counters()
        if launch.out is not None:
            await _leave_output(launch.out, name, counters, report and assembly.result is not None)
    if assembly.result is not None and style != "none":
        from bdlt.view import print_summary

        print_summary(assembly.result, launch.out, style)
    if failure is not None:
        raise RunError(f"{name}: {failure}")
    if name != DESTINATION:
        _tell(f"{name} is done")


def _tell(text: str) -> None:
    with suppress(OSError):  # A closed log must not end a transfer.
        print(text, file=sys.stderr, flush=True)


def _address_book(scenario: Scenario, name: str) -> dict[int, HostPort]:
    """Where to send for each node. Of two neighbours, one with an address is enough."""
    places = [node.address for node in scenario.nodes.values()]
    if scenario.proxy.address is not None:
        return (
            {}
            if name == PROXY
            else dict.fromkeys(range(len(places)), HostPort.parse(scenario.proxy.address))
        )
    if name == PROXY:
        raise scenario.refuse("proxy.address", 'the other nodes need it, such as "127.0.0.1:7000"')
    relays = {relay.name for relay in scenario.relays}
    for other, node in list(scenario.nodes.items())[:-1]:
        neighbour = (other in relays) != (name in relays)
        if neighbour and node.address is None and scenario.nodes[name].address is None:
            raise scenario.refuse(
                "address",
                f"{name} and {other} cannot find each other; give the proxy or each relay an "
                'address, such as "127.0.0.1:7001", or use `bdlt run`',
            )
    return {node: HostPort.parse(place) for node, place in enumerate(places) if place}


def _listen_address(scenario: Scenario, name: str, book: dict[int, HostPort]) -> HostPort:
    """A host name may stand for any of this machine's addresses, or for a router's."""
    node = scenario.nodes[name]
    if node.listen is not None:
        return HostPort.parse(node.listen)
    if node.address is not None:
        place = HostPort.parse(node.address)
        return place if place.ip is not None else HostPort("", place.port)
    loopbacks = {
        place.ip.version if place.ip and place.is_loopback else 0 for place in book.values()
    }
    return HostPort("127.0.0.1" if loopbacks == {4} else "::1" if loopbacks == {6} else "", 0)


async def _run_destination(
    launch: Launch, assembly: Assembly, book: dict[int, HostPort], style: str
) -> str | None:
    from bdlt.view import open_view

    daemon = assembly.daemon
    assert launch.out is not None
    results.remove_stale(launch.out)
    with open_view(launch.scenario, style) as view:
        if style != "none":
            daemon.on_notice = view.notice
        running = asyncio.create_task(daemon.run(book))
        while not running.done():
            await asyncio.wait([running], timeout=_UPDATE_EVERY)
            view.update(_state(daemon))
    return running.result().failure


def _state(daemon: Daemon) -> dict[str, object]:
    config = daemon.machine.config
    state = results.live_state(config, {DESTINATION: daemon.counters()})
    return state | {"links": [link for link in state["links"] if link["to"] == DESTINATION]}


async def _leave_output(out: Path, name: str, counters: dict[str, object], report: bool) -> None:
    """The proxy ends last, so where the nodes share a folder it merges what they all left."""
    results.write_counters(out, name, counters)
    if name == PROXY and (out / results.RESULT_FILE).exists():
        for _ in range(_LOCK_ATTEMPTS):  # The destination may still be drawing its report.
            with suppress(InputError), claimed(out):
                break
            await asyncio.sleep(0.1)
        results.collect(out)
        report = (out / results.REPORT_FILE).exists()
    if report:
        from bdlt.report import write_report

        write_report([out])
