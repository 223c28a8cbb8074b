"""What the four roles share, and all that a driver needs to know of them.

A driver calls `receive` with datagrams and then `poll`, both with the time. It sends the `outbox`,
runs the `jobs` in order (on another thread, if it likes), reports each with `finish_job`, and
polls again no later than `deadline`. The machine is done when it has an `outcome`.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from protocol.arrays import Octets
from protocol.config import Config
from protocol.errors import DropError, RunError
from protocol.wire import messages
from protocol.wire.datagram import Frame, Header, Kind, Wire
from protocol.wire.messages import Greeting, Halt, Message

Address = tuple[Any, ...]
_Value = TypeVar("_Value")

FINGERPRINT_PARTS = ("seed", "symbol_bits", "code", "sources", "relays", "windows", "pace")
"""The parts of a scenario that nodes must agree on. A fingerprint has 4 bytes for each."""

_NO_PROGRESS = "no progress for"
_HINTS = {
    "sealed": "another node has a key and this one has none",
    "not_sealed": "this node has a key and another has none",
    "bad_seal": "another node has a different key, or a link damages packets",
    "other_version": "another node speaks a different version of the protocol",
    "other_run": "another node has a different run id",
}


@dataclass(frozen=True)
class Identity:
    """What sets one start of a node apart from every other."""

    session: int
    """Random, and never 0."""
    started: int = 0
    run: bytes = b""


class Outgoing(NamedTuple):
    datagrams: Octets
    node: int
    heard_from: Address | None
    current: bool
    """Whether `heard_from` is recent enough to beat the address in the scenario."""


class Job(NamedTuple):
    """Slow work, such as the disk's. `work` may raise `RunError`, whose text goes to `failed`."""

    work: Callable[[], Any]
    done: Callable[[Any], None]
    failed: Callable[[str], None]


def attempt(job: Job) -> tuple[object, RunError | None]:
    """Do a job's work, and give what `Machine.finish_job` takes."""
    try:
        return job.work(), None
    except RunError as error:
        return None, error
    except MemoryError:
        return None, RunError("out of memory")


class Outcome(NamedTuple):
    failure: str | None
    """None if the node did its part."""


