"""Scenarios with known values. docs/paper.md says where the values come from."""

from tests.support.scenarios import G4, G8, UNEQUAL, generated

EQUAL = [6000] * 4
NO_REUSE = {"combining": "fresh", "precode": False}


def _code(combining, degrees, **keys):
    return {"combining": combining, "relay_degrees": degrees, **keys}


ROWS = {
    1: generated(EQUAL, code=_code("conventional", G4)),
    2: generated(EQUAL, code=_code("shift", G4, buffer=4)),
    3: generated(EQUAL, code=_code("shift", G8)),
    4: generated([12000] * 2, code=_code("shift", G8)),
    5: generated(EQUAL, code=NO_REUSE | {"relay_degrees": G8}),
    6: generated(UNEQUAL, code=_code("conventional", G8)),
    7: generated(UNEQUAL, code=_code("shift", G8)),
    8: generated(UNEQUAL, loss=(0.05, 0), code=_code("overwrite", G8)),
    9: generated(UNEQUAL, loss=(0.05, 0), code=_code("random-slots", G8)),
    10: generated(UNEQUAL, relays=3, code=_code("shift", G8, relay_turns="all")),
}

MEASURED = {
    1: {1.2: (0.0258, 0.0011), 1.5: (0.0076, 0.0005)},
    2: {1.2: (0.0282, 0.0012), 1.5: (0.0086, 0.0007)},
    3: {1.2: (0.0062, 0.0007), 1.5: (0.0014, 0.0002)},
    4: {1.2: (0.0168, 0.0007), 1.5: (0.0046, 0.0003)},
    5: {1.2: (0.0030, 0.0004), 1.5: (0.0006, 0.0002)},
    6: {1.2: (0.0097, 0.0005), 1.5: (0.0026, 0.0002)},
    7: {1.2: (0.0041, 0.0004), 1.5: (0.0009, 0.0002)},
    8: {1.2: (0.0047, 0.0004), 1.5: (0.0010, 0.0003)},
    9: {1.2: (0.0073, 0.0007), 1.5: (0.0017, 0.0003)},
    10: {1.2: (0.0212, 0.0012), 1.5: (0.0058, 0.0006)},
}
"""By reception overhead: the mean erasure rate of 12 trials, and one trial's standard deviation."""

SHARES = [0.08, 0.29, 0.27, 0.36]


def weighted(degrees=G4, key="share", values=SHARES):
    scenario = generated([1200, 4800, 7200, 10800], code=_code("shift", degrees, buffer=4))
    for source, value in zip(scenario["sources"], values, strict=True):
        source[key] = value
    return scenario


def windowed(**keys):
    """The second window's Γ is left to LP1, for degree 8 and a target of 0.02."""
    names = [f"s{n}" for n in range(1, 9)]
    windows = [{"sources": names[:4], "probability": 0.2, "relay_degrees": G4}, {"sources": names}]
    return generated([3000] * 8, windows=windows, **keys)


def rates(result):
    return [source["erasure_rate"] for source in result["sources"].values()]


def point_at(result, overhead):
    return next(point for point in result["curve"] if point["reception_overhead"] == overhead)
