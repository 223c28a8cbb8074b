"""Control messages: msgpack arrays, with the fields in the order written here.

Each is a snapshot of its sender's state and is repeated, so any one of them may be lost. A peer
is not trusted: every field is checked for type and range on the way in.
"""

import unicodedata
from collections.abc import Iterable
from typing import Annotated, NamedTuple

import msgpack
from pydantic import AfterValidator, Field, TypeAdapter

from protocol import limits
from protocol.errors import DropError
from protocol.wire.datagram import Kind


def printable(text: str) -> str:
    """`text` with all that could steer a terminal replaced by a question mark."""
    return "".join(
        "?" if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _BIDI else char
        for char in text
    )


_BIDI = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def why_unsafe(name: str) -> str | None:
    """Why `name` cannot be the name of a file inside the output folder, if it cannot."""
    if name in ("", ".", ".."):
        return "it is empty, '.' or '..'"
    if "/" in name or "\\" in name:
        return "it holds a slash"
    if printable(name) != name:
        return "it holds a control character or is not valid Unicode"
    if len(name.encode()) > limits.MAX_NAME_BYTES:
        return f"it is longer than {limits.MAX_NAME_BYTES} bytes"
    return None


def brief(text: str) -> str:
    """`text`, cut to fit the `failure` of a message."""
    return printable(text).encode()[: limits.MAX_REASON_CHARACTERS].decode(errors="ignore")


Count = Annotated[int, Field(ge=0, lt=2**63)]
Session = Annotated[int, Field(ge=0, lt=2**64)]
Number = Annotated[int, Field(ge=1, le=limits.MAX_NUMBER + 1)]
Block = Annotated[int, Field(ge=0, lt=limits.MAX_BLOCKS)]
Bitmap = Annotated[bytes, Field(max_length=limits.MAX_SOURCES // 8)]
Text = Annotated[str, Field(max_length=limits.MAX_REASON_CHARACTERS), AfterValidator(brief)]


def to_bitmap(sources: Iterable[int]) -> bytes:
    bits = sum(1 << source for source in sources)
    return bits.to_bytes(-(-bits.bit_length() // 8), "little")


def from_bitmap(bitmap: bytes) -> set[int]:
    bits = int.from_bytes(bitmap, "little")
    return {source for source in range(bits.bit_length()) if bits >> source & 1}


def in_bitmap(source: int, bitmap: bytes) -> bool:
    return bool(int.from_bytes(bitmap, "little") >> source & 1)


class Greeting(NamedTuple):
    """The first field of every control message: is it fresh, and do we agree on the scenario?"""

    echo: Session
    """The receiver's session as the sender last heard it, or 0."""
    proxy: Session
    """The same for the proxy."""
    started: Count
    """When the sender started, in microseconds by its own calendar clock."""
    run: Annotated[bytes, Field(max_length=8)]
    fingerprint: Annotated[bytes, Field(max_length=64)]


class Announcement(NamedTuple):
    name: Annotated[str, Field(max_length=limits.MAX_NAME_BYTES)]
    size: Count
    symbols: Count
    sha256: Annotated[bytes, Field(min_length=32, max_length=32)]
    folder: bool


class Entry(NamedTuple):
    """What is known of one source: its file, or why it has failed."""

    source: Annotated[int, Field(ge=0, lt=limits.MAX_SOURCES)]
    announcement: Announcement | None
    failure: Text | None


class Status(NamedTuple):
    """Goes with the data: from a source to a relay, and from a relay to the destination."""

    greeting: Greeting
    passed: Number = 1
    """Every packet numbered below this has been sent, or never will be."""
    sent: Count = 0
    clock: Count = 0
    """The clock of the latest grant."""
    held: Count = 0
    """Microseconds since that grant came."""
    live: Bitmap = b""
    entries: Annotated[tuple[Entry, ...], Field(max_length=32)] = ()
    preparing: bool = False
    finished: bool = False
    """A paced sender has sent all that it will."""
    halted: bool = False


class Order(NamedTuple):
    """The packets from `start` up to, but not including, `stop` are to be of this block."""

    start: Number
    stop: Number
    block: Block


class Halt(NamedTuple):
    failure: Text | None


class Grant(NamedTuple):
    """Goes against the data. It opens the window, and at the end it carries the halt."""

    greeting: Greeting
    start: Number = 1
    limit: Number = 1
    """Packets from `start` up to, but not including, this may be sent."""
    clock: Count = 0
    progress: Count = 0
    """Changes whenever the destination gets further."""
    go: bool = False
    orders: Annotated[tuple[Order, ...], Field(max_length=limits.MAX_ORDERS)] = ()
    mixes: Annotated[
        tuple[tuple[Block, Bitmap], ...], Field(max_length=limits.MAX_OPEN_BLOCKS)
    ] = ()
    """For each open block, the sources to mix."""
    known: Bitmap = b""
    """The sources whose announcement need not be repeated."""
    delivered: Bitmap = b""
    halt: Halt | None = None


class Room(NamedTuple):
    """From the proxy to a node: how many datagrams its socket can hold."""

    greeting: Greeting
    datagrams: Count


Message = Status | Grant | Room

KINDS: dict[type[Message], Kind] = {Status: Kind.STATUS, Grant: Kind.GRANT, Room: Kind.ROOM}
_ADAPTERS: dict[Kind, TypeAdapter[Message]] = {
    kind: TypeAdapter(shape) for shape, kind in KINDS.items()
}


def encode(message: Message | Entry) -> bytes:
    body: bytes = msgpack.packb(message)
    return body


def decode(kind: Kind, body: bytes) -> Message:
    try:
        return _ADAPTERS[kind].validate_python(msgpack.unpackb(body, use_list=False), strict=True)
    except (ValueError, TypeError):
        raise DropError("bad_message") from None
