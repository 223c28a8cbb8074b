"""Writes a Compose file with one container for each node. `container` is what runs in them."""

import json
import math
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

import yaml

from bdlt.deploy import container
from bdlt.deploy.placing import file_sizes, labels, role_of, traces
from bdlt.scenario.loading import load_scenario
from bdlt.scenario.model import Scenario
from nodes.files import write_atomically, writing
from protocol.config import DESTINATION, PROXY
from protocol.errors import InputError

_HOME = Path(__file__).resolve().parents[2]
"""The checkout, or the folder that the wheel was installed into."""
_PACKAGED = Path(__file__).with_name("context")
"""In a wheel, the files of the checkout that an image needs besides the packages."""
_CONTEXT = ".bdlt-image"
_DOCKERFILE = "deploy/Dockerfile"
_MARK = "# Written by `bdlt compose`."

_FILE = """\
{mark} `docker-compose up` leaves the files and result.json in ./out.

# Naming a propagation, even the default, makes Compose 2 and later take any path as it is.
x-input: &input {{type: bind, read_only: true, bind: {{propagation: rprivate}}}}

x-scenario: &scenario {scenario}

x-node: &node
  image: ${{BDLT_IMAGE:-bdlt}}
  pull_policy: never
  # It starts as root only to hand ./out to the scenario file's owner, and then drops root.
  user: root
  entrypoint: [python, -I, -m, {entry}]
  security_opt: ["no-new-privileges:true"]
  depends_on: [proxy]

services:
{services}
networks:
  default: {{internal: true}}

volumes:
  key: {{}}
"""

_BUILD = """\
    depends_on: []
    pull_policy: build
    build:
      context: {context}
      dockerfile: {dockerfile}
      args:
        BASE_IMAGE: ${{BDLT_BASE_IMAGE:-{base}}}
"""


def write_compose(scenario_file: Path, target: Path) -> Scenario:
    """Write `target`, and beside it the image's build context if there is no checkout."""
    load_scenario(scenario_file)  # Its own faults come first, before those that the key adds.
    scenario = load_scenario(scenario_file, {"key_file": str(container.KEYS)})
    folder = target.absolute().parent.resolve()
    checkout = (_HOME / _DOCKERFILE).is_file() and not _PACKAGED.is_dir()
    context = _HOME if checkout else folder / _CONTEXT
    dockerfile = ((_HOME if checkout else _PACKAGED) / _DOCKERFILE).read_text(encoding="utf-8")
    build = _BUILD.format(
        context=_path(context, folder),
        dockerfile=_DOCKERFILE,
        base=re.findall(r"^ARG BASE_IMAGE=(.+)$", dockerfile, re.MULTILINE)[0],
    )
    text = _FILE.format(
        mark=_MARK,
        scenario=_read_only(scenario_file, container.SCENARIO, folder),
        entry=container.__name__,
        services="\n".join(_services(scenario, folder, build)),
    )
    with writing(target):
        if target.is_dir() or (target.exists() and not _is_ours(target)):
            raise InputError(f"{target} exists and is not from `bdlt compose`; choose with --out")
        if not checkout:
            _copy_context(context)
    write_atomically(target, text)
    return scenario


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK.encode()


def _copy_context(context: Path) -> None:
    shutil.rmtree(context, ignore_errors=True)
    shutil.copytree(_PACKAGED, context)
    for package in ("bdlt", "nodes", "protocol"):
        left_out = shutil.ignore_patterns("__pycache__", _PACKAGED.name)
        shutil.copytree(_HOME / package, context / package, ignore=left_out)


def _services(scenario: Scenario, folder: Path, build: str) -> Iterable[str]:
    sizes, services = file_sizes(scenario), labels(scenario)
    inputs = {
        source.name: {Path(source.file).name: Path(source.file)}
        for source in scenario.sources
        if source.file is not None
    }
    inputs[PROXY] = traces(scenario)
    for path in inputs[PROXY].values():
        if not path.is_file():
            raise scenario.refuse("trace", f"there is no file {path}")

    for name in scenario.nodes:
        role = role_of(scenario, name)
        command = [role, str(container.SCENARIO), f"--out={container.OUT}"]
        out = f"./out:{container.OUT}"
        if role not in (DESTINATION, PROXY):  # These write their counters, and see nothing else.
            command.append(f"--name={name}")
            out = f"./out/nodes:{container.OUT}/nodes"
        volumes = ["*scenario", _text(f"key:{container.KEYS}"), _text(out)]
        lines = [
            f"  {_text(services[name])}:",
            "    <<: *node",
            f"    command: [{', '.join(map(_text, command))}]",
        ]
        if role == "source" and scenario.pace and scenario.stop.transmission_overhead:
            sized = _text(json.dumps(sizes, ensure_ascii=False))
            lines.append(f"    environment: {{{container.SIZES_VARIABLE}: {sized}}}")
        mounts = [
            _read_only(path, container.INPUT / inside, folder)
            for inside, path in inputs.get(name, {}).items()
        ]
        listed = ",\n      ".join([", ".join(volumes), *mounts])
        lines.append(f"    volumes: [{listed}]")
        yield "\n".join(lines) + "\n" + (build if role == PROXY else "")


def _read_only(path: Path, inside: Path, folder: Path) -> str:
    """The long form takes any name, and makes no folder in place of a missing file."""
    source, target = _path(path, folder), _text(str(inside))
    return f"{{<<: *input, source: {source}, target: {target}}}"


def _path(path: Path, folder: Path) -> str:
    """Relative where it is inside the Compose file's folder, so that the folder can be moved."""
    path = path.resolve()
    if not path.is_relative_to(folder):
        return _text(str(path))
    return _text("." if path == folder else f"./{path.relative_to(folder)}")


def _text(value: str) -> str:
    """A scalar that Compose takes as this very text: no variable, number, boolean or markup."""
    plain = re.fullmatch(r"([a-z]|/|\./|--)[\w./=-]*", value, re.ASCII) and len(value) > 1
    if plain and yaml.safe_load(value) == value:
        return value
    escaped = value.replace("$", "$$")
    return yaml.safe_dump(escaped, default_style='"', allow_unicode=True, width=math.inf).strip()
