"""What every combining rule that moves in rounds has in common.

A rule never sees a payload. Its buffers hold round numbers, with 0 for an empty slot, and it names
the source packets to XOR. It gets many rounds at once, and must give the same packets however the
rounds are batched.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from protocol.arrays import Flags, Ints, Ragged
from protocol.code.packets import Packets, members_of
from protocol.code.precode import coded_length
from protocol.code.selection import Selector, has_turn
from protocol.config import Config, Mix


class Combiner(ABC):
    buffered: ClassVar[bool] = False
    """Whether the rule has D slots for each source."""
    uses_classes: ClassVar[bool] = False
    """Whether sources encode by Algorithm 2 for it, and not by a plain LT code."""
    different_sources: ClassVar[bool] = False
    """Whether it picks different sources uniformly, and so cannot follow q."""
    fixed_degree: ClassVar[int | None] = None
    """The most members of a packet, if the rule takes no Γ."""

    def __init__(self, config: Config, relay: int, mixes: Sequence[Mix]) -> None:
        self.config, self.relay = config, relay
        self.slots = config.code.buffer_slots if self.buffered else 1
        self.selector = Selector(config, relay, mixes)
        self.active = np.zeros(len(config.sources), bool)
        self.buffers = np.zeros((self.slots, len(config.sources)), np.int64)
        """The round held in each slot, by source. The relay keeps these packets' payloads."""
        self._started = False

    def admit(self, sizes: Mapping[int, int]) -> None:
        """Mix these sources from now on, given as {source: data symbols}."""
        lengths = np.zeros(len(self.active), np.int64)
        for source, size in sizes.items():
            lengths[source] = coded_length(size, self.config.code.precode)
        self.active = lengths > 0
        self.selector.admit(lengths)

    def reset(self) -> None:
        """Empty the buffers, as after a jump in the round number."""
        self.buffers[:] = 0
        self._started = False

    def combine(self, first: int, arrived: Flags) -> Packets:
        """Play the rounds from `first` on. `arrived[n, i]` is the paper's β."""
        rounds = np.arange(first, first + len(arrived))
        filled = self.store(rounds, arrived & self.active)
        # Initialisation: send from the round after the one that filled the buffers.
        ready = np.logical_or.accumulate(np.concatenate([[self._started], filled]))
        self._started = bool(ready[-1])
        sends = ready[:-1] & has_turn(self.config, self.relay, rounds) & (not self.selector.idle)
        sending = rounds[sends]
        picks = self.selector.sources(sending, different=self.different_sources)
        packet, sources, numbers = self.select(sending, np.flatnonzero(sends), picks)

        held = numbers > 0
        lengths = np.bincount(packet[held], minlength=len(sending))
        members = Ragged.from_rows(packet[held], members_of(sources, numbers)[held], len(sending))
        packets = Packets(sending, np.full(len(sending), self.relay), members)
        return packets if lengths.all() else packets.take(np.flatnonzero(lengths))

    @abstractmethod
    def store(self, rounds: Ints, arrived: Flags) -> Flags:
        """Step 1: update the buffers. Say for each round whether they are full after it."""

    @abstractmethod
    def select(self, rounds: Ints, places: Ints, picks: Ragged) -> tuple[Ints, Ints, Ints]:
        """Step 4: turn the sources picked for each packet into buffered packets.

        `rounds` are those in which the relay sends, and `places` their rows in the last `store`.
        The result is three lists of equal length: the packet (ascending), the source and the
        round of each member. Round 0 leaves a member out, and a packet with none is not sent.
        """
