"""What the destination does under every rule: it starts the transfer, and decides when it ends.

It starts when every node has joined, or has been waited for long enough. At the end it stores all
that it has and hands over its summary, and only then sends the halt.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from protocol.arrays import Ints, Octets, Words
from protocol.code.packets import Packets
from protocol.code.symbols import as_words
from protocol.config import Config
from protocol.roles.collector import Collector
from protocol.roles.holdings import Store
from protocol.roles.machine import Identity, Outcome
from protocol.roles.node import Node
from protocol.roles.peers import Inflow, Peer
from protocol.roles.summary import MOST_EVENTS, Event, Summary, snapshot, summarise
from protocol.wire.datagram import Wire
from protocol.wire.members import relay_body_sizes, unpack_members
from protocol.wire.messages import Grant, Status, from_bitmap, to_bitmap


class Destination(Node):
    def __init__(
        self,
        config: Config,
        identity: Identity,
        wire: Wire,
        store: Store,
        conclude: Callable[[Summary], None],
    ) -> None:
        relays = [config.relay_node(relay) for relay in range(len(config.relays))]
        super().__init__(config, config.destination, identity, wire, relays, ())
        self.body_sizes = relay_body_sizes(config)
        self.collector = Collector(self, store)
        self.trusted = np.zeros((len(config.relays), len(config.sources)), bool)
        """Whether a relay's present session has passed on the announcement that we hold."""
        self.reach: list[set[int]] = [set() for _ in relays]
        """For each relay, the sources that it can mix now."""
        self.reachable: set[int] = set()
        self.events: list[Event] = []
        self.running_since: float | None = None
        self.stopped_at: float | None = None
        self._store, self._conclude = store, conclude
        self._failure: str | None = None
        self._concluding = self._interrupted = self._recalled = False
        self._gone: dict[int, str] = {}
        self._states: dict[int, str] = {}
        self._revision = -1
        self._grants = [Grant(self.greeting(0, 0))] * len(relays)
        """The part of each relay's grant that changes seldom."""

    @abstractmethod
    def collect(self) -> None:
        """Decode what has come, and ask the relays for more."""

    @abstractmethod
    def mix_of(self, block: int) -> set[int]:
        """The sources that relays are to mix in an open block."""

    def node_gone(self, node: int, reason: str) -> None:
        """Whoever started the nodes knows that this one will not be back: do not wait for it."""
        self._gone[node] = reason

    def interrupt(self, reason: str) -> None:
        if self.halt is not None:
            self.outcome = Outcome(self._failure)
        elif not self.running:  # There is nothing to keep, and the kernels may be compiling.
            self._failure, self.outcome = reason, Outcome(reason)
        self._interrupted = True
        self._stop(reason)

    def counters(self) -> dict[str, Any]:
        return super().counters() | snapshot(self.config, self.collector, self.elapsed, self.silent)

    @property
    def elapsed(self) -> float:
        """Seconds from the first grant to the stop."""
        if self.running_since is None:
            return 0.0
        return (self.now if self.stopped_at is None else self.stopped_at) - self.running_since

    @property
    def silent(self) -> list[int]:
        return [node for node, state in self._states.items() if state == "went silent"]

    def poll(self, now: float) -> None:
        super().poll(now)
        if self.outcome is not None:  # In full, where the halt had room for less.
            self.outcome = Outcome(self._failure)

    def unpack(self, relays: Ints, numbers: Ints, bodies: Octets) -> tuple[Packets, Words]:
        config, width = self.config, self.config.symbol_bytes
        good, members = unpack_members(
            bodies[:, width:], config.code.widest_mix, len(config.sources)
        )
        if not good.all():
            self.drop("bad_members", len(good) - len(members))
            relays, numbers, bodies = relays[good], numbers[good], bodies[good]
        return Packets(numbers, relays, members), as_words(bodies[:, :width])

    def relay_of(self, peer: Peer) -> int:
        return peer.node - len(self.config.sources)

    def on_restart(self, peer: Peer) -> None:
        self.trusted[self.relay_of(peer)] = False

    def on_status(self, flow: Inflow, status: Status) -> None:
        trusted = self.trusted[self.relay_of(flow)]
        for source, announcement, failure in status.entries:
            if source >= len(trusted) or self.stopped_at is not None:
                continue
            if failure is not None or announcement is None:
                self.collector.fail(source, failure or "it announced no file")
            elif self.collector.announce(source, announcement) and not trusted[source]:
                trusted[source] = True
                self.joined()
        if status.preparing:
            self.joined()

    def grant_for(self, flow: Inflow, grant: Grant) -> Grant:
        own = self._grants[self.relay_of(flow)]
        return grant._replace(
            progress=1 + round((self.progressed_at - (self.started_at or 0.0)) * 1000),
            go=self.running, mixes=own.mixes, known=own.known, delivered=own.delivered,
        )  # fmt: skip

    def act(self) -> None:
        self._refresh()
        if self.stopped_at is None:
            if not self.running:
                self._start_when_ready()
            if self.running:
                self.replay_early_data()
                self.collect()
                self._refresh()
            self._stop_when_due()
        if self.stopped_at is not None and not self.jobs_pending and not self._concluding:
            self._concluding = True
            self._hand_over()

    def _refresh(self) -> None:
        collector = self.collector
        if not self.changed and self._revision == collector.revision:
            return
        self.changed, self._revision = False, collector.revision
        delivered, failed = collector.delivered, set(collector.failures)
        for relay, flow in enumerate(self.inflows):
            trusted = set(np.flatnonzero(self.trusted[relay]).tolist())
            live = from_bitmap(flow.status.live) if flow.alive and flow.status else set()
            self.reach[relay] = (live & trusted) - failed
            mixes = [(b, to_bitmap((self.mix_of(b) & trusted) - failed)) for b in collector.wanted]
            grant = self._grants[relay]._replace(
                mixes=tuple(sorted(mixes)),
                known=to_bitmap(trusted | failed),
                delivered=to_bitmap(delivered & trusted),
            )
            if grant != self._grants[relay]:
                self._grants[relay], flow.due = grant, self.now
            if flow.session:
                self._note(flow.node, "joined" if flow.alive else "went silent")
        self.reachable = set().union(*self.reach)
        for source in collector.holdings.keys() | failed:
            if source in delivered or source in failed:
                self._note(source, "delivered" if source in delivered else "failed")
            elif source in self.reachable:
                self._note(source, "joined")
            elif source in self._states and not collector.holdings[source].all_claimed:
                self._note(source, "went silent")

    def _note(self, node: int, state: str) -> None:
        before, self._states[node] = self._states.get(node), state
        if before != state and len(self.events) < MOST_EVENTS:
            what = "rejoined" if (before, state) == ("went silent", "joined") else state
            self.events.append(Event(self.elapsed, self.config.names[node], what))
            if what in ("went silent", "rejoined") and self.stopped_at is None:
                self.notices.append(f"{self.config.names[node]} {what}")

    def _start_when_ready(self) -> None:
        config, collector = self.config, self.collector
        sources = range(len(config.sources))
        excused = collector.delivered | collector.failures.keys() | self._gone.keys()
        missing = any(
            not flow.session
            or any(
                config.usable(source, flow.node) and not self.trusted[relay, source]
                for source in sources
                if source not in excused
            )
            for relay, flow in enumerate(self.inflows)
            if config.usable(flow.node, self.node) and flow.node not in self._gone
        )
        spent = any(flow.finished for flow in self.inflows)
        if self.jobs_pending or (missing and not self.waited_for_joiners and not spent):
            return
        if not self._recalled:
            self._recalled = True
            for source in sources:
                if source not in collector.holdings:
                    collector.recall(source)
        if not self.jobs_pending and any(flow.session for flow in self.inflows):
            self.running, self.running_since = True, self.now
            self.prompt(self.inflows)
            self.progress()

    def _stop_when_due(self) -> None:
        config, collector = self.config, self.collector
        if self.running and collector.tally.symbols and collector.tally.stopped:
            self._stop(None)
        if self.jobs_pending or self.stopped_at is not None:
            return
        delivered = collector.delivered
        lacking = [source for source in range(len(config.sources)) if source not in delivered]
        heard = [flow for flow in self.inflows if flow.session]
        if self.running and all(s in collector.failures or s in self._gone for s in lacking):
            self._stop(None)
        elif (
            self.running
            and any(flow.finished for flow in heard)
            and all(not f.alive or (f.finished and f.passed == f.seen) for f in heard)
        ):
            self._stop(
                "the senders stopped before every file was recovered; "
                "raise stop.transmission_overhead"
            )
        elif self.out_of_patience(hops=0):
            relays = [flow.node for flow in self.inflows if not flow.alive]
            lacking = [source for source in lacking if source not in collector.failures]
            silent = [source for source in lacking if source not in self.reachable]
            if len(relays) == len(self.inflows):
                self._stop(self.giving_up(relays))
            elif silent or relays:
                self._stop(self.giving_up(silent + relays))
            else:
                self._stop(f"{self.giving_up(lacking)}; packets tell the decoder nothing new")

    def _stop(self, failure: str | None) -> None:
        if self.stopped_at is None:
            self._failure, self.stopped_at = failure, self.now
            self.progress()
            self.wake_at(self.now)
            for block in list(self.collector.decoders):
                self.collector.close(block, final=True)

    def _hand_over(self) -> None:
        config, collector = self.config, self.collector
        lacking = set(range(len(config.sources))) - collector.delivered
        causes = {s: reason for s, reason in self._gone.items() if s in lacking}
        causes |= collector.failures
        told = [f"source {config.names[s]} failed: {why}" for s, why in sorted(causes.items())]
        if self._failure is not None and lacking:
            told.append(self._failure)
        unheard = sorted(lacking - collector.holdings.keys() - causes.keys())
        if unheard and not told:
            told.append(f"never heard from {', '.join(config.names[s] for s in unheard)}")
        self._failure = "; ".join(told) or None
        self._note(self.node, "halt")
        summary = summarise(config, collector, self.elapsed, self.events, self._failure, causes)

        def work() -> None:
            self._store.close(resumable=self._failure is not None)
            self._conclude(summary)

        self.schedule(work, self._end, self._end)

    def _end(self, failure: str | None) -> None:
        self._failure = "; ".join(filter(None, [self._failure, failure])) or None
        if self._interrupted:
            self.outcome = Outcome(self._failure)
        else:
            self.begin_halt(self._failure)
