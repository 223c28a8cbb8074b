"""The endpoint that works everywhere: asyncio-dgram, one datagram at a time."""

import asyncio
import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import cast

import asyncio_dgram
import numpy as np
from asyncio_dgram.aio import DatagramServer

from nodes.endpoint import Arrivals, Endpoint
from protocol.arrays import Octets
from protocol.limits import MAX_QUEUE_BYTES
from protocol.roles.machine import Address

_MOST_AT_ONCE = 512
_OBJECT_BYTES = 256


class PortableEndpoint(Endpoint):
    async def start(self, on_readable: Callable[[], None]) -> None:
        stream = await asyncio_dgram.from_socket(self.socket)
        assert isinstance(stream, DatagramServer)
        self._stream = stream
        self._waiting: list[tuple[bytes, Address]] = []
        self._waiting_bytes = 0
        self._reader = asyncio.create_task(self._read(on_readable))

    async def receive(self) -> Arrivals:
        # asyncio reads one datagram in each turn of its loop, so give it turns until it stops.
        idle = 0
        while idle < 3 and len(self._waiting) < _MOST_AT_ONCE:
            before = len(self._waiting)
            await asyncio.sleep(0)
            idle = idle + 1 if len(self._waiting) == before else 0
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        arrivals = []
        for (size, origin), run in itertools.groupby(waiting, lambda item: (len(item[0]), item[1])):
            rows = [data for data, _ in run]
            datagrams = np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), size)
            arrivals.append((datagrams, origin))
        return arrivals

    async def send(self, datagrams: Octets, address: Address) -> None:
        for row in datagrams:
            # An error surfaces one call late, and that call sends nothing, so it is tried again.
            for _ in range(2):
                try:
                    await self._stream.send(row.tobytes(), address)
                    break
                except OSError as error:
                    self.note_send_error(error)

    def close(self) -> None:
        self._reader.cancel()
        self._stream.close()

    async def _read(self, on_readable: Callable[[], None]) -> None:
        """Empty asyncio-dgram's queue, which has no bound, into ours, which has."""
        with suppress(asyncio_dgram.TransportClosed):
            while True:
                try:
                    data, origin = await self._stream.recv()
                except OSError as error:
                    self.note_send_error(error)
                    continue
                if self._waiting_bytes > MAX_QUEUE_BYTES:
                    self.overflowed += 1
                    continue
                self._waiting.append((data, cast(Address, origin)))
                self._waiting_bytes += len(data) + _OBJECT_BYTES
                on_readable()
