"""Commands that study a code: by simulation, by theory, and as the paper's figures."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

import typer

from bdlt.cli.common import JsonOption, NoReportOption, OutOption, ScenarioArgument, SetOption, load
from bdlt.terminal import warn
from protocol.errors import InputError, RunError

WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Processes for trials. Default: one for each core.")
]

_RANGE = re.compile(":".join([r"\s*(-?\d{1,18}(?:\.\d{1,9})?)\s*"] * 3))


def simulate(
    scenario: ScenarioArgument,
    out: OutOption,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", help="Average N runs with different seeds, moving no files."),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="Repeat the trials for each value: `4,8,16`, or `START:STOP:STEP`. "
            "Several sweeps make a grid.",
        ),
    ] = None,
    settings: SetOption = None,
    workers: WorkersOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
    ] = None,
    no_report: NoReportOption = False,
) -> None:
    """Run a scenario without sockets: once with its files, or many times for statistics.

    Example: `bdlt simulate scenario.toml --out out --trials 20 --sweep code.buffer=4,8`
    """
    from bdlt.cli import study_tables
    from bdlt.scenario.checks import warnings_for
    from bdlt.simulation import api
    from bdlt.view import print_summary

    loaded, axes = load(scenario, settings), _parse_sweeps(sweep or [])
    for warning in warnings_for(loaded):
        warn(warning)
    with study_tables.progress_bar("Trials") as progress:
        result = api.simulate(
            loaded, out, trials=trials, sweep=axes, workers=workers, scheduler=scheduler,
            report=not no_report, progress=progress,
        )  # fmt: skip
    if axes:
        study_tables.print_sweep(result, out)
    elif trials is not None:
        study_tables.print_trials(result, out)
    else:
        print_summary(result, out)
    if result["failure"]:
        raise RunError(result["failure"])


def predict(
    scenario: ScenarioArgument,
    overhead: Annotated[
        float | None,
        typer.Option(metavar="X", help="The reception overhead. Default: the scenario's stop."),
    ] = None,
    as_json: JsonOption = False,
    settings: SetOption = None,
) -> None:
    """Predict each source's erasure rate by density evolution, with its ML lower bound.

    Example: `bdlt predict scenario.toml --overhead 1.2`
    """
    from bdlt.analysis import api
    from bdlt.cli import study_tables

    prediction = api.predict(load(scenario, settings), overhead)
    if as_json:
        print(json.dumps(prediction, indent=1))
    else:
        study_tables.print_prediction(prediction)


def design(
    scenario: ScenarioArgument,
    max_degree: Annotated[
        int | None,
        typer.Option(metavar="N", help="The highest relay degree. Default: the buffer's size."),
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="P",
            help="The mean erasure rate to reach. Default: 0.02. "
            "For a target per source, repeat it as NAME=P.",
        ),
    ] = None,
    as_json: JsonOption = False,
    settings: SetOption = None,
) -> None:
    """Find the relay degrees Γ that reach an erasure rate at the least overhead.

    Example: `bdlt design scenario.toml --max-degree 8 --target 0.02`
    """
    from bdlt.analysis import api
    from bdlt.cli import study_tables

    designed = api.design(load(scenario, settings), max_degree, _parse_targets(target or []))
    if as_json:
        print(json.dumps(designed, indent=1))
    else:
        study_tables.print_design(designed)


def figures(
    out: OutOption,
    only: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="Draw only this figure of the paper, 4 to 17. Repeatable."),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", help="Runs of each scenario. Default: 20, or 1 with --sockets."),
    ] = None,
    sockets: Annotated[
        bool, typer.Option("--sockets", help="Take the points from real daemons.")
    ] = False,
    workers: WorkersOption = None,
) -> None:
    """Recompute the paper's 14 result figures as PNG and CSV.

    Their scenarios are written to DIR/scenarios. Edit one and run this again to redraw it.

    Example: `bdlt figures --out figures`
    """
    from bdlt.cli import study_tables
    from bdlt.figures.making import SIMULATED_TRIALS, make_figures
    from bdlt.simulation.experiments import Effort

    trials = (1 if sockets else SIMULATED_TRIALS) if trials is None else trials
    with study_tables.progress_bar("Runs" if sockets else "Trials") as progress:
        effort = Effort(trials, workers, progress=progress)
        images = make_figures(out, only or [], effort, sockets=sockets, warn=warn)
    study_tables.print_figures(images, out)


def _parse_sweeps(sweeps: list[str]) -> dict[str, Any]:
    from bdlt.scenario.loading import parse_value

    axes: dict[str, Any] = {}
    for sweep in sweeps:
        key, _, text = (part.strip() for part in sweep.partition("="))
        if not key or not text:
            raise InputError(f"--sweep {sweep}: write KEY=VALUES, such as code.buffer=4,8,16")
        if key in axes:
            raise InputError(f"--sweep {key} is given twice; put all its values in one list")
        if ends := _RANGE.fullmatch(text):
            start, stop, step = map(Decimal, ends.groups())
            if not step or (stop - start) / step < 0:
                raise InputError(f"--sweep {sweep}: the step never gets from {start} to {stop}")
            steps = range(int((stop - start) / step) + 1)
            axes[key] = map(parse_value, _counted(start, step, steps))
        elif isinstance(listed := parse_value(f"[{text}]"), list):
            axes[key] = listed
        else:  # Bare words, which are not TOML.
            axes[key] = [parse_value(word.strip()) for word in text.split(",")]
    return axes


def _counted(start: Decimal, step: Decimal, steps: range) -> Iterator[str]:
    """Decimals, so that three steps of 0.1 are 0.3."""
    return (f"{start + step * number:f}" for number in steps)


def _parse_targets(targets: list[str]) -> float | dict[str, float]:
    from pydantic import TypeAdapter, ValidationError

    from bdlt.scenario.building import DESIGN_TARGET
    from bdlt.scenario.values import Probability

    rates: dict[str, float] = {}
    for target in targets:
        name, _, text = target.rpartition("=")
        if name.strip() in rates:
            raise InputError(f"--target {target}: that target is given twice")
        try:
            rates[name.strip()] = TypeAdapter(Probability).validate_python(text)
        except ValidationError as error:
            raise InputError(f"--target {target}: {error.errors()[0]['ctx']['error']}") from None
    if "" in rates and len(rates) > 1:
        raise InputError(
            "give one mean target, or one for each source; for the other sources write '*=P'"
        )
    return rates.get("", rates or DESIGN_TARGET)
