"""Saving a scenario's text, and reading what loading it says."""

import pytest

import bdlt

CLEAN = """\
seed = 7
symbol_bits = 64

[code]
combining = "overwrite"
buffer = 4
relay_degrees = { 1 = 0.6021, 2 = 0.3086, 3 = 0.0511, 4 = 0.0381 }

[[sources]]
name = "north"
symbols = 200
share = 0.25

[[sources]]
name = "south"
symbols = 300
share = 0.75

[[relays]]
name = "r1"

[loss]
source_relay = 0.05
relay_destination = 0.1

[[links]]
from = "north"
to = "r1"
loss = 0.2

[stop]
reception_overhead = 1.2
"""


def saved(folder, content, name="net.toml"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


def refusal(scenario, changes=None):
    with pytest.raises(bdlt.InputError) as caught:
        bdlt.load_scenario(scenario, changes)
    return str(caught.value)
