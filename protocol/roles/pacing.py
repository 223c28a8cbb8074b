"""With `pace`, a source opens its own windows by the clock, and needs nothing to come back."""

import math
from abc import ABC, abstractmethod

from protocol.code.layout import Layout
from protocol.code.precode import coded_length
from protocol.code.tally import packets_at
from protocol.config import Config
from protocol.limits import MAX_NUMBER
from protocol.roles.flow import TokenBucket
from protocol.roles.peers import Outflow
from protocol.wire.messages import Order

_PAUSE = 0.01
"""How long to wait while something other than the pace holds packets back."""


class Pacer(ABC):
    def __init__(self, pace: float) -> None:
        self._bucket = TokenBucket(pace)
        self.finished = False

    def tick(self, flows: list[Outflow], now: float) -> float:
        """Let out the packets that are due, and say when to come back."""
        if any(flow.next < flow.limit for flow in flows):
            return now + _PAUSE
        if count := self._bucket.available(1, now):
            self._bucket.spend(self._release(flows, count, now))
        return self._bucket.ready_at(1) if self._bucket.ready_at(1) > now else now + _PAUSE

    @abstractmethod
    def _release(self, flows: list[Outflow], count: int, now: float) -> int: ...


class RoundPacer(Pacer):
    """`pace` rounds a second, each broadcast to every relay."""

    def __init__(self, config: Config, pace: float, all_symbols: int | None) -> None:
        super().__init__(pace)
        overhead = config.transmission_overhead
        self._last = MAX_NUMBER
        if overhead is not None and all_symbols is not None:
            self._last = min(MAX_NUMBER, packets_at(overhead, all_symbols))

    def _release(self, flows: list[Outflow], count: int, now: float) -> int:
        # After a restart or a stall, pick up where the relays are, if they can tell us.
        first = max([flows[0].next, *(flow.grant.start for flow in flows if flow.grant)])
        self.finished = first > self._last
        for flow in flows:
            flow.next, flow.limit = first, min(first + count, self._last + 1)
        return count


class BlockPacer(Pacer):
    """`fresh`: `pace` packets a second, dealt to the relays in turn, a quota for each block.

    Every block gets the time that the largest possible one needs, which keeps the sources in step.
    With no transmission overhead to stop at, the blocks go round until the halt.
    """

    _OVERHEAD_PER_LAP = 2.0
    _SPARE_SYMBOLS = 24
    """A small block's luck varies most, so it gets this much on top."""

    def __init__(self, config: Config, pace: float, layout: Layout, mean_mix: float) -> None:
        super().__init__(pace)
        self._config, self._layout, self._mean_mix = config, layout, mean_mix
        self._period = self._quota(layout.block_symbols or 0) / pace if layout.blocks > 1 else 0.0
        self._opened = self._left = self._dealt = 0
        self._next_block_at: float | None = None

    def _quota(self, symbols: int) -> int:
        overhead = self._config.transmission_overhead or self._OVERHEAD_PER_LAP
        length = coded_length(symbols, self._config.code.precode) + self._SPARE_SYMBOLS
        return math.ceil(overhead * self._mean_mix * length)

    def _release(self, flows: list[Outflow], count: int, now: float) -> int:
        blocks = self._layout.blocks
        if not self._left:
            if not blocks or (self._opened == blocks and self._config.transmission_overhead):
                self.finished = True
                return 0
            if self._next_block_at is not None and now < self._next_block_at:
                return 0
            self._next_block_at = (self._next_block_at or now) + self._period
            self._left = self._quota(self._layout.symbols_of(self._opened % blocks))
            self._opened += 1
        count = min(count, self._left)
        for index, flow in enumerate(flows):
            own = len(range((index - self._dealt) % len(flows), count, len(flows)))
            flow.limit = min(flow.next + own, MAX_NUMBER + 1)
            flow.orders = [Order(flow.next, flow.limit, (self._opened - 1) % blocks)]
        self._left, self._dealt = self._left - count, self._dealt + count
        return count
