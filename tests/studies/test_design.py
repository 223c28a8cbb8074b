"""LP1 and LP2, against the published table and against density evolution."""

import math

import pytest

import bdlt
from bdlt.analysis.programs import lp1
from protocol.code.degrees import PAPER_SOURCE, Degrees
from tests.studies.references import EQUAL, rates, weighted, windowed
from tests.support.scenarios import UNEQUAL, generated


def fed_back(scenario, design, less=0.0):
    changed = bdlt.load_scenario(scenario, {"code.relay_degrees": design["relay_degrees"]})
    return bdlt.predict(changed, design["reception_overhead"] - less)


@pytest.mark.parametrize(("omega", "published"), [(PAPER_SOURCE.table, 0.9983), ({1: 1.0}, 1.0290)])
def test_both_programs_give_the_published_overheads(omega, published):
    design = bdlt.design(generated(EQUAL, code={"source_degrees": omega}), 10, 0.02)
    assert design["reception_overhead"] == pytest.approx(published, abs=0.001)
    assert math.fsum(design["relay_degrees"].values()) == pytest.approx(1, abs=1e-12)
    assert lp1(Degrees.of(omega), 10, 0.02)[1] == pytest.approx(published, abs=0.001)


def test_lp2_meets_its_target_where_it_claims_and_beats_the_printed_degrees():
    design = bdlt.design(weighted(), max_degree=4, target=0.02)
    assert design["reception_overhead"] == pytest.approx(1.107, abs=0.001)
    assert fed_back(weighted(), design)["erasure_rate"] <= 0.02
    assert fed_back(weighted(), design, less=0.001)["erasure_rate"] > 0.02
    printed = [bdlt.predict(weighted("paper-unequal"), x)["erasure_rate"] for x in (1.265, 1.267)]
    assert printed[0] > 0.02 > printed[1]


def test_a_target_per_source_is_met_by_each_and_tightly_by_one():
    design = bdlt.design(weighted(), 4, {"s1": 1e-4, "*": 0.05})
    first, *others = rates(fed_back(weighted(), design))
    assert 0.99e-4 < first <= 1e-4
    assert max(others) <= 0.05


def test_a_conventional_code_is_designed_within_its_sources_and_for_its_losses():
    scenario = generated(UNEQUAL[:3], loss=(0.1, 0), code={"combining": "conventional"})
    design = bdlt.design(scenario, max_degree=10)
    assert design["max_degree"] == max(map(int, design["relay_degrees"])) == 3
    assert "stops at 3" in design["notes"][0]
    assert fed_back(scenario, design)["erasure_rate"] <= 0.02


def test_with_degree_one_the_overhead_is_a_coupon_collectors():
    design = bdlt.design(generated([100], code={"source_degrees": {1: 1.0}}), 1, 1e-9)
    assert design["reception_overhead"] == pytest.approx(math.log(1e9), abs=1e-4)


CUT = [{"from": "s2", "to": "r1", "loss": 1.0}]


@pytest.mark.parametrize(
    ("scenario", "request_", "advice"),
    [
        (generated(EQUAL), {"target": 0}, "raise the target"),
        (generated(EQUAL), {"target": 2}, "below 1"),
        (generated(EQUAL), {"target": math.nan}, "below 1"),
        (generated(EQUAL), {"target": {}}, "at least one source"),
        (generated(EQUAL), {"target": {"s11": 0.1}}, "did you mean 's1'"),
        (generated(EQUAL), {"max_degree": 0}, "from 1 to 64"),
        (generated(EQUAL), {"max_degree": 2.5}, "from 1 to 64"),
        (generated(EQUAL, code={"source_degrees": {2: 1.0}}), {}, "degree 1 some weight"),
        (generated(EQUAL, code={"combining": "forward"}), {}, "takes no Γ"),
        (generated(EQUAL, links=CUT), {}, "'s2' can reach the destination; mend its links"),
        (generated([0, 0]), {}, "every source is empty"),
        (weighted(values=[0.5, 0.3, 0.2, 1e-9]), {}, "share of the least protected"),
        (windowed(), {}, "design each window"),
    ],
)
def test_a_request_that_cannot_be_met_says_what_to_relax(scenario, request_, advice):
    with pytest.raises(bdlt.InputError, match=advice):
        bdlt.design(scenario, **request_)
