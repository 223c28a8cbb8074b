"""2 GB against 200 MB over lossy links: time for each byte, and each process's peak memory."""

import asyncio
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import bdlt
from benchmarks.common import FRESH, LOSSY, MB, Scenario, check_files, rounded, scenario_of, scratch


async def _watch(scenario: Scenario, out: Path) -> dict[str, Any]:
    peaks: dict[str, float] = {}
    async with bdlt.Network(scenario, out) as network:
        ending = asyncio.create_task(network.result())
        while not (await asyncio.wait([ending], timeout=0.05))[0]:
            for name, pid in network.pids.items():
                with suppress(OSError, TypeError):  # It has just ended.
                    status = Path(f"/proc/{pid}/status").read_text()
                    peaks[name] = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / MB
    check_files(scenario, out)
    kept = {key: ending.result()[key] for key in ("seconds", "reception_overhead")}
    return kept | {"peak_mb": peaks}


def measure() -> dict[str, Any]:
    figures = {}
    for name, size in (("200MB", 200 * MB), ("2GB", 2000 * MB)):
        with scratch() as folder:
            scenario = scenario_of(folder, [size // 4] * 4, code=FRESH, loss=LOSSY)
            figures[name] = asyncio.run(_watch(scenario, folder / "out"))
    ratio = figures["2GB"]["seconds"] / figures["200MB"]["seconds"] / 10
    return rounded(figures | {"time_per_byte_ratio": ratio, "target_peak_mb": 500})
