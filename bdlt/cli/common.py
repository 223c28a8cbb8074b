"""What several commands share: their arguments, and how they show warnings and errors."""

import logging
import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bdlt.terminal import say, warn
from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from bdlt.scenario.model import Scenario


class Progress(StrEnum):
    AUTO = "auto"
    PLAIN = "plain"
    JSON = "json"
    NONE = "none"


ScenarioArgument = Annotated[
    Path,
    typer.Argument(metavar="SCENARIO", help="A scenario file, or the result.json of a run."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a scenario key, such as code.buffer=4."
    ),
]
OutOption = Annotated[Path, typer.Option(metavar="DIR", help="The output folder.")]
ProgressOption = Annotated[
    Progress, typer.Option(help="auto is a live view on a terminal, and plain lines elsewhere.")
]
NoReportOption = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON for programs.")]
PcapOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Capture every datagram that the proxy gets.")
]


class _Warnings(logging.Handler):
    show: Callable[[str], None] = staticmethod(warn)

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())


WARNINGS = _Warnings()
"""Shows what the Python API logs. While there is a view, `show` is the view's."""


def _parse_changes(settings: list[str] | None) -> dict[str, Any]:
    from bdlt.scenario.loading import parse_value

    changes = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, such as code.buffer=4")
        changes[key.strip()] = parse_value(value)
    return changes


def load(path: Path, settings: list[str] | None) -> "Scenario":
    from bdlt.scenario.loading import load_scenario

    return load_scenario(path, _parse_changes(settings))


def complain(error: InputError | RunError) -> int:
    """Print the error, and give the exit status that it calls for."""
    say(f"error: {error}", sys.stderr)
    return 2 if isinstance(error, InputError) else 1
