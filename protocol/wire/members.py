"""The members of a relay packet, as they follow its payload.

Each member is the integer number × sources + source, and zeros fill the list to the widest mix.
The list is written as planes: the lowest byte of every member, then the next byte, and so on.
Planes of zeros at the end are left out, so small numbers take few bytes and none ever wraps.
"""

import numpy as np

from protocol.arrays import Flags, Octets, Ragged, spread, starts_of
from protocol.code.packets import members_of, split_members
from protocol.config import Config
from protocol.limits import MAX_NUMBER

MOST_PLANES = 6


def relay_body_sizes(config: Config) -> range:
    """The sizes that the body of a relay packet may have."""
    width = config.code.widest_mix
    return range(config.symbol_bytes + width, relay_body_bytes(config) + 1, width)


def relay_body_bytes(config: Config) -> int:
    """The largest of them."""
    return config.symbol_bytes + MOST_PLANES * config.code.widest_mix


def pack_members(members: Ragged, width: int, sources: int) -> Octets:
    """Every row has as many planes as the largest member needs, so that they go as one batch."""
    source, number = split_members(members.values)
    values = number * sources + source
    planes = -(-int(values.max()).bit_length() // 8)
    table = np.zeros((len(members), width), "<i8")
    table[spread(members.lengths)] = values
    octets = table.view(np.uint8).reshape(len(members), width, 8)[:, :, :planes]
    return octets.transpose(0, 2, 1).reshape(len(members), planes * width)


def unpack_members(packed: Octets, width: int, sources: int) -> tuple[Flags, Ragged]:
    """Which packets name at least one member and only possible ones, and those packets' members."""
    count, planes = len(packed), packed.shape[1] // width
    octets = np.zeros((count, width, 8), np.uint8)
    octets[:, :, :planes] = packed.reshape(count, planes, width).transpose(0, 2, 1)
    table = octets.view("<i8")[:, :, 0]
    present = table != 0
    impossible = present & ((table < sources) | (table >= (MAX_NUMBER + 1) * sources))
    good: Flags = present[:, 0] & ~np.any(impossible, axis=1)
    present &= good[:, None]
    number, source = np.divmod(table[present], sources)
    return good, Ragged(starts_of(present.sum(axis=1)[good]), members_of(source, number))
