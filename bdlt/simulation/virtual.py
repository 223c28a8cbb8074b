"""A whole network in virtual time: the daemons' own state machines, wired together in memory."""

import heapq
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

from bdlt.machines import make_machine
from bdlt.scenario.building import build_config
from bdlt.scenario.model import Scenario
from protocol import streams
from protocol.arrays import Octets
from protocol.code.layout import Layout
from protocol.errors import RunError
from protocol.roles.holdings import Store
from protocol.roles.machine import Identity, Job, Machine, Outcome, attempt
from protocol.roles.summary import Summary
from protocol.wire.messages import Announcement

_HOP = 0.0005
"""Seconds between a node and the proxy. Something must take time, or the clock would stop."""

Wiretap = Callable[[str, str, Octets], None]
"""Is shown the sender, the receiver and the datagrams of each hop."""


class NoStore:
    """A store that keeps nothing, for when only the statistics matter."""

    def recall(self, source: int) -> Announcement | None:
        return None

    def open(self, source: int, announcement: Announcement, layout: Layout) -> set[int]:
        return set()

    def write(self, source: int, block: int, data: memoryview) -> None: ...

    def commit(self, source: int) -> None: ...

    def salvage(self, source: int, offset: int, data: memoryview) -> None: ...

    def close(self, *, resumable: bool) -> None: ...


class VirtualNetwork:
    """`make_store` is called at each start of the destination.

    Every datagram crosses the proxy, unless the nodes are `direct`. Networks with different `run`
    numbers have different sessions, as two runs of one scenario do.
    """

    def __init__(
        self,
        scenario: Scenario,
        make_store: Callable[[], Store] = NoStore,
        *,
        direct: bool = False,
        run: int = 0,
    ) -> None:
        self.scenario, self.config = scenario, build_config(scenario)
        self.now = 0.0
        self.machines: dict[str, Machine] = {}
        """The nodes that are running."""
        self.outcomes: dict[str, Outcome] = {}
        self.counters: dict[str, dict[str, Any]] = {}
        """Of the nodes that have ended."""
        self.summary: Summary | None = None
        self.notices: list[tuple[str, str]] = []
        self.capacity = 4096
        """The packets that each socket is said to hold."""
        self.job_seconds = 0.0
        """How long each of a node's slow jobs takes."""
        self.wiretap: Wiretap | None = None
        self._make_store, self._direct = make_store, direct
        self._order = itertools.count()
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._starts = itertools.count(1 + (run << 32))
        self._busy_until: dict[str, float] = {}

    def start(self, *names: str) -> None:
        """Start these nodes, or with no names all of them."""
        for name in names or self.config.names[: self.config.proxy + (not self._direct)]:
            start, node = next(self._starts), self.config.names.index(name)
            session = int(streams.stream_key(self.config.seed, "session", start)) or 1
            output = None
            if node == self.config.destination:
                output = (self._make_store(), self._conclude)
            machine = make_machine(
                self.scenario, self.config, node, Identity(session, start), output
            )
            machine.capacity, machine.deadline = self.capacity, self.now
            self.machines[name], self._busy_until[name] = machine, self.now
            self.outcomes.pop(name, None)

    def kill(self, name: str) -> None:
        self.machines.pop(name, None)

    def at(self, moment: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (moment, next(self._order), action))

    def deliver(self, name: str, datagrams: Octets, origin: str) -> None:
        machine = self.machines.get(name)
        if machine is not None:
            machine.receive(datagrams, (origin,), self.now)
            machine.deadline = self.now

    def run(self, until: Callable[[], bool] = lambda: False, most_steps: int = 10**9) -> None:
        """Run until every node has ended, or `until` says so."""
        for _ in range(most_steps):
            if until() or not (self.machines or self._events):
                return
            due = [machine.deadline for machine in self.machines.values()]
            self.now = max(self.now, min(due + [moment for moment, _, _ in self._events[:1]]))
            while self._events and self._events[0][0] <= self.now:
                heapq.heappop(self._events)[2]()
            for machine in [m for m in self.machines.values() if m.deadline <= self.now]:
                self._poll(machine)
        raise RunError(f"the simulation did not end within {most_steps} steps")

    def _poll(self, machine: Machine) -> None:
        name = machine.name
        machine.poll(self.now)
        while machine.jobs:
            finish = partial(self._finish, machine, machine.jobs.popleft())
            if self.job_seconds:
                self._busy_until[name] = max(self._busy_until[name], self.now) + self.job_seconds
                self.at(self._busy_until[name], finish)
            else:
                finish()
        names, proxy = self.config.names, self.config.proxy
        for outgoing in machine.outbox:
            receiver = outgoing.node if self._direct or machine.node == proxy else proxy
            if receiver < len(names):
                self._post(name, names[receiver], outgoing.datagrams)
        self.notices += [(name, notice) for notice in machine.notices]
        machine.outbox, machine.notices = [], []
        if machine.outcome is not None:
            self.outcomes[name] = machine.outcome
            self.counters[name] = self.machines.pop(name).counters()

    def _finish(self, machine: Machine, job: Job) -> None:
        if self.machines.get(machine.name) is machine:
            machine.finish_job(job, *attempt(job))
            machine.deadline = self.now

    def _post(self, sender: str, receiver: str, datagrams: Octets) -> None:
        if self.wiretap is not None:
            self.wiretap(sender, receiver, datagrams)
        self.at(self.now + _HOP, partial(self.deliver, receiver, datagrams, sender))

    def _conclude(self, summary: Summary) -> None:
        self.summary = summary
