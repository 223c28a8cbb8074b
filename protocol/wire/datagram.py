"""The datagram: a msgpack array [version, header, body, check], the last three being `bin`.

Datagrams of one size have the same msgpack framing, so they are built and parsed as the rows of
one array. That is also the shape that UDP segmentation offload sends and receives.
"""

import struct
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, Protocol

import msgpack
import numpy as np

from protocol import crc
from protocol.arrays import Flags, Ints, Octets
from protocol.limits import MAX_DATAGRAM

WIRE_VERSION = 1
PLAIN_CHECK, SEALED_CHECK, TAG_BYTES = crc.CRC_BYTES, 8, 16

_HEADER = struct.Struct(">BHHQQ")
"""Kind, sender, receiver, session, and the place: 3 bytes of block and then 5 of number."""
_HEADER_START = 4
_HEADER_END = _HEADER_START + _HEADER.size
_PLACE = slice(_HEADER_END - 8, _HEADER_END)
_NUMBER_BYTES = 5
_NUMBER_BITS = 8 * _NUMBER_BYTES
_NUMBER_MASK = 2**_NUMBER_BITS - 1
NETWORK_HEADERS = 14 + 20 + 8
"""Ethernet, IPv4 and UDP. Rates count these too, as a traffic shaper does."""
SESSION_BYTES = slice(_HEADER_START + 5, _HEADER_START + 13)


class Kind(IntEnum):
    DATA = 0
    STATUS = 1
    GRANT = 2
    ROOM = 3


_KINDS = tuple(Kind)


class Header(NamedTuple):
    """All of a header but its number."""

    kind: Kind
    sender: int
    receiver: int
    session: int
    block: int = 0


@dataclass(frozen=True, slots=True)
class Frame:
    """Checked datagrams that differ only in number and body. The arrays may be borrowed."""

    header: Header
    numbers: Ints
    bodies: Octets
    datagrams: Octets

    def take(self, rows: slice | Flags) -> "Frame":
        return Frame(self.header, self.numbers[rows], self.bodies[rows], self.datagrams[rows])

    def copy(self) -> "Frame":
        return Frame(self.header, self.numbers, self.bodies.copy(), self.datagrams[:, :0].copy())


class Check(Protocol):
    """What protects a datagram: `Checksum`, or `seal.Seal` when there is a key."""

    size: int
    growth: int
    """How much longer a body is on the wire."""

    def apply(self, datagrams: Octets, body: slice) -> None: ...

    def verify(self, datagrams: Octets, body: slice) -> tuple[Flags | None, Octets]:
        """Which datagrams are good, or None if all are, and all the plain bodies."""


class Checksum:
    size, growth = PLAIN_CHECK, 0

    def apply(self, datagrams: Octets, body: slice) -> None:
        crc.stamp(datagrams)

    def verify(self, datagrams: Octets, body: slice) -> tuple[Flags | None, Octets]:
        return crc.intact(datagrams), datagrams[:, body]


class _Shape(NamedTuple):
    size: int
    body: slice
    marks: tuple[bytes, bytes, bytes]
    """Msgpack's own bytes: before the header, the body and the check."""
    shared: Ints
    """Where the datagrams of a frame agree: those marks, and the header but for its number."""


@lru_cache(maxsize=512)
def _shape(body_bytes: int, check_bytes: int) -> _Shape:
    blank = msgpack.packb((WIRE_VERSION, *map(bytes, (_HEADER.size, body_bytes, check_bytes))))
    end = len(blank) - check_bytes - 2
    body = slice(end - body_bytes, end)
    shared = np.r_[: _HEADER_END - _NUMBER_BYTES, _HEADER_END : body.start, end : end + 2]
    return _Shape(len(blank), body, _marks(blank, body), shared)


def _marks(datagram: bytes, body: slice) -> tuple[bytes, bytes, bytes]:
    end = body.stop
    return datagram[:_HEADER_START], datagram[_HEADER_END : body.start], datagram[end : end + 2]


def datagram_size(body_bytes: int, sealed: bool) -> int:
    body_bytes += TAG_BYTES * sealed
    length_bytes = 2 if body_bytes < 256 else 3
    return _HEADER_END + length_bytes + body_bytes + 2 + (SEALED_CHECK if sealed else PLAIN_CHECK)


