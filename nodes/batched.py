"""The Linux endpoint: up to 64 datagrams in each system call, with `UDP_SEGMENT` and `UDP_GRO`.

The network still sees one message in each datagram.
"""

import asyncio
import errno
import socket
import sys
from collections.abc import Callable

import numpy as np

from nodes.endpoint import Arrivals, Endpoint
from protocol.arrays import Octets
from protocol.roles.machine import Address

_UDP_SEGMENT, _UDP_GRO = 103, 104
_MOST_SEGMENTS, _MOST_BYTES = 64, 65000
_LARGEST_READ = 65536
_ARENA_BYTES = 2**20
_MOST_READS = 512
_CANNOT_SEGMENT = (errno.EINVAL, errno.EIO, errno.EMSGSIZE, errno.ENOPROTOOPT, errno.EOPNOTSUPP)


def supported(sock: socket.socket) -> bool:
    if sys.platform != "linux":
        return False
    try:
        sock.getsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT)
        sock.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 0)
    except OSError:
        return False
    return True


class BatchedEndpoint(Endpoint):
    async def start(self, on_readable: Callable[[], None]) -> None:
        self.socket.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)
        self._arena = np.empty(_ARENA_BYTES, np.uint8)
        self._unsegmented: set[Address] = set()
        """Peers whose path refuses batches, such as when a datagram is over its MTU."""
        self._loop = asyncio.get_running_loop()
        self._on_readable = on_readable
        self._loop.add_reader(self.socket, on_readable)

    async def receive(self) -> Arrivals:
        """Reads land end to end in one arena, so that runs of one size join with no copy."""
        arena, used = self._arena.data, 0
        runs: list[tuple[int, int, int, Address]] = []
        for _ in range(_MOST_READS):
            if used + _LARGEST_READ > _ARENA_BYTES:
                break
            try:
                length, notes, _, origin = self.socket.recvmsg_into([arena[used:]], 32)
            except OSError:
                break
            size = int.from_bytes(notes[0][2], sys.byteorder) if notes else length
            whole, rest = divmod(length, size) if size else (1, 0)
            if runs and runs[-1][2:] == (size, origin):
                runs[-1] = (runs[-1][0], runs[-1][1] + whole, size, origin)
            else:
                runs.append((used, whole, size, origin))
            if rest:
                runs.append((used + whole * size, 1, rest, origin))
            used += length
        return [
            (self._arena[start : start + count * size].reshape(count, size), origin)
            for start, count, size, origin in runs
        ]

    async def send(self, datagrams: Octets, address: Address) -> None:
        size, sent = datagrams.shape[1], 0
        segments = [(socket.IPPROTO_UDP, _UDP_SEGMENT, size.to_bytes(2, sys.byteorder))]
        while sent < len(datagrams):
            most = 1 if address in self._unsegmented else min(_MOST_SEGMENTS, _MOST_BYTES // size)
            batch = datagrams[sent : sent + max(1, most)]
            try:
                self.socket.sendmsg([batch.data], segments if len(batch) > 1 else [], 0, address)
            except BlockingIOError:
                await self._writable()
                continue
            except OSError as error:
                if len(batch) > 1 and error.errno in _CANNOT_SEGMENT:
                    self._unsegmented.add(address)
                    continue
                self.note_send_error(error, len(batch))
            sent += len(batch)

    def close(self) -> None:
        self._loop.remove_reader(self.socket)
        self.socket.close()

    async def _writable(self) -> None:
        ready = asyncio.Event()
        self._loop.remove_reader(self.socket)  # Or what has come in would keep the loop spinning.
        self._loop.add_writer(self.socket, ready.set)
        try:
            await ready.wait()
        finally:
            self._loop.remove_writer(self.socket)
            self._loop.add_reader(self.socket, self._on_readable)
