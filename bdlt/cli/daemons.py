"""The commands that run one node each."""

import asyncio
import os
import sys
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from bdlt.cli.common import (
    NoReportOption,
    OutOption,
    PcapOption,
    Progress,
    ProgressOption,
    ScenarioArgument,
    SetOption,
    complain,
    load,
)
from protocol.errors import InputError, RunError

NameOption = Annotated[str, typer.Option(help="The node's name in the scenario.")]
CountersOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Leave this node's counters in DIR/nodes."),
]
RunIdOption = Annotated[
    str | None, typer.Option(metavar="TEXT", help="Talk only to nodes that were given the same.")
]
SupervisedOption = Annotated[str | None, typer.Option(hidden=True)]


def source(
    scenario: ScenarioArgument,
    name: NameOption,
    out: CountersOption = None,
    run_id: RunIdOption = None,
    settings: SetOption = None,
    supervised: SupervisedOption = None,
) -> None:
    """Encode one source's file and send it to the relays.

    Example: `bdlt source scenario.toml --name north`
    """
    _serve("source", scenario, settings, name, out, run_id, supervised)


def relay(
    scenario: ScenarioArgument,
    name: NameOption,
    out: CountersOption = None,
    run_id: RunIdOption = None,
    settings: SetOption = None,
    supervised: SupervisedOption = None,
) -> None:
    """Buffer and combine the sources' packets for the destination.

    Example: `bdlt relay scenario.toml --name r1`
    """
    _serve("relay", scenario, settings, name, out, run_id, supervised)


def destination(
    scenario: ScenarioArgument,
    out: OutOption = Path("out"),
    progress: ProgressOption = Progress.AUTO,
    no_report: NoReportOption = False,
    run_id: RunIdOption = None,
    settings: SetOption = None,
    supervised: SupervisedOption = None,
) -> None:
    """Decode the files, check them, write them and send the halt.

    Example: `bdlt destination scenario.toml --out out`
    """
    name = "destination"
    _serve(name, scenario, settings, name, out, run_id, supervised, None, progress, not no_report)


def proxy(
    scenario: ScenarioArgument,
    out: CountersOption = None,
    pcap: PcapOption = None,
    run_id: RunIdOption = None,
    settings: SetOption = None,
    supervised: SupervisedOption = None,
) -> None:
    """Carry every link's packets, and erase or impair them as the scenario says.

    Example: `bdlt proxy scenario.toml --pcap links.pcap`
    """
    _serve("proxy", scenario, settings, "proxy", out, run_id, supervised, pcap)


def _serve(
    role: str,
    path: Path,
    settings: list[str] | None,
    name: str,
    out: Path | None,
    run_id: str | None,
    supervised: str | None,
    pcap: Path | None = None,
    progress: Progress = Progress.NONE,
    report: bool = False,
) -> NoReturn:
    from bdlt.daemons.assembly import Launch
    from bdlt.daemons.standalone import run_standalone
    from bdlt.daemons.supervised import run_supervised
    from bdlt.scenario.values import suggestion
    from nodes.addresses import HostPort

    scenario, name = load(path, settings), unicodedata.normalize("NFC", name)
    groups = {
        "source": [table.name for table in scenario.sources],
        "relay": [table.name for table in scenario.relays],
    }
    if name not in (names := groups.get(role, [name])):
        raise InputError(f"{path}: no {role} is named {name!r}; {suggestion(name, names)}")
    launch, loop, status = Launch(scenario, name, out, run_id, pcap), asyncio.new_event_loop(), 0
    try:
        if supervised is None:
            loop.run_until_complete(run_standalone(launch, progress.value, report))
        else:
            status = loop.run_until_complete(run_supervised(launch, HostPort.parse(supervised)))
    except (InputError, RunError) as error:
        status = complain(error)
    # A thread may be stuck in a name look-up or a compilation, and Python would wait for it.
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)
