"""Trials and sweeps: their statistics, their files, and who runs them."""

import csv
import hashlib
import json
import statistics
import subprocess
import sys

import numpy as np
import psutil
import pytest

import bdlt
from bdlt.simulation.single import simulate_statistics
from bdlt.simulation.trial import trial_seed
from tests.support.processes import read_result, wait_for
from tests.support.scenarios import G4, assert_delivered, generated, of_files

SMALL = generated([200, 100], loss=(0.1, 0.2), code={"relay_degrees": G4}, symbol_bits=8)
STOPPED = SMALL | {"stop": {"reception_overhead": 1.2}}
STUDENT_4 = 2.776445
"""The 97.5% point of Student's t with four degrees of freedom, from a table."""


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def singles(scenario, count):
    return [
        simulate_statistics(bdlt.load_scenario(scenario, {"seed": trial_seed(1, n)}))
        for n in range(count)
    ]


def test_without_trials_the_files_arrive_and_a_report_is_written(tmp_path):
    scenario = of_files(tmp_path, [3000, 1], symbol_bits=256, code={"relay_degrees": G4})
    result = bdlt.simulate(scenario, str(tmp_path / "out"))
    assert result["complete"]
    assert result == read_result(tmp_path / "out")
    assert_delivered(scenario, tmp_path / "out")
    assert (tmp_path / "out" / "report.html").exists()

    trial = bdlt.simulate(scenario, trials=1)
    assert (trial["trace"], trial["received"]) == (result["trace"], result["received"])
    assert trial["erasure_rate_ci"] is None
    digest = hashlib.sha256((tmp_path / "s1.bin").read_bytes()).hexdigest()
    assert trial["sources"]["s1"]["sha256"] == digest


@pytest.mark.parametrize("trials", [None, 1])
def test_an_earlier_report_does_not_outlive_its_result(tmp_path, trials):
    (tmp_path / "report.html").write_text("earlier")
    bdlt.simulate(STOPPED, tmp_path, trials=trials, report=False)
    assert not (tmp_path / "report.html").exists()


def test_an_output_folder_inside_a_source_is_refused(tmp_path):
    with pytest.raises(bdlt.InputError, match="choose one outside"):
        bdlt.simulate({"sources": [{"name": "tree", "file": tmp_path}]}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_means_and_intervals_are_those_of_the_single_runs(tmp_path):
    result, runs = bdlt.simulate(STOPPED, tmp_path, trials=5, workers=1), singles(STOPPED, 5)
    assert result == read_result(tmp_path)
    for key in ("erasure_rate", "transmission_overhead", "startup_rounds"):
        values = [run[key] for run in runs]
        mean, half = statistics.mean(values), STUDENT_4 * statistics.stdev(values) / 5**0.5
        assert result[key] == pytest.approx(mean)
        assert result[f"{key}_ci"] == pytest.approx([max(0, mean - half), mean + half])
    last = result["curve"][-1]
    assert last["reception_overhead"] == 1.2
    assert last["sources_ci"]["s2"] == pytest.approx(result["sources"]["s2"]["erasure_rate_ci"])
    assert last["transmission_overhead"] == pytest.approx(result["transmission_overhead"])
    assert result["links"][0]["offered"] == result["rounds"]
    assert [row["trace"] for row in read_csv(tmp_path / "trials.csv")] == [r["trace"] for r in runs]
    row = [row for row in read_csv(tmp_path / "curve.csv") if row["source"] == "s2"][-1]
    assert float(row["erasure_rate"]) == last["sources"]["s2"]
    assert (tmp_path / "report.html").exists()


def test_a_trial_that_has_finished_counts_as_nothing_erased():
    result, runs = bdlt.simulate(SMALL, trials=5, workers=1), singles(SMALL, 5)
    assert (result["complete"], result["completed"]) == (True, 5)
    assert len({len(run["curve"]) for run in runs}) > 1
    for n, point in enumerate(result["curve"]):
        erased = [run["curve"][n]["erasure_rate"] for run in runs if n < len(run["curve"])]
        assert point["erasure_rate"] == pytest.approx(sum(erased) / 5)
    assert result["curve"][-1]["erasure_rate"] == 0


def test_the_curve_ends_where_an_unfinished_trial_does():
    scenario = SMALL | {"stop": {"transmission_overhead": 1.3}}
    lengths = [len(run["curve"]) for run in singles(scenario, 5)]
    assert len(bdlt.simulate(scenario, trials=5, workers=1)["curve"]) == min(lengths) < max(lengths)


@pytest.mark.parametrize(
    ("combining", "delay"), [("conventional", 0), ("one-slot", 1), ("shift", 8), ("overwrite", 8)]
)
def test_on_lossless_links_the_start_up_delay_is_the_buffer(combining, delay):
    scenario = generated([50, 50], code={"combining": combining, "relay_degrees": G4})
    assert bdlt.simulate(scenario, trials=2, workers=1)["startup_rounds_ci"] == [delay, delay]


def test_neighbouring_seeds_share_no_trials():
    assert len({trial_seed(seed, n) for seed in range(20) for n in range(20)}) == 400


def test_trials_of_empty_sources_are_complete(tmp_path):
    result = bdlt.simulate(generated([0, 0]), tmp_path, trials=2, workers=1)
    assert (result["complete"], result["erasure_rate"], result["curve"]) == (True, 0, [])


@pytest.mark.parametrize(
    "cut",
    [{"links": [{"from": "s2", "to": "r1", "loss": 1.0}]}, {"windows": [{"sources": ["s1"]}]}],
)
def test_trials_that_cannot_reach_the_stop_say_so(tmp_path, cut):
    scenario = SMALL | cut
    result = bdlt.simulate(scenario, tmp_path, trials=2, workers=1)
    assert result["failure"].startswith("2 of 2 trials did not reach the stop")
    assert result["sources"]["s2"]["erasure_rate"] == 1


def test_workers_give_the_same_result_from_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "protocol.py").write_text("raise SystemExit('the wrong module')")
    (tmp_path / "script.py").write_text(
        "import json, bdlt, psutil\n"
        f"print(json.dumps(bdlt.simulate({STOPPED}, trials=20, workers=2)))\n"
        "assert not psutil.Process().children()"
    )
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path)
    assert json.loads(printed) == bdlt.simulate(STOPPED, trials=20, workers=1)


