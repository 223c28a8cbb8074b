"""`bdlt.simulate`: one run with its files, trials of a scenario, or a sweep over its keys."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import bdlt
from bdlt import results
from bdlt.results import Result
from bdlt.scenario.inputs import open_source
from bdlt.scenario.loading import ScenarioLike, load_scenario
from bdlt.scenario.model import Scenario
from bdlt.simulation import tables
from bdlt.simulation.averages import Averages
from bdlt.simulation.experiments import Effort, Progress, average, prepare
from nodes.files import claimed, write_json
from protocol.errors import InputError

MAX_POINTS = 10_000


def simulate(
    scenario: ScenarioLike,
    out: str | os.PathLike[str] | None = None,
    *,
    trials: int | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario without sockets, and return what goes into `out/result.json`.

    Alone, it moves the files and checks their hashes. With `trials` it moves no payloads, and gives
    means and confidence intervals. `sweep` repeats the trials for every combination of values, such
    as `{"code.buffer": [4, 8]}`, and returns what goes into `out/sweep.json`.

    Trials run in `workers` processes (one for each core), or on the Dask cluster at `scheduler`.
    `progress(done, total)` is called after each. With no `out`, nothing is written.
    Raises `InputError` for bad input. A run that misses its stop says why in `failure`.
    """
    scenario, folder = load_scenario(scenario), None if out is None else Path(out)
    effort = Effort(1 if trials is None else trials, workers, scheduler, progress)
    if sweep:
        return _sweep(scenario, folder, sweep, effort)
    if trials is not None:
        result = _trials(scenario, folder, effort)
    elif workers is not None or scheduler is not None:
        raise InputError("workers and a scheduler run trials; add --trials N")
    else:
        from bdlt.simulation.single import simulate_files

        result = simulate_files(scenario, folder)
    if report and folder is not None:
        from bdlt.report import leave_report

        leave_report(folder)
    return result


def _trials(scenario: Scenario, out: Path | None, effort: Effort) -> Result:
    job = prepare(scenario)
    with claimed(out):
        (averages,) = average([job], effort)
        return _conclude(scenario, averages, out, {})


def _sweep(
    scenario: Scenario, out: Path | None, sweep: Mapping[str, Iterable[Any]], effort: Effort
) -> Result:
    axes = {key: _axis(key, values) for key, values in sweep.items()}
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points, and the limit is {MAX_POINTS:,}")
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    # Every point is checked before any runs, so that a typing error costs no time.
    scenarios = [load_scenario(scenario, values) for values in grid]
    jobs = [prepare(one) for one in scenarios]
    points: list[dict[str, Any]] = []
    hashes: dict[str, str | None] = {}
    with claimed(out), closing(average(jobs, effort)) as finished:
        for number, (values, one) in enumerate(zip(grid, scenarios, strict=True), start=1):
            name = f"{number:0{max(3, len(str(count)))}}"
            result = _conclude(one, next(finished), out and out / name, hashes)
            points.append({"folder": name, "values": values, "result": result})
        failed = [point for point in points if point["result"]["failure"]]
        summary = {
            "format": results.RESULT_FORMAT,
            "bdlt": bdlt.__version__,
            "trials": int(effort.trials),
            "failure": None,
            "sweep": axes,
            "points": points,
        }
        if failed:
            summary["failure"] = f"point {failed[0]['folder']}: {failed[0]['result']['failure']}"
        if out is not None:
            write_json(out / results.SWEEP_FILE, summary)
            tables.write_csv(out / "sweep.csv", [tables.sweep_row(point) for point in points])
    return summary


def _axis(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"sweep {key}: give a list of values, not {values!r}")
    listed = list(itertools.islice(values, MAX_POINTS + 1))
    if not listed:
        raise InputError(f"sweep {key}: give at least one value")
    plain: list[Any] = json.loads(
        json.dumps(listed, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    )
    return plain


def _conclude(
    scenario: Scenario, averages: Averages, out: Path | None, hashes: dict[str, str | None]
) -> Result:
    summary = averages.summary()
    for number, source in enumerate(scenario.sources):
        if source.file is not None and source.file not in hashes:
            hashes[source.file] = _input_hash(scenario, number)
        summary["sources"][source.name]["sha256"] = hashes.get(source.file or "")
    result = results.new_result(scenario, summary, "simulation", None)
    if out is not None:
        results.remove_stale(out)
        tables.write_csv(out / "curve.csv", list(tables.curve_rows(result)), tables.CURVE_COLUMNS)
        tables.write_csv(out / "trials.csv", list(tables.trial_rows(averages.rows)))
        write_json(out / results.RESULT_FILE, result)
    return result


def _input_hash(scenario: Scenario, source: int) -> str | None:
    try:
        return open_source(scenario, source).announce().sha256.hex()
    except InputError:  # The scenario gives its size, and the file is elsewhere.
        return None
