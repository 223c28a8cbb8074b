"""A relay that uses each source packet once, and follows demand instead of rounds.

The destination orders packets. The relay draws them from Γ and q at once, which tells it how many
source packets it will need, and orders just those. A packet waits for its members, so a slow
source does not bend the distribution.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from protocol import streams
from protocol.arrays import Ints, Ragged
from protocol.code.precode import coded_length
from protocol.code.selection import Selector
from protocol.config import Config, Mix
from protocol.limits import MAX_NUMBER, MAX_OPEN_BLOCKS
from protocol.roles.flow import credit_orders
from protocol.roles.machine import Identity
from protocol.roles.peers import Inflow
from protocol.roles.relay import Relay
from protocol.roles.stock import Stock
from protocol.wire.datagram import Frame, Wire
from protocol.wire.members import relay_body_bytes

_BATCH = 1024


@dataclass
class _Plan:
    """Packets that have been drawn and not yet sent."""

    start: int
    block: int
    picks: Ragged


class _Mixer(Relay):
    def __init__(
        self,
        config: Config,
        relay: int,
        identity: Identity,
        wire: Wire,
        mixes: Sequence[Mix],
        rate: float | None = None,
    ) -> None:
        super().__init__(config, relay, identity, wire, mixes, rate)
        self._selector = Selector(config, relay, mixes)
        self._stock = Stock(len(config.sources), config.symbol_bytes)
        self._wanted: dict[int, set[int]] = {}
        self._plans: deque[_Plan] = deque()

    def _emit(self, block: int, start: int, picks: Ragged) -> int:
        """Send as many of these packets as the stock and the rate cap allow, and say how many."""
        count = min(len(picks), _BATCH, self.allowance(relay_body_bytes(self.config)))
        if count <= 0:
            return 0
        members, payloads = self._stock.mix(block, picks.span(0, count))
        if len(members):
            self.send_packets(block, np.arange(start, start + len(members)), members, payloads)
            self.outflow.advance(start + len(members), len(members), self.now)
        return len(members)


class FreshRelay(_Mixer):
    def on_packets(self, flow: Inflow, frame: Frame) -> None:
        block = frame.header.block
        if block in self._wanted:
            self.drop("queue_full", self._stock.put(block, flow.node, frame.numbers, frame.bodies))

    def remix(self) -> None:
        wanted = self.wanted()
        if any(wanted.get(plan.block) != self._wanted[plan.block] for plan in self._plans):
            self._plans.clear()
        self._wanted = wanted
        for block in self._stock.blocks:
            if block not in wanted:
                self._stock.discard(block)
        for flow in self.inflows:
            flow.keep_orders({b for b, sources in wanted.items() if flow.node in sources}, self.now)

    def relay_packets(self) -> bool:
        outflow, plans = self.outflow, self._plans
        if plans and plans[0].start < outflow.next:  # The destination has skipped ahead.
            plans.clear()
        self._plan()
        while plans:
            plan = plans[0]
            outflow.advance(min(plan.start, outflow.limit), 0, self.now)
            granted = min(len(plan.picks), max(0, outflow.limit - plan.start))
            sent = self._emit(plan.block, plan.start, plan.picks.span(0, granted))
            if not sent:
                break
            plan.start, plan.picks = plan.start + sent, plan.picks.span(sent, len(plan.picks))
            if not len(plan.picks):
                plans.popleft()
                self._plan()
        if not plans:
            outflow.advance(outflow.limit, 0, self.now)
        self._order()
        return not plans

    def _plan(self) -> None:
        """Draw the packets on order, as far as the stock could hold their members."""
        plans, capacity = self._plans, self._stock.capacity
        planned = sum(len(plan.picks.values) for plan in plans)
        cursor = plans[-1].start + len(plans[-1].picks) if plans else self.outflow.next
        for start, stop, block in self.outflow.orders:
            while (first := max(start, cursor)) < stop and planned < capacity // 2:
                lengths = np.zeros(len(self.inflows), np.int64)
                for source in self._wanted.get(block, ()):
                    size = self.layouts[source].symbols_of(block)
                    lengths[source] = coded_length(size, self.config.code.precode)
                self._selector.admit(lengths)
                if self._selector.idle:
                    break
                cursor = min(stop, first + capacity // (4 * self.config.code.widest_mix))
                plans.append(_Plan(first, block, self._selector.sources(np.arange(first, cursor))))
                planned += len(plans[-1].picks.values)

    def _order(self) -> None:
        """Order what the plans need beyond the stock and what is already on its way."""
        if not self._stock.room:  # It is clogged with leftovers that no plan needs.
            for block in self._stock.blocks:
                self._stock.discard(block)
        needs: dict[int, Ints] = {}
        for plan in self._plans:
            before = needs.get(plan.block, -self._stock.counts(plan.block))
            needs[plan.block] = before + np.bincount(plan.picks.values, minlength=len(before))
        for block, need in needs.items():
            for flow, count in zip(self.inflows, need.tolist(), strict=True):
                if count <= 0:
                    continue
                loss, coming = min(flow.loss, 0.9), flow.outstanding(block)
                short = count / (1 - loss) - coming
                # While enough is on order to keep us busy, let the next order grow.
                if short > coming / 4:
                    flow.order(block, math.ceil(short + math.sqrt(short * loss)), self.now)
        credit_orders([self.inflows[source] for source in self.live], self.budget, self.now)


class PacedFreshRelay(_Mixer):
    """With no orders to go by, it mixes by Γ whatever has arrived. The sources' pace sets q."""

    _served = -1

    def on_packets(self, flow: Inflow, frame: Frame) -> None:
        block = frame.header.block
        if flow.node in self.live and block < self.layouts[flow.node].blocks:
            self.progress()
            self.drop("queue_full", self._stock.put(block, flow.node, frame.numbers, frame.bodies))
            for oldest in self._stock.blocks[:-MAX_OPEN_BLOCKS]:
                self._stock.discard(oldest)

    def remix(self) -> None:
        self._selector.admit(np.ones(len(self.inflows), np.int64))

    def relay_packets(self) -> bool:
        # Under a rate cap the blocks take turns, or those that come round again would starve one.
        for block in sorted(self._stock.blocks, key=lambda block: (block <= self._served, block)):
            while (held := int(self._stock.counts(block).sum())) >= self.config.code.widest_mix:
                start = self.outflow.next
                numbers = np.arange(start, min(start + min(held, _BATCH), MAX_NUMBER + 1))
                starts = self._selector.sources(numbers).starts
                starts = starts[starts <= held]
                sources = np.repeat(np.arange(len(self.inflows)), self._stock.counts(block))
                key = self._selector.states(np.array([start]))
                shuffled = sources[np.argsort(streams.step(key, np.arange(held)))]
                if not self._emit(block, start, Ragged(starts, shuffled[: starts[-1]])):
                    return False
                self._served = block
        return True
