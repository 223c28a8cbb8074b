"""Scenarios and input files for tests."""

import random
from pathlib import Path

G4 = {1: 0.7520, 2: 0.1685, 3: 0.0455, 4: 0.0340}
G8 = {1: 0.7424, 2: 0.0851, 3: 0.0508, 8: 0.1217}
UNEQUAL = [5000, 5000, 4000, 4000, 3000, 3000, 2000, 2000]


def generated(sizes, relays=1, loss=(0.0, 0.0), code=None, **keys):
    """A scenario whose sources s1, s2, ... have these numbers of symbols, with relays r1, ..."""
    return {
        "sources": [{"name": f"s{n}", "symbols": size} for n, size in enumerate(sizes, start=1)],
        "relays": [{"name": f"r{n}"} for n in range(1, relays + 1)],
        "loss": {"source_relay": loss[0], "relay_destination": loss[1]},
        "code": code or {},
        **keys,
    }


def of_files(folder, sizes, **keys):
    """The like for files of these numbers of bytes, written to `folder` as s1.bin, s2.bin, ..."""
    folder.mkdir(parents=True, exist_ok=True)
    sources = []
    for number, size in enumerate(sizes, start=1):
        path = folder / f"s{number}.bin"
        path.write_bytes(random.Random(number).randbytes(size))
        sources.append({"name": path.stem, "file": str(path)})
    return generated([], **keys) | {"sources": sources}


def assert_delivered(scenario, out, names=None):
    """Each of these sources' files, or all, is in the output folder byte for byte."""
    for source in scenario["sources"]:
        if names is None or source["name"] in names:
            sent = Path(source["file"])
            arrived = out / "files" / source["name"] / sent.name
            assert arrived.read_bytes() == sent.read_bytes(), source["name"]
