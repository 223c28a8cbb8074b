"""Density evolution and the ML bound, against published values and sums done by hand."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest

import bdlt
from bdlt.analysis.curves import theory_curves
from bdlt.analysis.polynomials import Polynomial
from bdlt.analysis.programs import lp1
from protocol.code.degrees import PAPER_SOURCE, Soliton
from tests.studies.references import EQUAL, ROWS, SHARES, rates, weighted, windowed
from tests.support.scenarios import G4, G8, generated

OMEGA = {1: 0.05, 2: 0.5, 3: 0.4, 4: 0.05}


def value(table, x):
    return sum(chance * x**degree for degree, chance in table.items())


def slope(table, x):
    return sum(degree * chance * x ** (degree - 1) for degree, chance in table.items())


def to_digits(expected):
    """Equal to a value printed with five decimals."""
    return pytest.approx(expected, abs=0.5e-5)


@pytest.mark.parametrize(
    ("row", "overhead", "expected"),
    [(1, 1.2, 0.02553), (1, 1.5, 0.00765), (3, 1.2, 0.00299), (3, 1.5, 0.00058)],
)
def test_equal_protection_gives_the_reference_predictions(row, overhead, expected):
    assert bdlt.predict(ROWS[row], overhead)["erasure_rate"] == to_digits(expected)


@pytest.mark.parametrize(
    ("degrees", "overhead", "expected"),
    [
        ("paper-equal", 1.2, [0.00255, 0.00454, 0.04327, 0.06920]),
        # As printed it sums to 0.9999. We scale it to 1, and the reference does not.
        ("paper-unequal", 1.2 * 0.9999, [0.00108, 0.00208, 0.02492, 0.04098]),
    ],
)
def test_weighted_selection_gives_the_reference_predictions(degrees, overhead, expected):
    biases = [q / alpha for q, alpha in zip(SHARES, [0.05, 0.2, 0.3, 0.45], strict=True)]
    assert rates(bdlt.predict(weighted(degrees), overhead)) == to_digits(expected)
    assert rates(bdlt.predict(weighted(degrees, "weight", biases), overhead)) == to_digits(expected)


def test_windows_follow_the_corrected_recursion_and_not_the_printed_one():
    second, high, low = lp1(PAPER_SOURCE, 8, 0.02).relay_degrees.table, 1.0, 1.0
    for _ in range(5000):
        both = 0.8 * slope(second, (value(OMEGA, 1 - high) + value(OMEGA, 1 - low)) / 2)
        high = math.exp(-1.2 * (0.2 / 0.5 * slope(G4, value(OMEGA, 1 - high)) + both))
        low = math.exp(-1.2 * both)
    assert [high, low] == pytest.approx([0.286, 0.450], abs=0.001)

    classes = bdlt.predict(windowed(), 1.2)["classes"]
    assert [one["sources"][0] for one in classes] == ["s1", "s5"]
    assert [one["erasure_rate"] for one in classes] == pytest.approx([0.0034, 0.0182], abs=5e-5)


def test_the_bound_of_each_class_is_the_papers_formula():
    scenario = windowed()
    scenario["windows"][1]["relay_degrees"] = G8
    first = 0.2 * slope(G4, 1) * slope(OMEGA, 1) / 12000
    second = 0.8 * slope(G8, 1) * slope(OMEGA, 1) / 24000
    expected = [(1 - first - second) ** 28800, (1 - second) ** 28800]
    classes = bdlt.predict(scenario, 1.2)["classes"]
    assert [one["bound"] for one in classes] == pytest.approx(expected, rel=1e-9)


def test_a_window_per_relay_counts_by_the_packets_that_each_relay_delivers():
    scenario = windowed(relays=2, links=[{"from": "r1", "to": "destination", "loss": 0.75}])
    scenario["relays"][0]["window"], scenario["relays"][1]["window"] = 1, 2
    prediction = bdlt.predict(scenario, 1.2)
    assert rates(prediction) == pytest.approx(rates(bdlt.predict(windowed(), 1.2)))
    assert prediction["transmission_overhead"] == pytest.approx(1.2 / 0.625)


def test_relays_with_their_own_degrees_act_as_one_with_the_mean():
    two = generated(EQUAL, relays=2)
    two["relays"][0]["relay_degrees"], two["relays"][1]["relay_degrees"] = {1: 1.0}, G8
    mean = {degree: chance / 2 + (degree == 1) / 2 for degree, chance in G8.items()}
    one = generated(EQUAL, code={"relay_degrees": mean})
    assert rates(bdlt.predict(two, 1.3)) == pytest.approx(rates(bdlt.predict(one, 1.3)))


@pytest.mark.parametrize("combining", ["conventional", "conventional-defer"])
def test_conventional_rules_match_a_sum_over_every_subset_and_loss(combining):
    sizes, losses = [9000, 6000, 3000, 2000], [0.0, 0.1, 0.2, 0.3]
    packets = {}
    for degree, chance in G4.items():
        for picked in itertools.combinations(range(4), degree):
            for lost in itertools.product([False, True], repeat=degree):
                pairs = list(zip(picked, lost, strict=True))
                kept = tuple(source for source, gone in pairs if not gone)
                odds = math.prod(losses[s] if gone else 1 - losses[s] for s, gone in pairs)
                if kept and (combining == "conventional" or not any(lost)):
                    packets[kept] = packets.get(kept, 0) + chance * odds / math.comb(4, degree)
    sent, erased = sum(packets.values()), [1.0] * 4
    for _ in range(500):
        known = [value(OMEGA, 1 - rate) for rate in erased]
        for i in range(4):
            useful = sum(
                chance * math.prod(known[m] for m in members if m != i)
                for members, chance in packets.items()
                if i in members
            )
            load = 1.8 * sum(sizes) / sizes[i] / sent
            erased[i] = math.exp(-load * slope(OMEGA, 1 - erased[i]) * useful)

    links = [{"from": f"s{n + 1}", "to": "r1", "loss": loss} for n, loss in enumerate(losses)]
    code = {"combining": combining, "relay_degrees": G4}
    prediction = bdlt.predict(generated(sizes, code=code, links=links), 1.8)
    assert rates(prediction) == pytest.approx(erased, rel=1e-6)
    assert prediction["transmission_overhead"] == pytest.approx(1.8 / sent)


@pytest.mark.parametrize(
    ("code", "expected"),
    [({}, 1.5), ({"relay_turns": "all"}, 0.5), ({"combining": "fresh", "precode": False}, 1.5)],
)
def test_the_transmission_overhead_counts_rounds_or_without_them_packets(code, expected):
    scenario = generated(EQUAL, relays=3, loss=(0.1, 0.2), code=code | {"relay_degrees": G4})
    assert bdlt.predict(scenario, 1.2)["transmission_overhead"] == pytest.approx(expected)


def test_uncoded_forwarding_leaves_what_a_coupon_collector_would():
    scenario = generated([5000, 500], code={"combining": "forward", "source_degrees": {1: 1.0}})
    assert rates(bdlt.predict(scenario, 2.5)) == pytest.approx([math.exp(-2.5)] * 2)


def test_iteration_goes_on_through_a_narrow_gap():
    """P = exp(−ε(a + 2(1−a)(1−P))) creeps for thousands of steps, and then has one root."""
    scenario = generated([10**6], code={"source_degrees": {1: 1e-6, 2: 1 - 1e-6}})
    scenario["code"]["relay_degrees"] = {1: 1.0}
    rate = bdlt.predict(scenario, 0.501)["erasure_rate"]
    assert 1 - rate > 0.003
    assert rate == pytest.approx(math.exp(-0.501 * slope({1: 1e-6, 2: 1 - 1e-6}, 1 - rate)), 1e-10)


def test_an_empty_source_loses_nothing_and_an_unreachable_one_everything():
    scenario = generated([0, 3000, 3000], links=[{"from": "s2", "to": "r1", "loss": 1.0}])
    alone = bdlt.predict(generated([3000]), 1.4)["erasure_rate"]
    assert rates(bdlt.predict(scenario, 0.7)) == pytest.approx([0, 1, alone])


def test_a_tabulated_soliton_is_close_to_its_full_sum():
    soliton, erased = Soliton(0.05, 0.5).sized(6000), np.append(np.geomspace(1e-9, 1, 200), 0)
    values, slopes = Polynomial(soliton).at(erased)
    assert values == pytest.approx(value(soliton.table, 1 - erased), abs=2e-5)
    assert slopes == pytest.approx(slope(soliton.table, 1 - erased), rel=1e-4)


@pytest.mark.parametrize("overhead", [None, -1, math.nan, math.inf, "1.2", True])
def test_a_bad_overhead_is_refused(overhead):
    with pytest.raises(bdlt.InputError, match="overhead"):
        bdlt.predict(ROWS[1], overhead)


@pytest.mark.parametrize("code", [{"precode": True}, {"combining": "soliton-like"}])
def test_a_code_that_theory_does_not_cover_gets_no_number(code):
    scenario = generated([500, 500], code=code)
    with pytest.raises(bdlt.InputError, match="bdlt simulate"):
        bdlt.predict(scenario, 1.2)
    assert theory_curves(scenario, [500, 500], [1.2]) == {"prediction": None, "bound": None}


def test_curves_for_a_report_need_neither_the_files_nor_scipy():
    scenario = {"sources": [{"file": f"{n}.gone"} for n in "abcd"], "code": {"relay_degrees": G4}}
    script = (
        "import sys; from bdlt.analysis.curves import theory_curves\n"
        f"print(theory_curves({scenario}, {EQUAL}, [1.2])['prediction']['a'][0])\n"
        "assert 'scipy' not in sys.modules"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script])) == to_digits(0.02553)