class Machine(ABC):
    def __init__(self, config: Config, node: int, identity: Identity, wire: Wire) -> None:
        self.config, self.node, self.identity, self.wire = config, node, identity, wire
        self.name = config.names[node]
        self.capacity = 64
        """How many data packets this node's socket can hold. The driver sets it."""
        self.outbox: list[Outgoing] = []
        self.jobs: deque[Job] = deque()
        self.jobs_pending = 0
        self.notices: list[str] = []
        """Things that the user should be told."""
        self.outcome: Outcome | None = None
        self.now = self.deadline = 0.0
        self.started_at: float | None = None
        self.progressed_at = 0.0
        self._sequence = 0
        self._disagreements: dict[int, str] = {}

    def receive(self, datagrams: Octets, origin: Address, now: float) -> None:
        """Take datagrams of one size. The array may be reused once this returns."""
        self._set_clock(now)
        for frame in self.wire.parse(datagrams):
            if frame.header.kind == Kind.DATA:
                try:
                    self.on_data(frame, origin)
                except DropError as reason:
                    self.drop(str(reason), len(frame.numbers))
                continue
            count = len(frame.numbers)
            for row in range(count):
                try:
                    self._control(frame.take(slice(row, row + 1)) if count > 1 else frame, origin)
                except DropError as reason:
                    self.drop(str(reason), 1)

    def poll(self, now: float) -> None:
        self._set_clock(now)
        self.deadline = now + self.config.heartbeat
        if self.jobs_pending:
            self.progress()
        if self.outcome is None:
            self.on_poll()

    def finish_job(self, job: Job, value: object, error: RunError | None) -> None:
        self.jobs_pending -= 1
        if error is None:
            job.done(value)
        else:
            job.failed(str(error))

    def interrupt(self, reason: str) -> None:
        """End at once and tell no peer, so that the node can be started again."""
        self.outcome = self.outcome or Outcome(reason)

    def counters(self) -> dict[str, Any]:
        """What the node has seen so far, ready for JSON."""
        return {"session": f"{self.identity.session:016x}", "drops": dict(self.wire.drops)}

    @abstractmethod
    def on_data(self, frame: Frame, origin: Address) -> None: ...

    @abstractmethod
    def on_control(self, frame: Frame, message: Message, origin: Address) -> None:
        """Take one message of this run and scenario, not yet known to be fresh."""

    @abstractmethod
    def challenge(self, header: Header, origin: Address) -> None:
        """Answer an unknown session with our own, for it to echo."""

    @abstractmethod
    def on_poll(self) -> None: ...

    def drop(self, reason: str, count: int) -> None:
        if count:
            self.wire.drops[reason] += count

    def progress(self) -> None:
        self.progressed_at = self.now

    def wake_at(self, moment: float) -> None:
        self.deadline = min(self.deadline, moment)

    def schedule(
        self,
        work: Callable[[], _Value],
        done: Callable[[_Value], None],
        failed: Callable[[str], None],
    ) -> None:
        self.jobs_pending += 1
        self.jobs.append(Job(work, done, failed))

    def out_of_patience(self, hops: int) -> bool:
        """Nodes `hops` from the destination wait a little longer, for its verdict to arrive."""
        timeout = self.config.timeout
        return self.now - self.progressed_at > timeout + hops * min(1.0, timeout / 4)

    def giving_up(self, awaited: list[int]) -> str:
        names = [self.config.names[node] for node in awaited]
        listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
        timeout = self.config.timeout
        return self._explained(f"{_NO_PROGRESS} {timeout:g} s while waiting for {listed}")

    def halted_by(self, halt: Halt) -> Outcome:
        """The destination gives up first, but only the node that refused a peer knows why."""
        timed_out = halt.failure is not None and _NO_PROGRESS in halt.failure
        return Outcome(self._explained(halt.failure or "") if timed_out else halt.failure)

    def greeting(self, echo: int, proxy: int) -> Greeting:
        identity = self.identity
        return Greeting(echo, proxy, identity.started, identity.run, self.config.fingerprint)

    def next_sequence(self) -> int:
        self._sequence += 1
        return self._sequence

    def pack_control(self, receiver: int, message: Message) -> Octets:
        header = Header(messages.KINDS[type(message)], self.node, receiver, self.identity.session)
        return self.wire.build_one(header, self.next_sequence(), messages.encode(message))

    def _explained(self, failure: str) -> str:
        causes = [*self._disagreements.values()][:1]
        causes += [hint for reason, hint in _HINTS.items() if self.wire.drops[reason]]
        return "; ".join([failure, *(cause for cause in causes if cause not in failure)])

    def _set_clock(self, now: float) -> None:
        self.now = now
        if self.started_at is None:
            self.started_at = self.progressed_at = now

    def _control(self, frame: Frame, origin: Address) -> None:
        message = messages.decode(frame.header.kind, frame.bodies.tobytes())
        greeting = message.greeting
        if not frame.header.session:
            raise DropError("bad_message")
        if greeting.run != self.identity.run:
            raise DropError("other_run")
        if greeting.fingerprint != self.config.fingerprint:
            self._disagree(frame.header.sender, greeting.fingerprint)
            if not greeting.echo:  # Let it find out too. Answers have an echo, so this ends.
                self.challenge(frame.header, origin)
            raise DropError("other_scenario")
        self.on_control(frame, message, origin)

    def _disagree(self, sender: int, theirs: bytes) -> None:
        names, ours = self.config.names, self.config.fingerprint
        sender = min(sender, len(names))
        if sender in self._disagreements:
            return
        parts = [
            part
            for index, part in enumerate(FINGERPRINT_PARTS)
            if ours[4 * index : 4 * index + 4] != theirs[4 * index : 4 * index + 4]
        ]
        named = sender < len(names) and not {"sources", "relays"} & set(parts)
        self._disagreements[sender] = (
            f"{names[sender] if named else 'another node'} runs a scenario that disagrees with "
            f"ours in {', '.join(parts)}; give every node the same scenario"
        )
        self.notices.append(self._disagreements[sender])
