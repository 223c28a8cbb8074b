"""Goodput of `fresh` over a shaped and lossy last hop, against its capacity, TCP and `uftp`.

Each is timed from its first data to its last, without the start of its processes.
"""

import filecmp
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bdlt import load_scenario
from bdlt.scenario.building import build_config
from benchmarks import path
from benchmarks.by_hand import run_by_hand
from benchmarks.common import (
    FRESH,
    MB,
    Scenario,
    UnavailableError,
    rounded,
    scenario_of,
    scratch,
    write_random,
)
from protocol.wire.datagram import NETWORK_HEADERS, datagram_size
from protocol.wire.members import relay_body_sizes

_SIZE = 200 * MB
_TCP_SECONDS, _UFTP_SECONDS = 20, 120
_FULL_FRAME_BITS = 8 * 1424
"""The largest whole number of words that fits this path's 1500-byte MTU."""


@contextmanager
def _running(role: str, *command: object, **streams: Any) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(
        [*path.inside(role), *map(str, command)], text=True, **streams
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def _bdlt(scenario: Scenario) -> dict[str, float]:
    result = run_by_hand(scenario, {r: path.inside(r) for r in ("source", "relay", "destination")})
    config, loss = build_config(load_scenario(scenario)), path.measured_loss()
    # The shortest list of members gives the highest capacity, and so the lowest share.
    frame = datagram_size(relay_body_sizes(config)[0], sealed=False) + NETWORK_HEADERS
    capacity = path.RATE / 8 * (1 - loss) * config.symbol_bytes / frame
    return {
        "mb_per_s": result["goodput"] / MB,
        "share_of_capacity": result["goodput"] / capacity,
        "mb_per_s_with_start_up": _SIZE / result["wall_seconds"] / MB,
    }


def _tuned(scenario: Scenario) -> Scenario:
    """Told the path's rate and MTU, as `uftp` is, and with less left to decode at the end."""
    return scenario | {
        "symbol_bits": _FULL_FRAME_BITS,
        "code": FRESH | {"block_symbols": 1024},
        "relays": [relay | {"rate": path.RATE} for relay in scenario["relays"]],
    }


def _tcp(file: Path, congestion_control: str) -> dict[str, float]:
    peer = [sys.executable, Path(__file__).with_name("tcp_peer.py")]
    with _running(
        "destination", *peer, "receive", file, _TCP_SECONDS, stdout=subprocess.PIPE
    ) as end:
        end.stdout.readline()
        with _running("source", *peer, "send", file, path.DESTINATION, congestion_control):
            return {"mb_per_s": float(end.stdout.readline()) / MB}


def _uftp(file: Path, block_bytes: int = 1300, attempts: int = 3) -> dict[str, Any]:
    """It has no window, so it is told the link's rate, less its own and the network's headers."""
    kilobits = path.RATE * (block_bytes + 28) // (block_bytes + 28 + NETWORK_HEADERS) // 1024
    options = ["-M", path.DESTINATION, "-R", kilobits, "-b", block_bytes, "-Y", "none", "-B", 2**22]
    options += ["-r", "0.02:0.01:0.05", "-s", 50, "-W", 1000, "-x", 2, file]
    daemon = ["uftpd", "-d", "-B", 2**22, "-x", 1, "-D"]
    with (
        scratch() as out,
        _running("destination", *daemon, out, stderr=subprocess.DEVNULL) as receiver,
    ):
        listening = [*path.inside("destination"), "ss", "-Hlun"]
        while receiver.poll() is None and not subprocess.check_output(listening):
            time.sleep(0.1)  # It makes a key first.
        sender = ["timeout", _UFTP_SECONDS, "uftp", *options]
        with _running("source", *sender, stderr=subprocess.PIPE) as end:
            moments = {line: time.monotonic() for line in end.stderr}
            end.wait()
        if "Announce timed out\n" in moments and attempts > 1:  # Its handshake, and no transfer.
            receiver.kill()
            receiver.wait()
            return _uftp(file, block_bytes, attempts - 1)
        if end.returncode or not filecmp.cmp(file, out / file.name, shallow=False):
            return {"failed": "".join(moments)[-300:]}
    start, stop = (
        min(moment for line, moment in moments.items() if words in line)
        for words in ("Sending file", "Transfer status")
    )
    return {"mb_per_s": _SIZE / (stop - start) / MB}


def measure() -> dict[str, Any]:
    if not shutil.which("uftp"):
        raise UnavailableError("it needs Debian's uftp")
    controls = Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()
    figures: dict[str, Any] = {}
    with scratch() as folder:
        scenario = scenario_of(folder, [_SIZE // 4] * 4, code=FRESH)
        scenario["relays"][0]["address"] = f"{path.RELAY}:7000"
        write_random(whole := folder / "whole.bin", _SIZE, 0)
        contenders = {
            "bdlt": lambda: _bdlt(scenario),
            "bdlt_tuned": lambda: _bdlt(_tuned(scenario)),
            "uftp": lambda: _uftp(whole),
        }
        for control in sorted({"cubic", "bbr"} & set(controls)):
            contenders[f"tcp_{control}"] = lambda control=control: _tcp(whole, control)
        for percent in (10, 0, 1, 30):
            row = figures[f"{percent}%"] = {}
            for name, contender in contenders.items():
                with path.shaped_path(percent):
                    row[name] = contender() | {"measured_loss": path.measured_loss()}
                print(f"  {percent}% {name}: {rounded(row[name])}", file=sys.stderr, flush=True)
    return rounded(figures | {"target_share_of_capacity": 0.9})
