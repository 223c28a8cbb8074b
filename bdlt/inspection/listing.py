"""One line for each datagram of a capture. It is parsed by the code that the daemons use."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby, islice, repeat
from typing import Any

import msgpack
import numpy as np

from bdlt.inspection.capture import BrokenCaptureError, Capture, Packet
from bdlt.machines import make_wire
from bdlt.scenario.building import build_config
from bdlt.scenario.model import Scenario
from nodes.pcap import legend_of
from protocol.arrays import Octets
from protocol.code.packets import split_members
from protocol.errors import DropError
from protocol.limits import MAX_SOURCES
from protocol.wire import messages
from protocol.wire.datagram import SEALED_CHECK, TAG_BYTES, Frame, Kind, Wire, datagram_size
from protocol.wire.members import MOST_PLANES, unpack_members
from protocol.wire.messages import Grant, Room, Status, from_bitmap, printable

_WIDEST_ROUTE = 40
_BATCH = 256


class _Unopened:
    """Stands in for a missing key. The header of a sealed datagram is in the clear."""

    size, growth = SEALED_CHECK, TAG_BYTES

    def apply(self, datagrams: Octets, body: slice) -> None:
        raise TypeError("nothing can be sealed without a key")

    def verify(self, datagrams: Octets, body: slice) -> tuple[None, Octets]:
        return None, datagrams[:, body]


class Listing:
    """A scenario supplies the key, and the names for a capture that has none."""

    def __init__(self, capture: Capture, scenario: Scenario | None = None) -> None:
        self.counts: Counter[str] = Counter()
        """Of "listed", "erased" and "sealed" datagrams, and of "skipped" packets."""
        self.problem: str | None = None
        """Why the capture could not be read to its end."""
        self._capture, self._wires, self._unopened = capture, [Wire()], Wire(_Unopened())
        self._given_names: dict[int, str] = {}
        self._given_legend: dict[str, Any] = {}
        if scenario is not None:
            config = build_config(scenario, read_traces=False)
            self._given_names, self._given_legend = dict(enumerate(config.names)), legend_of(config)
            self._wires.insert(0, make_wire(scenario))

    def __iter__(self) -> Iterator[str]:
        start, width = None, 0
        for batch in self._batches():
            for frame, sealed, packets in self._frames(batch):
                if start is None:
                    longest = max(map(len, self._names.values()), default=8)
                    start, width = packets[0].seconds, min(_WIDEST_ROUTE, 2 * longest + 4)
                kind, sender, receiver = frame.header[:3]
                route = f"{self._name(sender)} -> {self._name(receiver)}"
                head = f"{route:{width}}  {kind.name:6}"
                self.counts.update(listed=len(packets), sealed=sealed * len(packets))
                for packet, text in zip(packets, self._describe(frame, sealed), strict=True):
                    self.counts["erased"] += packet.erased
                    mark = "ERASED" if packet.erased else ""
                    yield f"{packet.seconds - start:10.6f}  {head}  {mark:6}  {text}"

    def _batches(self) -> Iterator[list[Packet]]:
        """Runs of datagrams of one size, which the wire parses in one go."""
        for _, alike in groupby(self._datagrams(), key=lambda packet: len(packet.payload)):
            while batch := list(islice(alike, _BATCH)):
                yield batch

    def _datagrams(self) -> Iterator[Packet]:
        try:
            for seconds, payload, erased in self._capture:
                segments = _segments(payload)
                self.counts["skipped"] += not segments
                yield from (Packet(seconds, segment, erased) for segment in segments)
        except BrokenCaptureError as error:
            self.problem = str(error)

    @property
    def _names(self) -> Mapping[int, str]:
        return self._capture.names or self._given_names

    @property
    def _legend(self) -> Mapping[str, Any]:
        return self._capture.legend or self._given_legend

    def _name(self, node: int) -> str:
        return self._names.get(node, f"node{node}")

    def _listed(self, bitmap: bytes) -> str:
        return ",".join(map(self._name, sorted(from_bitmap(bitmap))))

    def _frames(self, batch: list[Packet]) -> Iterator[tuple[Frame, bool, list[Packet]]]:
        """Each frame, whether it stayed sealed, and its packets."""
        rows = np.frombuffer(b"".join(p.payload for p in batch), np.uint8).reshape(len(batch), -1)
        for wire in (*self._wires, self._unopened):
            frames = wire.parse(rows)
            if sum(len(frame.numbers) for frame in frames) == len(batch):
                packets = iter(batch)
                for frame in frames:
                    yield frame, wire is self._unopened, list(islice(packets, len(frame.numbers)))
                return
            if frames:
                break
        if len(batch) == 1:
            self.counts["skipped"] += 1
        else:  # The wire does not say which it refused.
            for packet in batch:
                yield from self._frames([packet])

    def _describe(self, frame: Frame, sealed: bool) -> Iterator[str]:
        header, in_rounds = frame.header, self._legend.get("in_rounds")
        bodies: Iterable[str]
        if sealed:
            bodies = repeat(f"sealed, {frame.datagrams.shape[1]} bytes")
        elif header.kind == Kind.DATA:
            bodies = self._data(frame)
        else:
            bodies = (printable("  ".join(self._control(header.kind, b))) for b in frame.bodies)
        for number, body in zip(frame.numbers.tolist(), bodies, strict=False):
            if header.kind != Kind.DATA:
                yield f"#{number}  {body}"
            elif in_rounds:
                yield f"round {number}  {body}"
            else:
                yield f"packet {number}  block {header.block}  {body}"

    def _data(self, frame: Frame) -> Iterable[str]:
        size, legend = frame.bodies.shape[1], self._legend
        symbol, sources = legend.get("symbol_bytes", size), legend.get("sources", 0)
        width = legend.get("widest_mix", 0)
        fits = width > 0 and size - symbol in range(width, MOST_PLANES * width + 1, width)
        if not 0 < sources <= min(frame.header.sender, MAX_SOURCES) or symbol <= 0 or not fits:
            return repeat(f"{size} bytes")
        good, members = unpack_members(frame.bodies[:, symbol:], width, sources)
        pairs = zip(*(column.tolist() for column in split_members(members.values)), strict=True)
        named = (f"{self._name(source)}:{number}" for source, number in pairs)
        lengths = iter(members.lengths.tolist())
        return [
            f"{symbol} bytes = {' + '.join(islice(named, next(lengths)))}" if ok else "malformed"
            for ok in good.tolist()
        ]

    def _control(self, kind: Kind, body: Octets) -> Iterator[str]:
        try:
            message = messages.decode(kind, body.tobytes())
        except DropError:
            yield "malformed"
            return
        if not message.greeting.echo:
            yield "hello"
        if isinstance(message, Room):
            yield f"for {message.datagrams} datagrams"
        elif isinstance(message, Status):
            yield from self._status(message)
        else:
            yield from self._grant(message)

    def _status(self, status: Status) -> Iterator[str]:
        yield f"next {status.passed}  sent {status.sent}"
        if status.live:
            yield f"live {self._listed(status.live)}"
        for source, file, failure in status.entries:
            if file is not None:
                yield (
                    f"{self._name(source)} announces {file.name} "
                    f"({file.size} bytes, sha256 {file.sha256.hex()[:12]})"
                )
            if failure is not None:
                yield f"{self._name(source)} failed: {failure}"
        yield from (flag for flag in ("preparing", "finished", "halted") if getattr(status, flag))

    def _grant(self, grant: Grant) -> Iterator[str]:
        yield f"window [{grant.start}, {grant.limit})"
        if grant.go:
            yield "go"
        if not self._legend.get("in_rounds"):
            yield from (f"block {block} in [{a}, {b})" for a, b, block in grant.orders)
        if grant.delivered:
            yield f"delivered {self._listed(grant.delivered)}"
        if grant.halt is not None:
            yield "HALT" if grant.halt.failure is None else f"HALT: {grant.halt.failure}"


def _segments(payload: bytes) -> list[bytes]:
    """tcpdump on a sending host sees a batch before the kernel cuts it into equal datagrams."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(payload) + 1)
    unpacker.feed(payload)
    try:
        unpacker.skip()
    except (ValueError, msgpack.OutOfData):
        return []
    size = unpacker.tell()
    pieces = (payload[start : start + size] for start in range(0, len(payload), size))
    return list(pieces) if size >= datagram_size(1, sealed=False) else []
