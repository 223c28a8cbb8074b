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

Deliveries = list[tuple[float, Octets]]
"""Datagrams, and when they are due at the far end."""

_LANES = np.arange(loss.REORDER + 1)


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
        self, datagrams: Octets, numbers: Ints, now: float, elapsed: float | None
    ) -> tuple[Flags, Deliveries]:
        """Say which data packets got through, and what to deliver when.

        `elapsed` is the time on the outages' clock.
        """
        settings, tally, count = self.settings, self.counters, len(datagrams)
        states, erased = self._loss.data(settings, numbers)
        tally.bursts += int(np.count_nonzero(erased[1:] > erased[:-1]))
        tally.bursts += bool(erased[0]) and not self._in_burst
        self._in_burst = bool(erased[-1])
        passed = ~erased
        survivors = int(np.count_nonzero(passed))
        tally.offered += count
        tally.erased += count - survivors
        if settings.blacked_out(elapsed):
            tally.blacked_out += survivors
            passed[:], survivors = False, 0
        if not survivors:
            return passed, []

        if settings.impairs:
            return passed, self._impair(datagrams, states, passed, now, tally)
        tally.delivered += survivors
        tally.total_delay += survivors * settings.delay
        return passed, [(now + settings.delay, datagrams[passed])]

    def carry_control(
        self, datagram: Octets, now: float, elapsed: float | None
    ) -> tuple[Flags, Deliveries]:
        """The same for one control message."""
        settings = self.settings
        states, erased = self._loss.control(settings)
        erased = erased or settings.blacked_out(elapsed)
        self.counters.control_offered += 1
        self.counters.control_erased += erased
        passed = np.array([not erased])
        if erased:
            return passed, []
        if settings.impairs:
            return passed, self._impair(datagram, states, passed, now, LinkCounters())
        return passed, [(now + settings.delay, datagram.copy())]

    def _impair(
        self, datagrams: Octets, states: Words, passed: Flags, now: float, tally: LinkCounters
    ) -> Deliveries:
        settings, size = self.settings, datagrams.shape[1]
        if settings.rate is None:
            due = np.full(np.count_nonzero(passed), now + settings.delay)
        else:
            rows = np.flatnonzero(passed)
            seconds = (size + NETWORK_HEADERS) * 8 / settings.rate
            due = self._departures(len(rows), seconds, now) + settings.delay
            tally.overflowed += len(rows) - len(due)
            passed[rows[len(due) :]] = False
        datagrams, draws = datagrams[passed], streams.draw(states[passed, None], _LANES).T

        if settings.corrupt:
            damaged = np.flatnonzero(streams.happens(draws[loss.CORRUPT], settings.corrupt))
            if len(damaged):
                bits = streams.below(draws[loss.BIT, damaged], size * 8)
                datagrams[damaged, bits >> 3] ^= (1 << (bits & 7)).astype(np.uint8)
                tally.corrupted += len(damaged)
        if settings.jitter:
            due += draws[loss.JITTER] * (2 * settings.jitter / streams.DRAW_RANGE) - settings.jitter
        if settings.reorder:
            held = streams.happens(draws[loss.REORDER], settings.reorder)
            due[held] += REORDER_DELAY
            tally.reordered += int(np.count_nonzero(held))
        tally.delivered += len(due)
        tally.total_delay += float(due.sum()) - now * len(due)
        if settings.duplicate:
            copies = 1 + streams.happens(draws[loss.DUPLICATE], settings.duplicate)
            datagrams, due = datagrams.repeat(copies, axis=0), due.repeat(copies)
            tally.duplicated += len(due) - len(copies)

        if settings.rate or settings.disorder:
            due = np.ceil(due / _TICK) * _TICK
        return [(moment, datagrams[due == moment]) for moment in sorted(set(due.tolist()))]

    def _departures(self, count: int, seconds: float, now: float) -> Floats:
        """When each packet has been sent, at `seconds` apiece. Those past the queue get no time."""
        queue = self._queue
        while queue and queue[0][-1] <= now:
            queue.popleft()
        if queue:
            queue[0] = queue[0][queue[0] > now]
        count = min(count, max(0, self.settings.queue - sum(map(len, queue))))
        free_at = queue[-1][-1] if queue else now
        departures: Floats = free_at + np.arange(1, count + 1) * seconds
        if count:
            queue.append(departures)
        return departures
