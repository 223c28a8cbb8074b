"""What all the nodes of a network agree on. `bdlt.scenario` validates a file and builds this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from protocol.code.degrees import Degrees, Distribution
from protocol.links.settings import LinkSettings

DESTINATION = "destination"
PROXY = "proxy"


@dataclass(frozen=True)
class SourceConfig:
    name: str
    share: float | None = None
    """q_i, if the scenario fixes it."""
    weight: float = 1.0
    """w_i, among the sources with no share."""


@dataclass(frozen=True)
class Mix:
    """One way for a relay to draw a packet: a window of sources, its Γ, and its chance θ."""

    probability: float
    sources: tuple[int, ...]
    degrees: Degrees


@dataclass(frozen=True)
class CodeConfig:
    combining: str
    buffer_slots: int
    source_degrees: Distribution
    widest_mix: int
    """The most members that a relay packet can have. It fixes the packet's size."""
    all_relays_send: bool = False
    precode: bool = False
    inactivation: bool = False
    block_symbols: int | None = None
    """The most symbols in one block of one source. None makes each file a single block."""


@dataclass(frozen=True)
class Config:
    """Nodes are numbered: the sources from 0, then the relays, the destination and the proxy."""

    seed: int
    symbol_bits: int
    code: CodeConfig
    sources: tuple[SourceConfig, ...]
    relays: tuple[str, ...]
    links: Mapping[tuple[int, int], LinkSettings] = field(default_factory=dict)
    """By (sender, receiver), for both directions."""
    fingerprint: bytes = b""
    pace: float | None = None
    reception_overhead: float | None = None
    transmission_overhead: float | None = None
    timeout: float = 60.0
    silence: float = 3.0
    """A peer unheard for this long stops holding the others up."""
    reorder_window: float = 0.0
    """How long a packet may trail a later one on the same link."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*(source.name for source in self.sources), *self.relays, DESTINATION, PROXY)

    @property
    def destination(self) -> int:
        return len(self.sources) + len(self.relays)

    @property
    def proxy(self) -> int:
        return self.destination + 1

    def relay_node(self, relay: int) -> int:
        return len(self.sources) + relay

    @property
    def symbol_bytes(self) -> int:
        return -(-self.symbol_bits // 8)

    @property
    def in_rounds(self) -> bool:
        return self.code.combining != "fresh"

    @property
    def heartbeat(self) -> float:
        """Twenty to a silence, so that half of them can be lost without a false alarm."""
        return self.silence / 20

    @property
    def rest(self) -> float:
        """How long a source's link stays quiet once all that was said on it has been answered."""
        return 0.0 if self.pace else min(5 * self.heartbeat, self.timeout / 8)

    @property
    def halt_interval(self) -> float:
        """How often a halt is repeated: in a large network, about 1000 times a second in all."""
        return max(0.02, min(self.heartbeat, len(self.sources) * len(self.relays) / 1000))

    @property
    def join_wait(self) -> float:
        """How long after the latest node joined the transfer starts without the missing ones."""
        return min(15.0, self.timeout / 2)

    def severed(self, sender: int, receiver: int) -> bool:
        link = self.links.get((sender, receiver))
        return link is not None and link.severed

    def usable(self, sender: int, receiver: int) -> bool:
        """False for a link that the scenario cuts for good, which nobody should wait for."""
        return not self.severed(sender, receiver) and (
            self.pace is not None or not self.severed(receiver, sender)
        )
