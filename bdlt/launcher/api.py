"""`bdlt.run`: a whole run in one call."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bdlt.launcher.network import Network
from bdlt.results import Result
from bdlt.scenario.loading import ScenarioLike


def run(
    scenario: ScenarioLike, out: str | os.PathLike[str] | None = None, *, report: bool = True
) -> Result:
    """Start each node as its own process on this host, and give what `result.json` holds.

    A run that falls short is no exception: its result has a `failure`. With no `out`, the files
    are checked and thrown away.
    """

    async def whole_run() -> Result:
        async with Network(scenario, out) as network:
            return await network.result()

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        in_a_loop = False
    else:
        in_a_loop = True
    if in_a_loop:  # As in a notebook, where `asyncio.run` refuses.
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(asyncio.run, whole_run()).result()
    else:
        result = asyncio.run(whole_run())
    if report and out is not None:
        from bdlt.report import leave_report

        leave_report(Path(out))
    return result
