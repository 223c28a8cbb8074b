"""Datagrams per CPU second: `bdlt run` with Algorithm 3, against a loop that does no coding."""

import asyncio
import time
from typing import Any

import asyncio_dgram
import msgpack

from benchmarks.common import LOSSY, carried, checked_run, rounded, scenario_of, scratch

_BURST, _BURSTS = 50, 3000


async def _bare_loop() -> float:
    """Each datagram is packed, sent, received and unpacked."""
    server = await asyncio_dgram.bind(("127.0.0.1", 0))
    client = await asyncio_dgram.connect(server.sockname)
    payload, start = bytes(range(256)) * 4, time.process_time()
    for _ in range(_BURSTS):
        for number in range(_BURST):
            await client.send(msgpack.packb([1, number, payload]))
        for number in range(_BURST):
            if msgpack.unpackb((await server.recv())[0]) != [1, number, payload]:
                raise AssertionError("the bare loop lost a datagram")
    seconds = time.process_time() - start
    client.close()
    server.close()
    return _BURST * _BURSTS / seconds


def measure() -> dict[str, Any]:
    with scratch() as folder:
        result = checked_run(scenario_of(folder, [24000 * 1024] * 4, loss=LOSSY))
    ours, bare = carried(result) / result["cpu_seconds"], asyncio.run(_bare_loop())
    return rounded(
        {
            "datagrams": carried(result),
            "cpu_seconds": result["cpu_seconds"],
            "unplanned_loss": result["unplanned_loss"],
            "bdlt_per_cpu_second": ours,
            "bare_per_cpu_second": bare,
            "ratio": ours / bare,
            "target": 2,
        }
    )
