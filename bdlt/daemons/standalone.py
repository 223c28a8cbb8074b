"""A node that is started by hand, by Compose or by systemd."""

import asyncio
import sys
from contextlib import suppress
from pathlib import Path

from bdlt import results
from bdlt.counters import merge_counters, write_counters
from bdlt.daemons.addressing import address_book, listen_address
from bdlt.daemons.assembly import Assembly, Launch, assembled
from bdlt.scenario.checks import warnings_for
from bdlt.terminal import say, warn
from nodes.addresses import HostPort
from nodes.daemon import Daemon
from nodes.files import claimed
from protocol.config import DESTINATION, PROXY
from protocol.errors import InputError, RunError

_LOCK_ATTEMPTS = 300


async def run_standalone(launch: Launch, style: str, report: bool) -> None:
    """Run the node to its end. Raises `RunError` if it did not do its part."""
    scenario, name = launch.scenario, launch.name
    book = address_book(scenario, name)
    listen = listen_address(scenario, name, book)
    for warning in warnings_for(scenario):
        warn(warning)
    with claimed(launch.out if name == DESTINATION else None):
        async with assembled(launch, listen, warn) as assembly:
            if style in ("auto", "plain") or name != DESTINATION:
                say(f"{name} is listening on {assembly.daemon.endpoint.address}", sys.stderr)
            if name == DESTINATION:
                failure = await _run_destination(launch, assembly, book, style)
            else:
                failure = (await assembly.daemon.run(book)).failure
            counters = assembly.daemon.counters()
        if launch.out is not None:
            await _leave_output(launch.out, name, counters, report and assembly.result is not None)
    if assembly.result is not None:
        from bdlt.view import print_summary

        print_summary(assembly.result, launch.out, style)
    if failure is not None:
        raise RunError(f"{name}: {failure}")
    if name != DESTINATION:
        say(f"{name} is done", sys.stderr)


async def _run_destination(
    launch: Launch, assembly: Assembly, book: dict[int, HostPort], style: str
) -> str | None:
    from bdlt.view import open_view

    daemon = assembly.daemon
    assert launch.out is not None
    results.remove_stale(launch.out)
    with open_view(launch.scenario, style) as view:
        daemon.on_notice = view.notice
        return (await view.follow(daemon.run(book), lambda: _state(daemon))).failure


def _state(daemon: Daemon) -> dict[str, object]:
    config = daemon.machine.config
    state = results.live_state(config, {DESTINATION: daemon.counters()})
    return state | {"links": [link for link in state["links"] if link["to"] == DESTINATION]}


async def _leave_output(out: Path, name: str, counters: dict[str, object], report: bool) -> None:
    """The proxy ends last, so where the nodes share a folder it merges what they all left."""
    write_counters(out, name, counters)
    if name == PROXY and (out / results.RESULT_FILE).exists():
        for _ in range(_LOCK_ATTEMPTS):  # The destination may still be drawing its report.
            with suppress(InputError), claimed(out):
                break
            await asyncio.sleep(0.1)
        try:
            merge_counters(out)
        except InputError as error:  # The result may be an earlier run's.
            warn(str(error))
            return
        report = (out / results.REPORT_FILE).exists()
    if report:
        from bdlt.report import leave_report

        leave_report(out)
