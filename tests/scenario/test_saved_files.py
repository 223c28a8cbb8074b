"""Scenario files as people save them: the same result as the clean file, or a clear refusal."""

import codecs
import subprocess
import sys
import unicodedata

import pytest

import bdlt
from bdlt.simulation.single import simulate_files, simulate_statistics
from tests.scenario.helpers import CLEAN, edited, refusal, saved

SAME = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16 from Notepad": codecs.BOM_UTF16_LE + CLEAN.replace("\n", "\r\n").encode("utf-16-le"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "Overwrite": edited('"overwrite"', '"Overwrite"'),
    "padded capitals": edited('"overwrite"', '" OVERWRITE "'),
    "10%": edited("= 0.1\n", '= "10%"\n'),
    "10 %": edited("= 0.1\n", '= "10 %"\n'),
    "a quoted number": edited("buffer = 4", 'buffer = "4"'),
    "a whole number with a point": edited("symbols = 200", "symbols = 2e2"),
    "a named Γ": edited("{ 1 = 0.6021, 2 = 0.3086, 3 = 0.0511, 4 = 0.0381 }", '"paper_unequal"'),
}


@pytest.mark.parametrize("form", SAME)
def test_it_reads_as_the_clean_file_does(tmp_path, form):
    clean = bdlt.load_scenario(saved(tmp_path, CLEAN, "clean.toml")).to_dict()
    assert (clean["code"]["combining"], clean["loss"]["relay_destination"]) == ("overwrite", 0.1)
    assert bdlt.load_scenario(saved(tmp_path, SAME[form])).to_dict() == clean


def test_the_printed_gamma_that_sums_to_0_9999_runs_as_if_it_were_scaled(tmp_path):
    printed = {1: 0.6021, 2: 0.3086, 3: 0.0511, 4: 0.0381}
    scaled = {degree: chance / 0.9999 for degree, chance in printed.items()}
    path = saved(tmp_path, CLEAN)
    first = simulate_statistics(bdlt.load_scenario(path))
    second = simulate_statistics(bdlt.load_scenario(path, {"code.relay_degrees": scaled}))
    assert first["received"] == 600
    assert first["trace"] == second["trace"]


def test_names_in_any_script_and_paths_with_spaces_work_from_another_folder(tmp_path, monkeypatch):
    folder = tmp_path / "my scenarios"
    (folder / "día 1").mkdir(parents=True)
    (folder / "día 1" / "測定 data.log").write_bytes(b"reading" * 500)
    decomposed = unicodedata.normalize("NFD", "Malmö")
    text = f"""
        sources = [{{ name = "{decomposed}", file = "día 1/測定 data.log" }}]
        relays = [{{ name = "реле 1" }}]
        links = [{{ from = "Malmö", to = "реле 1", loss = 0.2 }}]
    """
    saved(folder, text.encode("utf-16"))
    monkeypatch.chdir(tmp_path)
    result = simulate_files(bdlt.load_scenario("my scenarios/net.toml"), tmp_path / "out")
    assert (tmp_path / "out/files/Malmö/測定 data.log").read_bytes() == b"reading" * 500
    assert result["links"][0]["configured_loss"] == 0.2


