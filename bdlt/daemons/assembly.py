"""Puts one node together from a scenario: its machine, its socket and its side ports."""

import asyncio
import hashlib
import secrets
import signal
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bdlt import results
from bdlt.machines import Output, make_machine
from bdlt.scenario.building import build_config, with_designed_degrees
from bdlt.scenario.model import Scenario
from nodes import batched
from nodes.addresses import HostPort
from nodes.daemon import Daemon
from nodes.endpoint import Endpoint, bind
from nodes.files import write_json
from nodes.storage import FolderStore
from protocol.config import DESTINATION, PROXY
from protocol.errors import RunError
from protocol.roles.machine import Identity
from protocol.roles.proxy import Proxy
from protocol.roles.summary import Summary
from protocol.wire.datagram import datagram_size
from protocol.wire.members import relay_body_bytes


@dataclass(frozen=True)
class Launch:
    """What the command line says of one node."""

    scenario: Scenario
    name: str
    out: Path | None = None
    run_id: str | None = None
    pcap: Path | None = None


@dataclass
class Assembly:
    daemon: Daemon
    control: HostPort | None = None
    result: results.Result | None = None
    """The destination's, once it has been written."""


@asynccontextmanager
async def assembled(
    launch: Launch, listen: HostPort, on_notice: Callable[[str], None]
) -> AsyncIterator[Assembly]:
    """A node that listens at `listen` and is ready to run. SIGINT and SIGTERM interrupt it."""
    scenario, name = launch.scenario, launch.name
    config = build_config(scenario, read_traces=name == PROXY)
    identity = Identity(
        session=secrets.randbits(64) or 1,
        started=time.time_ns() // 1000,
        run=hashlib.sha256(launch.run_id.encode()).digest()[:8] if launch.run_id else b"",
    )

    # Now, and not between the last packet and the halt: designing Γ takes a second.
    designed = with_designed_degrees(scenario) if name == DESTINATION else scenario

    def conclude(summary: Summary) -> None:
        assert launch.out is not None
        run_id = launch.run_id or f"{identity.session:016x}"
        result = results.new_result(designed, summary, "sockets", run_id)
        assembly.result = results.with_counters(result, config, {name: daemon.counters()})
        write_json(launch.out / results.RESULT_FILE, assembly.result)

    output: Output | None = None
    if name == DESTINATION and launch.out is not None:
        output = (FolderStore(launch.out, [source.name for source in scenario.sources]), conclude)
    machine = make_machine(scenario, config, config.names.index(name), identity, output)

    async with AsyncExitStack() as stack:
        endpoint = _open_endpoint(scenario, listen)
        stack.callback(endpoint.socket.close)
        machine.capacity = endpoint.capacity(
            datagram_size(relay_body_bytes(config), machine.wire.sealed)
        )
        daemon = Daemon(machine, endpoint, on_notice)
        assembly = Assembly(daemon)
        for number in (signal.SIGINT, signal.SIGTERM):
            interrupt = partial(daemon.interrupt, f"stopped by {number.name}")
            asyncio.get_running_loop().add_signal_handler(number, interrupt)
        if scenario.key_file is None and not listen.is_loopback:
            on_notice(
                f"{name} listens beyond loopback, on {endpoint.address}, without a key: anyone who "
                "can reach it can add data or halt the run; see `bdlt keygen`"
            )
        if (metrics := scenario.nodes[name].metrics) is not None:
            from nodes.metrics import serve

            stack.callback(serve(HostPort.parse(metrics), name, daemon.counters))
        if isinstance(machine, Proxy):
            assembly.control = await _open_control(stack, scenario, machine, listen, on_notice)
            if launch.pcap is not None:
                from nodes.pcap import PcapWriter

                machine.tap = stack.enter_context(closing(PcapWriter(launch.pcap, config))).tap
        yield assembly


def _open_endpoint(scenario: Scenario, listen: HostPort) -> Endpoint:
    sock = bind(listen, scenario.network.receive_buffer)
    if scenario.network.endpoint == "batched" and batched.supported(sock):
        return batched.BatchedEndpoint(sock)
    from nodes.portable import PortableEndpoint

    return PortableEndpoint(sock)


async def _open_control(
    stack: AsyncExitStack,
    scenario: Scenario,
    proxy: Proxy,
    listen: HostPort,
    on_notice: Callable[[str], None],
) -> HostPort | None:
    """A port that the scenario did not ask for is not worth failing the run."""
    from bdlt.daemons import steering
    from nodes import control

    asked = scenario.proxy.control
    place = HostPort.parse(asked) if asked else HostPort("127.0.0.1", listen.port)
    try:
        server = await control.serve(place, partial(steering.answer, proxy))
    except RunError as error:
        if asked:
            raise
        on_notice(f"{error}; set proxy.control to use `bdlt link`")
        return None
    stack.callback(server.close)
    if not place.is_loopback:
        on_notice(f"the control port {place} has no key: anyone who reaches it can change links")
    return HostPort(*server.sockets[0].getsockname()[:2])
