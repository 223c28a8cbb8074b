"""One direction of one link in time: loss, then the rate limit, then damage, copies and delay."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from protocol import streams
from protocol.arrays import Flags, Floats, Ints, Octets, Words
from protocol.config import Config
from protocol.links import loss
from protocol.links.settings import REORDER_DELAY, LinkSettings
from protocol.wire.datagram import NETWORK_HEADERS

_TICK = 0.001
"""Packets that are due within one tick leave together. Timers are no finer anyway."""


@dataclass
class LinkCounters:
    """Of data packets, but for the last two."""

    offered: int = 0
    erased: int = 0
    bursts: int = 0
    """Runs of erased packets."""
    blacked_out: int = 0
    """Dropped while the link was down or in an outage."""
    overflowed: int = 0
    corrupted: int = 0
    duplicated: int = 0
    reordered: int = 0
    delivered: int = 0
    total_delay: float = 0.0
    control_offered: int = 0
    control_erased: int = 0


class Link:
    def __init__(self, config: Config, sender: int, receiver: int) -> None:
        self.settings = config.links.get((sender, receiver), LinkSettings())
        self.counters = LinkCounters()
        self._loss = loss.LossModel(config, sender, receiver)
        self._in_burst = False
        self._queue: deque[Floats] = deque()
        """When each packet that waits for the rate limit leaves, in batches."""

    def carry(
        self, datagrams: Octets, numbers: Ints | None, now: float, elapsed: float | None
    ) -> tuple[Flags, list[tuple[float, Octets]]]:
        """Say which datagrams got through, and what to deliver when.

        `numbers` is None for control messages. `elapsed` is the time on the outages' clock.
        """
        settings, count = self.settings, len(datagrams)
        if numbers is None:
            tally = LinkCounters()
            states, erased = self._loss.control(settings, count)
        else:
            tally = self.counters
            states, erased = self._loss.data(settings, numbers)
            tally.bursts += int(np.count_nonzero(erased[1:] > erased[:-1]))
            tally.bursts += bool(erased[0]) and not self._in_burst
            self._in_burst = bool(erased[-1])
        passed = ~erased
        survivors = int(np.count_nonzero(passed))
        tally.offered += count
        tally.erased += count - survivors
        if settings.down or (
            elapsed is not None and any(start <= elapsed < end for start, end in settings.outages)
        ):
            tally.blacked_out += survivors
            passed[:], survivors = False, 0
        if numbers is None:
            self.counters.control_offered += count
            self.counters.control_erased += count - survivors
        if not survivors:
            return passed, []

        if settings.rate or settings.corrupt or settings.duplicate or settings.disorder:
            return passed, self._impair(datagrams, states, passed, now, tally)
        tally.delivered += survivors
        tally.total_delay += survivors * settings.delay
        return passed, [(now + settings.delay, datagrams[passed])]

    def _impair(
        self, datagrams: Octets, states: Words, passed: Flags, now: float, tally: LinkCounters
    ) -> list[tuple[float, Octets]]:
        settings, size = self.settings, datagrams.shape[1]
        rows = np.flatnonzero(passed)
        due = self._departures(len(rows), size + NETWORK_HEADERS, now)
        tally.overflowed += len(rows) - len(due)
        passed[rows[len(due) :]] = False
        datagrams, states = datagrams[passed], states[passed]

        damaged = np.flatnonzero(loss.corrupted(settings, states))
        bits = streams.below(streams.draw(states[damaged], loss.BIT), size * 8)
        datagrams[damaged, bits >> 3] ^= (1 << (bits & 7)).astype(np.uint8)
        held = streams.happens(streams.draw(states, loss.REORDER), settings.reorder)
        spread = 2 * streams.draw(states, loss.JITTER) / streams.DRAW_RANGE - 1
        due = due + settings.delay + settings.jitter * spread + held * REORDER_DELAY
        copies = 1 + streams.happens(streams.draw(states, loss.DUPLICATE), settings.duplicate)
        tally.corrupted += len(damaged)
        tally.reordered += int(held.sum())
        tally.duplicated += int(copies.sum()) - len(copies)
        tally.delivered += len(due)
        tally.total_delay += float((due - now).sum())

        datagrams, due = np.repeat(datagrams, copies, axis=0), np.repeat(due, copies)
        if settings.rate or settings.disorder:
            due = np.ceil(due / _TICK) * _TICK
        return [(float(moment), datagrams[due == moment]) for moment in np.unique(due)]

    def _departures(self, count: int, size: int, now: float) -> Floats:
        """When each packet has been sent at the link's rate. Those past the queue get no time."""
        if self.settings.rate is None:
            return np.full(count, now)
        queue = self._queue
        while queue and queue[0][-1] <= now:
            queue.popleft()
        if queue:
            queue[0] = queue[0][queue[0] > now]
        count = min(count, max(0, self.settings.queue - sum(map(len, queue))))
        free_at = queue[-1][-1] if queue else now
        departures: Floats = free_at + np.arange(1, count + 1) * (size * 8 / self.settings.rate)
        if count:
            queue.append(departures)
        return departures
