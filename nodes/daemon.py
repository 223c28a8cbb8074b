"""Drives one role's state machine with a socket, the clock, and a thread for its slow jobs."""

import asyncio
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from nodes.addresses import HostPort, Routes
from nodes.endpoint import Endpoint
from protocol.roles.machine import Job, Machine, Outcome, attempt


class Daemon:
    def __init__(
        self, machine: Machine, endpoint: Endpoint, on_notice: Callable[[str], None]
    ) -> None:
        self.machine, self.endpoint, self.on_notice = machine, endpoint, on_notice
        self._wake = asyncio.Event()
        self._to_do: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._done: deque[Callable[[], None]] = deque()
        self._worker = threading.Thread(
            target=self._work, args=(asyncio.get_running_loop(),), daemon=True
        )
        self._worker.start()

    def wake(self) -> None:
        """Call this after changing the machine from outside."""
        self._wake.set()

    def interrupt(self, reason: str) -> None:
        self.machine.interrupt(reason)
        self.wake()

    def counters(self) -> dict[str, Any]:
        return self.machine.counters() | {
            "socket_drops": self.endpoint.dropped(),
            "send_errors": dict(self.endpoint.send_errors),
            "cpu_seconds": time.process_time(),
        }

    async def prepare(self) -> None:
        """Finish the machine's first jobs before its clock starts. `run` does not need this."""
        await self.idle_until(lambda: not self.machine.jobs_pending)

    async def idle_until(self, condition: Callable[[], bool]) -> None:
        """Do jobs and nothing else, until the condition holds or the machine is interrupted."""
        self._exchange_jobs()
        while not condition() and self.machine.outcome is None:
            await self._wake.wait()
            self._wake.clear()
            self._exchange_jobs()

    async def run(self, book: Mapping[int, HostPort]) -> Outcome:
        """Run until the machine ends. `book` has the address to try for each peer."""
        machine, endpoint, loop = self.machine, self.endpoint, asyncio.get_running_loop()
        routes = Routes(book, endpoint.socket.family)
        await endpoint.start(self.wake)
        try:
            while machine.outcome is None:
                self._wake.clear()
                # The socket comes first: after a stall, peers must not seem silent.
                arrivals = await endpoint.receive()
                now = loop.time()
                for datagrams, origin in arrivals:
                    machine.receive(datagrams, origin, now)
                self._exchange_jobs()
                machine.poll(now)
                self._exchange_jobs()
                await self._send(routes, now)
                if machine.outcome is None:
                    timer = loop.call_at(machine.deadline, self.wake)
                    await (asyncio.sleep(0) if self._wake.is_set() else self._wake.wait())
                    timer.cancel()
        finally:
            endpoint.dropped()  # The last chance to read the kernel's count.
            endpoint.close()
            routes.close()
            self._to_do.put(None)
        failure = machine.outcome.failure
        if failure is not None and failure.startswith("no progress"):
            errors = [f"cannot send: {error}" for error in endpoint.send_errors]
            return Outcome("; ".join([failure, *routes.problems.values(), *errors]))
        return machine.outcome

    async def _send(self, routes: Routes, now: float) -> None:
        outbox, self.machine.outbox = self.machine.outbox, []
        for outgoing in outbox:
            address = routes.address_for(outgoing, now)
            if address is not None:
                await self.endpoint.send(outgoing.datagrams, address)

    def _exchange_jobs(self) -> None:
        machine = self.machine
        while self._done:
            self._done.popleft()()
            self.wake()
        while machine.jobs:
            self._to_do.put(machine.jobs.popleft())
        while machine.notices:
            self.on_notice(machine.notices.pop(0))

    def _work(self, loop: asyncio.AbstractEventLoop) -> None:
        while (job := self._to_do.get()) is not None:
            try:
                self._done.append(partial(self.machine.finish_job, job, *attempt(job)))
            except Exception as bug:
                self._done.append(partial(_reraise, bug))
            del job  # It may hold a block's worth of memory.
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(self.wake)


def _reraise(error: Exception) -> None:
    raise error
