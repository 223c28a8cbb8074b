"""Means and confidence intervals over trials. docs/experiments.md has the fields."""

import hashlib
import math
import statistics
from collections import Counter
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bdlt.analysis.model import importance_classes
from bdlt.simulation.trial import Job, Trial
from protocol.arrays import Floats
from protocol.code.tally import checkpoint_overhead

CONFIDENCE = 0.95

MEASURES = (
    "received",
    "rounds",
    "reception_overhead",
    "transmission_overhead",
    "erasure_rate",
    "startup_rounds",
)
_KEPT = ("seed", "complete", "failure", *MEASURES, "trace", "unplanned_loss")


class Point(NamedTuple):
    reception_overhead: float
    transmission_overhead: float
    erasure_rate: float
    interval: list[float] | None


def interval(mean: float, deviation: float, count: int, most: float) -> list[float] | None:
    """Student's interval for a mean, cut to the range from 0 to `most`. One trial gives none."""
    if count < 2:
        return None
    half = _student(count - 1) * deviation / math.sqrt(count)
    return [max(0.0, mean - half), min(most, mean + half)]


@lru_cache(maxsize=16)
def _student(freedom: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))


class Moments:
    """Welford's running mean and deviation of rows of numbers. A row not given counts as zeros."""

    def __init__(self, width: int) -> None:
        self.count = 0
        self.means: Floats = np.zeros((0, width))
        self._squares: Floats = np.zeros((0, width))

    def add(self, rows: Floats) -> None:
        length = max(len(rows), len(self.means))
        rows, self.means, self._squares = (
            np.pad(part, ((0, length - len(part)), (0, 0)))
            for part in (rows, self.means, self._squares)
        )
        self.count += 1
        step = rows - self.means
        self.means += step / self.count
        self._squares += step * (rows - self.means)

    @property
    def deviations(self) -> Floats:
        return np.sqrt(self._squares / max(1, self.count - 1))


