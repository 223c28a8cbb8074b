"""`bdlt collect` on folders that have nothing to merge. test_addresses.py has a real merge."""

import pytest

import bdlt
from tests.observing.helpers import command
from tests.support.scenarios import G4, generated

SMALL = generated([20], code={"relay_degrees": G4}, symbol_bits=8)


def test_a_folder_with_no_result_is_refused_and_not_made(tmp_path):
    done = command("collect", tmp_path / "typo")
    assert (done.returncode, "typo" in done.stderr) == (2, True)
    assert not (tmp_path / "typo").exists()


@pytest.mark.parametrize(
    ("trials", "counters", "cause"),
    [
        (None, None, "already has the counters of s1"),
        (None, "[]", "r1.json does not hold a node's counters"),
        (None, '{"format": 2}', "r1.json does not hold a node's counters"),
        (None, "{", "cannot read"),
        (1, None, "nothing to merge"),
    ],
)
def test_a_result_that_would_gain_nothing_is_left_as_it_is(tmp_path, trials, counters, cause):
    bdlt.simulate(SMALL, tmp_path, trials=trials, report=False)
    before = (tmp_path / "result.json").read_bytes()
    if counters is not None:
        (tmp_path / "nodes").mkdir()
        (tmp_path / "nodes" / "r1.json").write_text(counters)
    done = command("collect", tmp_path)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    assert (tmp_path / "result.json").read_bytes() == before
