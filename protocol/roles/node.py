"""What sources, relays and the destination share: sessions, repeated messages and the halt.

A node obeys a session only once that session has echoed the node's own, which no packet of an
earlier run can do. Under `pace` an echo may never come, so a sender that keeps talking is believed
without one. A grant, and so a halt, always needs it.
"""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Container, Iterable
from typing import Any, NamedTuple

from protocol.arrays import Ints, Octets
from protocol.config import Config
from protocol.errors import DropError
from protocol.limits import MAX_QUEUE_BYTES
from protocol.roles.flow import TokenBucket
from protocol.roles.machine import Address, Identity, Machine, Outcome, Outgoing
from protocol.roles.peers import Inflow, Outflow, Peer, microseconds
from protocol.wire.datagram import NETWORK_HEADERS, Frame, Header, Kind, Wire, datagram_size
from protocol.wire.messages import Grant, Greeting, Halt, Message, Room, Status, brief

BELIEVED_AFTER = 0.5
"""How long a paced sender must keep talking where the scenario says that it cannot hear us."""

_HALT_PATIENCE = 1.0
"""How long a peer that has gone silent still gets halts."""
_LINGER = 5
"""For how many repeats a halted node stays to answer a sender that missed the acknowledgement."""
_LAST_WORDS = 1.0
"""How long a paced sender repeats that it has finished."""


class _Candidate(NamedTuple):
    """A paced sender's session that has yet to be believed."""

    session: int
    started: int
    first_sequence: int
    since: float


