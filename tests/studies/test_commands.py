"""The study commands, as typed at a shell."""

import json
import tomllib

import pytest
from PIL import Image
from typer.testing import CliRunner

from bdlt import InputError, load_scenario
from bdlt.cli.app import build_app
from bdlt.figures import catalogue, making
from tests.studies.references import weighted
from tests.studies.test_trials import STOPPED, read_csv
from tests.support.processes import bdlt, save
from tests.support.scenarios import G4


def printed(*arguments):
    """In this process, which saves loading the libraries each time."""
    words = list(map(str, arguments))
    done = CliRunner().invoke(build_app(words[0]), words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture
def small(tmp_path):
    return save(STOPPED, tmp_path / "small.toml")


def test_the_designed_line_pastes_into_a_scenario_and_predict_confirms_it(tmp_path):
    path = save(weighted(), tmp_path / "weighted.toml")
    lines = printed("design", path, "--target", "s1=0.1%", "--target", "*=0.05").splitlines()
    line = next(line for line in lines if line.startswith("relay_degrees"))
    overhead = next(line for line in lines if line.startswith("At reception")).split()[3]
    save(weighted(tomllib.loads(line)["relay_degrees"]), path)
    sources = json.loads(printed("predict", path, "--overhead", overhead, "--json"))["sources"]
    assert sources["s1"]["erasure_rate"] <= 0.001
    assert sources["s4"]["erasure_rate"] <= 0.05


def test_names_stay_text_in_tables_and_in_csv(tmp_path):
    names = ["[bold]north", "=1+1", ":smile:"]
    sources = [{"name": name, "symbols": 50} for name in names]
    path = save(STOPPED | {"sources": sources}, tmp_path / "names.toml")
    trials = printed("simulate", path, "--out", tmp_path, "--trials", 1, "--no-report")
    for output in (trials, printed("predict", path)):
        assert all(name in output for name in names)
    found = {row["source"] for row in read_csv(tmp_path / "curve.csv")}
    assert found == {"*", "[bold]north", "'=1+1", ":smile:"}


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("loss.source_relay=0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("code.buffer=8:3:-4", [8, 4]),
        ("code.combining=shift, one-slot", ["shift", "one-slot"]),
        ("loss.source_relay=5%,0.1", ["5%", 0.1]),
        ("code.relay_degrees={1=1},{1=0.5,2=0.5}", [{"1": 1}, {"1": 0.5, "2": 0.5}]),
    ],
)
def test_a_sweep_takes_ranges_words_and_tables(small, tmp_path, sweep, values):
    printed("simulate", small, "--out", tmp_path, "--sweep", sweep, "--workers", 1)
    assert list(json.loads((tmp_path / "sweep.json").read_text())["sweep"].values()) == [values]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("simulate --out OUT --sweep seed", "KEY=VALUES"),
        ("simulate --out OUT --sweep seed=1:5:0", "never gets from 1 to 5"),
        ("simulate --out OUT --sweep seed=1 --sweep seed=2", "twice"),
        ("simulate --out OUT --trials 2 --scheduler nonsense://127.0.0.1", "such as tcp://"),
        ("design --target 0,02", "decimal comma"),
        ("design --target 0.1 --target s1=0.1", "for the other sources"),
        ("design --target s1=0.1 --target s1=0.2", "twice"),
    ],
)
def test_a_mistyped_option_is_explained(small, tmp_path, words, cause):
    with pytest.raises(InputError, match=cause):
        printed(*(tmp_path if word == "OUT" else word for word in words.split()), small)


def test_the_exit_status_tells_a_missed_stop_from_bad_input(small, tmp_path):
    command = ("simulate", small, "--out", tmp_path, "--no-report", "--trials")
    missed = bdlt(*command, 1, "--set", "loss.relay_destination=1")
    assert (missed.returncode, "did not reach the stop" in missed.stderr) == (1, True)
    assert bdlt(*command, 0).returncode == 2


def shrink(out, name):
    """Put a quick scenario in the place of one of the paper's, as a user might."""
    (out / "scenarios").mkdir(exist_ok=True)
    return save(STOPPED | {"code": {"relay_degrees": G4}}, out / "scenarios" / f"{name}.toml")


def test_every_figure_has_scenarios_that_load(tmp_path):
    assert list(catalogue.FIGURES) == list(range(4, 18))
    for name in {entry.scenario for f in catalogue.FIGURES.values() for entry in f.entries}:
        assert making._provide(tmp_path / f"{name}.toml")
        sizes = [source.symbols for source in load_scenario(tmp_path / f"{name}.toml").sources]
        assert sum(sizes) in (10000, 24000, 28000)


def test_a_figure_holds_the_prediction_the_bound_and_the_measurements(tmp_path):
    printed("figures", "--out", tmp_path, "--only", 6, "--only", 13, "--trials", 2, "--workers", 1)
    with Image.open(tmp_path / "figure-13.png") as image:
        assert len(image.getcolors()) > 10
    assert {row["kind"] for row in read_csv(tmp_path / "figure-06.csv")} == {"prediction", "bound"}
    rates = {
        row["kind"]: float(row["erasure_rate"])
        for row in read_csv(tmp_path / "figure-13.csv")
        if (row["series"], row["reception_overhead"]) == ("class 2", "1.2")
    }
    assert rates["prediction"] == pytest.approx(0.0182, abs=5e-5)
    assert rates["bound"] < rates["prediction"] < rates["simulation"] < 0.03


def test_an_edited_scenario_is_kept_and_sockets_give_its_simulated_points(tmp_path):
    path, points = shrink(tmp_path, "windows"), {}
    edited = path.read_text()
    for kind, options in (("simulation", ["--trials", 1]), ("sockets", ["--sockets"])):
        assert "edited" in printed("figures", "--out", tmp_path, "--only", 13, *options)
        rows = read_csv(tmp_path / "figure-13.csv")
        points[kind] = [row | {"kind": None} for row in rows if row["kind"] == kind]
    assert len(points["sockets"]) == 60
    assert points["sockets"] == points["simulation"]
    assert path.read_text() == edited


def test_a_figure_that_the_paper_lacks_is_refused(tmp_path):
    with pytest.raises(InputError, match="choose from 4 to 17"):
        printed("figures", "--out", tmp_path, "--only", 3)
