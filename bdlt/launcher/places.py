"""Where the nodes listen when they all run on this host."""

import socket

from bdlt.scenario.model import Scenario
from nodes.addresses import HostPort
from protocol.config import PROXY


def local_places(scenario: Scenario) -> dict[str, HostPort]:
    """A node keeps an address that is this host's, and else gets a free port on loopback.

    So a scenario that was written for a testbed also runs here.
    """
    given: dict[str, HostPort] = {}
    for name, node in scenario.nodes.items():
        text = node.listen or node.address
        place = HostPort.parse(text) if text else None
        if place is not None and _is_here(place) and place not in given.values():
            given[name] = place
    versions = {place.ip.version for place in given.values() if place.ip}
    free = HostPort("::1" if _is_ipv6(given.get(PROXY)) or versions == {6} else "127.0.0.1", 0)
    if versions == {4, 6}:
        given.setdefault(PROXY, HostPort("", 0))
    return {name: given.get(name, free) for name in scenario.nodes}


def dialled(listening: HostPort, caller: HostPort) -> HostPort:
    """The address at which `caller` reaches a socket that may be listening on every address."""
    if listening.ip is None or not listening.ip.is_unspecified:
        return listening
    return HostPort(
        "::1" if _is_ipv6(caller) and _is_ipv6(listening) else "127.0.0.1", listening.port
    )


def _is_ipv6(place: HostPort | None) -> bool:
    return place is not None and ":" in place.host


def _is_here(place: HostPort) -> bool:
    if place.ip is None:
        return not place.host
    try:
        family = socket.AF_INET6 if _is_ipv6(place) else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.bind((place.host, 0))
    except OSError:
        return False
    return True
