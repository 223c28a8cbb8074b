"""The commands that run a whole network on this host."""

import asyncio
import json
import shlex
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bdlt.cli.common import (
    WARNINGS,
    JsonOption,
    NoReportOption,
    OutOption,
    PcapOption,
    Progress,
    ProgressOption,
    ScenarioArgument,
    SetOption,
    load,
)
from bdlt.terminal import warn
from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from bdlt.scenario.model import Scenario


def demo(out: OutOption = Path("out/demo")) -> None:
    """Send four files through two relays and lossy links, by the paper's Algorithm 3.

    The files and their scenario are written to DIR/input.

    Example: `bdlt demo`
    """
    from bdlt.starters import write_demo

    _run(load(write_demo(out / "input"), None), out, Progress.AUTO, report=True, pcap=None)


def init(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="A file or a folder for each source.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "scenario.toml"
    ),
) -> None:
    """Write a commented scenario that sends these files.

    Example: `bdlt init north.log south.log photos`
    """
    from bdlt.starters import scenario_for
    from nodes.files import write_atomically

    text = scenario_for(files, out.parent)
    if out.exists():
        raise InputError(f"{out} already exists; choose another name with --out")
    write_atomically(out, text)
    print(f"Wrote {out}. Run it with: bdlt run {shlex.quote(str(out))}")


def run(
    scenario: ScenarioArgument,
    out: OutOption = Path("out"),
    settings: SetOption = None,
    progress: ProgressOption = Progress.AUTO,
    no_report: NoReportOption = False,
    pcap: PcapOption = None,
) -> None:
    """Start each node of a scenario as its own process on this host.

    Example: `bdlt run scenario.toml --out out --set loss.relay_destination=0.3`
    """
    _run(load(scenario, settings), out, progress, not no_report, pcap)


def link(
    run: Annotated[
        str,
        typer.Argument(
            metavar="RUN",
            help="The output folder of a `bdlt run`, the scenario of a `bdlt proxy`, or HOST:PORT.",
        ),
    ],
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FROM TO [CHANGE...]]",
            help="A link's ends. Each change is down, up, or KEY=VALUE as in a scenario's links.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show or change the links of a running proxy.

    Example: `bdlt link out r1 destination loss=30% delay=20ms`
    """
    from bdlt.launcher.steering import control_address, link_lines, link_request
    from nodes import control

    answer = asyncio.run(control.ask(control_address(run), link_request(words or [])))
    print(json.dumps(answer) if as_json else "\n".join(link_lines(answer["links"])))


def _run(
    scenario: "Scenario", out: Path, progress: Progress, report: bool, pcap: Path | None
) -> None:
    from bdlt.view import print_summary

    result = asyncio.run(_watch(scenario, out, progress, pcap))
    if report:
        from bdlt.report import leave_report

        leave_report(out)
    print_summary(result, out, progress.value)
    if result["failure"] is not None:
        raise RunError(result["failure"])


async def _watch(
    scenario: "Scenario", out: Path, progress: Progress, pcap: Path | None
) -> dict[str, Any]:
    from bdlt.launcher.network import Network
    from bdlt.view import open_view

    network = Network(scenario, out, pcap=pcap)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
            reason = f"interrupted by {'Ctrl-C' if number == signal.SIGINT else number.name}"
            asyncio.get_running_loop().add_signal_handler(number, network.stop, reason)
    async with network:
        with open_view(scenario, progress.value) as view:
            WARNINGS.show = view.notice
            try:
                return await view.follow(network.result(), lambda: network.progress)
            finally:
                WARNINGS.show = warn
