"""Writing output safely: a file is all there or not there, and a folder has one run at a time."""

import fcntl
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from protocol.errors import InputError, RunError

DRAFT_PREFIX = ".draft-"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's errors into one that names the place and the cause."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None


def _make_folder(path: Path) -> None:
    with suppress(FileExistsError):  # Using it then fails with the clearer "Not a directory".
        path.mkdir(parents=True, exist_ok=True)


def write_atomically(path: Path, text: str) -> None:
    # Not the process id: containers that share a folder may all have the same one.
    draft = path.parent / (DRAFT_PREFIX + secrets.token_hex(8))
    with writing(path):
        _make_folder(path.parent)
        try:
            draft.write_text(text, encoding="utf-8", errors="replace")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: Path, value: object) -> None:
    write_atomically(path, json.dumps(value, indent=1, ensure_ascii=False) + "\n")


@contextmanager
def claimed(out: Path | None) -> Iterator[None]:
    """Make the output folder, if there is one, and keep other runs out of it."""
    if out is None:
        yield
        return
    try:
        _make_folder(out)
        descriptor = os.open(out, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"cannot use {out} as the output folder: {error.strerror}") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"the output folder {out} is in use by another run") from None
        except OSError:
            pass  # Some network file systems have no locks.
        if not os.access(out, os.W_OK):
            raise InputError(f"the output folder {out} is not writable")
        yield
    finally:
        os.close(descriptor)
