"""What the benchmarks share: input files, and runs that are timed and checked."""

import asyncio
import filecmp
import resource
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import bdlt

MB = 10**6
BDLT = [sys.executable, "-m", "bdlt"]
FRESH = {"combining": "fresh", "precode": True}
LOSSY = {"source_relay": 0.05, "relay_destination": 0.1}

Scenario = dict[str, Any]


class UnavailableError(Exception):
    """This machine lacks something that a benchmark needs."""


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="bdlt-bench-") as folder:
        yield Path(folder)


def write_random(path: Path, size: int, seed: int) -> None:
    chance = np.random.default_rng(seed)
    with path.open("wb") as file:
        for start in range(0, size, 2**24):
            file.write(chance.bytes(min(2**24, size - start)))


def scenario_of(folder: Path, sizes: Sequence[int], relays: int = 1, **keys: Any) -> Scenario:
    """A scenario for random files of these sizes, which it writes into `folder`."""
    sources = []
    for number, size in enumerate(sizes, start=1):
        path = folder / f"s{number}-{size}.bin"
        if not path.exists():
            write_random(path, size, number)
        sources.append({"name": f"s{number}", "file": str(path)})
    return {"sources": sources, "relays": [{"name": f"r{n + 1}"} for n in range(relays)], **keys}


def check_files(scenario: Scenario, out: Path) -> None:
    for source in scenario["sources"]:
        sent = Path(source["file"])
        if not filecmp.cmp(sent, out / "files" / source["name"] / sent.name, shallow=False):
            raise AssertionError(f"{sent.name} did not arrive intact")


def cpu_seconds() -> float:
    """Of this process and of all its children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def checked_run(scenario: Scenario) -> dict[str, Any]:
    """A run over sockets: its result, with `cpu_seconds` and `wall_seconds`, from launch."""
    with scratch() as out:
        cpu, wall = cpu_seconds(), time.monotonic()
        result = bdlt.run(scenario, out, report=False)
        costs = {"cpu_seconds": cpu_seconds() - cpu, "wall_seconds": time.monotonic() - wall}
        if not result["complete"]:
            raise AssertionError(result["failure"])
        check_files(scenario, out)
    return result | costs


def _cpu_seconds_of(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | 2)  # Linux's id for the CPU clock of a process.


async def _run_from_ready(scenario: Scenario, out: Path) -> dict[str, Any]:
    async with bdlt.Network(scenario, out) as network:
        start_up = {name: _cpu_seconds_of(pid) for name, pid in network.pids.items()}
        before = cpu_seconds() + sum(start_up.values())
        result = await network.result()
    for name in start_up.keys() & result["nodes"].keys():
        result["nodes"][name]["cpu_seconds"] -= start_up[name]
    return result | {"cpu_seconds": cpu_seconds() - before}


def run_without_start_up(scenario: Scenario) -> dict[str, Any]:
    """Like `checked_run`, but its and its nodes' `cpu_seconds` count from when all are ready.

    Loading many interpreters costs more than a transfer, and varies too much to be subtracted
    from another run.
    """
    with scratch() as out:
        result = asyncio.run(_run_from_ready(scenario, out))
        check_files(scenario, out)
    return result


def carried(result: dict[str, Any]) -> int:
    """Each link's offered plus delivered data packets: each was sent once and received once."""
    return sum(link["offered"] + link["delivered"] for link in result["links"])


def rounded(figures: Any) -> Any:
    if isinstance(figures, dict):
        return {key: rounded(value) for key, value in figures.items()}
    return float(f"{figures:.5g}") if isinstance(figures, float) else figures
