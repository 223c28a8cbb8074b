"""One line for each datagram of a capture. It is parsed by the code that the daemons use."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import msgpack
import numpy as np

from bdlt.inspection.capture import BrokenCaptureError, Capture
from bdlt.machines import make_wire
from bdlt.scenario.building import build_config
from bdlt.scenario.model import Scenario
from nodes.pcap import legend_of
from protocol.arrays import Flags, Octets
from protocol.code.packets import split_members
from protocol.errors import DropError
from protocol.limits import MAX_SOURCES
from protocol.wire import messages
from protocol.wire.datagram import SEALED_CHECK, TAG_BYTES, Frame, Kind, Wire
from protocol.wire.members import MEMBER_BYTES, unpack_members
from protocol.wire.messages import Grant, Room, Status, from_bitmap, printable

_WIDEST_ROUTE = 40


class _Unopened:
    """Stands in for a missing key. The header of a sealed datagram is in the clear."""

    size, growth = SEALED_CHECK, TAG_BYTES

    def apply(self, datagrams: Octets, body: slice) -> None:
        raise TypeError("nothing can be sealed without a key")

    def verify(self, datagrams: Octets, body: slice) -> tuple[Flags, Octets]:
        return np.ones(len(datagrams), bool), datagrams[:, body]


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
        try:
            for seconds, payload, erased in self._capture:
                frames = self._frames(payload) if payload else []
                self.counts["skipped"] += not frames
                for frame, sealed in frames:
                    if start is None:
                        start, longest = seconds, max(map(len, self._names.values()), default=8)
                        width = min(_WIDEST_ROUTE, 2 * longest + 4)
                    self.counts.update(listed=1, erased=int(erased), sealed=int(sealed))
                    kind, sender, receiver = frame.header[:3]
                    route = f"{self._name(sender)} -> {self._name(receiver)}"
                    yield (
                        f"{seconds - start:10.6f}  {route:{width}}  {kind.name:6}  "
                        f"{'ERASED' if erased else '':6}  {self._describe(frame, sealed)}"
                    )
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

    def _frames(self, payload: bytes) -> list[tuple[Frame, bool]]:
        found = []
        for datagram in _segments(payload):
            row = np.frombuffer(datagram, np.uint8)[None]
            for wire in (*self._wires, self._unopened):
                if frames := wire.parse(row):
                    found.append((frames[0], wire is self._unopened))
                    break
        return found

    def _describe(self, frame: Frame, sealed: bool) -> str:
        header, number = frame.header, int(frame.numbers[0])
        if header.kind != Kind.DATA:
            parts = [f"#{number}"]
        elif self._legend.get("in_rounds"):
            parts = [f"round {number}"]
        else:
            parts = [f"packet {number}", f"block {header.block}"]
        if sealed:
            parts.append(f"sealed, {frame.datagrams.size} bytes")
        elif header.kind == Kind.DATA:
            parts.append(self._data(frame))
        else:
            parts += self._control(frame)
        return printable("  ".join(parts))

    def _data(self, frame: Frame) -> str:
        size, legend = frame.bodies.size, self._legend
        symbol = legend.get("symbol_bytes", size)
        from_relay = frame.header.sender >= legend.get("sources", 0)
        if not from_relay or not 0 < symbol < size or (size - symbol) % MEMBER_BYTES:
            return f"{size} bytes"
        _, members = unpack_members(frame.bodies[:, symbol:], legend.get("sources", MAX_SOURCES))
        pairs = zip(*(column.tolist() for column in split_members(members.values)), strict=True)
        return f"{symbol} bytes = {' + '.join(f'{self._name(s)}:{n}' for s, n in pairs) or '?'}"

    def _control(self, frame: Frame) -> Iterator[str]:
        try:
            message = messages.decode(frame.header.kind, frame.bodies.tobytes())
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
    unpacker = msgpack.Unpacker(max_buffer_size=len(payload))
    unpacker.feed(payload)
    try:
        unpacker.skip()
    except (ValueError, msgpack.OutOfData):
        return []
    size = unpacker.tell()
    pieces = (payload[start : start + size] for start in range(0, len(payload), size))
    return list(pieces) if size > 2 * TAG_BYTES else []
