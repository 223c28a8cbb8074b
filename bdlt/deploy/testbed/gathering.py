"""After the run: unpacks what the hosts sent back, and says how each node ended."""

import os
import shutil
import tarfile
import tempfile
from collections.abc import Mapping
from pathlib import Path

from bdlt.counters import counters_path
from bdlt.deploy.collecting import collect_and_show
from bdlt.deploy.placing import labels
from bdlt.deploy.testbed.request import Host, Request
from bdlt.results import RESULT_FILE, read_result, remove_stale
from bdlt.scenario.loading import load_scenario
from bdlt.scenario.model import Scenario
from nodes.files import write_json, writing
from protocol.errors import RunError


def gather(request: Request) -> None:
    """Put what came back into the output folder. Raises `RunError` if the run failed."""
    out = request.path(request.out)
    scenario = load_scenario(request.staging / "scenario.json")
    with writing(out), tempfile.TemporaryDirectory(dir=out, prefix=".arriving-") as arriving:
        came = Path(arriving)
        for returned in request.staging.glob("*.returned"):
            with tarfile.open(returned) as archive:
                archive.extraction_filter = getattr(tarfile, "data_filter", None)
                archive.extractall(came)
        if not any(came.glob("logs/*")):
            raise RunError("no node was started; see the task that failed above")
        for name, label in labels(scenario).items():  # An earlier run's must not pass for ours.
            counters_path(out, name).unlink(missing_ok=True)
            (out / "logs" / f"{label}.log").unlink(missing_ok=True)
        remove_stale(out)
        _move_in(came, out)
        troubles = _troubles(scenario, request.hosts, came / "status", out / "logs")

    failure = "the destination left no result"
    if (out / RESULT_FILE).exists():
        # With this machine's paths, `bdlt run` and `bdlt simulate` can repeat it from the result.
        write_json(out / RESULT_FILE, read_result(out) | {"scenario": scenario.to_dict()})
        failure = collect_and_show(out)["failure"]
    for trouble in troubles:
        print(trouble)
    if failure is not None:
        raise RunError(f"{failure}; the logs are in {out / 'logs'}")


def _move_in(came: Path, out: Path) -> None:
    for pattern in ("files/*/*", "partial/*/*", "nodes/*", "logs/*", "result.json"):
        for path in came.glob(pattern):
            target = out / path.relative_to(came)
            target.parent.mkdir(parents=True, exist_ok=True)
            # `plan` has seen that a delivered file which is there already is the same.
            if not (pattern.startswith("files") and os.path.lexists(target)):
                shutil.move(path, target)


def _troubles(
    scenario: Scenario, hosts: Mapping[str, Host], statuses: Path, logs: Path
) -> list[str]:
    """A line for each node that did not end well, with the last thing that it said."""
    lines, label = [], labels(scenario)
    for host, variables in hosts.items():
        for name in variables.nodes:
            status, log = statuses / label[name], logs / f"{label[name]}.log"
            if not status.exists():
                lines.append(f"{name} on {host} did not report back")
            elif code := int(status.read_text()):
                said = log.read_text("utf-8", "replace").splitlines()[-1:]
                lines.append(": ".join([f"{name} on {host} exited {code}", *said]))
    return lines
