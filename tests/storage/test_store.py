"""The output folder: only checked files get their final names, and finished blocks are kept."""

import errno
import hashlib
import json
import os
import shutil
from pathlib import Path

import pytest

from nodes.storage import FolderStore
from protocol.code.layout import Layout
from protocol.errors import RunError
from protocol.spans import merged
from protocol.wire.messages import Announcement

DATA = b"".join(b"line %02d\n" % number for number in range(24))
FINAL, PARTIAL = "files/north/north.log", "partial/north/north.log.partial"
STATE = "partial/north/resume.json"


class Arrival:
    """One start of a destination, receiving `data` in blocks of 8-byte symbols."""

    def __init__(self, out, data=DATA, name="north.log", block_symbols=8):
        symbols = -(-len(data) // 8)
        self.data, self.layout = data, Layout(len(data), symbols, 64, block_symbols)
        self.announcement = Announcement(
            name, len(data), symbols, hashlib.sha256(data).digest(), False
        )
        self.store = FolderStore(out, ["north"])
        self.kept = self.store.open(0, self.announcement, self.layout)

    def write(self, *blocks):
        for block in blocks:
            span = self.layout.bytes_of(block)
            self.store.write(0, block, memoryview(self.data[span.start : span.stop]))
        return self

    def finish(self):
        self.write(*sorted(set(range(self.layout.blocks)) - self.kept))
        self.store.commit(0)
        self.store.close(resumable=False)


def files_in(out):
    return {str(p.relative_to(out)): p.read_bytes() for p in out.rglob("*") if p.is_file()}


def test_blocks_in_any_order_get_the_final_name_only_at_the_commit(tmp_path):
    arrival = Arrival(tmp_path).write(2, 0, 1)
    assert files_in(tmp_path).keys() == {PARTIAL, STATE}
    arrival.store.commit(0)
    arrival.store.close(resumable=False)
    assert files_in(tmp_path) == {FINAL: DATA}
    assert not (tmp_path / "partial").exists()


@pytest.mark.parametrize("name", ["resume.json", "unpacking", ".draft-1", "-x y", "é" * 127])
@pytest.mark.parametrize("data", [b"", DATA], ids=["empty", "full"])
def test_any_safe_name_arrives_and_an_empty_file_is_kept(tmp_path, name, data):
    Arrival(tmp_path, data, name).finish()
    assert files_in(tmp_path) == {f"files/north/{name}": data}


def test_wrong_data_is_discarded(tmp_path):
    arrival = Arrival(tmp_path).write(0, 2)
    arrival.store.write(0, 1, memoryview(bytes(64)))
    with pytest.raises(RunError, match=r"north\.log does not match its SHA-256"):
        arrival.store.commit(0)
    assert files_in(tmp_path) == {}


def test_the_stored_format_1_state_resumes(tmp_path):
    shutil.copytree(Path(__file__).parent / "data/format-1", tmp_path, dirs_exist_ok=True)
    arrival = Arrival(tmp_path)
    assert arrival.kept == {0, 2}
    arrival.finish()
    assert files_in(tmp_path) == {FINAL: DATA}


@pytest.mark.parametrize(("written", "kept"), [((0, 1), {0}), ((0, 2), set()), ((2,), set())])
def test_a_restart_with_other_blocks_keeps_those_that_are_covered(tmp_path, written, kept):
    Arrival(tmp_path, DATA + DATA[:64]).write(*written)
    arrival = Arrival(tmp_path, DATA + DATA[:64], block_symbols=16)
    assert arrival.kept == kept
    arrival.finish()
    assert files_in(tmp_path) == {FINAL: DATA + DATA[:64]}


DAMAGE = {
    "state cut short": lambda out: (out / STATE).write_text('{"format":1,"na'),
    "a later format": lambda out: (out / STATE).write_text(
        json.dumps(json.loads((out / STATE).read_text()) | {"format": 2})
    ),
    "pieces deleted": lambda out: (out / PARTIAL).unlink(),
    "pieces cut short": lambda out: os.truncate(out / PARTIAL, 100),
    "another file's pieces": lambda out: Arrival(out, DATA[::-1] * 2).write(0, 5),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_state_that_cannot_be_trusted_is_fetched_again(tmp_path, damage):
    Arrival(tmp_path).write(0, 1)
    DAMAGE[damage](tmp_path)
    arrival = Arrival(tmp_path)
    assert arrival.kept == set()
    arrival.finish()
    assert files_in(tmp_path) == {FINAL: DATA}


class Crash(BaseException):
    pass


def test_a_crash_at_any_step_leaves_no_wrong_file_and_can_be_resumed(tmp_path, monkeypatch):
    steps_left, kept = 0, []

    def mortal(function):
        def step(*arguments, **keys):
            nonlocal steps_left
            steps_left -= 1
            if steps_left <= 0:  # For good, so that no clean-up runs either.
                raise Crash
            return function(*arguments, **keys)

        return step

    for steps in range(1, 100):
        out, steps_left = tmp_path / str(steps), steps
        with monkeypatch.context() as patch:
            for name in ("pwrite", "fsync", "replace", "link", "unlink", "rmdir"):
                patch.setattr(os, name, mortal(getattr(os, name)))
            try:
                Arrival(out).finish()
                break
            except Crash:
                pass
        assert files_in(out).get(FINAL, DATA) == DATA
        arrival = Arrival(out)
        kept.append(len(arrival.kept))
        arrival.finish()
        assert files_in(out) == {FINAL: DATA}
    assert set(kept) == {0, 1, 2, 3}


def test_a_finished_file_is_recalled_until_the_run_reaches_its_stop(tmp_path):
    first = Arrival(tmp_path).write(0, 1, 2)
    assert first.store.recall(0) is None
    first.store.commit(0)
    first.store.close(resumable=True)
    second = Arrival(tmp_path)
    assert (second.store.recall(0), second.kept) == (first.announcement, {0, 1, 2})
    second.finish()
    third = Arrival(tmp_path)  # The same experiment again measures a whole transfer.
    assert third.kept == set()
    third.finish()
    assert files_in(tmp_path) == {FINAL: DATA}


def test_a_finished_file_that_was_taken_away_is_fetched_again(tmp_path):
    Arrival(tmp_path).write(0, 1, 2).store.commit(0)
    (tmp_path / FINAL).unlink()
    assert Arrival(tmp_path).kept == set()


OCCUPANTS = {
    "same size": lambda path: path.write_bytes(DATA[::-1]),
    "empty file": lambda path: path.touch(),
    "empty folder": lambda path: path.mkdir(),
    "dangling link": lambda path: path.symlink_to("elsewhere"),
    "pipe": os.mkfifo,
}


@pytest.mark.parametrize("occupant", OCCUPANTS)
def test_something_else_under_the_final_name_is_never_replaced(tmp_path, occupant):
    arrival = Arrival(tmp_path).write(0, 1, 2)
    final = tmp_path / FINAL
    final.parent.mkdir(parents=True)
    OCCUPANTS[occupant](final)
    before = final.lstat()
    for attempt in (lambda: arrival.store.commit(0), lambda: Arrival(tmp_path)):
        with pytest.raises(RunError, match=r"north\.log already exists and is a different file"):
            attempt()
    assert (final.lstat().st_ino, final.lstat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)

    final.rename(tmp_path / "moved")
    again = Arrival(tmp_path)
    assert again.kept == {0, 1, 2}
    again.finish()
    assert final.read_bytes() == DATA


def test_a_file_system_without_hard_links_works(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    Arrival(tmp_path).finish()
    assert files_in(tmp_path) == {FINAL: DATA}


def test_a_full_disk_is_named_and_the_half_written_block_is_given_back(tmp_path, monkeypatch):
    arrival, write = Arrival(tmp_path).write(0), os.pwrite

    def nearly_full(descriptor, data, offset):
        if offset >= 100:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(descriptor, data[: 100 - offset], offset)

    monkeypatch.setattr(os, "pwrite", nearly_full)
    with pytest.raises(RunError, match=r"cannot write .*north\.log\.partial: No space left"):
        arrival.write(1)
    assert files_in(tmp_path)[PARTIAL] == DATA[:64]
    assert Arrival(tmp_path).kept == {0}


def test_pieces_that_overwrite_a_whole_block_do_not_leave_it_claimed(tmp_path):
    Arrival(tmp_path).write(0)
    larger = Arrival(tmp_path, block_symbols=24)
    larger.store.salvage(0, 0, memoryview(bytes(100) + DATA[100:]))
    larger.store.close(resumable=True)
    Arrival(tmp_path).finish()
    assert files_in(tmp_path) == {FINAL: DATA}


def test_spans_that_touch_overlap_or_nest_are_joined():
    spans = [(20, 30), (0, 4), (4, 8), (22, 25), (9, 12), (11, 15)]
    assert merged(spans) == [(0, 8), (9, 15), (20, 30)]
