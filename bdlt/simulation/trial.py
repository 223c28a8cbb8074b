"""One trial as plain data in and out, so that any process or machine can run it."""

import json
import os
import sys
from typing import Any

from bdlt.scenario.building import with_designed_degrees
from bdlt.scenario.inputs import source_symbols
from bdlt.scenario.loading import load_scenario
from bdlt.scenario.model import Scenario
from protocol import streams
from protocol.errors import InputError, RunError

Job = dict[str, Any]
"""A scenario that names no input file or key."""
Trial = dict[str, Any]

_UNWANTED = ("scenario", "nodes", "events")


def portable(scenario: Scenario) -> Job:
    """Sizes stand in for files, and Γ is designed here so that every worker has the same."""
    job = with_designed_degrees(scenario).to_dict()
    job.pop("key_file", None)
    for source, size in zip(job["sources"], source_symbols(scenario), strict=True):
        source.pop("file", None)
        source.pop("bytes", None)
        source["symbols"] = size
    return job


def trial_seed(seed: int, index: int) -> int:
    """The first trial is the scenario's own run.

    The rest are hashed, so that neighbouring seeds share no trials. 48 bits survive a spreadsheet.
    """
    return int(streams.stream_key(seed, "trial", index)) >> 16 if index else seed


def run_trial(job: Job) -> Trial:
    from bdlt.simulation.single import simulate_statistics  # Numba, which a dispatcher never needs.

    result = simulate_statistics(load_scenario(job))
    return {key: result[key] for key in result if key not in _UNWANTED} | {"seed": job["seed"]}


def serve() -> None:
    """Be a worker: a JSON job on each line of input, and an answer on each line of output."""
    for line in sys.stdin:
        try:
            answer = run_trial(json.loads(line))
        except (InputError, RunError) as error:
            answer = {"error": str(error), "bad_input": isinstance(error, InputError)}
        try:
            print(json.dumps(answer), flush=True)
        except BrokenPipeError:  # Whoever asked has gone, and there is nothing to tidy.
            os._exit(1)
