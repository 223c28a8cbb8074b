"""Writing to the standard streams in a way that cannot end a transfer."""

import os
import sys
from contextlib import suppress
from typing import TextIO


def warn(text: str) -> None:
    say(f"warning: {text}", sys.stderr)


def say(text: str, stream: TextIO | None) -> None:
    """Write a line. A reader that has gone, or a name that the locale lacks, is no error."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        discard(stream)


def discard(stream: TextIO) -> None:
    """Point a broken stream at nothing, or Python's own flush at exit would fail on it too."""
    with suppress(OSError):
        nothing = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nothing, stream.fileno())
        os.close(nothing)
