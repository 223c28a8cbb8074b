"""A folder as one stream: the listing's length in 8 bytes, the listing, then each file's bytes."""

import os
from pathlib import Path
from typing import Annotated, BinaryIO, NamedTuple

import msgpack
from pydantic import Field, TypeAdapter

from protocol.errors import InputError, RunError
from protocol.limits import MAX_QUEUE_BYTES
from protocol.wire.messages import why_unsafe

_LENGTH_BYTES = 8
_CHUNK = 2**20
MAX_DEPTH = 128


class Item(NamedTuple):
    """A folder comes before what it holds."""

    parts: Annotated[tuple[str, ...], Field(min_length=1, max_length=MAX_DEPTH)]
    size: Annotated[int, Field(ge=0)] | None
    """None for a folder."""
    executable: bool


def pack_listing(items: list[Item]) -> bytes:
    listing: bytes = msgpack.packb(items)
    if len(listing) > MAX_QUEUE_BYTES:
        raise InputError("the folder has too many files; send an archive of it")
    return len(listing).to_bytes(_LENGTH_BYTES, "big") + listing


def unpack(stream: BinaryIO, size: int, folder: Path) -> None:
    """Write the tree into `folder`, which must not exist yet. Nothing can land outside it."""
    length = int.from_bytes(stream.read(_LENGTH_BYTES), "big")
    try:
        listing = msgpack.unpackb(stream.read(min(length, MAX_QUEUE_BYTES)), use_list=False)
        items = TypeAdapter(tuple[Item, ...]).validate_python(listing, strict=True)
    except (ValueError, TypeError):
        raise RunError("its folder listing is malformed") from None
    if _LENGTH_BYTES + length + sum(item.size or 0 for item in items) != size:
        raise RunError("its folder listing does not match its size")
    for part in (part for item in items for part in item.parts):
        if problem := why_unsafe(part):
            raise RunError(f"a name in its folder is refused because {problem}")
    is_folder: dict[tuple[str, ...], bool] = {(): True}
    for item in items:
        if item.parts in is_folder or not is_folder.get(item.parts[:-1]):
            raise RunError("its folder listing is not a tree")
        is_folder[item.parts] = item.size is None

    folder.mkdir()
    for item in items:
        path = folder.joinpath(*item.parts)
        if item.size is None:
            path.mkdir()
            continue
        with path.open("xb") as file:
            for start in range(0, item.size, _CHUNK):
                file.write(stream.read(min(_CHUNK, item.size - start)))
        if item.executable:
            mode = path.stat().st_mode
            path.chmod(mode | (mode & 0o444) >> 2)
    # In a pass of its own, so that one flush of the journal serves many files.
    for item in (item for item in items if item.size):
        descriptor = os.open(folder.joinpath(*item.parts), os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
