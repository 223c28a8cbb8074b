"""The destination's account of each source's file, and the store that it keeps them in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from protocol.arrays import Flags
from protocol.code.layout import Layout, symbols_in, why_too_large
from protocol.config import Config
from protocol.spans import Span, merged
from protocol.wire.messages import Announcement, why_unsafe


class Store(Protocol):
    """Where files go. It is called from jobs, and raises `RunError` with the cause."""

    def recall(self, source: int) -> Announcement | None:
        """The file of this source that an earlier start finished, if there is one."""

    def open(self, source: int, announcement: Announcement, layout: Layout) -> set[int]:
        """Get ready for a file, and say which of its blocks an earlier start finished."""

    def write(self, source: int, block: int, data: memoryview) -> None: ...

    def commit(self, source: int) -> None:
        """Check the whole file's hash, and only then give it its final name."""

    def salvage(self, source: int, offset: int, data: memoryview) -> None:
        """Keep part of a block that will not be finished."""

    def close(self, *, resumable: bool) -> None: ...


def why_refused(config: Config, announcement: Announcement, beside: int = 0) -> str | None:
    """Why this file cannot be taken. `beside` counts the symbols that would share its decoder."""
    name, size, symbols, _, _ = announcement
    if problem := why_unsafe(name):
        return f"its file name is refused because {problem}"
    bits = config.symbol_bits
    # Generated content is a whole number of symbols, and a file a whole number of bytes.
    if symbols != symbols_in(size, bits) and size != -(-symbols * bits // 8):
        return f"it announced {size} bytes but {symbols} symbols"
    return why_too_large(config, beside + symbols)


@dataclass
class Holding:
    announcement: Announcement
    layout: Layout
    ready: bool = False
    """Whether the store has opened it."""
    claimed: set[int] = field(default_factory=set)
    """Blocks that are stored, or on their way to the store."""
    stored: set[int] = field(default_factory=set)
    symbols_claimed: int = 0
    symbols_resumed: int = 0
    symbols_salvaged: int = 0
    salvaged: list[Span] = field(default_factory=list)
    delivered: bool = False
    _lowest_unclaimed: int = 0

    def claim(self, block: int) -> None:
        self.claimed.add(block)
        self.symbols_claimed += self.layout.symbols_of(block)

    def release(self, block: int) -> None:
        self.claimed.remove(block)
        self.symbols_claimed -= self.layout.symbols_of(block)
        self._lowest_unclaimed = min(self._lowest_unclaimed, block)

    def next_block(self, skipping: "Sequence[int]") -> int | None:
        while self._lowest_unclaimed in self.claimed:
            self._lowest_unclaimed += 1
        block = self._lowest_unclaimed
        while block in self.claimed or block in skipping:
            block += 1
        return block if block < self.layout.blocks else None

    @property
    def all_claimed(self) -> bool:
        return len(self.claimed) == self.layout.blocks

    @property
    def symbols_recovered(self) -> int:
        return sum(map(self.layout.symbols_of, self.stored)) + self.symbols_salvaged

    def ranges(self) -> list[Span]:
        """The recovered bytes."""
        whole = [(span.start, span.stop) for span in map(self.layout.bytes_of, self.stored)]
        return merged(whole + self.salvaged)


def byte_ranges(known: Flags, symbol_bits: int, span: range) -> list[Span]:
    """The bytes of a block that lie wholly in its known symbols."""
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
    starts, stops = -(-edges[::2] * symbol_bits // 8), edges[1::2] * symbol_bits // 8
    stops = np.where(edges[1::2] == len(known), len(span), np.minimum(stops, len(span)))
    ranges = np.column_stack([starts, stops])[starts < stops] + span.start
    return [(start, stop) for start, stop in ranges.tolist()]
