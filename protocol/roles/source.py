"""The source: it announces its file, and sends each relay the packets that the relay grants."""

from functools import partial
from typing import Protocol

import numpy as np

from protocol.code.encoder import BlockEncoder, packet_ids
from protocol.code.layout import NOMINAL_BYTES, Layout
from protocol.code.rules import source_classes
from protocol.code.symbols import as_octets
from protocol.config import Config
from protocol.errors import RunError
from protocol.limits import MAX_OPEN_BLOCKS
from protocol.roles.machine import Identity, Outcome
from protocol.roles.node import BELIEVED_AFTER, Node
from protocol.roles.pacing import BlockPacer, Pacer, RoundPacer
from protocol.roles.peers import Outflow
from protocol.wire.datagram import Wire
from protocol.wire.messages import Announcement, Entry, Order, Status, brief, in_bitmap

_BATCH_BYTES = 2**19
_CHECK_INTERVAL = 0.25


class Content(Protocol):
    """What a source sends. Each method raises `RunError` if it cannot be read or has changed."""

    def announce(self) -> Announcement: ...

    def read(self, span: range) -> bytes: ...

    def check(self) -> None:
        """A quick look for changes."""


class Source(Node):
    def __init__(
        self,
        config: Config,
        node: int,
        identity: Identity,
        wire: Wire,
        content: Content,
        *,
        rate: float | None = None,
        all_symbols: int | None = None,
        mean_mix: float = 1.0,
    ) -> None:
        """`all_symbols` is K and `mean_mix` is Γ′(1). Only a paced source needs either."""
        relays = [config.relay_node(relay) for relay in range(len(config.relays))]
        super().__init__(config, node, identity, wire, (), relays, rate)
        self._content, self._all_symbols, self._mean_mix = content, all_symbols, mean_mix
        self._announcement: Announcement | None = None
        self._layout = Layout(0, 0, config.symbol_bits, None)
        self._failure: str | None = None
        self._encoders: dict[int, BlockEncoder | None] = {}
        """None while a block is being read. The one used longest ago comes first."""
        self._pacer: Pacer | None = None
        self._check_at = 0.0
        self._turn = 0
        self.schedule(content.announce, self._announced, self._fail)

    def act(self) -> None:
        if self.out_of_patience(hops=2):
            silent = [flow.node for flow in self.outflows if not self._hears(flow)]
            failure = self._failure or self.giving_up(silent or [self.config.destination])
            self.outcome = Outcome(None if self._delivered else failure)
        if self._announcement is None or self._failure is not None:
            return
        if self.now >= self._check_at:
            self._check()
        if self.config.pace:
            self._pace(self.config.pace)
        self._turn = (self._turn + 1) % len(self.outflows)  # Under a rate cap, none is last always.
        for flow in self.outflows[self._turn :] + self.outflows[: self._turn]:
            self._serve(flow)

    def poll(self, now: float) -> None:
        super().poll(now)
        if self.outcome is not None and self._failure is not None and not self._delivered:
            self.outcome = Outcome(self._failure)

    def status_for(self, flow: Outflow, status: Status) -> Status:
        known = flow.grant is not None and in_bitmap(self.node, flow.grant.known)
        if self._failure is not None:
            return status._replace(entries=(Entry(self.node, None, brief(self._failure)),))
        if self._announcement is None:
            return status._replace(preparing=True)
        entries = () if known else (Entry(self.node, self._announcement, None),)
        return status._replace(entries=entries)

    @property
    def _delivered(self) -> bool:
        return any(f.grant and in_bitmap(self.node, f.grant.delivered) for f in self.outflows)

    def _hears(self, flow: Outflow) -> bool:
        return self.now - flow.heard_at < self.config.silence

    def _announced(self, announcement: Announcement) -> None:
        config = self.config
        self._announcement = announcement
        self._layout = Layout(
            announcement.size, announcement.symbols, config.symbol_bits, config.code.block_symbols
        )
        self.joined()
        self.prompt(self.outflows)
        if self._layout.blocks:
            self._encoder(0)

    def _fail(self, reason: str) -> None:
        if self._failure is None:
            self._failure = reason
            self.notices.append(reason)
            self.prompt(self.outflows)

    def _check(self) -> None:
        self._check_at = self.now + _CHECK_INTERVAL
        try:
            self._content.check()
        except RunError as error:
            self._fail(str(error))

    def _pace(self, pace: float) -> None:
        config = self.config
        if self._pacer is None:
            if not self._may_start():
                return
            self._pacer = (
                RoundPacer(config, pace, self._all_symbols)
                if config.in_rounds
                else BlockPacer(config, pace, self._layout, self._mean_mix)
            )
        usable = [flow for flow in self.outflows if config.usable(self.node, flow.node)]
        if self._pacer.finished or not self._layout.blocks or not usable:
            if self.finished_at is None and (config.transmission_overhead or self._delivered):
                self.finished_at = self.now
                self.prompt(self.outflows)
            return
        self.wake_at(self._pacer.tick(usable, self.now))
        if config.transmission_overhead:
            self.progress()

    def _may_start(self) -> bool:
        """Wait for the word to go if it can reach us, and else only until we are believed."""
        grants = [flow.grant for flow in self.outflows if flow.grant and self._hears(flow)]
        if grants:
            return any(grant.go for grant in grants)
        deaf = all(self.config.severed(flow.node, self.node) for flow in self.outflows)
        return self.now - self.joined_at > (3 * BELIEVED_AFTER if deaf else self.config.join_wait)

    def _serve(self, flow: Outflow) -> None:
        config, relay = self.config, flow.node - len(self.config.sources)
        orders = [Order(flow.next, flow.limit, 0)] if config.in_rounds else flow.orders
        for order in orders:
            start, stop = max(order.start, flow.next), min(order.stop, flow.limit)
            if order.stop <= flow.next or order.block >= self._layout.blocks:
                continue
            encoder = self._encoder(order.block)
            if encoder is None or start >= stop:
                return
            most = max(16, min(1024, _BATCH_BYTES // config.symbol_bytes))
            count = min(stop - start, most, self.allowance(config.symbol_bytes))
            if count:
                numbers = np.arange(start, start + count)
                symbols = encoder.encode(packet_ids(config, numbers, relay))
                self.send_data(flow, order.block, numbers, as_octets(symbols, config.symbol_bytes))
                flow.advance(start + count, count, self.now)
            if start + count < stop:
                if count:
                    self.wake_at(self.now)
                return
        flow.advance(flow.limit, 0, self.now)

    def _encoder(self, block: int) -> BlockEncoder | None:
        """The block's encoder, if it has been read. Reads it, and the next one ahead of need."""
        for wanted in (block, block + 1):
            if wanted < self._layout.blocks and wanted not in self._encoders:
                self._encoders[wanted] = None
                self.schedule(
                    partial(self._load, wanted), partial(self._loaded, wanted), self._fail
                )
        self._encoders[block] = self._encoders.pop(block)
        return self._encoders[block]

    def _load(self, block: int) -> BlockEncoder:
        data, size = (
            self._content.read(self._layout.bytes_of(block)),
            self._layout.symbols_of(block),
        )
        return BlockEncoder(self.config, self.node, block, size, source_classes(self.config), data)

    def _loaded(self, block: int, encoder: BlockEncoder) -> None:
        self._encoders.pop(block, None)
        self._encoders[block] = encoder
        most = min(MAX_OPEN_BLOCKS + 2, max(5, 4 * NOMINAL_BYTES // encoder.symbols.nbytes))
        held = [block for block, encoder in self._encoders.items() if encoder is not None]
        for oldest in held[:-most]:
            del self._encoders[oldest]
