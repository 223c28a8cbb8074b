"""Starts the nodes, watches them, and ends them.

The transfer goes on without a source, or while one relay is left. Without the destination, the
proxy or the last relay it cannot, and every node is stopped; but not for a node that the caller
killed, which the caller may start again.
"""

import asyncio
import logging
import os
import secrets
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from bdlt import results
from bdlt.launcher.child import Child
from bdlt.launcher.places import dialled, local_places
from bdlt.machines import make_wire
from bdlt.scenario.building import build_config, with_designed_degrees
from bdlt.scenario.checks import warnings_for
from bdlt.scenario.inputs import check_output, check_sizes, open_source
from bdlt.scenario.loading import ScenarioLike, load_scenario
from bdlt.scenario.values import suggestion
from nodes import control
from nodes.files import claimed, write_json
from protocol.config import DESTINATION, PROXY
from protocol.errors import InputError, RunError

RUN_FILE = "running.json"
"""While a run lasts, its scenario for the nodes, and its control port for `bdlt link`."""

_HALT_PATIENCE = 5.0
"""How long the others get to end by themselves once the destination has."""
_STOP_PATIENCE = 20.0
"""How long a node gets to save what it has when it is told to stop."""

log = logging.getLogger("bdlt")


class Network:
    """A network of real processes on this host, for the length of an `async with` block.

    Entering starts the transfer. Leaving stops every node that still runs. With no `out`, the
    output goes to a temporary folder, which is deleted on leaving.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        out: str | os.PathLike[str] | None = None,
        *,
        pcap: str | os.PathLike[str] | None = None,
    ) -> None:
        self._scenario = load_scenario(scenario)
        self._config = build_config(self._scenario)
        self._out = None if out is None else Path(out).absolute()
        self._pcap = None if pcap is None else Path(pcap).absolute()
        self._run_id = secrets.token_hex(8)
        self._places = local_places(self._scenario)
        self._children: dict[str, Child] = {}
        self._changed = asyncio.Event()
        self._cleanup = ExitStack()
        self._started = False
        self._stop_reason: str | None = None
        self._result: results.Result | None = None

    @property
    def out(self) -> Path:
        """The output folder."""
        if self._out is None:
            raise RunError("the network has not been started; use it with `async with`")
        return self._out

    @property
    def addresses(self) -> dict[str, tuple[str, int]]:
        """Each node's UDP host and port."""
        return {name: (*c.address,) for name, c in self._children.items() if c.address is not None}

    @property
    def pids(self) -> dict[str, int]:
        """The process id of each node that is running."""
        return {name: child.pid for name, child in self._children.items() if child.running}

    @property
    def progress(self) -> dict[str, Any]:
        """How far the transfer has got, at most a few tenths of a second ago."""
        return results.live_state(self._config, self._counters())

    async def __aenter__(self) -> Self:
        try:
            self._prepare()
            for name in reversed(self._config.names):  # The destination takes longest to start.
                await self._spawn(name)
            await self._ready(list(self._children.values()))
            results.remove_stale(self.out)
        except BaseException:
            for child in self._children.values():
                child.kill()
            await self._end()
            raise
        self._started = True
        for child in self._children.values():
            self._release(child)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._end()

    async def wait_until(self, condition: Callable[[dict[str, Any]], object]) -> None:
        """Wait for `condition(progress)` to hold. Raises `RunError` if the run ends first."""
        while not condition(self.progress):
            if not self.pids:
                raise RunError("the run ended before the condition held")
            await self._change()

    async def links(self) -> list[dict[str, Any]]:
        """Each direction of each link as it is now."""
        return await self._ask({})

    async def set_link(self, sender: str, receiver: str, **settings: object) -> None:
        """Change a link, with the keys of `[[links]]`, such as `loss=0.3` or `down=True`."""
        await self._ask({"from": sender, "to": receiver, **settings})

    async def kill(self, name: str) -> None:
        """End a node at once, as a crash would."""
        child = self._child(name)
        child.kill()
        await asyncio.shield(child.ended)

    async def start(self, name: str) -> None:
        """Start a node again, at the same address."""
        before = self._child(name)
        if before.running:
            raise InputError(f"{name} is still running")
        self._places[name] = before.address or self._places[name]
        child = await self._spawn(name)
        await self._ready([child])
        self._release(child)

    async def result(self) -> results.Result:
        """Wait for the run to end, and give what `result.json` holds."""
        while self.pids and not self._is_over():
            await self._change()
        config = self._config
        # Senders that cannot hear the halt stop at their overhead, and their counts should show it.
        patience = None if config.pace and config.transmission_overhead else _HALT_PATIENCE
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                while self.pids.keys() - {PROXY} and self._stop_reason is None:
                    await self._change()
        await self._stop_all("the run was over")
        return self._conclude()

    def stop(self, reason: str) -> None:
        """Tell every node to end now. The destination keeps what it has."""
        self._stop_reason = self._stop_reason or reason
        for child in self._children.values():
            child.tell(stop=self._stop_reason)
        self._changed.set()

    def _prepare(self) -> None:
        """Refuse bad input before any process starts."""
        scenario = self._scenario
        sizes = [open_source(scenario, source).symbols for source in range(len(scenario.sources))]
        check_sizes(scenario, self._config, sizes)
        make_wire(scenario)
        self._designed = with_designed_degrees(scenario).to_dict()
        for warning in warnings_for(scenario):
            log.warning(warning)
        if self._out is None:
            self._out = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory("", "bdlt-")))
        check_output(scenario, self._out)
        self._cleanup.enter_context(claimed(self._out))
        self._cleanup.callback((self._out / RUN_FILE).unlink, missing_ok=True)
        write_json(self._out / RUN_FILE, {"scenario": self._designed})

    async def _spawn(self, name: str) -> Child:
        node, config = self._config.names.index(name), self._config
        if node >= config.destination:
            arguments = [name, str(self.out / RUN_FILE)]
        else:
            role = "source" if node < len(config.sources) else "relay"
            arguments = [role, str(self.out / RUN_FILE), f"--name={name}"]
        if name == DESTINATION:
            arguments += ["--out", str(self.out)]
        if name == PROXY and self._pcap is not None:
            arguments += ["--pcap", str(self._pcap)]
        arguments += ["--run-id", self._run_id, "--supervised", str(self._places[name])]
        self._children[name] = await Child.spawn(name, arguments, self._on_change)
        return self._children[name]

    async def _ready(self, children: list[Child]) -> None:
        while not all(child.address is not None and child.running for child in children):
            if self._stop_reason is not None:
                raise RunError(self._stop_reason)
            for child in children:
                if not child.running:
                    raise child.error or RunError(f"{child.name} did not start: {child.failure}")
            await self._change()
        place = self._children[PROXY].control
        if place is not None:
            running = {"scenario": self._designed, "control": str(dialled(place, place))}
            write_json(self.out / RUN_FILE, running)

    def _release(self, child: Child) -> None:
        proxy = self._children[PROXY].address or self._places[PROXY]  # It may be restarting too.
        assert child.address is not None
        child.tell(proxy=str(dialled(proxy, child.address)))

    def _on_change(self, child: Child) -> None:
        self._changed.set()
        while child.notices:
            notice = child.notices.pop(0)
            if child.name == DESTINATION or " failed: " not in notice:  # Each relay says it too.
                log.warning(notice)
        ended_badly = not child.running and child.failure is not None and not child.killed
        if not ended_badly or not self._started or self._stop_reason or self._is_over():
            return
        if not child.crashed and not str(child.failure).startswith("stopped by"):
            return  # It has the destination's verdict, or has told the destination its own.
        relays_left = self.pids.keys() & set(self._config.relays)
        if child.name in (DESTINATION, PROXY) or not (relays_left or self._killed_relays()):
            self.stop(f"{child.name} failed: {child.failure}")
        else:
            log.warning("%s failed: %s; going on without it", child.name, child.failure)
            self._children[DESTINATION].tell(gone=child.name, reason=str(child.failure))

    def _killed_relays(self) -> list[str]:
        return [name for name in self._config.relays if self._children[name].killed]

    def _is_over(self) -> bool:
        destination = self._children[DESTINATION]
        return self._stop_reason is not None or not (destination.running or destination.crashed)

    async def _change(self) -> None:
        self._changed.clear()
        await self._changed.wait()

    def _child(self, name: str) -> Child:
        if name not in self._children:
            raise InputError(f"no node is named {name!r}; {suggestion(name, self._config.names)}")
        return self._children[name]

    async def _ask(self, request: control.Request) -> list[dict[str, Any]]:
        place = self._child(PROXY).control
        if place is None:
            raise RunError("the proxy has no control port; set proxy.control")
        links: list[dict[str, Any]] = (await control.ask(dialled(place, place), request))["links"]
        return links

    def _counters(self) -> dict[str, dict[str, Any]]:
        return {name: child.counters for name, child in self._children.items() if child.counters}

    async def _stop_all(self, reason: str) -> None:
        if endings := [child.ended for child in self._children.values() if child.running]:
            self.stop(reason)
            try:
                await asyncio.wait(endings, timeout=_STOP_PATIENCE)
            finally:
                for child in self._children.values():
                    child.kill()
            await asyncio.wait(endings)

    async def _end(self) -> None:
        with self._cleanup:
            await self._stop_all("the run was stopped before its end")
            if self._started:
                self._conclude()

    def _conclude(self) -> results.Result:
        if self._result is None:
            destination = self._children[DESTINATION]
            try:
                result = results.read_result(self.out)
            except InputError:
                failure = self._stop_reason or f"destination failed: {destination.failure}"
                failure = failure if destination.crashed else destination.failure or failure
                summary = results.lost_summary(self._config, self.progress, failure)
                result = results.new_result(self._scenario, summary, "sockets", self._run_id)
            self._result = results.with_counters(result, self._config, self._counters())
            try:
                write_json(self.out / results.RESULT_FILE, self._result)
            except RunError as error:
                self._result["failure"] = self._result["failure"] or str(error)
        return self._result
