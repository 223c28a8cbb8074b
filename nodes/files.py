"""Writing a file so that it is either all there or not there, and saying why when that fails."""

import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from protocol.errors import RunError

DRAFT_PREFIX = ".draft-"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's errors into one that names the place and the cause."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None


def write_atomically(path: Path, text: str) -> None:
    # Not the process id: containers that share a folder may all have the same one.
    draft = path.parent / (DRAFT_PREFIX + secrets.token_hex(8))
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(text, encoding="utf-8", errors="replace")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: Path, value: object) -> None:
    write_atomically(path, json.dumps(value, indent=1, ensure_ascii=False) + "\n")
