"""Reads the UDP payloads of a pcapng or pcap file: the proxy's own, or one from tcpdump."""

import json
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

from nodes import pcap
from protocol.errors import InputError
from protocol.wire.messages import printable

_LARGEST_BLOCK = 2**24
_TIME_UNIT_OPTION = 9
_UDP = 17
_LINK_HEADER_BYTES = {0: 4, 1: 14, pcap.RAW_IP: 0, 108: 4, 113: 16, 228: 0, 229: 0, 276: 20}
"""By link type: BSD loopback, Ethernet, raw IP, and the two of Linux's `any` device."""


class Packet(NamedTuple):
    seconds: float
    payload: bytes
    """Empty if the packet is not a whole UDP datagram."""
    erased: bool = False


class BrokenCaptureError(Exception):
    """The rest of the file cannot be read. The packets before it are good."""


class Capture:
    """Iterate to read. `legend` and `names` are filled in before the packets that they describe."""

    def __init__(self, file: BinaryIO, origin: str) -> None:
        self.legend: dict[str, Any] = {}
        self.names: dict[int, str] = {}
        self._file, self._origin, self._order = file, origin, "<"
        self._interfaces: list[tuple[int, float]] = []
        """Each one's link type and unit of time."""

    def __iter__(self) -> Iterator[Packet]:
        start = self._file.read(4)
        if not pcap.is_capture(start):
            problem = "is not a pcap or pcapng file" if start else "is empty"
            raise InputError(f"{self._origin} {problem}; `bdlt run --pcap FILE` writes a capture")
        try:
            blocks = int.from_bytes(start) == pcap.SECTION
            yield from self._blocks(start) if blocks else self._records(start)
        except (struct.error, IndexError):
            raise BrokenCaptureError("is damaged") from None

    def _read(self, count: int) -> bytes:
        if not 0 <= count <= _LARGEST_BLOCK:
            raise BrokenCaptureError("is damaged")
        data = self._file.read(count)
        if len(data) < count:
            raise BrokenCaptureError("is cut short")
        return data

    def _heads(self, count: int, start: bytes = b"") -> Iterator[bytes]:
        while start := start or self._file.read(1):
            yield start + self._read(count - len(start))
            start = b""

    def _unpack(self, layout: str, data: bytes, offset: int = 0) -> tuple[int, ...]:
        return struct.unpack_from(self._order + layout, data, offset)

    def _records(self, magic: bytes) -> Iterator[Packet]:
        self._order = ">" if int.from_bytes(magic) in pcap.CLASSIC_MAGICS else "<"
        number, link_type = self._unpack("I16xI", magic + self._read(20))
        for head in self._heads(16):
            seconds, fraction, length = self._unpack("3I", head)
            payload = _udp_payload(link_type & 0xFFFF, self._read(length))
            yield Packet(seconds + fraction * pcap.CLASSIC_MAGICS[number], payload)

    def _blocks(self, start: bytes) -> Iterator[Packet]:
        for head in self._heads(12, start):
            if int.from_bytes(head[:4]) == pcap.SECTION:
                self._order = ">" if int.from_bytes(head[8:]) == pcap.BYTE_ORDER_MARK else "<"
            kind, length = self._unpack("II", head)
            body = (head[8:] + self._read(length - 12))[:-4]
            if kind == pcap.PACKET:
                yield self._packet(body)
            elif kind == pcap.SECTION:
                self._begin_section(body)
            elif kind == pcap.INTERFACE:
                power = next(self._entries(body, 8, _TIME_UNIT_OPTION), b"\x06")[0]
                unit = 2.0 ** -(power & 0x7F) if power & 0x80 else 10.0**-power
                self._interfaces.append((self._unpack("H", body)[0], unit))
            elif kind == pcap.NAMES and self.legend:
                for record in self._entries(body, 0, pcap.IPV4_NAME):
                    name = record[4:].partition(b"\0")[0].decode(errors="replace")
                    node = int.from_bytes(record[:4]) - int(pcap.FIRST_ADDRESS)
                    self.names[node] = printable(name)

    def _begin_section(self, body: bytes) -> None:
        self._interfaces, self.legend, self.names = [], {}, {}
        for comment in self._entries(body, 16, pcap.COMMENT):
            with suppress(ValueError, RecursionError):
                legend = json.loads(comment)
                if isinstance(legend, dict) and legend.get("bdlt_capture") == pcap.CAPTURE_FORMAT:
                    self.legend = {k: v for k, v in legend.items() if isinstance(v, int)}

    def _packet(self, body: bytes) -> Packet:
        interface, high, low, length = self._unpack("4I", body)
        link_type, unit = self._interfaces[interface]
        erased = pcap.ERASED in self._entries(body, 20 + length + -length % 4, pcap.COMMENT)
        payload = _udp_payload(link_type, body[20 : 20 + length])
        return Packet((high << 32 | low) * unit, payload, erased)

    def _entries(self, body: bytes, offset: int, wanted: int) -> Iterator[bytes]:
        while offset < len(body):
            code, length = self._unpack("HH", body, offset)
            if not code:
                return
            if code == wanted:
                yield body[offset + 4 : offset + 4 + length]
            offset += 4 + length + -length % 4


def _udp_payload(link_type: int, frame: bytes) -> bytes:
    ip = frame[_LINK_HEADER_BYTES.get(link_type, len(frame)) :]
    if len(ip) < 28:
        return b""
    if ip[0] >> 4 == 4 and ip[9] == _UDP and not int.from_bytes(ip[6:8]) & 0x3FFF:
        udp = ip[4 * (ip[0] & 15) :]
    elif ip[0] >> 4 == 6 and ip[6] == _UDP:
        udp = ip[40:]
    else:
        return b""
    length = int.from_bytes(udp[4:6])
    return udp[8:length] if 8 < length <= len(udp) else b""
