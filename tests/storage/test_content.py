"""What sources send, and what becomes of it: files, folders, generated symbols and pieces."""

import hashlib
import io
import os
import random

import msgpack
import pytest

import bdlt
from bdlt.scenario.inputs import check_output
from bdlt.simulation.single import simulate_files
from nodes import folders
from nodes.content import Generated, OnDisk
from protocol.errors import InputError, RunError
from tests.support.scenarios import assert_delivered, of_files

TREE = {
    "empty folder": None,
    "empty file": b"",
    ".hidden": b"h",
    "-rf": b"dash",
    "a": None,
    "a/b": None,
    "a/b/測定 1 ☃.bin": random.Random(1).randbytes(40_000),
    "a/b/void": None,
    "a/run.sh": b"#!/bin/sh\n",
    "A": b"differs by case",
    "$(x) 'y' \"z\" *?:.": b"shell",
    "n" * 255: b"long",
    "zero": b"",
}


def plant(root, tree=TREE):
    root.mkdir()
    for name, content in tree.items():
        (root / name).mkdir() if content is None else (root / name).write_bytes(content)
    return root


def tree_of(root):
    return {
        str(path.relative_to(root)): None if path.is_dir() else path.read_bytes()
        for path in root.rglob("*")
    }


def send(out, *files, **keys):
    sources = [{"name": f"s{n}", "file": file} for n, file in enumerate(files, start=1)]
    return simulate_files(bdlt.load_scenario({"sources": sources, **keys}), out)


@pytest.mark.parametrize("code", [{}, {"combining": "fresh", "block_symbols": 16}], ids=str)
def test_a_folder_arrives_with_its_tree(tmp_path, code):
    photos, nothing = plant(tmp_path / "my photos"), plant(tmp_path / "nothing", {})
    (photos / "a/run.sh").chmod(0o755)
    (photos / "link").symlink_to("A")
    result = send(tmp_path / "out", f"{photos}/", nothing, code=code, loss={"source_relay": 0.1})
    arrived = tmp_path / "out/files/s1/my photos"
    assert result["complete"]
    assert tree_of(arrived) == TREE | {"link": TREE["A"]}
    assert not (arrived / "link").is_symlink()
    assert [p.name for p in arrived.rglob("*") if p.is_file() and p.stat().st_mode & 0o111] == [
        "run.sh"
    ]
    assert tree_of(tmp_path / "out/files/s2") == {"nothing": None}
    assert not (tmp_path / "out/partial").exists()


def test_the_same_folder_can_be_sent_again_and_a_changed_one_replaces_nothing(tmp_path):
    folder = plant(tmp_path / "logs", {"one": b"1"})
    assert send(tmp_path / "out", folder)["complete"]
    assert send(tmp_path / "out", folder)["complete"]
    (folder / "two").touch()
    assert "logs already exists and is a different" in send(tmp_path / "out", folder)["failure"]
    assert tree_of(tmp_path / "out/files/s1/logs") == {"one": b"1"}


def test_an_output_folder_inside_a_source_is_refused(tmp_path):
    scenario = bdlt.load_scenario({"sources": [{"file": tmp_path / "logs"}]})
    check_output(scenario, tmp_path / "logs-out")
    with pytest.raises(InputError, match="choose one outside it"):
        check_output(scenario, tmp_path / "logs/out")


def stream_of(listing, content=b""):
    packed = msgpack.packb(listing)
    return len(packed).to_bytes(8, "big") + packed + content


def test_a_folder_is_its_listing_and_then_its_files_however_it_is_read(tmp_path):
    folder = plant(tmp_path / "f", {"d": None, "d/x": b"abc", "e": b"", "g": b"de"})
    listing = [[["d"], None, False], [["d", "x"], 3, False], [["e"], 0, False], [["g"], 2, False]]
    expected, content = stream_of(listing, b"abcde"), OnDisk(folder, 8)
    assert content.announce().sha256 == hashlib.sha256(expected).digest()
    for start in range(len(expected) + 1):
        for stop in range(start, len(expected) + 1):
            assert content.read(range(start, stop)) == expected[start:stop]


