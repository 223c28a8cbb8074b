"""Relay packets without their payloads: the paper's generator matrix at the relay."""

from dataclasses import dataclass

import numpy as np

from protocol.arrays import Flags, Ints, Ragged, starts_of
from protocol.limits import MAX_NUMBER, NUMBER_BITS


def members_of(sources: Ints, numbers: Ints) -> Ints:
    """A member is one source packet inside a relay packet: (source, number) in 48 bits."""
    return sources << NUMBER_BITS | numbers


def split_members(members: Ints) -> tuple[Ints, Ints]:
    return members >> NUMBER_BITS, members & MAX_NUMBER


@dataclass(frozen=True, slots=True)
class Packets:
    numbers: Ints
    """Each packet's round, or in `fresh` its number on its link."""
    relays: Ints
    members: Ragged

    def __len__(self) -> int:
        return len(self.numbers)

    def span(self, start: int, stop: int) -> "Packets":
        return Packets(
            self.numbers[start:stop], self.relays[start:stop], self.members.span(start, stop)
        )

    def take(self, rows: Ints) -> "Packets":
        return Packets(self.numbers[rows], self.relays[rows], self.members.take(rows))

    def only_of(self, allowed: Flags) -> Flags:
        """Which packets hold nothing but sources that `allowed[relay, source]` admits."""
        packet = self.members.rows
        strangers = ~allowed[self.relays[packet], self.members.values >> NUMBER_BITS]
        clean: Flags = np.bincount(packet[strangers], minlength=len(self)) == 0
        return clean

    @staticmethod
    def in_round_order(parts: "list[Packets]") -> "Packets":
        """Merge the packets of several relays as the destination takes them."""
        lengths = np.concatenate([part.members.lengths for part in parts])
        merged = Packets(
            np.concatenate([part.numbers for part in parts]),
            np.concatenate([part.relays for part in parts]),
            Ragged(starts_of(lengths), np.concatenate([part.members.values for part in parts])),
        )
        return merged.take(np.lexsort((merged.relays, merged.numbers)))
