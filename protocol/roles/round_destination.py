"""A destination that takes packets in round order, and within a round in the relays' order."""

from collections.abc import Callable

import numpy as np

from protocol.config import Config
from protocol.roles.destination import Destination
from protocol.roles.flow import credit_rounds
from protocol.roles.holdings import Store
from protocol.roles.machine import Identity
from protocol.roles.peers import Inflow
from protocol.roles.staging import BATCH_ROUNDS, Staging
from protocol.roles.summary import Summary
from protocol.wire.datagram import Frame, Wire
from protocol.wire.members import relay_body_bytes


class RoundDestination(Destination):
    def __init__(
        self,
        config: Config,
        identity: Identity,
        wire: Wire,
        store: Store,
        conclude: Callable[[Summary], None],
    ) -> None:
        super().__init__(config, identity, wire, store, conclude)
        self._staging = Staging(config, len(config.relays), relay_body_bytes(config))

    def on_packets(self, flow: Inflow, frame: Frame) -> None:
        self.drop("late", self._staging.put(self.relay_of(flow), frame.numbers, frame.bodies))

    def mix_of(self, block: int) -> set[int]:
        """As in the paper, a source that is recovered stays in the mix."""
        return set(self.collector.decoders[block].sizes)

    def collect(self) -> None:
        collector, staging, paced = self.collector, self._staging, self.config.pace is not None
        if paced:
            collector.open_unasked(0)
        else:
            collector.open_next(self.reachable)
        if not collector.wanted.get(0, set()) & self.reachable:
            return
        mix = self.mix_of(0)
        flows = [flow for flow, reach in zip(self.inflows, self.reach, strict=True) if reach & mix]
        furthest = max(flow.passed for flow in flows)
        if not paced and not any(flow.credited_at for flow in self.inflows):
            staging.skip_to(furthest)  # After a restart, the relays are past the first round.
            collector.tally.first_round = furthest
        elif furthest - staging.span > staging.first:
            staging.skip_to(furthest - staging.span)

        stop = min((flow.passed for flow in flows if not flow.finished), default=furthest)
        if paced:
            stop = max(stop, furthest - staging.span // 2)
        while staging.first < stop and 0 in collector.decoders and not collector.tally.stopped:
            self._take(min(stop, staging.first + BATCH_ROUNDS))
        for flow in flows:
            flow.skip_to(staging.first)
        if not paced and 0 in collector.decoders:
            credit_rounds(flows, self.budget, staging.first, staging.span, self.now)

    def _take(self, stop: int) -> None:
        staging, first = self._staging, self._staging.first
        offsets, relays = np.nonzero(staging.close(stop))
        rounds = first + offsets
        bodies = staging.rows[staging.row_of(relays, rounds)].view(np.uint8)
        bodies = bodies[:, : relay_body_bytes(self.config)]
        self.collector.take(0, *self.unpack(relays, rounds, bodies), self.trusted)
        if 0 in self.collector.decoders:
            self.collector.tally.pass_rounds(stop - 1)
