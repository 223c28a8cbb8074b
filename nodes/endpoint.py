"""A node's UDP socket: the small interface that daemons use, and what both endpoints share."""

import errno
import socket
import struct
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from nodes.addresses import HostPort
from protocol.arrays import Octets
from protocol.errors import InputError, RunError
from protocol.roles.machine import Address

Arrivals = list[tuple[Octets, Address]]
"""Runs of datagrams of one size from one sender, each run as the rows of an array."""

_SO_MEMINFO = 55
_BYTES_PER_FRAME = 2304
"""What Linux charges a receive buffer for one Ethernet frame, whatever its length."""
_FRAME_PAYLOAD = 1452


def bind(listen: HostPort, buffer_bytes: int) -> socket.socket:
    """A non-blocking UDP socket. With no host it takes IPv4 and, where there is any, IPv6."""
    try:
        sock, address = _socket_for(listen)
    except OSError as error:
        raise InputError(f"cannot listen on {listen}: {error.strerror}") from None
    try:
        sock.bind(address)
    except OSError as error:
        sock.close()
        if error.errno == errno.EADDRINUSE:
            raise RunError(f"cannot listen on {listen}: the port is already in use") from None
        raise InputError(
            f"cannot listen on {listen}: {error.strerror}; if others reach this node at an "
            "address that is not its own, set `listen` as well as `address`"
        ) from None
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        size = buffer_bytes
        while size >= 4096:  # Linux caps a size silently, and others refuse it.
            with suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, size)
                break
            size //= 2
    sock.setblocking(False)
    return sock


def _socket_for(listen: HostPort) -> tuple[socket.socket, Address]:
    host = listen.host or ("::" if socket.has_dualstack_ipv6() else "0.0.0.0")
    family, kind, _, _, address = socket.getaddrinfo(host, listen.port, type=socket.SOCK_DGRAM)[0]
    sock = socket.socket(family, kind)
    if host == "::":
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
    return sock, address


class Endpoint(ABC):
    def __init__(self, sock: socket.socket) -> None:
        self.socket = sock
        self.address = HostPort(*sock.getsockname()[:2])
        self.overflowed = 0
        """Datagrams that a queue of our own had no room for."""
        self.send_errors: Counter[str] = Counter()
        self._kernel_drops = 0

    @abstractmethod
    async def start(self, on_readable: Callable[[], None]) -> None: ...

    @abstractmethod
    async def receive(self) -> Arrivals:
        """What is waiting, which may be nothing. The arrays are valid until the next call."""

    @abstractmethod
    async def send(self, datagrams: Octets, address: Address) -> None:
        """Send each row. An error loses the datagram, as the network might, and is counted."""

    @abstractmethod
    def close(self) -> None: ...

    def capacity(self, datagram_bytes: int) -> int:
        """How many datagrams of this size the receive buffer is sure to hold."""
        buffer = self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        return max(2, buffer // (_BYTES_PER_FRAME * -(-datagram_bytes // _FRAME_PAYLOAD)))

    def dropped(self) -> int:
        """Datagrams lost to a full buffer. Linux counts a batch that it drops whole as one."""
        if sys.platform == "linux":
            with suppress(OSError, struct.error):
                info = self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)
                self._kernel_drops = struct.unpack("9I", info)[8]
        return self.overflowed + self._kernel_drops

    def note_send_error(self, error: OSError, count: int = 1) -> None:
        if error.errno == errno.ENOBUFS:
            self.overflowed += count
        else:
            self.send_errors[error.strerror or type(error).__name__] += count
