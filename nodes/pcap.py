"""Writes what enters the proxy's links as a pcapng file. docs/observing.md has the layout.

Each datagram is shown going straight from its sender to its receiver, under made-up IPv4 addresses
that the file's name table resolves to the nodes' names.
"""

import json
import struct
import sys
import time
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path

from protocol.arrays import Flags, Octets
from protocol.config import Config
from protocol.errors import InputError
from protocol.wire.datagram import Header

CAPTURE_FORMAT = 1
FIRST_ADDRESS = IPv4Address("198.18.0.1")
"""Node 0's. The range is reserved for benchmarks, so it is nobody's real address."""
PORT = 48100
ERASED = b"erased"

SECTION, INTERFACE, NAMES, PACKET = 0x0A0D0D0A, 1, 4, 6
BYTE_ORDER_MARK = 0x1A2B3C4D
COMMENT = IPV4_NAME = 1
RAW_IP = 101
CLASSIC_MAGICS = {0xA1B2C3D4: 1e-6, 0xA1B23C4D: 1e-9}
"""Of the older pcap format, each with its unit of time."""


def is_capture(start: bytes) -> bool:
    magics = {int.from_bytes(start[:4], "little"), int.from_bytes(start[:4], "big")}
    return bool(magics & {SECTION, *CLASSIC_MAGICS})


class PcapWriter:
    def __init__(self, path: Path, config: Config) -> None:
        self._path = path
        try:
            if path.is_file():
                with path.open("rb") as old:
                    start = old.read(4)
                if start and not is_capture(start):
                    raise InputError(f"{path} exists and is not a capture; choose another name")
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("wb")
            try:
                self._file.write(_preamble(config))
                self._file.flush()
            except OSError:
                self.close()
                raise
        except OSError as error:
            raise InputError(f"cannot write the capture {path}: {error.strerror}") from None

    def tap(self, header: Header, datagrams: Octets, passed: Flags) -> None:
        if self._file.closed:
            return
        envelope = _envelope(header, datagrams.shape[1])
        size, microseconds = len(envelope) + datagrams.shape[1], time.time_ns() // 1000
        head = struct.pack("<5I", 0, *divmod(microseconds, 2**32), size, size) + envelope
        tails = (bytes(-size % 4) + _entries([(COMMENT, ERASED)]), bytes(-size % 4))
        try:
            self._file.write(
                b"".join(
                    _block(PACKET, head + row.tobytes() + tails[through])
                    for row, through in zip(datagrams, passed.tolist(), strict=True)
                )
            )
            self._file.flush()  # The file can be read while the run goes on, or after a kill.
        except OSError as error:
            self.close()
            with suppress(OSError):
                print(
                    f"warning: cannot write the capture {self._path}: {error.strerror}; "
                    "it ends here, and the run goes on",
                    file=sys.stderr,
                )

    def close(self) -> None:
        with suppress(OSError):  # All was flushed, or the failure has been reported.
            self._file.close()


def legend_of(config: Config) -> dict[str, int]:
    """What a reader needs to know of the scenario, but for the names."""
    return {
        "bdlt_capture": CAPTURE_FORMAT,
        "sources": len(config.sources),
        "symbol_bytes": config.symbol_bytes,
        "widest_mix": config.code.widest_mix,
        "in_rounds": config.in_rounds,
    }


def _preamble(config: Config) -> bytes:
    legend = json.dumps(legend_of(config)).encode()
    section = struct.pack("<IHHq", BYTE_ORDER_MARK, 1, 0, -1)
    names = [
        (IPV4_NAME, (FIRST_ADDRESS + node).packed + name.encode() + b"\0")
        for node, name in enumerate(config.names)
    ]
    return (
        _block(SECTION, section + _entries([(COMMENT, legend)]))
        + _block(INTERFACE, struct.pack("<HHI", RAW_IP, 0, 0))
        + _block(NAMES, _entries(names))
    )


def _block(kind: int, body: bytes) -> bytes:
    length = struct.pack("<I", len(body) + 12)
    return b"".join((struct.pack("<I", kind), length, body, length))


def _entries(entries: list[tuple[int, bytes]]) -> bytes:
    """A list of options or of names, with its end mark."""
    return b"".join(
        struct.pack("<HH", code, len(value)) + value + bytes(-len(value) % 4)
        for code, value in [*entries, (0, b"")]
    )


def _envelope(header: Header, size: int) -> bytes:
    """IPv4 and UDP headers for a datagram of this size."""
    ends = (int(FIRST_ADDRESS) + header.sender, int(FIRST_ADDRESS) + header.receiver)
    ip = bytearray(struct.pack(">BBHIBBHII", 0x45, 0, 28 + size, 0, 64, 17, 0, *ends))
    ip[10:12] = (-sum(struct.unpack(">10H", ip)) % 0xFFFF).to_bytes(2, "big")
    return bytes(ip) + struct.pack(">4H", PORT, PORT, 8 + size, 0)
