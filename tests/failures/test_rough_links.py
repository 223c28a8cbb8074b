"""Real processes deliver files over links that are very bad, or that work one way only."""

import pytest

from tests.failures.helpers import KIB, both_rules, files, listening
from tests.support.marks import thorough
from tests.support.processes import read_result
from tests.support.scenarios import assert_delivered


@both_rules
async def test_files_arrive_at_50_percent_loss_with_delay_jitter_duplicates_and_corruption(
    tmp_path, network, rule
):
    link = {"loss": "50%", "delay": "100ms", "jitter": "30ms", "duplicate": "5%", "corrupt": "1%"}
    scenario = files(tmp_path, [700 * KIB + 1, 200 * KIB], rule, loss=(link, link))
    result = await (await network(scenario)).result()

    assert result["failure"] is None
    assert_delivered(scenario, tmp_path / "out")
    for link in result["links"]:
        assert link["measured_loss"] == pytest.approx(0.5, abs=0.06)
        assert link["measured_delay"] == pytest.approx(0.1, abs=0.01)
        assert link["backward"]["erased"] and link["duplicated"]
    for name in ("r1", "destination"):
        assert result["nodes"][name]["drops"].keys() >= {"bad_checksum", "duplicate"}


@pytest.mark.parametrize("rule", [thorough("overwrite"), "fresh"])
def test_a_paced_transfer_completes_with_nothing_travelling_backwards(tmp_path, daemons, rule):
    scenario = files(tmp_path, [150 * KIB, 100 * KIB], rule, loss=(0.05, 0.1), pace=500)
    backwards = [("r1", "s1"), ("r1", "s2"), ("destination", "r1")]
    scenario["links"] = [{"from": a, "to": b, "down": True} for a, b in backwards]
    scenario["stop"] = {"transmission_overhead": 2}
    daemons.plan(scenario)
    daemons.start("proxy", "destination", "r1")
    listening(daemons, "proxy", "destination", "r1")
    daemons.start("s1", "s2")

    assert set(daemons.wait().values()) == {0}
    assert_delivered(scenario, daemons.out)
    links = read_result(daemons.out)["links"]
    assert all(link["backward"]["erased"] == link["backward"]["offered"] > 0 for link in links)
    if rule == "overwrite":
        assert [link["offered"] for link in links if link["to"] == "r1"] == [2 * 250] * 2