class Averages:
    """Takes the trials of one scenario, in order, and keeps little of each."""

    def __init__(self, job: Job) -> None:
        self.rows: list[dict[str, Any]] = []
        """What each trial came to."""
        self._names = [source["name"] for source in job["sources"]]
        self._sizes = [source["symbols"] for source in job["sources"]]
        everyone = list(range(len(self._names)))
        classes = importance_classes(self._names, [window["sources"] for window in job["windows"]])
        self._groups = [everyone, *([source] for source in everyone), *classes]
        self._shares = np.zeros((len(everyone), len(self._groups)))
        for column, group in enumerate(self._groups):
            sizes = np.array([self._sizes[source] for source in group])
            self._shares[group, column] = sizes / max(1, sizes.sum())
        self._curve = Moments(len(self._groups))
        self._sent: list[Floats] = []
        self._most_points = math.inf
        self._degrees: Counter[int] = Counter()
        self._links: dict[tuple[str, str], dict[str, Any]] = {}

    def add(self, trial: Trial) -> None:
        rates = {name: trial["sources"][name]["erasure_rate"] for name in self._names}
        self.rows.append({key: trial.get(key) for key in _KEPT} | {"sources": rates})
        points = trial["curve"]
        rows = [[point["sources"][name] for name in self._names] for point in points]
        # A finished trial has nothing erased from its next point on. An unfinished one is unknown.
        if not trial["complete"]:
            self._most_points = min(self._most_points, len(points))
        elif trial["received"]:
            rows.append([0.0] * len(self._names))
        self._curve.add(np.minimum(1, np.reshape(rows, (-1, len(self._names))) @ self._shares))
        self._sent.append(np.array([point["transmission_overhead"] for point in points]))
        self._degrees.update({int(d): count for d, count in trial["relay_degrees"].items()})
        for link in trial["links"]:
            fixed = {key: link[key] for key in ("from", "to", "configured_loss")}
            totals = self._links.setdefault((link["from"], link["to"]), fixed)
            for key in ("offered", "erased"):
                totals[key] = totals.get(key, 0) + (link[key] or 0)

    def summary(self) -> dict[str, Any]:
        count = len(self.rows)
        failed = [row for row in self.rows if row["failure"]]
        traces = [row["trace"] for row in self.rows]
        joined = hashlib.sha256("".join(trace or "" for trace in traces).encode()).hexdigest()
        summary = {
            "trials": count,
            "completed": sum(row["complete"] for row in self.rows),
            "confidence": CONFIDENCE,
            "complete": all(row["complete"] for row in self.rows),
            "failure": None,
            "symbols": sum(self._sizes),
        }
        if failed:
            summary["failure"] = (
                f"{len(failed)} of {count} trials did not reach the stop; "
                f"with seed {failed[0]['seed']}, {failed[0]['failure']}"
            )
        for key in MEASURES:
            summary |= _spread(key, [row[key] for row in self.rows])
        return summary | {
            "trace": traces[0] if count == 1 else joined,
            "sources": {
                name: {"symbols": size}
                | _spread("erasure_rate", [row["sources"][name] for row in self.rows])
                for name, size in zip(self._names, self._sizes, strict=True)
            },
            "relay_degrees": {str(d): total / count for d, total in sorted(self._degrees.items())},
            "curve": self._mean_curve(),
            "links": [
                link
                | {key: link[key] / count for key in ("offered", "erased")}
                | {"measured_loss": link["erased"] / link["offered"] if link["offered"] else None}
                for link in self._links.values()
            ],
            "unplanned_loss": sum(row["unplanned_loss"] for row in self.rows) / count,
        }

    def curve_of(self, sources: Sequence[int]) -> list[Point]:
        """The mean curve of all the sources, of one, or of an importance class."""
        column, count = self._groups.index(list(sources)), len(self.rows)
        means = self._curve.means[:, column].tolist()
        deviations = self._curve.deviations[:, column].tolist()
        return [
            Point(received, sent, means[n], interval(means[n], deviations[n], count, 1.0))
            for n, (received, sent) in enumerate(self._overheads)
        ]

    @cached_property
    def _overheads(self) -> list[tuple[float, float]]:
        """Received and sent, at each point of the mean curve. Add no trial after reading it."""
        length = int(min(len(self._curve.means), self._most_points))
        received = np.array([checkpoint_overhead(index + 1) for index in range(length)])
        sent = np.zeros(length)
        for row, own in zip(self.rows, self._sent, strict=True):
            # Past its end, a trial would have gone on receiving at its own mean rate.
            pace = row["rounds"] / max(1, row["received"])
            sent += np.concatenate([own[:length], received[len(own) :] * pace])
        return list(zip(received.tolist(), (sent / len(self.rows)).tolist(), strict=True))

    def _mean_curve(self) -> list[dict[str, Any]]:
        each = {name: self.curve_of([source]) for source, name in enumerate(self._names)}
        return [
            {
                "reception_overhead": point.reception_overhead,
                "transmission_overhead": point.transmission_overhead,
                "erasure_rate": point.erasure_rate,
                "erasure_rate_ci": point.interval,
                "sources": {name: curve[n].erasure_rate for name, curve in each.items()},
                "sources_ci": {name: curve[n].interval for name, curve in each.items()},
            }
            for n, point in enumerate(self.curve_of(range(len(self._names))))
        ]


def _spread(key: str, values: Sequence[float | None]) -> dict[str, Any]:
    """A mean with one trial's standard deviation and its own interval, over the trials with one."""
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return {key: known[0] if known else None, f"{key}_sd": None, f"{key}_ci": None}
    mean, deviation = statistics.mean(known), statistics.stdev(known)
    most = 1.0 if key == "erasure_rate" else math.inf
    return {
        key: mean,
        f"{key}_sd": deviation,
        f"{key}_ci": interval(mean, deviation, len(known), most),
    }
