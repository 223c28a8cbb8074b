"""A destination that orders from each relay just the packets that its open blocks still need.

Once a block's need is covered by what is on order, the orders move on to the next block, and a
block that falls short is topped up later. So the links never idle, and little arrives too late.
"""

import math

import numpy as np

from protocol.roles.destination import Destination
from protocol.roles.flow import credit_orders
from protocol.roles.peers import Inflow
from protocol.wire.datagram import Frame

_SPARE = 4
"""Packets ordered beyond the least that could do. It mostly saves a top-up's round trip."""

_ORDER_AHEAD = 0.3
"""Seconds of packets to keep on order, so that a relay has the members before it needs them."""

_MOST_ON_ORDER = 16384
_OVERDUE = 1.0
"""An idle relay takes over another's order this long after twice its own time for one."""


class FreshDestination(Destination):
    def on_packets(self, flow: Inflow, frame: Frame) -> None:
        if not self.running or self.stopped_at is not None:
            return
        block, relay = frame.header.block, self.relay_of(flow)
        if self.config.pace:
            self.collector.tally.joined(relay, 1)
            self.collector.open_unasked(block)
        relays = np.full(len(frame.numbers), relay)
        self.collector.take(block, *self.unpack(relays, frame.numbers, frame.bodies), self.trusted)

    def mix_of(self, block: int) -> set[int]:
        return self.collector.wanted[block]

    def collect(self) -> None:
        if self.config.pace:
            return
        self.collector.close_stranded(self.reachable)
        wanted = self.collector.wanted
        for flow, reach in zip(self.inflows, self.reach, strict=True):
            flow.keep_orders({block for block in wanted if wanted[block] & reach}, self.now)
        flows = [flow for flow in self.inflows if self.reach[self.relay_of(flow)]]
        for flow in sorted(flows, key=lambda flow: flow.ordered - flow.seen):
            self._restock(flow, len(flows))
        credit_orders(flows, self.budget, self.now)

    def _restock(self, flow: Inflow, relays: int) -> None:
        collector, reach = self.collector, self.reach[self.relay_of(flow)]
        # The more sources, the more it takes for each of them to get a worthwhile batch.
        least = max(512, 128 * len(reach))
        ahead = min(_MOST_ON_ORDER, max(least, flow.rate * (_ORDER_AHEAD + 4 * flow.round_trip)))
        room = int(ahead) - (flow.ordered - flow.seen)
        if room < ahead / 2:
            return
        if not flow.rate:  # Until speeds are known, leave the other relays their part.
            room = min(room, max(1, collector.tally.symbols // relays))
        for block in sorted(collector.wanted):
            room -= self._order(flow, block, room, overdue_counts=True)
        while room > 0 and (opened := collector.open_next(self.reachable)) is not None:
            room -= self._order(flow, opened, room, overdue_counts=True)
        if not flow.orders:
            for block in sorted(collector.wanted):
                room -= self._order(flow, block, room, overdue_counts=False)

    def _order(self, flow: Inflow, block: int, room: int, *, overdue_counts: bool) -> int:
        collector, relay = self.collector, self.relay_of(flow)
        decoder, sources = collector.decoders[block], collector.wanted[block]
        if room <= 0 or not sources & self.reach[relay] or decoder.hopeless:
            return 0
        # A block that is far past K has no precode or has lost a source: ask in larger steps.
        need = decoder.shortfall + _SPARE + max(0, decoder.received - decoder.data_symbols) / 4
        patience = _OVERDUE + 2 * flow.fill_time
        for other in self.inflows:
            if overdue_counts or self.now - other.ordered_at < patience + 4 * other.round_trip:
                need -= other.outstanding(block) * (1 - other.loss)
        if need < _SPARE:
            return 0
        count = min(room, math.ceil(need / max(0.1, 1 - flow.loss)))
        collector.tally.joined(relay, flow.ordered)
        flow.order(block, count, self.now)
        self.prompt([flow])  # The relay gathers the members before it has credit to send.
        return count
