"""The precoded code without a network: `Encoder` and `Decoder`. docs/python.md has the packet.

Long data is cut into blocks, and packet numbers are dealt to the blocks at random, so that no
pattern of loss can starve one.
"""

import operator
from collections.abc import Iterable
from itertools import islice

import numpy as np
from zlib_ng.zlib_ng import crc32

from protocol import crc, streams
from protocol.arrays import Flags, Ints, Octets, Ragged, Words
from protocol.code import kernels
from protocol.code import symbols as rows
from protocol.code.compiled import COMPILED
from protocol.code.decoder import BlockDecoder
from protocol.code.degrees import RAPTOR
from protocol.code.encoder import BlockEncoder, SourceCode
from protocol.code.layout import Layout, symbols_in
from protocol.config import CodeConfig, Config, SourceConfig
from protocol.errors import InputError
from protocol.limits import MAX_FILE_BYTES

PACKET_FORMAT = 1
Buffer = bytes | bytearray | memoryview

_MOST_PACKETS = 2**62
_LABEL = np.dtype([("number", ">u8"), ("content", ">u4")])

_BLOCK_SYMBOLS = 65536
"""Past this, elimination costs more than the spare packets of another block."""
_MOST_SYMBOL_BYTES = 2**20
_CHUNK_BYTES = 2**19
"""Packets are worked on in pieces that stay in the processor's cache."""
_MOST_AT_ONCE = 2**13


def _whole(name: str, value: int, least: int, most: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}") from None
    if not least <= number <= most:
        raise InputError(f"{name} must be from {least} to {most}, not {number}")
    return number


