"""What a relay does under every rule: it passes announcements on, and progress and the halt back.

It holds on to the first file that each source announces. Packets of a different file must never
meet that one's in a buffer, so a source that comes back with one is halted.
"""

from abc import abstractmethod
from collections.abc import Sequence

from protocol.arrays import Ints, Ragged, Words
from protocol.code.layout import Layout
from protocol.code.symbols import as_octets
from protocol.config import Config, Mix
from protocol.limits import SAFE_DATAGRAM
from protocol.roles.holdings import why_refused
from protocol.roles.machine import Identity, Outcome
from protocol.roles.node import Node
from protocol.roles.peers import Inflow, Outflow, Peer
from protocol.wire import messages
from protocol.wire.datagram import Wire
from protocol.wire.members import pack_members
from protocol.wire.messages import Entry, Grant, Halt, Status, from_bitmap, in_bitmap, to_bitmap

_ENTRY_ROOM = SAFE_DATAGRAM - 300
"""What a status has left for announcements."""


class Relay(Node):
    def __init__(
        self,
        config: Config,
        relay: int,
        identity: Identity,
        wire: Wire,
        mixes: Sequence[Mix],
        rate: float | None = None,
    ) -> None:
        sources = range(len(config.sources))
        super().__init__(
            config, config.relay_node(relay), identity, wire, sources, [config.destination], rate
        )
        self.relay, self.mixes, self.body_sizes = relay, mixes, (config.symbol_bytes,)
        self.outflow = self.outflows[0]
        self.layouts: dict[int, Layout] = {}
        self.live: set[int] = set()
        """The sources that are alive, have announced their file, and have not failed."""
        self._entries: dict[int, Entry] = {}
        self._announced: set[int] = set()
        """The sources whose present session has announced the file that we hold on to."""
        self._delivered: set[int] = set()
        self._last_entry = -1
        self._live_bitmap = b""

    @abstractmethod
    def remix(self) -> None:
        """Take note that `live`, or what the destination wants mixed, has changed."""

    @abstractmethod
    def relay_packets(self) -> bool:
        """Send what can be sent and ask the sources for more. Say whether nothing is left."""

    def wanted(self) -> dict[int, set[int]]:
        """For each open block, the live sources that the destination wants in it."""
        mixes = self.outflow.grant.mixes if self.outflow.grant else ()
        return {
            block: {s for s in from_bitmap(bitmap) & self.live if block < self.layouts[s].blocks}
            for block, bitmap in mixes
        }

    def send_packets(self, block: int, numbers: Ints, members: Ragged, payloads: Words) -> None:
        config = self.config
        named = pack_members(members, config.code.widest_mix, len(config.sources))
        self.send_data(
            self.outflow, block, numbers, as_octets(payloads, config.symbol_bytes), named
        )

    def act(self) -> None:
        if self.changed:
            self.changed = False
            self._take_stock()
        if not self.running and self._may_start():
            self.running = True
            self.prompt(self.inflows)
        if self.running:
            self.replay_early_data()
            ends = self.config.pace and self.config.transmission_overhead
            if self.relay_packets() and ends and self.finished_at is None:
                self._finish_if_sources_have()
        if self.out_of_patience(hops=1):
            self.outcome = Outcome(self.giving_up(self._awaited()))

    def on_restart(self, peer: Peer) -> None:
        self._announced.discard(peer.node)

    def on_status(self, flow: Inflow, status: Status) -> None:
        source = flow.node
        for entry in status.entries:
            held = self._entries.get(source)
            if entry.source != source or (held is not None and held.failure is not None):
                continue
            if entry.announcement is None or entry.failure is not None:
                self._refuse(source, entry.failure or "it announced no file")
            elif held is not None and held.announcement != entry.announcement:
                self._refuse(source, "it was started again with a file that has changed")
            elif problem := why_refused(self.config, entry.announcement):
                self._refuse(source, problem)
            elif source not in self._announced:
                _, size, symbols, _, _ = entry.announcement
                config = self.config
                self.layouts[source] = Layout(
                    size, symbols, config.symbol_bits, config.code.block_symbols
                )
                self._entries[source] = entry
                self._announced.add(source)
                self.joined()
                self.prompt([flow, self.outflow])
        if status.preparing:
            self.joined()

    def status_for(self, flow: Outflow, status: Status) -> Status:
        known = from_bitmap(flow.grant.known) if flow.grant else set()
        news = [s for s, entry in self._entries.items() if s not in known or entry.failure]
        entries, room = [], _ENTRY_ROOM
        for source in sorted(news, key=lambda source: (source <= self._last_entry, source))[:32]:
            room -= len(messages.encode(self._entries[source]))
            if room < 0:
                break
            entries.append(self._entries[source])
            self._last_entry = source
        preparing = any(f.alive and f.status and f.status.preparing for f in self.inflows)
        return status._replace(live=self._live_bitmap, entries=tuple(entries), preparing=preparing)

    def grant_for(self, flow: Inflow, grant: Grant) -> Grant:
        own = to_bitmap([flow.node])
        return grant._replace(
            go=self.running,
            known=own if flow.node in self._announced else b"",
            delivered=own if flow.node in self._delivered else b"",
        )

    def halt_for(self, flow: Inflow) -> Halt | None:
        entry = self._entries.get(flow.node)
        if entry is not None and entry.failure is not None:
            return Halt(entry.failure)
        grant = self.outflow.grant
        delivered = grant is not None and in_bitmap(flow.node, grant.delivered)
        if delivered and flow.node in self._announced and (self.halt or not self.config.in_rounds):
            return Halt(None)
        return self.halt

    def _refuse(self, source: int, reason: str) -> None:
        self._entries[source] = Entry(source, None, messages.brief(reason))
        self._announced.discard(source)
        self.notices.append(f"source {self.config.names[source]} failed: {reason}")
        self.changed = True
        self.prompt([self.inflows[source], self.outflow])

    def _take_stock(self) -> None:
        self.live = {source for source in self._announced if self.inflows[source].alive}
        mixable = {source for mix in self.mixes if mix.probability for source in mix.sources}
        # Rounds go on whatever is mixed, but `fresh` must not be asked for what it cannot give.
        bitmap = to_bitmap(self.live if self.config.in_rounds else self.live & mixable)
        if bitmap != self._live_bitmap:
            self._live_bitmap, self.outflow.due = bitmap, self.now
        grant = self.outflow.grant
        delivered = from_bitmap(grant.delivered) if grant else set()
        self.prompt(f for f in self.inflows if f.node in delivered - self._delivered)
        self._delivered = delivered
        self.remix()

    def _may_start(self) -> bool:
        config, grant = self.config, self.outflow.grant
        if grant is not None or not config.pace:
            return grant is not None and grant.go
        expected = {f.node for f in self.inflows if config.usable(f.node, self.node)}
        deaf = config.severed(config.destination, self.node)
        return bool(self.live) and (
            (deaf and expected <= set(self._entries)) or self.waited_for_joiners
        )

    def _finish_if_sources_have(self) -> None:
        """A source that is silent may yet come back, so it is waited for until the time-out."""
        excused = self._delivered | {s for s, entry in self._entries.items() if entry.failure}
        flows = [
            flow
            for flow in self.inflows
            if flow.node not in excused and self.config.usable(flow.node, self.node)
        ]
        if flows and all(flow.finished for flow in flows):
            self.finished_at = self.outflow.due = self.now

    def _awaited(self) -> list[int]:
        silent = [f.node for f in self.inflows if f.node not in self.live | self._delivered]
        if not silent or self.now - self.outflow.heard_at > self.config.silence:
            return [self.outflow.node, *silent]
        return silent
