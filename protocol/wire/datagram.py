"""The datagram: a msgpack array [version, header, body, check], the last three being `bin`.

Datagrams of one size have the same msgpack framing, so they are built and parsed as the rows of
one array. That is also the shape that UDP segmentation offload sends and receives.
"""

import struct
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, Protocol

import msgpack
import numpy as np
from zlib_ng.zlib_ng import crc32

from protocol.arrays import Flags, Ints, Octets
from protocol.limits import MAX_DATAGRAM

WIRE_VERSION = 1
PLAIN_CHECK, SEALED_CHECK, TAG_BYTES = 4, 8, 16

_ROUTE = struct.Struct(">BHHQI")
"""The fields of a `Header`."""
_HEADER_START = 4
_NUMBER_START = _HEADER_START + _ROUTE.size
_HEADER_END = _NUMBER_START + 8
NETWORK_HEADERS = 14 + 20 + 8
"""Ethernet, IPv4 and UDP. Rates count these too, as a traffic shaper does."""
SESSION_BYTES = slice(_HEADER_START + 5, _HEADER_START + 13)


class Kind(IntEnum):
    DATA = 0
    STATUS = 1
    GRANT = 2
    ROOM = 3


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

    def verify(self, datagrams: Octets, body: slice) -> tuple[Flags, Octets]:
        """Which datagrams are good, and all the plain bodies."""


@lru_cache(maxsize=4096)
def _crc_of_good(count: int, size: int) -> int:
    """The CRC of `count` good datagrams end to end, which is the same whatever they hold."""
    start = bytes(size - PLAIN_CHECK)
    return crc32((start + crc32(start).to_bytes(PLAIN_CHECK, "little")) * count)


class Checksum:
    """CRC-32, least significant byte first, so that one pass can check a whole batch."""

    size, growth = PLAIN_CHECK, 0

    @staticmethod
    def _sums(datagrams: Octets) -> Ints:
        return np.fromiter(map(crc32, datagrams[:, :-PLAIN_CHECK]), np.int64, len(datagrams))

    def apply(self, datagrams: Octets, body: slice) -> None:
        datagrams[:, -PLAIN_CHECK:].view("<u4")[:, 0] = self._sums(datagrams)

    def verify(self, datagrams: Octets, body: slice) -> tuple[Flags, Octets]:
        if datagrams.flags.c_contiguous and crc32(datagrams.data) == _crc_of_good(*datagrams.shape):
            return np.ones(len(datagrams), bool), datagrams[:, body]
        good: Flags = datagrams[:, -PLAIN_CHECK:].view("<u4")[:, 0] == self._sums(datagrams)
        return good, datagrams[:, body]


class _Shape(NamedTuple):
    size: int
    body: slice
    framing: Ints
    """Where msgpack's own bytes are."""
    marks: Octets
    """What they are."""


@lru_cache(maxsize=512)
def _shape(body_bytes: int, check_bytes: int) -> _Shape:
    parts = (bytes(_HEADER_END - _HEADER_START), bytes(body_bytes), bytes(check_bytes))
    blank = np.frombuffer(msgpack.packb((WIRE_VERSION, *parts)), np.uint8)
    end = len(blank) - check_bytes - 2
    framing = np.r_[:_HEADER_START, _HEADER_END : end - body_bytes, end : end + 2]
    return _Shape(len(blank), slice(end - body_bytes, end), framing, blank[framing])


def datagram_size(body_bytes: int, sealed: bool) -> int:
    body_bytes += TAG_BYTES * sealed
    length_bytes = 2 if body_bytes < 256 else 3
    return _HEADER_END + length_bytes + body_bytes + 2 + (SEALED_CHECK if sealed else PLAIN_CHECK)


def _shape_of_size(size: int, check_bytes: int) -> _Shape | None:
    body_bytes = size - _HEADER_END - 2 - 2 - check_bytes
    if body_bytes < 0 or body_bytes == 256 or size > MAX_DATAGRAM:
        return None
    return _shape(body_bytes - (body_bytes > 256), check_bytes)


def _all_rows_are(rows: Octets, row: Octets) -> bool:
    """Most batches are small, and on those comparing bytes is far quicker than NumPy."""
    return rows.tobytes() == row.tobytes() * len(rows)


class Wire:
    """Builds and parses datagrams, and counts each refused one under its reason."""

    def __init__(self, check: Check | None = None) -> None:
        self._check = check or Checksum()
        self.sealed = self._check.growth > 0
        self.drops: Counter[str] = Counter()

    def build(self, header: Header, numbers: Ints, *parts: Octets) -> Octets:
        """One datagram for each number. Its body is its row of each part, end to end."""
        body_bytes = sum(part.shape[1] for part in parts)
        shape = _shape(body_bytes + self._check.growth, self._check.size)
        datagrams = np.empty((len(numbers), shape.size), np.uint8)
        datagrams[:, shape.framing] = shape.marks
        datagrams[:, _HEADER_START:_NUMBER_START] = np.frombuffer(_ROUTE.pack(*header), np.uint8)
        datagrams[:, _NUMBER_START:_HEADER_END].view(">i8")[:, 0] = numbers
        start = shape.body.start
        for part in parts:
            datagrams[:, start : start + part.shape[1]] = part
            start += part.shape[1]
        self._check.apply(datagrams, shape.body)
        return datagrams

    def parse(self, datagrams: Octets) -> list[Frame]:
        """Check datagrams of one size, and group the good ones in the order that they came."""
        shape = _shape_of_size(datagrams.shape[1], self._check.size)
        if shape is None or shape.body.stop - shape.body.start < self._check.growth:
            self.drops.update(self._misfit(row.tobytes()) for row in datagrams)
            return []
        marks = datagrams.take(shape.framing, axis=1)
        if not _all_rows_are(marks, shape.marks):
            framed = np.all(marks == shape.marks, axis=1)
            self.drops.update(self._misfit(row.tobytes()) for row in datagrams[~framed])
            datagrams = datagrams[framed]
        good, bodies = self._check.verify(datagrams, shape.body)
        if np.count_nonzero(good) < len(good):
            reason = "bad_seal" if self.sealed else "bad_checksum"
            self.drops[reason] += len(good) - int(good.sum())
            datagrams, bodies = datagrams[good], bodies[good]
        if not len(datagrams):
            return []

        routes = datagrams[:, _HEADER_START:_NUMBER_START]
        numbers = datagrams[:, _NUMBER_START:_HEADER_END].view(">i8")[:, 0].astype(np.int64)
        cuts = [0, len(routes)]
        if not _all_rows_are(routes, routes[0]):
            cuts[1:1] = (np.flatnonzero(np.any(routes[1:] != routes[:-1], axis=1)) + 1).tolist()
        frames = []
        for start, stop in pairwise(cuts):
            kind, *rest = _ROUTE.unpack(routes[start].data)
            if kind > Kind.ROOM:
                self.drops["unknown_kind"] += stop - start
                continue
            rows = slice(start, stop)
            header = Header(Kind(kind), *rest)
            frames.append(Frame(header, numbers[rows], bodies[rows], datagrams[rows]))
        return frames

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