class _Shape:
    """All that both ends derive from the size, the symbol size and the seed."""

    def __init__(self, size: int, symbol_bytes: int, seed: int) -> None:
        size = _whole("size", size, 0, MAX_FILE_BYTES)
        self.symbol_bytes = _whole("symbol_bytes", symbol_bytes, 1, _MOST_SYMBOL_BYTES)
        seed, bits = _whole("seed", seed, 0, 2**64 - 1), 8 * self.symbol_bytes
        code = CodeConfig("forward", 1, RAPTOR, 1, precode=True, inactivation=True)
        self.config = Config(seed, bits, code, (SourceConfig("codec"),), ())
        self.layout = Layout(size, symbols_in(size, bits), bits, _BLOCK_SYMBOLS)
        self.packet_bytes = self.symbol_bytes + _LABEL.itemsize + crc.CRC_BYTES
        self.label = slice(self.symbol_bytes, -crc.CRC_BYTES)
        self.chunk = max(1, _CHUNK_BYTES // self.packet_bytes)
        self.check_start = crc32(f"{PACKET_FORMAT} {size} {self.symbol_bytes} {seed}".encode())
        """Makes the check fail for a packet that was made with other settings."""
        self._codes: dict[int, SourceCode] = {}

    def blocks_of(self, numbers: Ints) -> Ints:
        """Each lap of packets visits every block once, from a random one on. With no block, -1."""
        blocks = self.layout.blocks
        if blocks <= 1:
            return np.full(len(numbers), blocks - 1)
        states = streams.step(streams.stream_key(self.config.seed, "deal"), numbers // blocks)
        return (numbers + streams.below(streams.draw(states, 0), blocks)) % blocks

    def neighbours(self, block: int, numbers: Ints) -> Ragged:
        if block not in self._codes:
            sizes = {0: self.layout.symbols_of(block)}
            self._codes[block] = SourceCode(self.config, block, sizes, 1, COMPILED)
        return self._codes[block].neighbours(np.zeros(len(numbers), np.int64), numbers)


class Encoder:
    """Gives any packet of `data` on demand. Each is 16 bytes longer than `symbol_bytes`."""

    def __init__(self, data: Buffer, symbol_bytes: int = 1024, seed: int = 1) -> None:
        try:
            octets = memoryview(data).cast("B") if len(memoryview(data)) else memoryview(b"")
        except TypeError:
            raise InputError(f"data must be contiguous bytes, not {type(data).__name__}") from None
        self._shape = shape = _Shape(len(octets), symbol_bytes, seed)
        self._content = crc32(octets)
        self._blocks = [
            BlockEncoder(
                shape.config, 0, block, shape.layout.symbols_of(block), 1,
                octets[(span := shape.layout.bytes_of(block)).start : span.stop],
                COMPILED,
            ).symbols
            for block in range(shape.layout.blocks)
        ]  # fmt: skip

    def packets(self, start: int, count: int) -> list[bytes]:
        """The packets numbered from `start` on. A packet depends on its number alone."""
        start = _whole("start", start, 0, _MOST_PACKETS)
        stop = start + _whole("count", count, 0, _MOST_PACKETS - start)
        packets: list[bytes] = []
        for first in range(start, stop, _MOST_AT_ONCE):
            numbers = np.arange(first, min(first + _MOST_AT_ONCE, stop))
            blocks = self._shape.blocks_of(numbers)
            made = np.empty(len(numbers), object)
            for block in np.unique(blocks).tolist():
                made[blocks == block] = self._of_block(block, numbers[blocks == block])
            packets += made.tolist()
        return packets

    def _of_block(self, block: int, numbers: Ints) -> "np.typing.NDArray[np.object_]":
        shape, packets = self._shape, np.empty(len(numbers), object)
        groups = shape.neighbours(block, numbers) if self._blocks else None
        labels = np.empty(len(numbers), _LABEL)
        labels["number"], labels["content"] = numbers, self._content
        for first in range(0, len(numbers), shape.chunk):
            part = slice(first, min(first + shape.chunk, len(numbers)))
            sums = np.zeros((part.stop - first, rows.words_for(shape.packet_bytes)), np.uint64)
            if groups is not None:
                starts = groups.starts[first : part.stop + 1]
                kernels.xor_groups(self._blocks[block], starts, groups.values, sums)
            table = rows.as_octets(sums, shape.packet_bytes)
            table[:, shape.label] = labels[part, None].view(np.uint8)
            crc.stamp(table, shape.check_start)
            packets[part] = table.view(f"V{shape.packet_bytes}")[:, 0].astype(object)
        return packets


def _misfit(packet: object, size: int) -> str | None:
    if not isinstance(packet, bytes | bytearray | memoryview):
        return f"is of type {type(packet).__name__} and not bytes"
    length = memoryview(packet).nbytes
    if length != size:
        return f"is too {'short' if length < size else 'long'}, with {length} bytes and not {size}"
    return None


class _Seen:
    """The packet numbers that have come. While they come in order, none is looked up."""

    def __init__(self) -> None:
        self._numbers: set[int] = set()
        self._runs: list[Ints] = []
        self._highest = -1

    def first_sight(self, numbers: Ints, wanted: Flags) -> Flags:
        if wanted.all() and numbers[0] > self._highest and np.all(numbers[1:] > numbers[:-1]):
            self._runs.append(numbers)
            self._highest = int(numbers[-1])
            return wanted
        while self._runs:
            self._numbers.update(self._runs.pop().tolist())
        self._highest = max(self._highest, int(numbers.max()))
        first, listed = np.zeros(len(numbers), bool), numbers.tolist()
        for row in np.flatnonzero(wanted).tolist():
            first[row] = listed[row] not in self._numbers
            self._numbers.add(listed[row])
        return first


class Decoder:
    """Recovers `size` bytes from an `Encoder` that has the same `symbol_bytes` and `seed`."""

    def __init__(self, size: int, symbol_bytes: int = 1024, seed: int = 1) -> None:
        self._shape = _Shape(size, symbol_bytes, seed)
        self._decoders: dict[int, BlockDecoder] = {}
        self._solved: dict[int, memoryview] = {}
        self._content: int | None = None
        self._seen = _Seen()
        self._data: bytes | None = None

    def add(self, packets: Iterable[Buffer]) -> bytes | None:
        """Take any packets, in any order. Gives the data, or None until there are enough.

        A short, damaged or foreign packet raises `InputError`. The good ones are kept all the same.
        """
        if isinstance(packets, bytes | bytearray | memoryview):
            raise InputError("add takes a list of packets; put a single one in brackets")
        stream, problems = iter(packets), list[str]()
        while part := list(islice(stream, 4 * self._shape.chunk)):
            if len(good := self._checked(part, problems)):
                self._take(good, problems)
        if self._data is None and len(self._solved) == self._shape.layout.blocks:
            data = b"".join(self._solved[block] for block in range(len(self._solved)))
            if data and crc32(data) != self._content:
                raise InputError("the decoded data fails its checksum: some packets were forged")
            self._data, self._solved, self._seen = data, {}, _Seen()
        if problems:
            others = f", and {len(problems) - 1} more were refused" if len(problems) > 1 else ""
            raise InputError(f"a packet {problems[0]}{others}; the good ones were kept")
        return self._data

    def _checked(self, packets: list[Buffer], problems: list[str]) -> Octets:
        """The good packets, as the rows of one array."""
        size = self._shape.packet_bytes
        if set(map(type, packets)) != {bytes} or set(map(len, packets)) != {size}:
            problems += filter(None, (_misfit(packet, size) for packet in packets))
            packets = [bytes(packet) for packet in packets if not _misfit(packet, size)]
        table = np.frombuffer(bytearray().join(packets), np.uint8).reshape(-1, size)
        if (good := crc.intact(table, self._shape.check_start)) is None:
            return table
        problem = "is damaged, or was made with another size, symbol_bytes or seed"
        problems += [problem] * int(np.count_nonzero(~good))
        return table[good]

    def _take(self, table: Octets, problems: list[str]) -> None:
        shape = self._shape
        labels = table[:, shape.label].view(_LABEL)[:, 0]
        if self._content is None:
            self._content = int(labels["content"][0])
        ours = labels["content"] == self._content
        problems += ["is of other data than the first one"] * int(np.count_nonzero(~ours))
        if self._data is not None:
            return
        numbers = labels["number"].astype(np.int64)
        blocks = np.where(self._seen.first_sight(numbers, ours), shape.blocks_of(numbers), -1)
        # The decoder reads a symbol's worth of each row, so the label can stay where it is.
        payloads = rows.as_words(table) if shape.packet_bytes % 8 else table.view(np.uint64)
        present = np.flatnonzero(np.bincount(blocks + 1)[1:]).tolist()
        for block in (block for block in present if block not in self._solved):
            chosen = slice(None) if np.all(blocks == block) else blocks == block
            self._feed(block, numbers[chosen], payloads[chosen])

    def _feed(self, block: int, numbers: Ints, payloads: Words) -> None:
        shape = self._shape
        if block not in self._decoders:
            sizes, words = {0: shape.layout.symbols_of(block)}, rows.words_for(shape.symbol_bytes)
            self._decoders[block] = BlockDecoder(shape.config, block, sizes, words)
        self._decoders[block].add_equations(shape.neighbours(block, numbers), payloads)
        if self._decoders[block].complete:
            symbols, _ = self._decoders.pop(block).finish()[0]
            size = len(shape.layout.bytes_of(block))
            self._solved[block] = rows.join(symbols, shape.config.symbol_bits, size)