def test_a_worker_that_dies_ends_the_experiment_and_leaves_none_behind():
    others, workers = set(psutil.Process().children()), []

    def kill_one(done, total):
        if done == 1:
            workers.extend(set(psutil.Process().children()) - others)
            workers[0].kill()

    with pytest.raises(bdlt.RunError, match="a worker ended with status -9"):
        bdlt.simulate(STOPPED, trials=1000, workers=2, progress=kill_one)
    assert len(workers) == 2
    assert not any(worker.is_running() for worker in workers)


def test_a_dask_cluster_gives_the_same_result_and_needs_no_input_file(tmp_path):
    pytest.importorskip("distributed", reason="needs bdlt[dask]")
    scenario = of_files(tmp_path, [200, 100], symbol_bits=8, code={"relay_degrees": G4})
    contact, dask = tmp_path / "scheduler.json", [sys.executable, "-m", "dask"]
    common = ["--host", "127.0.0.1", "--scheduler-file", contact, "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"], *[["worker", "--no-nanny", "--nthreads", "1"]] * 2]
    cluster = [subprocess.Popen([*dask, *command, *common], cwd=tmp_path) for command in commands]
    try:
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        expected = bdlt.simulate(scenario, trials=12, workers=1)

        def remove_input(done, total):
            (tmp_path / "s1.bin").unlink(missing_ok=True)

        result = bdlt.simulate(scenario, trials=12, scheduler=address, progress=remove_input)
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    expected["sources"]["s1"]["sha256"] = None
    assert result == expected


def test_a_sweep_runs_each_combination_as_its_own_trials_would(tmp_path):
    axes = {"code.buffer": np.array([4, 8]), "sources.s1.weight": [1, 2]}
    sweep = bdlt.simulate(STOPPED, tmp_path, trials=2, workers=1, sweep=axes)
    assert sweep == json.loads((tmp_path / "sweep.json").read_text())
    rows = read_csv(tmp_path / "sweep.csv")
    grid = [(int(row["code.buffer"]), int(row["sources.s1.weight"])) for row in rows]
    assert grid == [(4, 1), (4, 2), (8, 1), (8, 2)]
    changed = bdlt.load_scenario(STOPPED, {"code.buffer": 8, "sources.s1.weight": 1})
    alone = bdlt.simulate(changed, trials=2, workers=1)
    assert read_result(tmp_path / rows[2]["folder"]) == sweep["points"][2]["result"] == alone
    assert float(rows[2]["erasure_rate"]) == alone["erasure_rate"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"trials": 0}, "trials must be a whole number"),
        ({"trials": 2.5}, "trials must be a whole number"),
        ({"trials": 2, "workers": 0}, "workers must be"),
        ({"workers": 2}, "add --trials"),
        ({"trials": 2, "workers": 2, "scheduler": "127.0.0.1:1"}, "not both"),
        ({"trials": 2, "scheduler": " "}, "needs an address"),
        ({"sweep": {"code.buffer": [4, 0]}}, "code.buffer"),
        ({"sweep": {"code.bufer": [4]}}, "did you mean 'buffer'"),
        ({"sweep": {"code.buffer": []}}, "at least one value"),
        ({"sweep": {"code.combining": "shift"}}, "a list of values"),
        ({"sweep": {"seed": range(10**12)}}, "limit"),
    ],
)
def test_a_bad_experiment_is_refused_before_anything_is_written(tmp_path, options, cause):
    with pytest.raises(bdlt.InputError, match=cause):
        bdlt.simulate(STOPPED, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
