"""What the views share: following a run, and how far each source is."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from bdlt.terminal import warn
from protocol.wire.messages import printable

State = Mapping[str, Any]
"""The `progress` of `protocol.roles.summary.snapshot`, with `links` as in a result."""

_T = TypeVar("_T")
_UPDATE_EVERY = 0.25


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

    async def follow(self, run: Awaitable[_T], state: Callable[[], State]) -> _T:
        """Show `state()` until `run` ends, and give what it gave."""
        running = asyncio.ensure_future(run)
        while not running.done():
            await asyncio.wait([running], timeout=_UPDATE_EVERY)
            self.update(state())
        return running.result()

    def update(self, state: State) -> None:
        pass

    def notice(self, text: str) -> None:
        warn(printable(text))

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
