import html
import re
import shlex
import tomllib

import pytest

from bdlt.report import write_report
from protocol.errors import InputError, RunError
from tests.observing.helpers import command, edited, python
from tests.support.processes import read_result


def part(report, kind):
    return html.unescape(re.search(f'<pre class="{kind}">(.*?)</pre>', report.read_text(), re.S)[1])


def test_the_command_in_the_report_repeats_the_run(run, monkeypatch):
    first, second = run("odd"), run("shift")
    done = command("report", first, second)
    assert (done.returncode, done.stdout) == (0, f"{first / 'report.html'}\n")
    assert not (second / "report.html").exists()
    words = shlex.split(part(first / "report.html", "command"))
    monkeypatch.chdir(first)
    assert command(*words[1:]).returncode == 0
    assert read_result(first / "again")["trace"] == read_result(first)["trace"]


def test_the_scenario_in_the_report_is_the_runs(run):
    folder = run("odd")
    shown = tomllib.loads(part(write_report([folder]), "scenario"))
    assert shown == {key: value for key, value in read_result(folder)["scenario"].items() if value}


def test_a_report_needs_no_input_file_and_no_heavy_library(run):
    def elsewhere(result):
        scenario = result["scenario"]
        scenario["key_file"] = "/nowhere/key"
        scenario["sources"][0] = {"name": "s1", "file": "/nowhere/input"}
        scenario["links"] = [{"from": "s1", "to": "r1", "trace": "/nowhere/trace"}]

    done = python(
        "import sys, pathlib, bdlt.report;"
        "bdlt.report.write_report([pathlib.Path(path) for path in sys.argv[1:]]);"
        "print(sorted({'scipy', 'numba', 'matplotlib'} & sys.modules.keys()))",
        edited(run("odd"), elsewhere),
        run("shift"),
    )
    assert (done.stdout, done.stderr) == ("[]\n", "")


def test_a_run_is_drawn_once_however_it_is_named(run):
    folder = run("odd")
    once = write_report([folder]).read_text()
    assert write_report([folder / "result.json", folder, folder / ".." / "odd"]).read_text() == once


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda result: result.pop("received"), "received: .*required"),
        (lambda result: result.update(curve=[{"sources": 3}]), r"curve\[1\]"),
        (lambda result: result.update(erasure_rate=float("nan")), "erasure_rate"),
        (lambda result: result.update(format=2), "has format 2"),
        (lambda result: result["sources"].pop("s1"), "not those of its scenario"),
        (lambda result: result["scenario"].update(sed=1), "sed: unknown key"),
    ],
)
def test_a_damaged_result_is_refused_and_the_old_report_kept(run, change, cause):
    good, bad = run("odd"), edited(run("shift"), change)
    before = write_report([good]).read_text()
    with pytest.raises(InputError, match=rf"shift/result\.json.*{cause}"):
        write_report([good, bad])
    assert (good / "report.html").read_text() == before


def test_a_folder_with_no_result_is_bad_input(tmp_path):
    done = command("report", tmp_path)
    assert done.returncode == 2
    assert "result.json: No such file" in done.stderr


def test_the_folder_of_a_sweep_points_to_its_points(tmp_path):
    (tmp_path / "sweep.json").write_text("{}")
    with pytest.raises(InputError, match="holds a sweep; name the numbered folders"):
        write_report([tmp_path])


@pytest.mark.parametrize("name", ["report", "collect", "link"])
def test_a_path_that_the_system_refuses_is_bad_input(tmp_path, name):
    done = command(name, tmp_path / ("x" * 300))
    assert (done.returncode, done.stderr.endswith("x: File name too long\n")) == (2, True)


def test_a_run_whose_report_cannot_be_written_warns_and_succeeds(run, monkeypatch):
    def full_disk(path, text):
        raise RunError("No space left on device")

    monkeypatch.setattr("bdlt.report.write_atomically", full_disk)
    folder = run("empty")
    done = command("simulate", folder / "result.json", "--out", folder)
    assert done.returncode == 0
    assert done.stderr == "warning: there is no report: No space left on device\n"


def test_a_report_that_cannot_be_written_says_so(run):
    folder = run("odd")
    (folder / "report.html").mkdir()
    with pytest.raises(RunError, match="Is a directory"):
        write_report([folder])
