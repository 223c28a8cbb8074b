"""A node that the launcher started. The two exchange JSON lines over its standard streams.

The node says {"address", "control"} once it is ready, then {"counters", "notices"} now and then,
and last the same with "failure"; or {"error", "bad_input"} if it cannot start. The launcher says
{"proxy"} to start it, {"gone", "reason"} of another node, and {"stop"}. If the launcher dies, the
input ends, and that stops the node too.
"""

import asyncio
import json
import sys
import threading
from contextlib import suppress
from typing import Any

from bdlt.daemons.assembly import Launch, assembled
from nodes.addresses import HostPort
from nodes.daemon import Daemon
from protocol.config import DESTINATION, PROXY
from protocol.errors import InputError, RunError
from protocol.roles.destination import Destination

_UPDATE_EVERY = 0.2
_LINKS_PER_UPDATE = 128


async def run_supervised(launch: Launch, listen: HostPort) -> int:
    """Run the node to its end, and give its exit status."""
    notices: list[str] = []
    try:
        async with assembled(launch, listen, notices.append) as assembly:
            daemon, book = assembly.daemon, dict[int, HostPort]()
            _obey_launcher(daemon, book)
            await daemon.prepare()
            control = assembly.control and str(assembly.control)
            _say({"address": str(daemon.endpoint.address), "control": control})
            await daemon.idle_until(lambda: bool(book))
            running = asyncio.create_task(daemon.run({} if launch.name == PROXY else book))
            while not (await asyncio.wait([running], timeout=_interval(daemon)))[0]:
                news, notices[:] = notices[:], []
                # On a thread, so that a launcher that is not reading cannot stall the transfer.
                await asyncio.to_thread(_say, {"counters": daemon.counters(), "notices": news})
            failure, counters = running.result().failure, daemon.counters()
    except (InputError, RunError) as error:
        _say({"error": str(error), "bad_input": isinstance(error, InputError)})
        return 1
    _say({"counters": counters, "notices": notices, "failure": failure})
    return int(failure is not None)


def _interval(daemon: Daemon) -> float:
    machine = daemon.machine
    if machine.name == PROXY:
        return _UPDATE_EVERY * max(1, len(machine.config.links) / _LINKS_PER_UPDATE)
    return _UPDATE_EVERY if machine.name == DESTINATION else 10 * _UPDATE_EVERY


def _say(message: dict[str, Any]) -> None:
    with suppress(OSError):
        print(json.dumps(message), flush=True)


def _obey_launcher(daemon: Daemon, book: dict[int, HostPort]) -> None:
    loop, machine = asyncio.get_running_loop(), daemon.machine

    def obey(message: dict[str, Any]) -> None:
        if "proxy" in message:
            book.update(
                dict.fromkeys(range(machine.config.proxy), HostPort.parse(message["proxy"]))
            )
        elif "gone" in message and isinstance(machine, Destination):
            machine.node_gone(machine.config.names.index(message["gone"]), message["reason"])
        elif "stop" in message:
            machine.interrupt(message["stop"])
        daemon.wake()

    def read() -> None:
        with suppress(RuntimeError):  # The loop has closed.
            for line in sys.stdin:
                loop.call_soon_threadsafe(obey, json.loads(line))
            loop.call_soon_threadsafe(obey, {"stop": "the launcher has gone"})

    threading.Thread(target=read, daemon=True).start()
