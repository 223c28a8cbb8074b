import io
import json
import os
import re
import sys

import pytest

import bdlt
from bdlt import units
from bdlt.view import open_view, print_summary
from tests.observing.helpers import KINDS, python
from tests.support.processes import read_result

NAMES = ["north", "[bold]x:smile:", "東京"]


def scenario(names=NAMES):
    return bdlt.load_scenario({"sources": [{"name": name, "symbols": 1} for name in names]})


def state(seconds=2.0, received=900, names=NAMES[:2], **more):
    sources = {
        name: {"symbols": 1000, "recovered": 400, "collected": 450, "complete": False}
        for name in names
    }
    links = [
        {"from": "north", "to": "r1", "configured_loss": 0.05, "measured_loss": None},
        {"from": "r1", "to": "destination", "configured_loss": 0.1, "measured_loss": 0.123},
    ]
    return {
        "seconds": seconds, "symbols": 2000, "received": received, "goodput": 2.5e6,
        "reception_overhead": received / 2000, "silent": [], "sources": sources, "links": links,
    } | more  # fmt: skip


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.fixture
def screen(monkeypatch):
    """The lines that one update draws on a terminal."""

    def draw(names, shown, columns=80, encoding="utf-8"):
        terminal = Terminal(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", {"TERM": "xterm", "COLUMNS": f"{columns}", "LINES": "24"})
            patch.setattr(sys, "stdout", terminal)
            with open_view(scenario(names), "auto") as view:
                start = terminal.buffer.tell()
                view.update(shown)
                frame = terminal.buffer.getvalue()[start:].decode(encoding)
        assert terminal.buffer.getvalue().count(b"\x1b[?25h") == 1, "the cursor comes back"
        return re.sub(r"\x1b\[[\d;?]*\w|\r", "", frame).split("\n")

    return draw


@pytest.mark.parametrize(("columns", "encoding"), [(80, "utf-8"), (50, "utf-8"), (80, "ascii")])
def test_a_terminal_shows_recovery_overhead_goodput_loss_and_silence(screen, columns, encoding):
    text = "\n".join(screen(NAMES, state(silent=["r2"]), columns, encoding))
    assert re.search(r"Overhead 0\.450 +Goodput 2\.5 MB/s", text)
    assert re.search(r"^\[bold\]x:smile: .* 45% .*receiving", text, re.M)
    assert re.search(r" 0% +waiting", text)
    assert re.search(r"^r1 .* 12\.3% +10\.0%", text, re.M)
    assert "Silent: r2" in text


@pytest.mark.parametrize("columns", [50, 60, 72, 80, 120])
def test_a_long_name_gives_way_to_the_figures_and_to_the_other_end_of_its_link(screen, columns):
    names = [f"a-weather-station-with-a-long-name-{number}" for number in (1, 2)]
    shown = state(names=names)
    shown["sources"][names[0]].update(symbols=2_000_000, recovered=1_999_999, collected=1_999_999)
    shown["sources"][names[1]].update(complete=True)
    shown["links"][0].update({"from": names[0], "offered": 1_234_567, "blacked_out": 7_654})
    text = "\n".join(screen(names, shown, columns))
    assert re.search(r"^a-weather\S*-1 .* 99% +(1,999,999 of 2,000,000 +)?receiving$", text, re.M)
    assert re.search(r"^a-weather\S*-2 .* 100% .*complete", text, re.M)
    assert re.search(r"^a-weather\S*-1 → r1 +- +5\.0%( +1,234,567)?( +7,654)?$", text, re.M)
    assert columns < 80 or all(count in text for count in ("2,000,000", "1,234,567", "7,654"))


def test_a_large_network_fits_the_window_and_keeps_the_silent_source_in_sight(screen):
    names = [f"s{number}" for number in range(64)]
    links = state()["links"] * 100
    lines = screen(names, state(names=names, silent=["s63"], links=links))
    assert len(lines) <= 24
    assert any(re.match("s63 .* silent", line) for line in lines)


def test_off_a_terminal_a_line_holds_each_sources_progress(capsys):
    with open_view(scenario(), "auto") as view:
        view.update(state(0.0, 0, names=[], links=[]))
        view.update(state(silent=["r2"]))
        view.notice("r2 went \x1b[2Jsilent")
    assert capsys.readouterr() == (
        "waiting for 3 sources\n"
        "   2.0 s  north 45%, [bold]x:smile: 45%, 東京 waiting | overhead 0.450 | 2.5 MB/s"
        " | link loss 12.3% | silent: r2\n",
        "warning: r2 went ?[2Jsilent\n",
    )


def test_a_source_reads_100_percent_only_once_it_is_verified(capsys):
    shown = state()
    shown["sources"]["north"].update(recovered=1000, collected=1000)
    shown["sources"][NAMES[1]].update(symbols=0, recovered=0, collected=0, complete=True)
    with open_view(scenario(), "plain") as view:
        view.update(shown)
    assert "north 99%, [bold]x:smile: 100%" in capsys.readouterr().out


def test_ten_minutes_make_a_few_plain_lines_and_a_stall_makes_none(capsys):
    with open_view(scenario(), "plain") as view:
        for tick in range(1, 2400):
            view.update(state(tick / 4, received=tick))
        assert 10 < capsys.readouterr().out.count("\n") < 40
        for tick in range(2400, 4800):
            view.update(state(tick / 4, received=2400))
        assert capsys.readouterr().out.count("\n") == 1


def test_json_is_one_object_a_line_and_nothing_else(made, capsys):
    with open_view(scenario(), "json") as view:
        view.update(state())
        view.notice("two\nlines")
    print_summary(read_result(made / "failed"), made, "json")
    out, err = capsys.readouterr()
    progress, notice, summary = map(json.loads, out.splitlines())
    assert progress == {"event": "progress", **state()}
    assert notice == {"event": "notice", "text": "two\nlines"}
    assert (summary["event"], summary["complete"], summary["out"]) == ("summary", False, str(made))
    assert err == ""


def test_none_shows_only_warnings(made, capsys):
    with open_view(scenario(), "none") as view:
        view.update(state())
        view.notice("r1 went silent")
    print_summary(read_result(made / "odd"), None, "none")
    assert capsys.readouterr() == ("", "warning: r1 went silent\n")


def test_plain_lines_load_no_rich_and_outlive_their_reader():
    reading, writing = os.pipe()
    os.close(reading)
    done = python(
        "import json, sys, bdlt, bdlt.view\n"
        "scenario = bdlt.load_scenario({'sources': [{'name': '\\u6771', 'symbols': 1}]})\n"
        "with bdlt.view.open_view(scenario, 'auto') as view:\n"
        "    view.update(json.loads(sys.argv[1]))\n"
        "sys.exit('rich' in sys.modules)",
        json.dumps(state()),
        stdout=writing,
        env=os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONUNBUFFERED": ""},
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("kind", KINDS)
def test_a_summary_is_short_and_says_verified_only_of_whole_files(made, capsys, kind):
    print_summary(read_result(made / kind), made / kind)
    lines = capsys.readouterr().out.splitlines()
    opening = {"fresh": "Complete", "empty": "Complete", "trials": "3 trials", "failed": "Failed"}
    assert lines[0].startswith(opening.get(kind, "Stopped at reception overhead 1."))
    assert ("SHA-256 verified" in lines[0]) == (kind in ("fresh", "empty"))
    assert len(lines) <= 16


@pytest.mark.parametrize(
    ("show", "value", "text"),
    [
        (units.percent, 1 - 1e-6, "99.9999%"),
        (units.percent, 2e-5, "0.002%"),
        (units.percent, 0.0, "0%"),
        (units.size, 999, "999 B"),
        (units.size, 999_600, "1 MB"),
        (units.size, 2**44, "17.6 TB"),
        (units.duration, 0.9999, "1 s"),
        (units.duration, 179.9, "3 min 0 s"),
        (units.rate, 3.333e-6, "3.33e-06"),
    ],
)
def test_rounding_never_misleads(show, value, text):
    assert show(value) == text
