"""Where a node that is started by hand listens, and where it looks for its peers."""

from bdlt.scenario.model import Scenario
from nodes.addresses import HostPort
from protocol.config import PROXY


def address_book(scenario: Scenario, name: str) -> dict[int, HostPort]:
    """Where to send for each node. Of two neighbours, one with an address is enough."""
    places = [node.address for node in scenario.nodes.values()]
    if scenario.proxy.address is not None:
        return (
            {}
            if name == PROXY
            else dict.fromkeys(range(len(places)), HostPort.parse(scenario.proxy.address))
        )
    if name == PROXY:
        raise scenario.refuse("proxy.address", 'the other nodes need it, such as "127.0.0.1:7000"')
    relays = {relay.name for relay in scenario.relays}
    for other, node in list(scenario.nodes.items())[:-1]:
        neighbour = (other in relays) != (name in relays)
        if neighbour and node.address is None and scenario.nodes[name].address is None:
            raise scenario.refuse(
                "address",
                f"{name} and {other} cannot find each other; give the proxy or each relay an "
                'address, such as "127.0.0.1:7001", or use `bdlt run`',
            )
    return {node: HostPort.parse(place) for node, place in enumerate(places) if place}


def listen_address(scenario: Scenario, name: str, book: dict[int, HostPort]) -> HostPort:
    """A host name may stand for any of this machine's addresses, or for a router's."""
    node = scenario.nodes[name]
    if node.listen is not None:
        return HostPort.parse(node.listen)
    if node.address is not None:
        place = HostPort.parse(node.address)
        return place if place.ip is not None else HostPort("", place.port)
    loopbacks = {
        place.ip.version if place.ip and place.is_loopback else 0 for place in book.values()
    }
    return HostPort("127.0.0.1" if loopbacks == {4} else "::1" if loopbacks == {6} else "", 0)
