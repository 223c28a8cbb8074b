"""Goodput on unshaped loopback, against plain UDP through the same hops.

Through the proxy a byte makes four hops, and without it two. The plain processes send one
datagram in each call, code nothing, and are held to a window so that none is lost.
"""

import multiprocessing
import socket
import time
import zlib
from contextlib import ExitStack
from typing import Any

from benchmarks.by_hand import run_by_hand
from benchmarks.common import FRESH, MB, checked_run, rounded, scenario_of, scratch

_SIZE, _PAYLOAD = 200 * MB, bytes(range(256)) * 4
_COUNT, _STEP, _WINDOW = _SIZE // len(_PAYLOAD), 16, 80
_PATIENCE = 10


def _send(sock: socket.socket, to: tuple[str, int]) -> None:
    for number in range(_COUNT):
        if number >= _WINDOW and number % _STEP == 0:
            sock.recv(1)
        sock.sendto(_PAYLOAD, to)


def _forward(sock: socket.socket, to: tuple[str, int]) -> None:
    for _ in range(_COUNT):
        sock.sendto(sock.recv(2048), to)


def _plain_udp(hops: int) -> float:
    with ExitStack() as stack:
        socks = [
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(hops + 1)
        ]
        for sock in socks:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
            sock.bind(("127.0.0.1", 0))
        places, last, check = (
            [sock.getsockname() for sock in socks],
            socks[-1],
            zlib.crc32(_PAYLOAD),
        )
        for hop in reversed(range(hops)):
            process = multiprocessing.get_context("fork").Process(
                target=_forward if hop else _send, args=(socks[hop], places[hop + 1])
            )
            process.start()
            stack.callback(process.join)
            stack.callback(process.kill)
        last.settimeout(_PATIENCE)
        start = time.monotonic()
        for number in range(1, _COUNT + 1):
            if zlib.crc32(last.recv(2048)) != check:
                raise AssertionError("plain UDP damaged a datagram")
            if number % _STEP == 0:
                last.sendto(b"+", places[0])
        return _SIZE / (time.monotonic() - start)


def measure() -> dict[str, Any]:
    with scratch() as folder:
        scenario = scenario_of(folder, [_SIZE // 4] * 4, code=FRESH)
        runs = {"proxy": (checked_run(scenario), 4), "direct": (run_by_hand(scenario), 2)}
    figures: dict[str, Any] = {}
    for name, (result, hops) in runs.items():
        ours, plain = result["goodput"] / MB, _plain_udp(hops) / MB
        figures[name] = {"bdlt_mb_per_s": ours, "plain_mb_per_s": plain, "ratio": ours / plain}
    return rounded(figures | {"aim_mb_per_s": 50})
