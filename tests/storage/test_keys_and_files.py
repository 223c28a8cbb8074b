"""Key files, and files that are written whole or not at all."""

import errno
import os

import pytest

from nodes.files import claimed, write_atomically
from nodes.keys import read_key, write_key
from protocol.errors import InputError, RunError

HEX = "00112233445566778899aabbccddeeff" * 2


def test_a_new_key_is_random_private_and_never_replaced(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    write_key(first)
    write_key(second)
    key = read_key(first)
    assert len(key) == 32 and key != read_key(second)
    assert first.stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="never replaced"):
        write_key(first)
    assert read_key(first) == key


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_key_is_read_as_people_save_it(tmp_path, encoding):
    (tmp_path / "key").write_bytes(f" {HEX.upper()}\r\n".encode(encoding))
    assert read_key(tmp_path / "key") == bytes.fromhex(HEX)


@pytest.mark.parametrize("content", ["", HEX[:-1], HEX[:-2], HEX + "00", HEX[:-1] + "é"])
def test_a_damaged_key_is_refused_and_not_repeated(tmp_path, content):
    (tmp_path / "key").write_bytes(content.encode("latin-1"))
    with pytest.raises(InputError) as caught:
        read_key(tmp_path / "key")
    assert str(caught.value) == f"{tmp_path}/key does not hold a key; make one with `bdlt keygen`"


def test_a_write_that_fails_names_the_file_and_leaves_the_old_one_alone(tmp_path, monkeypatch):
    def full(draft, _):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), draft)

    path = tmp_path / "result.json"
    write_atomically(path, "old")
    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(RunError, match=r"cannot write .*result\.json: No space left"):
        write_atomically(path, "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(path.name, "old")]


def test_two_runs_cannot_share_an_output_folder(tmp_path):
    out = tmp_path / "out"
    with claimed(out), pytest.raises(InputError, match="in use by another run"), claimed(out):
        pass
    with claimed(out):
        (out / "file").touch()
    with pytest.raises(InputError, match="output folder: Not a directory"), claimed(out / "file"):
        pass
