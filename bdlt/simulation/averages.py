"""Means and confidence intervals over trials. docs/experiments.md has the fields."""

import hashlib
import math
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bdlt.simulation.trial import Trial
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


def interval(mean: float, deviation: float, count: int, most: float) -> list[float] | None:
    """Student's interval for a mean, cut to the range from 0 to `most`. One trial gives none."""
    from scipy.special import stdtrit

    if count < 2:
        return None
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * deviation / math.sqrt(count)
    return [max(0.0, mean - half), min(most, mean + half)]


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

    def __init__(self, names: Sequence[str], sizes: Sequence[int]) -> None:
        self.rows: list[dict[str, Any]] = []
        """What each trial came to."""
        self._names, self._sizes = list(names), list(sizes)
        self._curve = Moments(1 + len(names))
        self._sent: list[Floats] = []
        self._most_points = math.inf
        self._degrees: Counter[int] = Counter()
        self._links: dict[tuple[str, str], dict[str, Any]] = {}

    def add(self, trial: Trial) -> None:
        rates = {name: trial["sources"][name]["erasure_rate"] for name in self._names}
        self.rows.append({key: trial.get(key) for key in _KEPT} | {"sources": rates})
        points = trial["curve"]
        rows = [[p["erasure_rate"], *(p["sources"][name] for name in self._names)] for p in points]
        # A finished trial has nothing erased from its next point on. An unfinished one is unknown.
        if not trial["complete"]:
            self._most_points = min(self._most_points, len(points))
        elif trial["received"]:
            rows.append([0.0] * (1 + len(self._names)))
        self._curve.add(np.array(rows).reshape(-1, 1 + len(self._names)))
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

    def _mean_curve(self) -> list[dict[str, Any]]:
        count, length = len(self.rows), int(min(len(self._curve.means), self._most_points))
        overheads = np.array([checkpoint_overhead(index + 1) for index in range(length)])
        sent = np.zeros(length)
        for row, own in zip(self.rows, self._sent, strict=True):
            # Past its end, a trial would have gone on receiving at its own mean rate.
            pace = row["rounds"] / max(1, row["received"])
            sent += np.concatenate([own[:length], overheads[len(own) :] * pace])
        curve = []
        means, deviations = self._curve.means.tolist(), self._curve.deviations.tolist()
        for index in range(length):
            pairs = zip(means[index], deviations[index], strict=True)
            intervals = [interval(mean, deviation, count, 1.0) for mean, deviation in pairs]
            curve.append(
                {
                    "reception_overhead": float(overheads[index]),
                    "transmission_overhead": float(sent[index]) / count,
                    "erasure_rate": means[index][0],
                    "erasure_rate_ci": intervals[0],
                    "sources": dict(zip(self._names, means[index][1:], strict=True)),
                    "sources_ci": dict(zip(self._names, intervals[1:], strict=True)),
                }
            )
        return curve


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
