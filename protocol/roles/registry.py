"""Which machine plays a relay or the destination in a given network."""

from protocol.config import Config
from protocol.roles.destination import Destination
from protocol.roles.fresh_destination import FreshDestination
from protocol.roles.fresh_relay import FreshRelay, PacedFreshRelay
from protocol.roles.relay import Relay
from protocol.roles.round_destination import RoundDestination
from protocol.roles.round_relay import RoundRelay


def relay_type(config: Config) -> type[Relay]:
    if config.in_rounds:
        return RoundRelay
    return PacedFreshRelay if config.pace else FreshRelay


def destination_type(config: Config) -> type[Destination]:
    return RoundDestination if config.in_rounds else FreshDestination