class Node(Machine):
    body_sizes: Container[int] = ()
    """The sizes of the data that this role receives."""

    def __init__(
        self,
        config: Config,
        node: int,
        identity: Identity,
        wire: Wire,
        senders: Iterable[int],
        receivers: Iterable[int],
        rate: float | None = None,
    ) -> None:
        super().__init__(config, node, identity, wire)
        self.inflows = [Inflow(sender, config) for sender in senders]
        self.outflows = [Outflow(receiver, config) for receiver in receivers]
        self._peers: dict[int, Peer] = {peer.node: peer for peer in (*self.inflows, *self.outflows)}
        self.changed = True
        """Set when the nodes that are alive, or what they said of themselves, may have changed."""
        self.joined_at = 0.0
        self.heard_progress = 0
        self.running = False
        """Until a role sets this, paced data waits in a queue."""
        self.halt: Halt | None = None
        self.halted_at = 0.0
        self.finished_at: float | None = None
        self._halt_heard_at = 0.0
        self._bucket = None if rate is None else TokenBucket(rate / 8)
        self._control_bucket = None if rate is None else TokenBucket(rate / 16)
        """Control messages use up half of the cap at most, so that a low one still moves data."""
        self._proxy_session = 0
        self._proxy_room: int | None = None
        self._candidates: dict[int, _Candidate] = {}
        self._early: deque[Frame] = deque()
        self._early_bytes = 0
        self._replay_due = False

    @abstractmethod
    def act(self) -> None:
        """Do the role's work."""

    def on_packets(self, flow: Inflow, frame: Frame) -> None:
        """Take new data packets from a sender."""

    def on_status(self, flow: Inflow, status: Status) -> None:
        """Take what a status says beyond the link's own numbers."""

    def on_restart(self, peer: Peer) -> None:
        """Forget what an earlier session of this peer said."""

    def status_for(self, flow: Outflow, status: Status) -> Status:
        return status

    def grant_for(self, flow: Inflow, grant: Grant) -> Grant:
        return grant

    def halt_for(self, flow: Inflow) -> Halt | None:
        return self.halt

    @property
    def budget(self) -> int:
        """The packets that may be on their way to us. Half of a socket is left for control."""
        room = self.capacity // 2
        if self._proxy_room is not None:  # Every relay and the destination share the proxy's.
            share = self._proxy_room // (len(self.config.relays) + 1)
            # In `fresh` a rare overflow is just more loss, and large batches are worth that risk.
            room = min(room, share // 2 if self.config.in_rounds else share * 7 // 8)
        return max(1, room)

    @property
    def waited_for_joiners(self) -> bool:
        """Whether it is time to start without the nodes that are missing."""
        crowded = self._early_bytes > MAX_QUEUE_BYTES // 4
        return crowded or self.now - self.joined_at > self.config.join_wait

    def joined(self) -> None:
        self.joined_at, self.changed = self.now, True
        self.progress()

    def begin_halt(self, failure: str | None) -> None:
        if self.halt is None:
            self.halt = Halt(failure and brief(failure))
            self.halted_at = self._halt_heard_at = self.now
            self.prompt(self._peers.values())

    def prompt(self, peers: Iterable[Peer]) -> None:
        for peer in peers:
            peer.due = self.now

    def allowance(self, body_bytes: int) -> int:
        """How many data packets the rate cap lets out now."""
        if self._bucket is None:
            return 2**31
        cost = datagram_size(body_bytes, self.wire.sealed) + NETWORK_HEADERS
        count = self._bucket.available(cost, self.now)
        if not count:
            self.wake_at(self._bucket.ready_at(cost))
        return count

    def send_data(self, flow: Outflow, block: int, numbers: Ints, *parts: Octets) -> None:
        header = Header(Kind.DATA, self.node, flow.node, self.identity.session, block)
        datagrams = self.wire.build(header, numbers, *parts)
        self._charge(datagrams)
        self._post(flow, datagrams)

    def counters(self) -> dict[str, Any]:
        names = self.config.names
        return super().counters() | {
            "sent": {names[flow.node]: flow.sent for flow in self.outflows},
            "received": {names[flow.node]: flow.received for flow in self.inflows},
            "measured": {names[flow.node]: list(flow.measured) for flow in self.inflows},
            "peers": [f"{flow.session:016x}" for flow in self.outflows if flow.session],
        }

    def on_data(self, frame: Frame, origin: Address) -> None:
        flow = self._peer_of(frame.header)
        if not isinstance(flow, Inflow):
            raise DropError("wrong_node")
        known = flow.session and frame.header.session == flow.session
        if not known and not self.config.pace:
            raise DropError("unknown_session")
        if frame.bodies.shape[1] not in self.body_sizes:
            raise DropError("wrong_size")
        if self.halt is not None:
            if known:  # The sender counts these, so leaving them out would look like loss.
                flow.sift(frame, self.now)
            return
        if known and (self.running or not self.config.pace):
            flow.heard_at = self.now
            self._sift(flow, frame)
            return
        self._early.append(frame.copy())
        self._early_bytes += _weight(frame)
        while self._early_bytes > MAX_QUEUE_BYTES:
            self._early_bytes -= _weight(self._early[0])
            self.drop("unknown_session", len(self._early.popleft().numbers))

    def on_control(self, frame: Frame, message: Message, origin: Address) -> None:
        header, greeting = frame.header, message.greeting
        echoed = greeting.echo == self.identity.session
        if isinstance(message, Room):
            if not echoed or header[1:3] != (self.config.proxy, self.node):
                raise DropError("unknown_session")
            if header.session != self._proxy_session:
                self.prompt(self._peers.values())
            self._proxy_session, self._proxy_room = header.session, message.datagrams
            return

        peer = self._peer_of(header)
        if isinstance(peer, Inflow) != isinstance(message, Status):
            raise DropError("wrong_node")
        one_way = self.config.pace is not None and isinstance(peer, Inflow)
        if header.session != peer.session:
            lately = self.now - self.config.silence
            if self.halt is not None or peer.outlives(header.session, greeting.started, lately):
                raise DropError("unknown_session")
            if not echoed and not (one_way and self._believed(peer, frame, greeting.started)):
                self.challenge(header, origin)
                return
            if not peer.session:
                self.joined()
            peer.begin(header.session, greeting.started, self.now)
            self.on_restart(peer)
            self.changed = self._replay_due = True
        if frame.numbers[0] <= peer.sequence:
            raise DropError("overtaken")
        peer.sequence, peer.address, peer.heard_at = int(frame.numbers[0]), origin, self.now
        if not echoed and not one_way:
            peer.due = self.now  # It is talking to an earlier start of this node, or to none.
        elif isinstance(peer, Inflow) and isinstance(message, Status):
            before = peer.status
            peer.take(message, self.now)
            if before is None or (before.live, before.finished) != (message.live, message.finished):
                self.changed = True
            self.on_status(peer, message)
        elif isinstance(peer, Outflow) and isinstance(message, Grant):
            self._on_grant(peer, message)

    def challenge(self, header: Header, origin: Address) -> None:
        greeting = self.greeting(header.session, self._proxy_session)
        answer: Message = Grant(greeting) if header.kind == Kind.STATUS else Status(greeting)
        flow = self._peers.get(header.sender)
        if isinstance(flow, Outflow):  # It may be taken like any other status, so it must be true.
            answer = self._status(flow, greeting)._replace(clock=0, held=0, entries=())
        datagram = self.pack_control(header.sender, answer)
        self.outbox.append(Outgoing(datagram, header.sender, origin, current=True))

    def on_poll(self) -> None:
        self.joined_at = max(self.joined_at, self.started_at or 0.0)
        now, silence = self.now, self.config.silence
        for flow in self.inflows:
            if (moves_at := flow.settle(now)) < self.deadline:
                self.deadline = moves_at
            alive = now - flow.alive_at < silence or flow.finished
            if alive != flow.alive:
                flow.alive, self.changed = alive, True
        if self.halt is None:
            self.act()
        if self.halt is not None:
            self._wind_down(self.halt)
        elif self.finished_at is not None and self.now - self.finished_at > _LAST_WORDS:
            self.outcome = Outcome(None)
        for peer in self._peers.values():
            if peer.due <= now:
                self._send_control(peer)
            if peer.due < self.deadline:
                self.deadline = peer.due

    def replay_early_data(self) -> None:
        """Take the paced data that came before we knew whose it was."""
        if not self.running or not self._replay_due:
            return
        self._replay_due = False  # What stays is of unknown sessions, and may be a great deal.
        waiting, self._early = self._early, deque()
        for frame in waiting:
            flow = self._peers[frame.header.sender]
            if isinstance(flow, Inflow) and frame.header.session == flow.session:
                self._early_bytes -= _weight(frame)
                self._sift(flow, frame)
            else:
                self._early.append(frame)

    def _sift(self, flow: Inflow, frame: Frame) -> None:
        frame, refused = flow.sift(frame, self.now)
        for reason, count in refused.items():
            self.drop(reason, count)
        if len(frame.numbers):
            self.on_packets(flow, frame)

    def _peer_of(self, header: Header) -> Peer:
        if header.receiver != self.node or header.sender not in self._peers:
            raise DropError("wrong_node")
        return self._peers[header.sender]

    def _believed(self, peer: Peer, frame: Frame, started: int) -> bool:
        if peer.session and started <= peer.started:
            return False
        config, session, sequence = self.config, frame.header.session, int(frame.numbers[0])
        held = self._candidates.get(peer.node)
        if held is None or (held.session != session and started >= held.started):
            held = self._candidates[peer.node] = _Candidate(session, started, sequence, self.now)
        # Where an echo should be possible, its lack more likely means an earlier run's packets.
        wait = BELIEVED_AFTER if config.severed(self.node, peer.node) else config.join_wait / 2
        talking = held.session == session and sequence > held.first_sequence
        return talking and self.now - held.since >= wait

    def _on_grant(self, flow: Outflow, grant: Grant) -> None:
        before = flow.grant
        if before is None or (before.go, before.mixes, before.delivered) != (
            grant.go, grant.mixes, grant.delivered,
        ):  # fmt: skip
            self.changed = True
        if grant.progress not in (0, before and before.progress):
            self.heard_progress = grant.progress
            self.progress()
        if self.config.pace:  # The clock rules, and not the window.
            flow.grant, flow.granted_at = grant, self.now
        else:
            flow.take(grant, self.now)
        if grant.halt is not None:
            self.begin_halt(grant.halt.failure)
            self._halt_heard_at = flow.due = self.now

    def _unhalted(self, flow: Inflow) -> bool:
        if not flow.session or flow.halted:
            return False
        trying = self.now - self.halted_at < _HALT_PATIENCE + 2 * flow.round_trip
        return trying or self.now - flow.heard_at < self.config.silence

    def _wind_down(self, halt: Halt) -> None:
        """End once each sender has acknowledged the halt, has gone, or plainly cannot hear it."""
        interval = self.config.halt_interval
        self.wake_at(self.now + interval)
        hopeful = self.now - self.halted_at < min(self.config.timeout, 2 * self.config.silence)
        if hopeful and any(self._unhalted(flow) for flow in self.inflows):
            return
        if not self.outflows or self.now - self._halt_heard_at > _LINGER * interval:
            self.outcome = self.halted_by(halt)

    def _send_control(self, peer: Peer) -> None:
        config, heartbeat = self.config, self.config.heartbeat
        greeting = self.greeting(peer.session, self._proxy_session)
        message: Message
        if isinstance(peer, Inflow):
            if peer.halted:  # Another halt would only make it linger.
                peer.due = math.inf
                return
            halt = self.halt_for(peer)
            message = self.grant_for(
                peer,
                Grant(
                    greeting, peer.seen, peer.limit, max(1, microseconds(self.now)),
                    self.heard_progress, orders=tuple(peer.orders), halt=halt,
                ),
            )  # fmt: skip
            wait = peer.granted(self.now, urgent=halt is not None)
            if halt is not None and self._unhalted(peer):
                wait = config.halt_interval
        else:
            assert isinstance(peer, Outflow)
            message = self._status(peer, greeting)
            ending = self.halt is not None or self.finished_at is not None
            # Grants draw answers, so a status of our own is needed only when they stop coming.
            wait = config.halt_interval if ending else heartbeat * (1 if config.pace else 1.25)
            if not self.inflows and not ending and not message.entries and peer.grant:
                wait += max(0.0, peer.granted_at + config.rest - self.now)
        peer.due = self.now + (wait if peer.session else min(wait, heartbeat))
        datagram, share = self.pack_control(peer.node, message), self._control_bucket
        if share is not None and share.available(cost := datagram.size + NETWORK_HEADERS, self.now):
            share.spend(cost)
            self._charge(datagram)
        self._post(peer, datagram)

    def _status(self, flow: Outflow, greeting: Greeting) -> Status:
        status = Status(
            greeting, flow.next, flow.sent, flow.grant.clock if flow.grant else 0,
            microseconds(self.now - flow.granted_at) if flow.grant else 0,
            finished=self.finished_at is not None, halted=self.halt is not None,
        )  # fmt: skip
        return self.status_for(flow, status)

    def _charge(self, datagrams: Octets) -> None:
        if self._bucket is not None:
            self._bucket.spend(datagrams.size + NETWORK_HEADERS * len(datagrams))

    def _post(self, peer: Peer, datagrams: Octets) -> None:
        current = self.now - peer.heard_at < self.config.rest + 4 * self.config.heartbeat
        self.outbox.append(Outgoing(datagrams, peer.node, peer.address, current))


def _weight(frame: Frame) -> int:
    """Roughly the memory that a frame takes, Python's own objects included."""
    return frame.bodies.size + 8 * len(frame.numbers) + 1024
