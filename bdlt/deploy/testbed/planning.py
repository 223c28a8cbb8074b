"""Before the run: checks the inventory against the scenario, and packs a bundle for each host."""

import io
import json
import os
import re
import tarfile
import zipfile
from collections.abc import Mapping
from email import message_from_bytes
from pathlib import Path, PurePosixPath
from typing import Any

from bdlt.deploy.placing import file_sizes, labels, moved, role_of, traces
from bdlt.deploy.testbed.request import Host, Request
from bdlt.scenario.building import with_designed_degrees
from bdlt.scenario.checks import warnings_for
from bdlt.scenario.inputs import open_source
from bdlt.scenario.links import link_settings
from bdlt.scenario.loading import load_scenario
from bdlt.scenario.model import Scenario
from bdlt.scenario.values import suggestion
from nodes.addresses import HostPort
from nodes.files import claimed, write_json, writing
from nodes.keys import read_key, write_key
from nodes.storage import already_there, final_path
from protocol.config import DESTINATION, PROXY
from protocol.errors import InputError
from protocol.links.settings import LinkSettings

_INPUT = PurePosixPath("input")
_KEY = "key"
_CONTROL_ONLY = {"matplotlib", "scipy"}
"""Γ is designed and the report drawn here, so no host needs these."""
_DESTINATION_ONLY = {"numba"}
"""A small board may have no wheel of it, and no room."""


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
