"""What the study commands show to people. Their JSON and CSV are for programs."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from bdlt import units
from bdlt.terminal import say
from protocol.wire.messages import printable

Fields = Mapping[str, Any]

_PLAIN_STEPS = 10
_PLAIN_SECONDS = 2.0


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """On stderr: a bar on a terminal, and elsewhere a line for each tenth of a long wait."""
    console = Console(stderr=True)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=console, transient=True)
    task, told = bar.add_task(label), console.get_time()

    def tell(done: int, total: int) -> None:
        nonlocal told
        bar.update(task, completed=done, total=total)
        if console.is_interactive:
            if not done:
                stack.enter_context(bar)
        elif done and (
            done * _PLAIN_STEPS // total > (done - 1) * _PLAIN_STEPS // total
            and console.get_time() > told + _PLAIN_SECONDS
        ):
            told = console.get_time()
            say(f"{label}: {done} of {total}", sys.stderr)

    with ExitStack() as stack:
        yield tell


def print_trials(result: Fields, out: Path) -> None:
    _say(f"{units.count_of(result['trials'], 'trial')}, {result['completed']:,} complete.")
    measures = {
        "reception overhead": "reception_overhead",
        "transmission overhead": "transmission_overhead",
        "start-up delay, rounds": "startup_rounds",
        "erasure rate": "erasure_rate",
    }
    rows = [(label, *_estimate(result, key)) for label, key in measures.items()]
    rows += [(f"  {name}", *_estimate(s, "erasure_rate")) for name, s in result["sources"].items()]
    _table(("At the stop", "Mean", f"{result['confidence']:.0%} interval"), rows)
    _say(f"Output in {out}: result.json, curve.csv, trials.csv")


def print_sweep(sweep: Fields, out: Path) -> None:
    points = sweep["points"]
    _say(
        f"{units.count_of(len(points), 'point')}, {units.count_of(sweep['trials'], 'trial')} each."
    )
    rows = [
        (
            point["folder"],
            *(v if isinstance(v, str) else json.dumps(v) for v in point["values"].values()),
            _estimate(point["result"], "reception_overhead")[0],
            _estimate(point["result"], "transmission_overhead")[0],
            *_estimate(point["result"], "erasure_rate"),
        )
        for point in points
    ]
    _table(("Folder", *sweep["sweep"], "Received", "Sent", "Erased", "Interval"), rows)
    _say(f"Received and Sent are overheads. Output in {out}: sweep.json, sweep.csv")


def print_prediction(prediction: Fields) -> None:
    _say(
        f"At reception overhead {prediction['reception_overhead']:g} "
        f"(transmission overhead {prediction['transmission_overhead']:.4f}):"
    )
    groups = list(prediction["sources"].items())
    groups += [(f"(class {n})", group) for n, group in enumerate(prediction["classes"], start=1)]
    _table(
        ("Source", "Symbols", "Erasure rate", "ML bound"),
        [
            (name, f"{g['symbols']:,}", units.rate(g["erasure_rate"]), units.rate(g["bound"]))
            for name, g in [*groups, ("(all)", prediction)]
        ],
    )
    for note in prediction["notes"]:
        _say(f"Note: {note}")


def print_design(design: Fields) -> None:
    pairs = ", ".join(f"{d} = {weight:.4f}" for d, weight in design["relay_degrees"].items())
    _say("Put this under [code]:")
    print(f"\nrelay_degrees = {{ {pairs} }}\n")
    print_prediction(design)


def print_figures(images: Sequence[Path], out: Path) -> None:
    _say(f"Drew {units.count_of(len(images), 'figure')} in {out}, each as PNG and CSV.")
    _say(f"Their scenarios are in {out / 'scenarios'}: edit one and run this again to redraw.")


def _estimate(fields: Fields, key: str) -> tuple[str, str]:
    def shown(value: float | None) -> str:
        if value is None or key == "erasure_rate":
            return units.rate(value)
        return f"{value:.1f}" if key == "startup_rounds" else f"{value:.4f}"

    interval = fields[f"{key}_ci"]
    return shown(fields[key]), " to ".join(map(shown, interval or [None]))


def _say(text: str) -> None:
    say(printable(text), sys.stdout)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Every cell is `Text`, so that no name is read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, heading in enumerate(headings):
        table.add_column(
            Text(printable(heading)), justify="right" if number else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)
