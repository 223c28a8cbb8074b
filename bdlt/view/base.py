"""What the views share: how far each source is, and output that cannot end a transfer."""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TextIO

from protocol.wire.messages import printable

State = Mapping[str, Any]
"""The `progress` of `protocol.roles.summary.snapshot`, with `links` as in a result."""


class SourceProgress(NamedTuple):
    name: str
    share: float
    """1 only once the file is stored and its hash verified."""
    status: str
    """"waiting", "silent", "receiving" or "complete"."""

    @property
    def percent(self) -> str:
        return f"{int(100 * self.share)}%"


class View:
    """Shows no progress, only notices. The other views build on it."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def update(self, state: State) -> None:
        pass

    def notice(self, text: str) -> None:
        say(f"warning: {printable(text)}", sys.stderr)

    def close(self) -> None:
        pass

    def _sources(self, state: State) -> list[SourceProgress]:
        rows = []
        for name in self._names:
            source = state.get("sources", {}).get(name)
            if source is None:
                rows.append(SourceProgress(name, 0.0, "waiting"))
            elif source["complete"]:
                rows.append(SourceProgress(name, 1.0, "complete"))
            else:
                share = min(0.99, source["collected"] / max(1, source["symbols"]))
                silent = name in state.get("silent", [])
                rows.append(SourceProgress(name, share, "silent" if silent else "receiving"))
        return rows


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
