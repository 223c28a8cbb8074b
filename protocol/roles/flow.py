"""How fast packets go: windows that keep sockets from overflowing, and rate caps."""

from collections.abc import Sequence

from protocol.limits import MAX_NUMBER
from protocol.roles.peers import Inflow

_LARGEST_GRANT = 512
"""Larger batches save no more system calls, and no longer fit the processor's cache."""


def credit_rounds(flows: Sequence[Inflow], budget: int, first: int, span: int, now: float) -> None:
    """Open windows within the `span` rounds from `first`, the sender furthest behind first.

    No more than `budget` packets are ever on their way. Credit goes out in large pieces, so that
    batches stay large however many senders share the budget.
    """
    piece = max(1, min(budget // 2, span // 4, _LARGEST_GRANT))
    ceiling = min(first + span, MAX_NUMBER + 1)
    room = budget - sum(flow.in_flight for flow in flows)
    while flows and room >= piece:
        flow = min(flows, key=lambda flow: flow.limit)
        if flow.limit + piece > ceiling:
            return
        flow.credit(flow.limit + piece, now)
        room -= piece


def credit_orders(flows: Sequence[Inflow], budget: int, now: float) -> None:
    """Open windows on what has been ordered, the sender that has waited longest first.

    Packets in flight on a long link are in no socket, so the budget grows by what the link holds.
    No sender gets it all, or one that has just died would stall the others.
    """
    piece = max(1, min(budget // 4, _LARGEST_GRANT))
    waiting = [flow for flow in flows if flow.orders and flow.orders[-1].stop > flow.limit]
    if not waiting:
        return
    # Senders take turns, so their best rates do not add up.
    in_all = sum([flow.mean_rate * flow.path for flow in flows])
    room = budget + int(2 * max(in_all, *[flow.rate * flow.path for flow in waiting]))
    room -= sum([flow.limit - flow.seen for flow in flows])
    own = budget if len(flows) == 1 else max(1, budget // 2)
    for flow in sorted(waiting, key=lambda flow: flow.credited_at):
        if room <= 0:
            return
        wanted = flow.ordered - flow.limit
        count = min(wanted, room, own + int(2 * flow.rate * flow.path) - flow.in_flight)
        if count > 0 and count >= min(wanted, piece):
            flow.credit(flow.limit + count, now)
            room -= count


class TokenBucket:
    """Lets `rate` units a second through. Timers are coarse, so it hands them out in bursts."""

    _BURST = 64
    """A smaller batch costs nearly as much CPU, and a larger one may not fit a socket."""
    _SHORTEST, _LONGEST = 0.003, 0.025
    """Seconds between bursts, whatever the rate."""
    _SLACK = 0.03
    """Seconds' worth that can be saved up beyond a burst, so that a late timer costs no rate."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._empty_at: float | None = None

    def available(self, cost: float, now: float) -> int:
        """How many items of this cost may go now."""
        interval = self._interval(cost)
        if self._empty_at is None:
            self._empty_at = now - interval
        self._empty_at = max(self._empty_at, now - interval - self._SLACK)
        if now < self.ready_at(cost) - 1e-9:
            return 0
        return max(1, int((now - self._empty_at) * self._rate / cost + 1e-6))

    def ready_at(self, cost: float) -> float:
        return (self._empty_at or 0.0) + self._interval(cost)

    def spend(self, cost: float) -> None:
        if self._empty_at is not None:
            self._empty_at += cost / self._rate

    def _interval(self, cost: float) -> float:
        seconds = cost / self._rate
        return max(seconds, self._SHORTEST, min(self._BURST * seconds, self._LONGEST))
