"""A `fresh` relay's unused source packets: a queue for each block and source, in one pool."""

import numpy as np

from protocol.arrays import Ints, Octets, Ragged, Words, rank_among_equals, spread
from protocol.code.packets import members_of
from protocol.code.symbols import words_for, xor_rows
from protocol.limits import MAX_QUEUE_BYTES, MAX_RELAY_DEGREE


class _Queues:
    """For each source, a ring of rows of the pool."""

    def __init__(self, sources: int, capacity: int) -> None:
        self.rows = np.empty((sources, capacity), np.uint16)
        self.heads = np.zeros(sources, np.int64)
        self.counts = np.zeros(sources, np.int64)


class Stock:
    def __init__(self, sources: int, symbol_bytes: int) -> None:
        words = words_for(symbol_bytes)
        self.capacity = max(8 * MAX_RELAY_DEGREE, min(2**16, MAX_QUEUE_BYTES // (8 * words)))
        self._sources = sources
        self._payloads = np.zeros((self.capacity, words), np.uint64)
        self._numbers = np.zeros(self.capacity, np.int64)
        self._free = np.arange(self.capacity)[::-1].copy()
        self.room = self.capacity
        self._blocks: dict[int, _Queues] = {}

    @property
    def blocks(self) -> list[int]:
        """Oldest first."""
        return list(self._blocks)

    def counts(self, block: int) -> Ints:
        queues = self._blocks.get(block)
        return np.zeros(self._sources, np.int64) if queues is None else queues.counts

    def put(self, block: int, source: int, numbers: Ints, bodies: Octets) -> int:
        """Store packets, and say how many found no room."""
        count = min(len(numbers), self.room)
        if block not in self._blocks:
            self._blocks[block] = _Queues(self._sources, self.capacity)
        queues = self._blocks[block]
        rows = self._free[self.room - count : self.room][::-1]
        self.room -= count
        self._payloads.view(np.uint8)[rows, : bodies.shape[1]] = bodies[:count]
        self._numbers[rows] = numbers[:count]
        tail = queues.heads[source] + queues.counts[source]
        queues.rows[source, (tail + np.arange(count)) % self.capacity] = rows
        queues.counts[source] += count
        return len(numbers) - count

    def mix(self, block: int, picks: Ragged) -> tuple[Ragged, Words]:
        """Make the packets that `picks` lists the sources of, up to the first that lacks one.

        Gives their members and payloads. What they use leaves the stock.
        """
        ranks = rank_among_equals(picks.values)
        short = np.flatnonzero(ranks >= self.counts(block)[picks.values])
        if len(short):
            picks = picks.span(0, int(np.searchsorted(picks.starts, short[0], side="right")) - 1)
        if not len(picks):
            return picks, self._payloads[:0]
        rows = self._remove(self._blocks[block], picks.values, ranks[: len(picks.values)])
        members = Ragged(picks.starts, members_of(picks.values, self._numbers[rows]))
        return members, xor_rows(self._payloads, Ragged(picks.starts, rows))

    def discard(self, block: int) -> None:
        queues = self._blocks.pop(block)
        self._remove(queues, *spread(queues.counts))

    def _remove(self, queues: _Queues, sources: Ints, ranks: Ints) -> Ints:
        rows = queues.rows[sources, (queues.heads[sources] + ranks) % self.capacity].astype(
            np.int64
        )
        taken = np.bincount(sources, minlength=self._sources)
        queues.heads += taken
        queues.counts -= taken
        self._free[self.room : self.room + len(rows)] = rows
        self.room += len(rows)
        return rows
