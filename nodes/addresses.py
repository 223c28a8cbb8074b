"""Addresses as people write them, and where each datagram goes while names come and go."""

import asyncio
import ipaddress
import socket
from collections.abc import Mapping
from typing import NamedTuple

from protocol.roles.machine import Address, Outgoing

_RESOLVE_EVERY = 0.5
_TURN = 2.0
"""How long one of a name's addresses is tried before the next."""


class HostPort(NamedTuple):
    host: str
    """Empty for every address of this machine."""
    port: int

    @classmethod
    def parse(cls, text: str) -> "HostPort":
        host, colon, port = text.strip().rpartition(":")
        if not colon or not (port.isascii() and port.isdigit()) or int(port) > 65535:
            raise ValueError('must be a host and a port up to 65535, such as "10.0.0.5:7001"')
        if host.startswith("[") and host.endswith("]"):
            host = str(ipaddress.IPv6Address(host[1:-1]))
        elif ":" in host:
            raise ValueError('an IPv6 address needs brackets, such as "[::1]:7001"')
        elif host and (any(c.isspace() or c in "/\0" for c in host) or not _is_idna(host)):
            raise ValueError(f"{host!r} is not a host name or an address")
        return cls("127.0.0.1" if host.lower() == "localhost" else host, int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        """None for a host name."""
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None

    @property
    def is_loopback(self) -> bool:
        return self.ip is not None and self.ip.is_loopback


def _is_idna(host: str) -> bool:
    try:
        return bool(host.encode("idna"))
    except UnicodeError:
        return False


class Routes:
    """A peer that speaks is answered where it spoke from. A silent one is looked up again.

    If its name has several addresses, they take turns until it answers at one of them.
    """

    def __init__(self, book: Mapping[int, HostPort], family: socket.AddressFamily) -> None:
        self._book, self._family = book, family
        self._found: dict[HostPort, list[Address]] = {}
        self._asked_at: dict[HostPort, float] = {}
        self._lookups: dict[HostPort, asyncio.Task[None]] = {}
        self._turns: dict[HostPort, tuple[Address, float]] = {}
        """The address in use for each place, and when it was taken up or last known to work."""
        self.problems: dict[HostPort, str] = {}
        """The places that cannot be reached at present, and why."""

    def address_for(self, outgoing: Outgoing, now: float) -> Address | None:
        place = self._book.get(outgoing.node)
        if place is None:
            return outgoing.heard_from
        if outgoing.current:
            if outgoing.heard_from is not None:  # Peers behind one proxy share its place.
                self._turns[place] = (outgoing.heard_from, now)
            return outgoing.heard_from
        if place not in self._asked_at and place.ip is not None:
            self._asked_at[place] = float("inf")
            self._look_up(place)
        elif place not in self._lookups and now > self._asked_at.get(place, -1e9) + _RESOLVE_EVERY:
            self._asked_at[place] = now
            self._lookups[place] = asyncio.create_task(self._look_up_soon(place))
        return self._in_turn(place, now) if place in self._found else outgoing.heard_from

    def close(self) -> None:
        for lookup in self._lookups.values():
            lookup.cancel()

    def _in_turn(self, place: HostPort, now: float) -> Address:
        found = self._found[place]
        address, since = self._turns.get(place, (None, now))
        if address is None or address not in found:
            self._turns[place] = (found[0], now)
        elif now - since > _TURN:
            self._turns[place] = (found[(found.index(address) + 1) % len(found)], now)
        return self._turns[place][0]

    async def _look_up_soon(self, place: HostPort) -> None:
        await asyncio.to_thread(self._look_up, place)
        del self._lookups[place]

    def _look_up(self, place: HostPort) -> None:
        try:
            answers = socket.getaddrinfo(*place, type=socket.SOCK_DGRAM)
        except OSError as error:
            self.problems[place] = f"cannot resolve {place.host}: {error.strerror}"
            return
        # An IPv6 socket reaches IPv4 peers too, at their mapped addresses.
        usable = {
            address if family == self._family else (f"::ffff:{address[0]}", place.port, 0, 0)
            for family, *_, address in answers
            if family in (self._family, socket.AF_INET)
        }
        if usable:
            self._found[place] = sorted(usable)  # A name server may shuffle its answers.
            self.problems.pop(place, None)
        else:
            self.problems[place] = (
                f"cannot reach {place} over IPv6 from an IPv4 address; "
                'set `listen` to ":PORT" to use both'
            )
