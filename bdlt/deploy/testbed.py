"""The playbook's two steps on the control machine: `python -m bdlt.deploy.testbed plan|gather`.

Both read their request as JSON from standard input. Files travel in archives with fixed names,
so neither a user's file name nor the key passes through Ansible, which expands and logs text.
"""

import io
import json
import os
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Mapping
from email import message_from_bytes
from pathlib import Path, PurePosixPath
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from bdlt.deploy.placing import file_sizes, labels, moved, role_of, traces
from bdlt.scenario.building import with_designed_degrees
from bdlt.scenario.checks import warnings_for
from bdlt.scenario.inputs import open_source
from bdlt.scenario.links import link_settings
from bdlt.scenario.loading import explain, load_scenario
from bdlt.scenario.model import Scenario
from bdlt.scenario.values import Name, suggestion
from nodes.addresses import HostPort
from nodes.files import claimed, write_json, writing
from nodes.keys import read_key, write_key
from nodes.storage import already_there, final_path
from protocol.config import DESTINATION, PROXY
from protocol.errors import InputError, RunError
from protocol.links.settings import LinkSettings

_INPUT = PurePosixPath("input")
_KEY = "key"
_CONTROL_ONLY = {"matplotlib", "scipy"}
"""Γ is designed and the report drawn here, so no host needs these."""
_DESTINATION_ONLY = {"numba"}
"""A small board may have no wheel of it, and no room."""


class Host(BaseModel):
    """The inventory's variables for one host."""

    model_config = ConfigDict(coerce_numbers_to_str=True, alias_generator="bdlt_{}".format)
    nodes: list[Name]
    address: str
    listen: str
    port: int


class Request(BaseModel):
    folder: Path
    """Where the playbook was started, which its relative paths are relative to."""
    scenario: Path
    out: Path
    staging: Path
    key: bool
    hosts: dict[str, Host]

    def path(self, given: Path) -> Path:
        return self.folder / given.expanduser()


def plan(request: Request) -> dict[str, Any]:
    """Check everything that can be checked here, and pack what each host needs.

    The wheel is in the staging folder already.
    """
    scenario = with_designed_degrees(load_scenario(request.path(request.scenario)))
    places, sizes, label = _places(scenario, request.hosts), file_sizes(scenario), labels(scenario)
    _check_output(scenario, request.path(request.out))
    key = Path(scenario.key_file) if scenario.key_file else None
    if key is None and request.key:
        write_key(key := request.staging / _KEY)
    if key is not None:
        read_key(key)

    sent = {source.name: Path(source.file) for source in scenario.sources if source.file}
    files = {name: _INPUT / label[name] / path.name for name, path in sent.items()}
    remote = moved(scenario, files, sizes, places, _KEY if key else None, _INPUT)
    warnings = warnings_for(load_scenario(remote))
    if PROXY not in places and _impairs_links(scenario):
        warnings.append("no host has the proxy, so the scenario's losses and delays do not apply")
    wheel, hosts = next(request.staging.glob("*.whl")), {}
    for number, (host, variables) in enumerate(request.hosts.items()):
        names = [name for name in scenario.nodes if name in variables.nodes]
        contents = {files[name]: sent[name] for name in names if name in sent}
        contents[PurePosixPath(wheel.name)] = wheel
        if PROXY in names:
            contents |= {_INPUT / name: path for name, path in traces(scenario).items()}
        if key is not None:
            contents[PurePosixPath(_KEY)] = key
        bundle = request.staging / f"{number}.sent"
        texts = {
            "scenario.json": json.dumps(remote, indent=1),
            "requirements.txt": _requirements(wheel, decodes=DESTINATION in names),
        }
        _pack(bundle, texts, contents)
        hosts[host] = {
            "bundle": str(bundle),
            "results": str(bundle.with_suffix(".returned")),
            "roles": [role_of(scenario, name) for name in names],
            "nodes": [
                {"name": name, "label": label[name], "role": role_of(scenario, name)}
                for name in names
            ],
        }
    write_json(request.staging / "scenario.json", scenario.to_dict())
    return {"hosts": hosts, "warnings": warnings}


