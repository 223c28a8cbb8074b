"""A run as the report sees it: its checked result, its scenario, and its label and colour."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pydantic import ValidationError

from bdlt.analysis.curves import theory_curves
from bdlt.report.fields import Fields
from bdlt.report.svg import colour
from bdlt.results import RESULT_FILE, SWEEP_FILE, read_result
from bdlt.scenario.loading import explain, load_scenario, to_toml
from bdlt.scenario.model import Scenario
from bdlt.view.summary import verdict
from protocol.errors import InputError
from protocol.wire.messages import printable

Curve = list[tuple[float, float]]
"""Erasure rate against reception overhead."""

_THEORY_POINTS = 100


@dataclass
class Run:
    file: Path
    label: str
    colour: str
    result: Fields
    scenario: Scenario
    command: str
    """Repeats the run, from the folder that holds the report."""

    @property
    def folder(self) -> Path:
        return self.file.parent

    @property
    def verdict(self) -> str:
        return verdict(self.result.model_dump(exclude={"curve", "links", "events", "scenario"}))

    @property
    def state(self) -> str:
        return (
            "failed" if self.result.failure else "complete" if self.result.complete else "stopped"
        )

    @property
    def on_sockets(self) -> bool:
        return self.result.mode == "sockets"

    @cached_property
    def troubled(self) -> set[str]:
        """The nodes that failed, went silent or were never heard."""
        events, sources = self.result.events, self.result.sources
        unheard = {node.name for node in self.scenario.relays} - {event.node for event in events}
        return (
            {event.node for event in events if event.event in ("went silent", "failed")}
            | {name for name, source in sources.items() if source.failure or source.unheard}
            | (unheard if events else set())
        )

    @property
    def had_faults(self) -> bool:
        """Whether something happened that theory does not model."""
        return bool(self.troubled) or any(link.blacked_out for link in self.result.links)

    @property
    def had_link_changes(self) -> bool:
        nodes = self.scenario.nodes
        return any(event.node not in nodes for event in self.result.events)

    @property
    def toml(self) -> str:
        return to_toml(self.scenario.to_dict())

    @cached_property
    def last_overhead(self) -> float:
        points = [point.reception_overhead for point in self.result.curve]
        return max([self.result.reception_overhead, *points])

    def measured(self, source: str | None) -> Curve:
        """Of one source, or of all symbols together."""
        result = self.result
        if not result.received or not (result.sources[source] if source else result).symbols:
            return []
        curve = [
            (p.reception_overhead, p.sources.get(source, 1.0) if source else p.erasure_rate)
            for p in result.curve
        ]
        if result.trials is None:  # Trials stop at different points, so their mean is on no curve.
            last = result.sources[source] if source else result
            curve = [point for point in curve if point[0] < result.reception_overhead]
            curve.append((result.reception_overhead, last.erasure_rate))
        return curve

    def intervals(self, source: str | None) -> list[tuple[float, float, float]]:
        """Over trials: each overhead, with the ends of the mean's confidence interval."""
        return [
            (point.reception_overhead, *ends)
            for point in self.result.curve
            if (ends := point.sources_ci.get(source) if source else point.erasure_rate_ci)
        ]

    def theory(self, kind: str, source: str | None) -> Curve:
        """`kind` is "prediction" or "bound". The curve is empty where it does not apply."""
        rates, sizes = self._theory.get(kind), self._sizes
        if not rates or (source and not sizes.get(source)):
            return []
        if source:
            return list(zip(self._overheads, rates[source], strict=True))
        weighted = [[size * rate for rate in rates[name]] for name, size in sizes.items() if size]
        means = [sum(column) / sum(sizes.values()) for column in zip(*weighted, strict=True)]
        return list(zip(self._overheads, means, strict=True))

    @cached_property
    def _sizes(self) -> dict[str, int]:
        return {s.name: round(self.result.sources[s.name].symbols) for s in self.scenario.sources}

    @cached_property
    def _overheads(self) -> list[float]:
        """Closer together at the start, where the curves fall steeply."""
        steps = [step / _THEORY_POINTS for step in range(1, _THEORY_POINTS + 1)]
        return [self.last_overhead * step * (1 + step) / 2 for step in steps]

    @cached_property
    def _theory(self) -> dict[str, dict[str, list[float]] | None]:
        if not self.last_overhead or not any(self._sizes.values()):
            return {}
        return dict(theory_curves(self.scenario, list(self._sizes.values()), self._overheads))


def load_runs(folders: Sequence[Path]) -> list[Run]:
    """A folder's `result.json` may be named in its place."""
    if not folders:
        raise InputError("a report needs the folder of at least one run")
    found = (path if path.is_file() else path / RESULT_FILE for path in map(Path, folders))
    files = list(dict.fromkeys(file.parent.resolve() / file.name for file in found))
    places = [file.parent if file.name == RESULT_FILE else file for file in files]
    shared = os.path.commonpath([place.parent for place in places])
    labels = [place.name for place in places]
    if len(set(labels)) < len(labels):
        labels = [str(place.relative_to(shared)) for place in places]
    return [
        _load(file, printable(label), colour(index), files[0].parent)
        for index, (file, label) in enumerate(zip(files, labels, strict=True))
    ]


def _load(file: Path, label: str, colour: str, home: Path) -> Run:
    if not file.exists() and file.with_name(SWEEP_FILE).exists():
        raise InputError(f"{file.parent} holds a sweep; name the numbered folders of its points")
    try:
        result = Fields.model_validate(read_result(file))
    except ValidationError as error:
        raise InputError(explain(error, str(file))) from None
    scenario = load_scenario(file)
    if result.sources.keys() != {source.name for source in scenario.sources}:
        raise InputError(f"{file}: its sources are not those of its scenario")
    words = ["bdlt", "run" if result.mode == "sockets" else "simulate", os.path.relpath(file, home)]
    if result.trials is not None:
        words += ["--trials", str(result.trials)]
    again = "again" if file.parent == home else os.path.relpath(file.parent / "again", home)
    command = printable(shlex.join([*words, "--out", again]))
    return Run(file, label, colour, result, scenario, command)
