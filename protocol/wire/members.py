"""The members of a relay packet, as they follow its payload: 6 bytes each, then zeros."""

import numpy as np

from protocol.arrays import Flags, Octets, Ragged, spread, starts_of
from protocol.code.packets import split_members
from protocol.config import Config

MEMBER_BYTES = 6


def relay_body_bytes(config: Config) -> int:
    """All relay packets of a network have one size, so that they can be sent in batches."""
    return config.symbol_bytes + MEMBER_BYTES * config.code.widest_mix


def pack_members(members: Ragged, width: int) -> Octets:
    table = np.zeros((len(members), width), ">i8")
    table[spread(members.lengths)] = members.values
    octets = table.view(np.uint8).reshape(len(members), width, 8)
    return octets[:, :, -MEMBER_BYTES:].reshape(len(members), width * MEMBER_BYTES)


def unpack_members(packed: Octets, sources: int) -> tuple[Flags, Ragged]:
    """Which packets name at least one member and only possible ones, and those packets' members."""
    count, width = len(packed), packed.shape[1] // MEMBER_BYTES
    octets = np.zeros((count, width, 8), np.uint8)
    octets[:, :, -MEMBER_BYTES:] = packed.reshape(count, width, MEMBER_BYTES)
    table = octets.view(">i8")[:, :, 0].astype(np.int64)
    source, number = split_members(table)
    present = table != 0
    good: Flags = present[:, 0] & np.all(~present | ((source < sources) & (number > 0)), axis=1)
    present &= good[:, None]
    return good, Ragged(starts_of(present.sum(axis=1)[good]), table[present])
