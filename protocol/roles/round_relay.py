"""A relay that moves in rounds, as the paper's do.

Round n closes when each live source has passed it. Closed rounds go through the combining rule in
order, so the packets are those that a network in lockstep would send.
"""

from collections.abc import Sequence

import numpy as np

from protocol.arrays import Ints, Ragged
from protocol.code.packets import split_members
from protocol.code.rules import RULES
from protocol.code.symbols import xor_rows
from protocol.config import Config, Mix
from protocol.roles.flow import credit_rounds
from protocol.roles.machine import Identity
from protocol.roles.peers import Inflow
from protocol.roles.relay import Relay
from protocol.roles.staging import BATCH_ROUNDS, Staging
from protocol.wire.datagram import Frame, Wire
from protocol.wire.members import relay_body_bytes
from protocol.wire.messages import Grant


class RoundRelay(Relay):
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
        self._combiner = RULES[config.code.combining](config, relay, mixes)
        buffers = self._combiner.buffers
        self._staging = Staging(config, len(config.sources), config.symbol_bytes, buffers.size)
        self._buffer_rows = np.arange(-buffers.size, 0).reshape(buffers.shape)
        """The staging's spare rows, which hold the payloads of the buffers between batches."""
        self._mixed: list[Inflow] = []

    def on_packets(self, flow: Inflow, frame: Frame) -> None:
        if self.config.pace:
            self.progress()
        self.drop("late", self._staging.put(flow.node, frame.numbers, frame.bodies))

    def grant_for(self, flow: Inflow, grant: Grant) -> Grant:
        if self.config.pace:  # A source that has fallen behind the clock would be late for ever.
            furthest = max((other.seen for other in self._mixed), default=1)
            if flow.seen < max(self._staging.first, furthest - self._staging.span // 4):
                grant = grant._replace(start=max(furthest, self._staging.first))
        return super().grant_for(flow, grant)

    def remix(self) -> None:
        if self.config.pace:
            sources = {source for source in self.live if self.layouts[source].symbols}
        else:
            sources = self.wanted().get(0, set())
        if sources != {flow.node for flow in self._mixed}:
            self._mixed = [self.inflows[source] for source in sorted(sources)]
            self._combiner.admit({source: self.layouts[source].symbols for source in sources})

    def relay_packets(self) -> bool:
        staging, flows, outflow = self._staging, self._mixed, self.outflow
        if not flows:
            return True
        furthest = max(flow.passed for flow in flows)
        first = max(outflow.next, furthest - staging.span)
        if first > staging.first:  # A node was started again, and the network is further on.
            staging.skip_to(first)
            self._combiner.reset()
            outflow.advance(first, 0, self.now)

        stop = min((flow.passed for flow in flows if not flow.finished), default=furthest)
        # Under `pace` the ring must not fill up, even if that leaves a slow source behind.
        stop = (
            max(stop, furthest - staging.span // 2)
            if self.config.pace
            else min(stop, outflow.limit)
        )
        while staging.first < stop:
            count = min(BATCH_ROUNDS, self.allowance(relay_body_bytes(self.config)))
            if not count:
                break
            self._play(min(stop, staging.first + count))
        for flow in flows:
            flow.skip_to(staging.first)
        if not self.config.pace:
            credit_rounds(flows, self.budget, staging.first, staging.span, self.now)
        return staging.first >= furthest

    def _play(self, stop: int) -> None:
        staging, combiner = self._staging, self._combiner
        first, buffered = staging.first, combiner.buffers.copy()
        packets = combiner.combine(first, staging.close(stop))

        def rows_of(sources: Ints, rounds: Ints) -> Ints:
            rows, old = staging.row_of(sources, rounds), np.flatnonzero(rounds < first)
            slots = np.argmax(buffered[:, sources[old]] == rounds[old], axis=0)
            rows[old] = self._buffer_rows[slots, sources[old]]
            return rows

        if len(packets):
            members = packets.members
            groups = Ragged(members.starts, rows_of(*split_members(members.values)))
            self.send_packets(0, packets.numbers, members, xor_rows(staging.rows, groups))
        slots, sources = np.nonzero(combiner.buffers)
        kept = rows_of(sources, combiner.buffers[slots, sources])
        staging.rows[self._buffer_rows[slots, sources]] = staging.rows[kept]
        self.outflow.advance(stop, len(packets), self.now)