def _shape_of_size(size: int, check_bytes: int) -> _Shape | None:
    body_bytes = size - _HEADER_END - 2 - 2 - check_bytes
    if body_bytes < 0 or body_bytes == 256 or size > MAX_DATAGRAM:
        return None
    return _shape(body_bytes - (body_bytes > 256), check_bytes)


class Wire:
    """Builds and parses datagrams, and counts each refused one under its reason."""

    def __init__(self, check: Check | None = None) -> None:
        self._check = check or Checksum()
        self.sealed = self._check.growth > 0
        self.drops: Counter[str] = Counter()

    def build(self, header: Header, numbers: Ints, *parts: Octets) -> Octets:
        """One datagram for each number. Its body is its row of each part, end to end."""
        blank, body = self._blank(header, 0, bytes(sum(part.shape[1] for part in parts)))
        datagrams = np.empty((len(numbers), len(blank)), np.uint8)
        datagrams[:, : body.start] = blank[: body.start]
        datagrams[:, body.stop :] = blank[body.stop :]
        datagrams[:, _PLACE].view(">u8")[:, 0] |= numbers.view(np.uint64)
        start = body.start
        for part in parts:
            datagrams[:, start : start + part.shape[1]] = part
            start += part.shape[1]
        self._check.apply(datagrams, body)
        return datagrams

    def build_one(self, header: Header, number: int, body: bytes) -> Octets:
        """As `build`, at a fraction of its cost. Control messages go one at a time."""
        datagram, place = self._blank(header, number, body)
        self._check.apply(datagram[None], place)
        return datagram[None]

    def parse(self, datagrams: Octets) -> list[Frame]:
        """Check datagrams of one size, and group the good ones in the order that they came."""
        shape = _shape_of_size(datagrams.shape[1], self._check.size)
        if shape is None or shape.body.stop - shape.body.start < self._check.growth:
            self.drops.update(self._misfit(row.tobytes()) for row in datagrams)
            return []
        runs = [datagrams] if len(datagrams) else []
        if len(datagrams) > 1:
            shared = datagrams.take(shape.shared, axis=1)
            if shared.tobytes() != shared[0].tobytes() * len(shared):  # Quicker than NumPy's way.
                cuts = np.flatnonzero(np.any(shared[1:] != shared[:-1], axis=1)) + 1
                runs = np.split(datagrams, cuts)
        return [frame for run in runs if (frame := self._frame(run, shape)) is not None]

    def _blank(self, header: Header, number: int, body: bytes) -> tuple[Octets, slice]:
        """A datagram with room for its check, and where its body is."""
        check, (kind, sender, receiver, session, block) = self._check, header
        fields = _HEADER.pack(kind, sender, receiver, session, block << _NUMBER_BITS | number)
        body += bytes(check.growth)
        blank = bytearray(msgpack.packb((WIRE_VERSION, fields, body, bytes(check.size))))
        return np.frombuffer(blank, np.uint8), _shape(len(body), check.size).body

    def _frame(self, datagrams: Octets, shape: _Shape) -> Frame | None:
        first = datagrams[0].tobytes()
        if _marks(first, shape.body) != shape.marks:
            self.drops.update(self._misfit(row.tobytes()) for row in datagrams)
            return None
        good, bodies = self._check.verify(datagrams, shape.body)
        if good is not None and not good.all():
            self.drops["bad_seal" if self.sealed else "bad_checksum"] += int(np.sum(~good))
            datagrams, bodies = datagrams[good], bodies[good]
        if not len(datagrams):
            return None
        kind, sender, receiver, session, place = _HEADER.unpack_from(first, _HEADER_START)
        if kind >= len(_KINDS):
            self.drops["unknown_kind"] += len(datagrams)
            return None
        header = Header(_KINDS[kind], sender, receiver, session, place >> _NUMBER_BITS)
        numbers = datagrams[:, _PLACE].view(">i8")[:, 0] & _NUMBER_MASK
        return Frame(header, numbers, bodies, datagrams)

    def _misfit(self, datagram: bytes) -> str:
        try:
            message = msgpack.unpackb(datagram)
        except (ValueError, TypeError):
            return "not_msgpack"
        if not isinstance(message, list) or len(message) < 2 or type(message[0]) is not int:
            return "bad_shape"
        if message[0] != WIRE_VERSION:
            return "other_version"
        theirs = PLAIN_CHECK if self.sealed else SEALED_CHECK
        if len(message) == 4 and isinstance(message[3], bytes) and len(message[3]) == theirs:
            return "not_sealed" if self.sealed else "sealed"
        return "bad_shape"
