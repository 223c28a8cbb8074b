"""The commands that show what a run did."""

import sys
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated

import typer

from bdlt.cli.common import load
from bdlt.terminal import discard, say, warn
from protocol.errors import InputError, RunError


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="The output folders of runs.")
    ],
) -> None:
    """Write report.html into the first DIR. Several runs are laid over each other.

    Example: `bdlt report out/buffered out/conventional`
    """
    from bdlt.report import write_report

    say(str(write_report(folders)), sys.stdout)


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A capture, from --pcap or from tcpdump.")
    ],
    scenario: Annotated[
        Path | None,
        typer.Option(
            "--scenario",
            metavar="SCENARIO",
            help="Take the key from this scenario, and the names if the capture has none.",
        ),
    ] = None,
) -> None:
    """Print the messages in a packet capture, with the erased ones marked.

    Example: `bdlt inspect run.pcap | grep ERASED`
    """
    from bdlt.inspection.capture import Capture
    from bdlt.inspection.listing import Listing
    from bdlt.units import count_of

    loaded = None if scenario is None else load(scenario, None)
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        opened = file.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    with opened:
        capture = Capture(opened, str(file))
        listing = Listing(capture, loaded)
        try:
            for line in listing:
                print(line)
            sys.stdout.flush()
        except OSError as error:
            discard(sys.stdout)
            if isinstance(error, BrokenPipeError):  # As under `head`, which has all that it wants.
                return
            raise RunError(f"cannot list {file}: {error.strerror}") from None

    counts = listing.counts
    if not counts["listed"] and (listing.problem or not capture.legend):
        raise InputError(f"{file} {listing.problem or 'holds no datagram of bdlt'}")
    if listing.problem:
        warn(f"{file} {listing.problem} after {count_of(counts['listed'], 'datagram')}")
    if counts["sealed"]:
        fix = "this scenario has no key that opens them" if loaded else "--scenario opens them"
        warn(
            f"only the headers of {count_of(counts['sealed'], 'sealed datagram')} are shown; {fix}"
        )
    total = f"{count_of(counts['listed'], 'datagram')}, {counts['erased']:,} erased"
    if counts["skipped"]:
        total += f"; skipped {count_of(counts['skipped'], 'foreign, cut or damaged packet')}"
    print(total, file=sys.stderr)
