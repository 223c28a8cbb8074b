"""A run with no proxy and no launcher: each daemon is started by its own command."""

import json
import socket
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from benchmarks.common import BDLT, Scenario, check_files, scratch

_PATIENCE = 600


def run_by_hand(
    scenario: Scenario, prefixes: Mapping[str, Sequence[str]] | None = None
) -> dict[str, Any]:
    """`prefixes` has what goes before each role's command. A relay with no address gets one."""
    with scratch() as out, ExitStack() as stack:
        relays = [{"address": _free_address()} | relay for relay in scenario["relays"]]
        (out / "scenario.json").write_text(json.dumps(scenario | {"relays": relays}))
        commands = [("destination", "--out", str(out), "--progress", "none", "--no-report")]
        commands += [("relay", "--name", relay["name"]) for relay in relays]
        commands += [("source", "--name", source["name"]) for source in scenario["sources"]]
        start, processes = time.monotonic(), []
        for role, *options in commands:
            command = [
                *(prefixes or {}).get(role, ()),
                *BDLT,
                role,
                out / "scenario.json",
                *options,
            ]
            processes.append(stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE)))
            stack.callback(processes[-1].kill)
        for process in processes:
            errors = process.communicate(timeout=_PATIENCE)[1]
            if process.returncode:
                raise AssertionError(errors.decode())
        wall_seconds = time.monotonic() - start
        check_files(scenario, out)
        return json.loads((out / "result.json").read_text()) | {"wall_seconds": wall_seconds}


def _free_address() -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{sock.getsockname()[1]}"
