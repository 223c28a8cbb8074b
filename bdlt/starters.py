"""The scenarios that we write for a new user: the demo's, and the one from `bdlt init`."""

import json
import os
import random
from collections.abc import Sequence
from pathlib import Path

from bdlt.scenario.loading import load_scenario
from nodes.content import OnDisk
from nodes.files import write_atomically

_DEMO = """\
# The demo: four sources, two relays running the paper's Algorithm 3, and loss on every link.
seed = 7

[code]
combining = "overwrite"
buffer = 8
relay_degrees = {{ 1 = 0.7424, 2 = 0.0851, 3 = 0.0508, 8 = 0.1217 }}

{sources}
[[relays]]
name = "r1"

[[relays]]
name = "r2"

[loss]
source_relay = 0.05
relay_destination = 0.1
"""

_DEMO_LINES = {"north": 56000, "east": 44000, "south": 32000, "west": 20000}

_INIT = """\
# Try it with `bdlt run` and this file's name. Paths are relative to this file.
format = 1
seed = 1            # Every random choice follows from it.
symbol_bits = 8192  # The payload of one packet. This much fits a 1280-byte MTU.

[code]
# Whole files from a few packets more than they have symbols. For the paper's code, which needs
# about 2.4 packets for each symbol, set combining = "overwrite" (Algorithm 3) or "shift"
# (Algorithm 1) and precode = false, and delete both lines of degrees.
combining = "fresh"
precode = true
source_degrees = {source_degrees}
relay_degrees = {relay_degrees}

{sources}
[[relays]]
name = "r1"

[[relays]]
name = "r2"

[loss]  # What the proxy erases on each link, in both directions.
source_relay = 0.05
relay_destination = 0.1

# One link's own values:
# [[links]]
# from = "r1"
# to = "destination"
# loss = 0.3
# delay = "20ms"

# To start the nodes by hand, give the proxy an address:
# [proxy]
# address = "127.0.0.1:7000"

[stop]
timeout = 60  # Seconds without progress before a node gives up.
"""


def write_demo(folder: Path) -> Path:
    """Write the demo's input files and scenario into `folder`, and give the scenario's path."""
    for name, lines in _DEMO_LINES.items():
        write_atomically(folder / f"{name}.csv", _weather_log(name, lines))
    sources = _source_tables({name: f"{name}.csv" for name in _DEMO_LINES})
    write_atomically(folder / "demo.toml", _DEMO.format(sources=sources))
    return folder / "demo.toml"


def scenario_for(files: Sequence[Path], folder: Path) -> str:
    """The text of a scenario, to be saved in `folder`, with a source for each of these files."""
    scenario = load_scenario(
        {
            "sources": [{"file": file} for file in files],
            "relays": [{"name": "r1"}, {"name": "r2"}],
            "code": {"combining": "fresh", "precode": True},
        }
    )
    paths = {}
    for source in scenario.sources:
        assert source.file is not None
        OnDisk(Path(source.file), scenario.symbol_bits)  # Refuses what cannot be sent.
        paths[source.name] = os.path.relpath(source.file, folder.resolve())
    code = scenario.code.to_dict()
    tables = {
        key: "{ " + ", ".join(f"{degree} = {share}" for degree, share in code[key].items()) + " }"
        for key in ("source_degrees", "relay_degrees")
    }
    return _INIT.format(sources=_source_tables(paths), **tables)


def _source_tables(paths: dict[str, str]) -> str:
    def quoted(text: str) -> str:  # A JSON string is a TOML string.
        return json.dumps(text, ensure_ascii=False)

    return "\n".join(
        f"[[sources]]\nname = {quoted(name)}\nfile = {quoted(path)}\n"
        for name, path in paths.items()
    )


def _weather_log(station: str, lines: int) -> str:
    """Made-up readings, the same every time."""
    chance, celsius, pascals = random.Random(station), 12.0, 101325.0
    rows = ["station,minute,celsius,pascals\n"]
    for minute in range(lines):
        celsius += (chance.random() - 0.5) / 5
        pascals += (chance.random() - 0.5) * 8
        rows.append(f"{station},{minute},{celsius:.2f},{pascals:.1f}\n")
    return "".join(rows)
