"""What a node knows of each neighbour.

Every link carries data one way, numbered from 1. The receiver grants numbers, and the sender says
how far it has got. `Inflow` is the receiver's end and `Outflow` the sender's.
"""

from collections import deque

import numpy as np

from protocol.config import Config
from protocol.limits import MAX_NUMBER, MAX_ORDERS
from protocol.roles.machine import Address
from protocol.wire.datagram import Frame
from protocol.wire.messages import Grant, Order, Status

_REMEMBERED = 8192
"""A packet this many numbers behind the latest cannot be told from a duplicate."""

PACED_HORIZON = 2**20
"""How far past its latest number a paced sender may jump."""

_SHORTEST_RETRY = 0.005

_TRIAL_CREDITS, _UNTRIED_PATH = 16, 0.05
"""When many nodes start at once, queues make every path seem long. A window that believed it
would keep those queues full, so the first credits go by a short path, and let them drain."""


def microseconds(seconds: float) -> int:
    return round(seconds * 1e6)


class Peer:
    def __init__(self, node: int) -> None:
        self.node = node
        self.session = 0
        self.started = 0
        self.retired: deque[int] = deque(maxlen=16)
        """Earlier sessions, which must not come back."""
        self.sequence = 0
        self.address: Address | None = None
        self.heard_at = -np.inf
        self.due = 0.0
        """When our next control message to it goes out."""

    def outlives(self, session: int, started: int, heard_since: float) -> bool:
        """Whether this other session is an earlier start, whose packet was slow to come.

        A clock may have been set back, so an earlier time counts only while the peer still talks.
        """
        older = session != self.session and started < self.started and self.heard_at > heard_since
        return older or session in self.retired

    def begin(self, session: int, started: int, now: float) -> None:
        """The peer has started, or started again."""
        if self.session:
            self.retired.append(self.session)
        self.session, self.started, self.sequence = session, started, 0
        self.heard_at = self.due = now


class Outflow(Peer):
    def __init__(self, node: int, config: Config) -> None:
        super().__init__(node)
        self._paced = config.pace is not None
        self.next = self.limit = 1
        self.sent = 0
        self.grant: Grant | None = None
        self.granted_at = 0.0
        self.orders: list[Order] = []

    def begin(self, session: int, started: int, now: float) -> None:
        super().begin(session, started, now)
        self.grant = None

    def take(self, grant: Grant, now: float) -> None:
        """Obey a grant. One that opens nothing new is a question, and gets an answer."""
        if grant.limit <= max(self.limit, self.next):
            self.due = now
        self.grant, self.granted_at = grant, now
        self.next, self.limit = max(self.next, grant.start), grant.limit
        self.orders = list(grant.orders)

    def advance(self, number: int, sent: int, now: float) -> None:
        """Move on to `number`. At a grant's limit say so, in case the last packet is lost."""
        if self.next < self.limit <= number and not self._paced:
            self.due = now
        self.next = max(self.next, number)
        self.sent += sent


