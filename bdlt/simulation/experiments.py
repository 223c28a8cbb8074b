"""Many trials of many scenarios, as one queue of work."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from numbers import Integral

from bdlt.scenario.building import build_config
from bdlt.scenario.inputs import check_sizes
from bdlt.scenario.model import Scenario
from bdlt.simulation.averages import Averages
from bdlt.simulation.trial import Job, portable, trial_seed
from bdlt.simulation.workers import Trials, cores, run_locally, run_on_cluster
from protocol.errors import InputError

MAX_TRIALS = 10**6
MAX_WORKERS = 1024

Progress = Callable[[int, int], None]
"""Told the trials done and the trials in all."""


@dataclass(frozen=True)
class Effort:
    """How many trials each scenario gets, and who runs them."""

    trials: int
    workers: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        _check_count("trials", self.trials, MAX_TRIALS)
        if self.workers is not None:
            _check_count("workers", self.workers, MAX_WORKERS)
            if self.scheduler is not None:
                raise InputError("give workers or a scheduler, not both: a cluster has its own")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("the scheduler needs an address, such as tcp://127.0.0.1:8786")

    def run(self, jobs: Iterator[Job], count: int) -> Trials:
        if self.scheduler is not None:
            return run_on_cluster(jobs, self.scheduler)
        return run_locally(jobs, min(count, self.workers or cores()))


def _check_count(what: str, count: object, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= most:
        raise InputError(f"{what} must be a whole number from 1 to {most:,}, not {count!r}")


def prepare(scenario: Scenario) -> Job:
    """Refuses a bad scenario here, where the message can name its file."""
    job = portable(scenario)
    check_sizes(scenario, build_config(scenario), [source["symbols"] for source in job["sources"]])
    return job


def average(jobs: Sequence[Job], effort: Effort) -> Generator[Averages, None, None]:
    """Each scenario's trials, as soon as they are all in. Close it to stop early."""
    total, done = len(jobs) * effort.trials, 0
    seeded = (
        job | {"seed": trial_seed(job["seed"], index)}
        for job in jobs
        for index in range(effort.trials)
    )
    tell = effort.progress or (lambda done, total: None)
    tell(done, total)
    with closing(effort.run(seeded, total)) as trials:
        for job in jobs:
            averages = Averages(job)
            for _ in range(effort.trials):
                averages.add(next(trials))
                tell(done := done + 1, total)
            yield averages
