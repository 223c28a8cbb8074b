"""The proxy: every datagram crosses it, and it plays the link that the header names.

It forwards only between the scenario's nodes, only from a session that has echoed its own, and
only to the address that the receiver last spoke from.
"""

import heapq
import itertools
from collections.abc import Callable
from typing import Any

from protocol.arrays import Flags, Octets
from protocol.config import Config
from protocol.errors import DropError
from protocol.limits import MAX_QUEUE_BYTES
from protocol.links.link import Link
from protocol.links.settings import LinkSettings
from protocol.roles.machine import Address, Identity, Machine, Outcome, Outgoing
from protocol.roles.peers import Peer
from protocol.roles.summary import MOST_EVENTS, Event
from protocol.wire.datagram import Frame, Header, Kind, Wire
from protocol.wire.messages import Grant, Halt, Message, Room

Tap = Callable[[Header, Octets, Flags], None]
"""Is shown datagrams as they enter a link, and which of them get through."""

_ENTRY_BYTES = 256
"""Roughly what Python spends on one entry of the delay line."""


class Proxy(Machine):
    def __init__(self, config: Config, identity: Identity, wire: Wire) -> None:
        super().__init__(config, config.proxy, identity, wire)
        self.links = {ends: Link(config, *ends) for ends in config.links}
        self.tap: Tap | None = None
        self._peers = [Peer(node) for node in range(config.proxy)]
        self._delayed: list[tuple[float, int, int, Octets]] = []
        self._delayed_bytes = 0
        self._arrivals = itertools.count()
        self._first_data_at: float | None = None
        self._heard_at = 0.0
        self._heard_progress = 0
        self._halt: Halt | None = None
        self._events: list[Event] = []

    def change_link(self, ends: tuple[int, int], settings: LinkSettings, what: str) -> None:
        self.links[ends].settings = settings
        if len(self._events) < MOST_EVENTS:
            name = " → ".join(self.config.names[node] for node in ends)
            self._events.append(Event(self._elapsed or 0.0, name, what))

    def interrupt(self, reason: str) -> None:
        self.outcome = Outcome(reason if self._halt is None else self._halt.failure)

    def counters(self) -> dict[str, Any]:
        names = self.config.names
        return super().counters() | {
            "peers": [f"{peer.session:016x}" for peer in self._peers if peer.session],
            "links": [
                {"from": names[ends[0]], "to": names[ends[1]], **vars(link.counters)}
                | {"configured_loss": self.config.links[ends].mean_loss}
                for ends, link in self.links.items()
            ],
            "events": [event._asdict() for event in self._events],
        }

    def on_data(self, frame: Frame, origin: Address) -> None:
        header = frame.header
        link = self._link_of(header)
        peer = self._peers[header.sender]
        if not peer.session or header.session != peer.session:
            raise DropError("unknown_session")
        if origin != peer.address:
            raise DropError("wrong_address")
        if self._first_data_at is None:
            self._first_data_at = self.now
        if self.config.pace:
            self.progress()
        self._carry(link, frame)

    def on_control(self, frame: Frame, message: Message, origin: Address) -> None:
        header = frame.header
        link = self._link_of(header)
        peer = self._peers[header.sender]
        if peer.outlives(header.session, message.greeting.started, self.now - self.config.silence):
            raise DropError("unknown_session")
        if message.greeting.proxy != self.identity.session:
            self.challenge(header, origin)
            return
        if header.session != peer.session:
            if not peer.session:
                self.progress()
            peer.begin(header.session, message.greeting.started, self.now)
        if frame.numbers[0] > peer.sequence:
            peer.sequence, peer.address, peer.heard_at = int(frame.numbers[0]), origin, self.now
        elif origin != peer.address:
            raise DropError("wrong_address")
        if isinstance(message, Grant) and header.sender == self.config.destination:
            self._halt = message.halt or self._halt
            if message.progress not in (0, self._heard_progress):
                self._heard_progress = message.progress
                self.progress()
        self._carry(link, frame)

    def challenge(self, header: Header, origin: Address) -> None:
        room = Room(self.greeting(header.session, self.identity.session), self.capacity)
        datagram = self.pack_control(header.sender, room)
        self.outbox.append(Outgoing(datagram, header.sender, origin, current=True))

    def on_poll(self) -> None:
        while self._delayed and self._delayed[0][0] <= self.now:
            _, _, receiver, datagrams = heapq.heappop(self._delayed)
            self._delayed_bytes -= datagrams.size + _ENTRY_BYTES
            self._deliver(receiver, datagrams)
        if self._delayed:
            self.wake_at(self._delayed[0][0])
        elif self._halt is not None and self.now - self._heard_at > 4 * self.config.heartbeat:
            self.outcome = self.halted_by(self._halt)  # A node that still ran would have spoken.
        if self.out_of_patience(hops=3) and self._halt is None:
            silent = [p.node for p in self._peers if self.now - p.heard_at > self.config.silence]
            self.outcome = Outcome(self.giving_up(silent or [self.config.destination]))

    @property
    def _elapsed(self) -> float | None:
        return None if self._first_data_at is None else self.now - self._first_data_at

    def _link_of(self, header: Header) -> Link:
        link = self.links.get((header.sender, header.receiver))
        forward = header.sender < header.receiver
        if link is None or header.kind == Kind.ROOM or forward == (header.kind == Kind.GRANT):
            raise DropError("wrong_node")
        return link

    def _carry(self, link: Link, frame: Frame) -> None:
        header, self._heard_at = frame.header, self.now
        if header.kind == Kind.DATA:
            passed, deliveries = link.carry(frame.datagrams, frame.numbers, self.now, self._elapsed)
        else:
            passed, deliveries = link.carry_control(frame.datagrams, self.now, self._elapsed)
        if self.tap is not None:
            self.tap(header, frame.datagrams, passed)
        for due, datagrams in deliveries:
            if due <= self.now:
                self._deliver(header.receiver, datagrams)
            elif self._delayed_bytes > MAX_QUEUE_BYTES:
                self.drop("queue_full", len(datagrams))
            else:
                self._delayed_bytes += datagrams.size + _ENTRY_BYTES
                entry = (due, next(self._arrivals), header.receiver, datagrams)
                heapq.heappush(self._delayed, entry)

    def _deliver(self, receiver: int, datagrams: Octets) -> None:
        address = self._peers[receiver].address
        if address is not None:
            self.outbox.append(Outgoing(datagrams, receiver, address, current=True))