class Inflow(Peer):
    def __init__(self, node: int, config: Config) -> None:
        super().__init__(node)
        self._config = config
        self.seen = self.limit = 1
        """The sender has reached `seen`, and may go up to `limit`."""
        self.passed = 1
        """Nothing below this is still on its way."""
        self.alive_at = -np.inf
        """When the link last worked both ways, or under `pace` at all."""
        self.alive = False
        self.status: Status | None = None
        self.orders: list[Order] = []
        self.ordered_at = 0.0
        self.fill_time = 0.0
        """How long the sender has lately taken to fill its orders, at worst."""
        self.credited_at = 0.0
        self.received = 0
        self.measured = (0, 0)
        """Packets that the sender reports, and how many of those came."""
        self.round_trip = self._least_round_trip = 0.0
        self.path = 0.0
        """The part of a round trip that is spent on the link, and in no socket."""
        self._credits = 0
        self.rate = self.mean_rate = 0.0
        """Numbers passed per second lately: at best, and on average."""
        self._marks: deque[tuple[float, int]] = deque()
        self._recent = np.zeros(_REMEMBERED, np.int64)
        self._highest = 0
        self._retry = _SHORTEST_RETRY
        self._spread = 0.0
        """How far the time from a grant to its answer strays from `round_trip`."""
        self._rests_after: int | None = None
        """The clock of the latest grant, if its answer leaves nothing more to say."""
        self._counted: tuple[int, int] | None = None
        self._rated = (0.0, 1)

    def begin(self, session: int, started: int, now: float) -> None:
        super().begin(session, started, now)
        self.alive_at, self.status, self._counted = now, None, None
        self.orders, self.limit = [], self.seen
        self._recent[:] = self._highest = 0

    @property
    def in_flight(self) -> int:
        return self.limit - self.seen

    @property
    def loss(self) -> float:
        sent, came = self.measured
        return max(0.0, (sent - came) / (sent + 8))

    @property
    def finished(self) -> bool:
        return self.status is not None and self.status.finished

    @property
    def halted(self) -> bool:
        return self.status is not None and self.status.halted

    def sift(self, frame: Frame, now: float) -> tuple[Frame, dict[str, int]]:
        """The packets of a frame that are new and within the window, and why the rest are not."""
        numbers, refused = frame.numbers, {}
        limit = min(self.seen + PACED_HORIZON, MAX_NUMBER + 1) if self._config.pace else self.limit
        orderly = numbers[0] > self._highest and bool(np.all(numbers[1:] > numbers[:-1]))
        if not orderly or numbers[-1] >= limit:
            early = numbers >= limit
            late = numbers <= max(0, self._highest - _REMEMBERED)
            first = np.zeros(len(numbers), bool)
            first[np.unique(numbers, return_index=True)[1]] = True
            keep = first & ~early & ~late & (self._recent[numbers % _REMEMBERED] != numbers)
            refused = {"too_far_ahead": int(early.sum()), "late": int(late.sum())}
            refused["duplicate"] = len(numbers) - int(keep.sum()) - sum(refused.values())
            frame = frame.take(keep)
            numbers = frame.numbers
        if len(numbers):
            self._recent[numbers % _REMEMBERED] = numbers
            self._highest = max(self._highest, int(numbers.max()))
            self.received += len(numbers)
            self.alive_at = now
            self._reach(self._highest + 1, now)
        return frame, refused

    def take(self, status: Status, now: float) -> None:
        self.status = status
        self._reach(status.passed, now)
        if self._counted is not None and status.sent >= self._counted[0]:
            sent, came = self.measured
            self.measured = (
                sent + status.sent - self._counted[0],
                came + self.received - self._counted[1],
            )
        self._counted = (status.sent, self.received)
        if self._config.pace:
            self.alive_at = now
        if status.clock:
            granted_at = min(now, status.clock / 1e6)
            self.alive_at = max(self.alive_at, granted_at)
            sample = min(max(now - granted_at - status.held / 1e6, 1e-5), self._config.silence)
            self._least_round_trip = min(self._least_round_trip or sample, sample)
            self.round_trip += (sample - self.round_trip) / (4 if self.round_trip else 1)
            tried = self._credits >= _TRIAL_CREDITS
            self.path = min(self._least_round_trip, np.inf if tried else _UNTRIED_PATH)
            if status.passed >= self.limit and granted_at >= self.credited_at - 1e-6:
                self._answered(status, now)

    def settle(self, now: float) -> float:
        """Bring `passed` and `rate` up to date. Says when `passed` will next move by itself."""
        since, number = self._rated
        if now - since >= 0.1:
            latest = (self.seen - number) / (now - since)
            self.rate = max(latest, 0.7 * self.rate)
            self.mean_rate += (latest - self.mean_rate) * min(1.0, (now - since) / 0.3)
            self._rated = (now, self.seen)
        while self._marks and self._marks[0][0] <= now:
            self.passed = self._marks.popleft()[1]
        return self._marks[0][0] if self._marks else np.inf

    def credit(self, limit: int, now: float) -> None:
        self.limit, self.credited_at, self.due = limit, now, now
        self._credits += 1
        patience = _SHORTEST_RETRY + 1.25 * self.round_trip + 2 * self._spread
        self._retry = min(patience, self._config.heartbeat)

    def granted(self, now: float, *, urgent: bool) -> float:
        """Note a grant, and say how long to wait before repeating it, backing off each time."""
        of_source = self.node < len(self._config.sources)
        self._rests_after = max(1, microseconds(now)) if of_source and not urgent else None
        wait, self._retry = self._retry, min(self._retry * 1.5, self._config.heartbeat)
        return wait if self.in_flight > 0 and self.alive else self._config.heartbeat

    def skip_to(self, number: int) -> None:
        """Stop caring for all below `number`."""
        if number > self.seen:
            self.seen = self.passed = number
            self.limit = max(self.limit, number)
            self._marks.clear()

    @property
    def ordered(self) -> int:
        return max(self.orders[-1].stop, self.limit) if self.orders else self.limit

    def order(self, block: int, count: int, now: float) -> None:
        start = self.ordered
        stop = min(start + count, MAX_NUMBER + 1)
        if start >= stop:
            return
        if self.orders and self.orders[-1][1:] == (start, block):
            start = self.orders.pop().start
        if len(self.orders) < MAX_ORDERS:
            self.orders.append(Order(start, stop, block))
            self.ordered_at = now

    def outstanding(self, block: int) -> int:
        """The packets of a block that are ordered, and that the sender has not yet reached."""
        return sum([stop - max(start, self.seen) for start, stop, of in self.orders if of == block])

    def keep_orders(self, blocks: "set[int]", now: float) -> None:
        """Cancel the orders for all other blocks."""
        if any(order.block not in blocks for order in self.orders):
            ordered = self.ordered
            if self.in_flight:
                self.due = now
            self.orders = [order for order in self.orders if order.block in blocks]
            self.skip_to(self.orders[0].start if self.orders else ordered)

    def _answered(self, status: Status, now: float) -> None:
        """The sender has done all that it was granted."""
        took = min(now - status.clock / 1e6, self._config.heartbeat)
        self._spread += (abs(took - self.round_trip) - self._spread) / 4
        if status.clock == self._rests_after and self.due > now:
            self.due = max(self.due, now + self._config.rest)

    def _reach(self, number: int, now: float) -> None:
        if number <= self.seen:
            return
        self.seen, self.limit = number, max(self.limit, number)
        if self.due > now and not self.in_flight:
            self.due = max(self.due, self.credited_at + self._config.heartbeat)
        while self.orders and self.orders[0].stop <= number:
            del self.orders[0]
            if not self.orders:
                self.fill_time = max(now - self.ordered_at, 0.75 * self.fill_time)
        if self._config.reorder_window:
            self._marks.append((now + self._config.reorder_window, number))
        else:
            self.passed = number