def deep(folder):
    folder.joinpath(*["d"] * 129).mkdir(parents=True)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda folder: (folder / "a\x1b[2J").touch(), "control character"),
        (lambda folder: (folder / "a\nb").mkdir(), "control character"),
        (lambda folder: (folder / os.fsdecode(b"caf\xe9")).touch(), "not valid Unicode"),
        (lambda folder: (folder / "a\\b").touch(), "slash"),
        (lambda folder: os.mkfifo(folder / "pipe"), "pipe is a pipe"),
        (lambda folder: (folder / "up").symlink_to(".."), "up is a link to a folder"),
        (lambda folder: (folder / "lost").symlink_to("nowhere"), "lost: No such file"),
        (deep, "more than 128 levels"),
    ],
)
def test_what_cannot_be_sent_is_refused_by_name_before_anything_is(tmp_path, make, words):
    make(plant(tmp_path / "folder", {}))
    with pytest.raises(InputError, match=rf"sources\[1\]\.file: .*{words}") as caught:
        send(tmp_path / "out", tmp_path / "folder")
    assert str(caught.value).isprintable()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "listing",
    [
        *([[[name], 0, False]] for name in ("..", ".", "", "../x", "a\\b", "a\0", "\x1b[2J")),
        [[["..", "x"], 0, False]],
        [[[], 0, False]],
        [[["x"], 0, False], [["x"], 0, False]],
        [[["x"], 0, False], [["x", "y"], 0, False]],
        [[["x", "y"], 0, False]],
        [[["x"], 2**40, False]],
        [[["x"], -1, False], [["y"], 1, False]],
        [[[b"x"], 0, False]],
        {"x": 0},
    ],
    ids=repr,
)
def test_a_bad_listing_is_refused_before_anything_is_written(tmp_path, listing):
    stream = stream_of(listing)
    (tmp_path / "out").mkdir()
    with pytest.raises(RunError, match="folder") as caught:
        folders.unpack(io.BytesIO(stream), len(stream), tmp_path / "out/tree")
    assert str(caught.value).isprintable()
    assert tree_of(tmp_path) == {"out": None}


def rewrite(path):
    path.write_bytes(b"ABC")
    os.utime(path, ns=(0, 1))  # The clock may not have ticked since the first write.


@pytest.mark.parametrize("change", [rewrite, lambda path: path.write_bytes(b"a"), os.unlink])
@pytest.mark.parametrize("whole_folder", [False, True])
def test_a_file_that_changes_is_named(tmp_path, change, whole_folder):
    folder = plant(tmp_path / "f", {"a.log": b"abc"})
    content = OnDisk(folder if whole_folder else folder / "a.log", 8)
    content.check()
    change(folder / "a.log")
    with pytest.raises(RunError, match=r"a\.log changed while it was being sent"):
        content.check()
    with pytest.raises(RunError, match=r"a\.log"):
        content.read(range(content.size))


def test_generated_symbols_depend_on_seed_and_name_and_not_on_how_they_are_read():
    content = Generated(1, "north", symbols=41, symbol_bits=5)
    whole = content.read(range(26))
    assert (content.size, whole[-1] & 0b111) == (26, 0)
    assert all(content.read(range(n)) + content.read(range(n, 26)) == whole for n in range(27))
    assert content.announce().sha256 == hashlib.sha256(whole).digest()
    others = [Generated(2, "north", 41, 5), Generated(1, "south", 41, 5)]
    assert all(other.read(range(26)) != whole for other in others)


@pytest.mark.parametrize("bits", [1, 7, 8, 9, 16, 64, 72])
def test_files_are_stored_at_every_width_of_symbol(tmp_path, bits):
    keys = of_files(tmp_path, [0, 1, 37], symbol_bits=bits, code={"combining": "fresh"})
    simulate_files(bdlt.load_scenario(keys), tmp_path / "out")
    assert_delivered(keys, tmp_path / "out")


@pytest.mark.parametrize(
    ("bits", "code", "overhead"),
    [
        (64, {}, 1.1),
        (13, {"combining": "shift"}, 1.1),
        (64, {"combining": "fresh", "block_symbols": 256}, 0.6),
    ],
)
def test_a_run_that_stops_early_keeps_the_ranges_that_it_reports(tmp_path, bits, code, overhead):
    stop, out = {"reception_overhead": overhead}, tmp_path / "out"
    keys = of_files(
        tmp_path / "in", [141 * bits + 1, 187 * bits + 3], symbol_bits=bits, code=code, stop=stop
    )
    result = simulate_files(bdlt.load_scenario(keys), out)
    assert not result["complete"] and result["failure"] is None
    assert not (out / "files").exists()
    for name, source in result["sources"].items():
        assert source["partial"] == f"partial/{name}/{name}.bin.partial"
        sent, kept = (
            (tmp_path / f"in/{name}.bin").read_bytes(),
            (out / source["partial"]).read_bytes(),
        )
        ranges = source["recovered_ranges"]
        assert all(kept[start:stop] == sent[start:stop] for start, stop in ranges)
        share = sum(stop - start for start, stop in ranges) / len(sent)
        # A byte that an erased symbol shares with a known one is not recovered.
        assert share == pytest.approx(1 - source["erasure_rate"], abs=0.001 if bits == 64 else 0.2)
        assert share > 0.2

    whole = simulate_files(bdlt.load_scenario(keys, {"stop": {}}), out)
    assert whole["complete"]
    assert not (out / "partial").exists()
