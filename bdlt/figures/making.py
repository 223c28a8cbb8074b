"""`bdlt figures`: write the scenarios, measure each once, and draw the figures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import bdlt
from bdlt import units
from bdlt.figures.catalogue import FIGURES
from bdlt.figures.drawing import draw
from bdlt.figures.series import series_of
from bdlt.scenario.loading import load_scenario
from bdlt.scenario.text import read_text
from bdlt.simulation.averages import CONFIDENCE, Averages
from bdlt.simulation.experiments import Effort, average, prepare
from bdlt.simulation.tables import write_csv
from bdlt.simulation.trial import Job
from bdlt.simulation.workers import Trials
from nodes.files import claimed, write_atomically, writing
from protocol.errors import InputError, RunError

SIMULATED_TRIALS = 20


@dataclass(frozen=True)
class _OverSockets(Effort):
    def run(self, jobs: Iterator[Job], count: int) -> Trials:
        for job in jobs:
            yield bdlt.run(job, None, report=False) | {"seed": job["seed"]}


def make_figures(
    out: Path, only: Sequence[int], effort: Effort, *, sockets: bool, warn: Callable[[str], None]
) -> list[Path]:
    """Draw these figures, or with none given all of them. Returns the images."""
    for number in set(only) - FIGURES.keys():
        raise InputError(
            f"there is no result figure {number}; choose from {min(FIGURES)} to {max(FIGURES)}"
        )
    if sockets and effort.workers:
        raise InputError("--sockets runs one network at a time; remove --workers")
    if sockets:
        effort = _OverSockets(effort.trials, progress=effort.progress)
    figures = {number: FIGURES[number] for number in sorted(set(only) or FIGURES)}
    entries = [(entry, figure) for figure in figures.values() for entry in figure.entries]
    paths = {entry.scenario: out / "scenarios" / f"{entry.scenario}.toml" for entry, _ in entries}

    with claimed(out):
        edited = [name for name, path in paths.items() if not _provide(path)]
        for name in edited:
            warn(f"using your edited {paths[name]}; delete it to get the paper's back")
        scenarios = {name: load_scenario(path) for name, path in paths.items()}
        jobs = {e.scenario: prepare(scenarios[e.scenario]) for e, f in entries if f.measured}
        measured: dict[str, Averages] = {}
        if jobs:
            measured = dict(zip(jobs, list(average(list(jobs.values()), effort)), strict=True))

        images, kind = [], "sockets" if sockets else "simulation"
        for number, figure in figures.items():
            own = measured if figure.measured else {}
            series = [
                one
                for entry in figure.entries
                for one in series_of(
                    entry, scenarios[entry.scenario], own.get(entry.scenario), kind
                )
            ]
            notes = [f"Ours, where the paper is silent: {figure.ours}."] if figure.ours else []
            if any(entry.scenario in edited for entry in figure.entries):
                notes = ["Drawn from edited scenarios, so the title and labels may not apply."]
            label = _describe_points(effort.trials, sockets) if figure.measured else ""
            images.append(out / f"figure-{number:02}.png")
            write_csv(images[-1].with_suffix(".csv"), [row for s in series for row in s.rows()])
            with writing(images[-1]):
                title = f"Figure {number}. {figure.title}"
                images[-1].write_bytes(draw(title, series, label, "".join(notes)))

    for name, averages in measured.items():
        if failure := averages.summary()["failure"]:
            raise RunError(f"{paths[name]}: {failure}; its points end where the shortest run did")
    return images


def _provide(path: Path) -> bool:
    """Write a built-in scenario unless the file exists. Say whether it is as built in."""
    text = (resources.files("bdlt.figures") / "scenarios" / path.name).read_text(encoding="utf-8")
    if not path.exists():
        write_atomically(path, text)
    return read_text(path) == text


def _describe_points(trials: int, sockets: bool) -> str:
    how = f"{'sockets' if sockets else 'simulation'}, {units.count_of(trials, 'run')}"
    return how if trials == 1 else f"{how},\n{CONFIDENCE:.0%} interval"
