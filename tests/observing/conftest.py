"""Results of every kind that a report has to draw, each made once."""

import shutil

import pytest

import bdlt
from bdlt.simulation.single import simulate_files
from tests.observing.helpers import ODD_NAME, edited, faulty_run
from tests.support.scenarios import G4, generated


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    home = tmp_path_factory.mktemp("runs")

    def simulate(name, scenario):
        simulate_files(bdlt.load_scenario(scenario), home / name)

    def small(sizes, **code):
        code = {"relay_degrees": G4} | code
        return generated(sizes, 2, (0.05, 0.1), code, symbol_bits=64)

    odd = small([800, 400]) | {"stop": {"reception_overhead": 1.5}}
    odd["sources"][1]["name"] = ODD_NAME
    simulate("odd", odd)
    simulate("shift", odd | {"code": odd["code"] | {"combining": "shift"}})
    simulate("fresh", generated([300, 200], code={"combining": "fresh"}, symbol_bits=64))
    simulate("empty", small([0]))
    many = small([16] * 64, buffer=4) | {"relays": [{}], "stop": {"reception_overhead": 1.2}}
    simulate("many", many)
    bdlt.simulate(odd, home / "trials", trials=3, workers=1, report=False)
    faulty_run(home / "failed")

    def by_hand(result):
        for key in ("links", "nodes", "unplanned_loss", "events", "curve", "relay_degrees"):
            del result[key]

    shutil.copytree(home / "odd", home / "sparse")
    edited(home / "sparse", by_hand)
    return home


@pytest.fixture
def run(made, tmp_path):
    """`run(kind)` gives a folder of this test's own, which holds nothing but that result."""

    def copy(kind, name=None):
        folder = tmp_path / (name or kind)
        folder.mkdir(parents=True)
        shutil.copy(made / kind / "result.json", folder)
        return folder

    return copy