MISTAKES = {
    "loss = 10": (edited("loss = 0.2", "loss = 10"), "links[1].loss", 'write 0.1 or "10%"'),
    "a hop's loss of 10": (edited("y = 0.05", "y = 10"), "loss.source_relay", 'write 0.1 or "10%"'),
    "loss at the top": ("loss = 10\n[[sources]]\nsymbols = 1", "loss:", "source_relay"),
    "decimal comma": (edited("y = 0.05", "y = 0,05"), "source_relay = 0,05", "decimal comma"),
    "quoted comma": (edited("y = 0.05", 'y = "0,05"'), "loss.source_relay", "write '0.05'"),
    "comma in Γ": (edited("0.6021", "0,6021"), "relay_degrees", "decimal comma"),
    "thousands": (edited("= 200", "= 6,000"), "symbols = 6,000", "no commas"),
    "misspelt key": (edited("buffer", "bufer"), "code.bufer", "did you mean 'buffer'?"),
    "misspelt table": (edited("[[relays]]", "[[relay]]"), "relay:", "did you mean 'relays'?"),
    "capital key": (edited("seed", "Seed"), "Seed", "did you mean 'seed'?"),
    "key too low": (CLEAN + "seed = 3", "stop.seed", "belongs at the top"),
    "key too high": ("buffer = 4\n" + CLEAN, "buffer", "belongs under [code]"),
    "misspelt rule": (edited("overwrite", "overwright"), "code.combining", "mean 'overwrite'?"),
    "duplicate name": (edited('"south"', '"north"'), "sources[2].name", "duplicate name 'north'"),
    "same but for case": (edited('"south"', '"North"'), "sources[2].name", "duplicate"),
    "relay as a source": (edited('"south"', '"r1"'), "relays[1].name", "duplicate"),
    "reserved name": (edited('"south"', '"proxy"'), "sources[2].name", "choose another"),
    "a path as a name": (edited('"south"', '"../up"'), "sources[2].name", "slash"),
    "link to no node": (edited('to = "r1"', 'to = "R1"'), "links[1]", "did you mean 'r1'?"),
    "link past the relay": (edited('to = "r1"', 'to = "destination"'), "links[1]", "no link"),
    "link twice": (CLEAN + '[[links]]\nfrom = "north"\nto = "r1"', "links[2]", "merge"),
    "shares under 1": (edited("0.75", "0.7"), "share", "sum to 0.95, and must sum to 1"),
    "shares over 1": (edited("0.75", "0.8"), "share", "sum to 1.05, and must sum to 1"),
    "Γ off 1": (edited("0.6021", "0.5021"), "code.relay_degrees", "sum to 0.8999"),
    "bare percent": (edited("y = 0.05", "y = 5%"), "source_relay = 5%", "in quotes"),
    "bare word": (edited('"overwrite"', "overwrite"), "line 5", "put text in quotes"),
    "bare address": (CLEAN + "[proxy]\naddress = 127.0.0.1:70", "address", "put text in quotes"),
    "curly quotes": (edited('"overwrite"', "“overwrite”"), "line 5", "straight quotes"),
    "Windows path": (edited("symbols = 200", r'file = "C:\data"'), "file", "forward slashes"),
    "Python's True": (edited("buffer = 4", "precode = True"), "precode", "lower case"),
    "broken line": (edited("0.3086,", "0.3086,\n"), "relay_degrees", "on one line"),
    "key twice": (edited("seed = 7", "seed = 7\nseed = 8"), "seed = 8", "given twice"),
    "single brackets": ("[sources]\nsymbols = 1", "sources", "[[sources]]"),
    "double brackets": (edited("[code]", "[[code]]"), "code", "single brackets"),
    "YAML": ("seed: 7", "line 1", "TOML"),
    "no sources": ("", "sources", "[[sources]]"),
    "code page": (edited("south", "söder").encode("cp1252"), "line 15", "save the file as UTF-8"),
    "a later format": ("format = 2\nshiny = 1\n" + CLEAN, "format", "reads format 1, not 2"),
    "a quoted format": ('format = "2"\n' + CLEAN, "format", "reads format 1, not 2"),
    "nesting": ("seed = " + "[" * 5000, "values", "nested too deeply"),
    "broken JSON": ('{"scenario": ', "line 1", "not valid JSON"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_refused_with_the_file_the_key_and_the_fix(tmp_path, mistake):
    content, key, fix = MISTAKES[mistake]
    path = saved(tmp_path, content)
    file, _, rest = refusal(path).partition(": ")
    assert file == str(path)
    assert key in rest
    assert fix in rest


@pytest.mark.parametrize(
    ("command", "content", "words"),
    [
        ("run", MISTAKES["loss = 10"][0], "links[1].loss: 10 is not between 0 and 1"),
        ("simulate", MISTAKES["misspelt key"][0], "code.bufer: unknown key; did you mean"),
        ("destination", MISTAKES["decimal comma"][0], "decimal comma"),
        ("run", '[[sources]]\nfile = "gone.log"', "sources[1].file: cannot read"),
    ],
    ids=["range", "key", "syntax", "missing input"],
)
def test_the_command_exits_2_with_one_line_and_writes_nothing(tmp_path, command, content, words):
    saved(tmp_path, content)
    arguments = [sys.executable, "-m", "bdlt", command, "net.toml", "--out", "out"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    [line] = done.stderr.splitlines()
    assert "net.toml" in line
    assert words in line
    assert not (tmp_path / "out").exists()


def test_a_scenario_that_cannot_be_read_is_refused_with_the_reason(tmp_path):
    assert refusal(tmp_path / "x") == f"cannot read {tmp_path}/x: No such file or directory"
    assert refusal(tmp_path) == f"cannot read {tmp_path}: Is a directory"


def test_a_key_in_the_wrong_place_is_not_repeated(tmp_path):
    key = "0123456789abcdef" * 4
    for content in (key, f'key_file = "{key}"\n{CLEAN}', f"key_file = {key}", f'key = "{key}"'):
        assert key[:16] not in refusal(saved(tmp_path, content))
