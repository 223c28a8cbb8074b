"""Arrivals held by round, so that rounds are played in order however the packets came."""

import numpy as np

from protocol.arrays import Flags, Ints, Octets, Words
from protocol.code.symbols import words_for
from protocol.config import Config
from protocol.limits import MAX_QUEUE_BYTES

BATCH_ROUNDS = 1024
"""The most rounds that are played at once."""


class Staging:
    """A ring of `span` rounds from `first`, with one place in each for every sender."""

    def __init__(self, config: Config, senders: int, body_bytes: int, spare_rows: int = 0) -> None:
        words = words_for(body_bytes)
        # Without a window, senders drift apart and need the whole bound. With one, less is faster.
        most, room = (2**18, MAX_QUEUE_BYTES) if config.pace else (4096, MAX_QUEUE_BYTES // 4)
        self.span = max(8, min(most, room // (senders * (8 * words + 1))))
        self.first, self._body_bytes = 1, body_bytes
        self._arrived = np.zeros((senders, self.span), bool)
        self.rows: Words = np.zeros((senders * self.span + spare_rows, words), np.uint64)
        """The bodies, a short one followed by zeros. The spare rows at the end are the owner's."""

    def put(self, sender: int, rounds: Ints, bodies: Octets) -> int:
        """Stage packets, and say how many were outside the ring."""
        inside = (rounds >= self.first) & (rounds < self.first + self.span)
        if not inside.all():
            rounds, bodies = rounds[inside], bodies[inside]
        self._arrived[sender, rounds % self.span] = True
        octets, rows = self.rows.view(np.uint8), self.row_of(sender, rounds)
        octets[rows, : bodies.shape[1]] = bodies
        if bodies.shape[1] < self._body_bytes:
            octets[rows, bodies.shape[1] :] = 0
        return len(inside) - len(rounds)

    def row_of(self, senders: int | Ints, rounds: Ints) -> Ints:
        return senders * self.span + rounds % self.span

    def close(self, stop: int) -> Flags:
        """Close the rounds before `stop`, and give `arrived[round, sender]` for them.

        Their bodies stay where they are until the next `put`.
        """
        places = np.arange(self.first, stop) % self.span
        arrived = self._arrived[:, places].T
        self._arrived[:, places] = False
        self.first = stop
        return arrived

    def skip_to(self, first: int) -> None:
        self.close(min(first, self.first + self.span))
        self.first = first