def _impairs_links(scenario: Scenario) -> bool:
    settings = link_settings(scenario, read_traces=True).values()
    return any(link != LinkSettings() for link in settings)


def _places(scenario: Scenario, hosts: Mapping[str, Host]) -> dict[str, tuple[str, str | None]]:
    places: dict[str, tuple[str, str | None]] = {}
    for host, variables in hosts.items():
        where = f"inventory: {host}"
        for port, name in enumerate(variables.nodes, start=variables.port):
            if name not in scenario.nodes:
                hint = suggestion(name, scenario.nodes)
                raise InputError(f"{where}: the scenario has no node named {name!r}; {hint}")
            if name in places:
                raise InputError(f"{where}: {name!r} is placed twice")
            try:
                address, listen = (
                    str(HostPort.parse(str(HostPort(text.strip("[]"), port))))
                    for text in (variables.address, variables.listen)
                )
            except ValueError as error:
                raise InputError(f"{where}: the address of {name!r}: {error}") from None
            places[name] = address, listen
    if missing := [name for name in scenario.nodes if name not in places and name != PROXY]:
        raise InputError(f"inventory: no host has {missing[0]!r} in its bdlt_nodes")
    return places


def _check_output(scenario: Scenario, out: Path) -> None:
    """The destination writes on its own host, so it cannot see what is in the way here."""
    with claimed(out):
        for index, source in enumerate(scenario.sources):
            path = out / final_path(source.name, Path(source.file or "").name)
            if source.file is not None and os.path.lexists(path):
                already_there(path, open_source(scenario, index).announce())


def _requirements(wheel: Path, *, decodes: bool) -> str:
    with zipfile.ZipFile(wheel) as archive:
        [name] = [name for name in archive.namelist() if name.endswith(".dist-info/METADATA")]
        lines = message_from_bytes(archive.read(name)).get_all("Requires-Dist", [])
    left_out = _CONTROL_ONLY if decodes else _CONTROL_ONLY | _DESTINATION_ONLY
    return "".join(
        f"{line}\n"
        for line in lines
        if "extra ==" not in line and re.split(r"[^\w.-]", line)[0] not in left_out
    )


def _pack(bundle: Path, texts: Mapping[str, str], contents: Mapping[PurePosixPath, Path]) -> None:
    def private(entry: tarfile.TarInfo) -> tarfile.TarInfo:
        entry.mode = 0o700 if entry.isdir() or entry.mode & 0o100 else 0o600
        return entry

    with (
        writing(bundle),
        tarfile.open(bundle, "w", format=tarfile.GNU_FORMAT, dereference=True) as archive,
    ):
        for name, text in texts.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text.encode())
            archive.addfile(entry, io.BytesIO(text.encode()))
        for inside, path in contents.items():
            try:
                archive.add(path, str(inside), filter=private)
            except (FileNotFoundError, PermissionError) as error:
                raise InputError(f"cannot read {error.filename}: {error.strerror}") from None


def gather(request: Request) -> None:
    """Put what came back into the output folder. Raises `RunError` if the run failed."""
    from bdlt.deploy.collecting import collect_and_show
    from bdlt.results import COUNTERS_FOLDER, RESULT_FILE, read_result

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
            (out / COUNTERS_FOLDER / f"{name}.json").unlink(missing_ok=True)
            (out / "logs" / f"{label}.log").unlink(missing_ok=True)
        for name in (RESULT_FILE, "report.html"):
            (out / name).unlink(missing_ok=True)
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


def main() -> None:
    try:
        request = Request.model_validate_json(sys.stdin.buffer.read())
        if sys.argv[1] == "plan":
            print(json.dumps(plan(request)))
        else:
            gather(request)
    except ValidationError as error:
        sys.exit(f"error: {explain(error, 'inventory')}")
    except (InputError, RunError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
