"""The destination's output folder.

    files/SOURCE/NAME            only ever a whole file whose hash has been checked
    partial/SOURCE/NAME.partial  what has come so far, each byte at its own offset
    partial/SOURCE/resume.json   which blocks of it are whole

A block reaches the disk before the resume state names it, so a crash at any moment is safe.
"""

import hashlib
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from nodes import folders
from nodes.content import CHUNK, OnDisk
from nodes.files import DRAFT_PREFIX, write_atomically, writing
from protocol.code.layout import Layout
from protocol.errors import InputError, RunError
from protocol.spans import Span, merged
from protocol.wire.messages import Announcement

_STATE = "resume.json"


class ResumeState(BaseModel):
    format: Literal[1] = 1
    name: str
    size: int
    symbols: int
    sha256: str
    folder: bool
    spans: list[Span] = []
    """The bytes of whole blocks."""
    finished: bool = False

    @property
    def announcement(self) -> Announcement:
        digest = bytes.fromhex(self.sha256)
        return Announcement(self.name, self.size, self.symbols, digest, self.folder)


def partial_path(source: str, name: str) -> Path:
    """Where the pieces of an unfinished file are, inside the output folder."""
    return Path("partial", source, name.encode()[:240].decode(errors="ignore") + ".partial")


def final_path(source: str, name: str) -> Path:
    return Path("files", source, name)


def already_there(path: Path, file: Announcement) -> bool:
    """Whether `path` holds this very file. Raises `RunError` if it holds anything else."""
    if not os.path.lexists(path):
        return False
    with suppress(InputError, RunError):
        present = OnDisk(path, 8)
        if present.size == file.size:
            found = present.announce()
            if (found.sha256, found.folder) == (file.sha256, file.folder):
                return True
    raise RunError(
        f"{path} already exists and is a different file; "
        "move it away or choose another output folder"
    )


def _contiguous(data: memoryview) -> memoryview:
    """One-byte symbols come as a strided view, which files and hashes refuse."""
    return data if data.c_contiguous else memoryview(data.tobytes())


class _Arrival:
    """One source's file on its way in."""

    def __init__(self, out: Path, source: str, state: ResumeState, layout: Layout) -> None:
        self.state, self.layout = state, layout
        self.final = out / final_path(source, state.name)
        self.partial = out / partial_path(source, state.name)
        self._digest, self._hashed = hashlib.sha256(), 0

    def blocks(self) -> set[int]:
        spans = self.state.spans
        return {
            block
            for block in range(self.layout.blocks if spans else 0)
            if any(
                a <= (span := self.layout.bytes_of(block)).start and span.stop <= b
                for a, b in spans
            )
        }

    def already_there(self) -> bool:
        return already_there(self.final, self.state.announcement)

    def put(self, offset: int, data: memoryview) -> None:
        self.partial.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.partial, os.O_WRONLY | os.O_CREAT, 0o666)
        length = os.fstat(descriptor).st_size
        try:
            while data:
                written = os.pwrite(descriptor, data, offset)
                data, offset = data[written:], offset + written
            os.fsync(descriptor)
        except OSError:
            with suppress(OSError):  # On a full disk, this leaves room for the result.
                os.ftruncate(descriptor, length)
            raise
        finally:
            os.close(descriptor)

    def add_block(self, span: range, data: memoryview) -> None:
        self.put(span.start, data)
        spans = self.state.spans = merged([*self.state.spans, (span.start, span.stop)])
        self.save()
        if span.start == self._hashed:
            self._digest.update(data)
            self._hashed = span.stop
        if spans[0][0] == 0:
            self._hash_up_to(spans[0][1])

    def commit(self) -> None:
        if not self.state.finished:
            self.put(0, memoryview(b""))  # An empty file has had no block.
            self._hash_up_to(self.state.size)
            if self._digest.hexdigest() != self.state.sha256:
                shutil.rmtree(self.partial.parent)
                raise RunError(
                    f"{self.state.name} does not match its SHA-256 and was discarded; it changed "
                    "while it was being sent, or its pieces were damaged here, so send it again"
                )
            if not self.already_there():
                self._install()
            self.state.finished = True
            self.save()
        self.partial.unlink(missing_ok=True)

    def save(self) -> None:
        write_atomically(self.partial.with_name(_STATE), self.state.model_dump_json())

    def _install(self) -> None:
        self.final.parent.mkdir(parents=True, exist_ok=True)
        if self.state.folder:
            tree = self.partial.with_name("unpacking")
            shutil.rmtree(tree, ignore_errors=True)
            try:
                with self.partial.open("rb") as stream:
                    folders.unpack(stream, self.state.size, tree)
                if not self.already_there():
                    tree.rename(self.final)
            finally:
                shutil.rmtree(tree, ignore_errors=True)
            return
        try:
            os.link(self.partial, self.final)  # Unlike a rename, this replaces nothing.
        except OSError:
            if not self.already_there():  # The file system has no hard links.
                self.partial.rename(self.final)

    def _hash_up_to(self, stop: int) -> None:
        with self.partial.open("rb") as file:
            file.seek(self._hashed)
            while self._hashed < stop and (chunk := file.read(min(CHUNK, stop - self._hashed))):
                self._digest.update(chunk)
                self._hashed += len(chunk)


class FolderStore:
    """The `Store` of `protocol.roles.holdings`, on disk."""

    def __init__(self, out: Path, sources: Sequence[str]) -> None:
        self._out, self._sources = out, sources
        self._arrivals: dict[int, _Arrival] = {}

    def recall(self, source: int) -> Announcement | None:
        state = self._saved(source)
        return state.announcement if state is not None and state.finished else None

    def open(self, source: int, announcement: Announcement, layout: Layout) -> set[int]:
        state = self._saved(source)
        if state is None or state.announcement != announcement:
            name, size, symbols, digest, folder = announcement
            state = ResumeState(
                name=name, size=size, symbols=symbols, sha256=digest.hex(), folder=folder
            )
        arrival = self._arrivals[source] = _Arrival(self._out, self._sources[source], state, layout)
        with writing(arrival.partial):
            there = arrival.already_there()
            if there and (state.finished or state.spans == [(0, state.size)]):
                state.finished = True
                return set(range(layout.blocks))
            held = arrival.partial.stat().st_size if arrival.partial.exists() else 0
            if state.finished or any(stop > held for _, stop in state.spans):
                state.finished, state.spans = False, []
            if not state.spans:
                arrival.partial.with_name(_STATE).unlink(missing_ok=True)
                arrival.partial.unlink(missing_ok=True)
            return arrival.blocks()

    def write(self, source: int, block: int, data: memoryview) -> None:
        arrival, data = self._arrivals[source], _contiguous(data)
        with writing(arrival.partial):
            arrival.add_block(arrival.layout.bytes_of(block), data)

    def commit(self, source: int) -> None:
        with writing(self._arrivals[source].final):
            self._arrivals[source].commit()

    def salvage(self, source: int, offset: int, data: memoryview) -> None:
        arrival = self._arrivals[source]
        # Blocks of another size may have left whole spans here, which the gaps would overwrite.
        stop = offset + len(data)
        kept = [(a, b) for a, b in arrival.state.spans if b <= offset or stop <= a]
        with writing(arrival.partial):
            if kept != arrival.state.spans:
                arrival.state.spans = kept
                arrival.save()
            arrival.put(offset, _contiguous(data))

    def close(self, *, resumable: bool) -> None:
        """A run that reached its stop leaves no state, so running it again repeats it."""
        for arrival in self._arrivals.values():
            with suppress(OSError):
                if not resumable:
                    arrival.partial.with_name(_STATE).unlink(missing_ok=True)
                for draft in arrival.partial.parent.glob(f"{DRAFT_PREFIX}*"):  # Left by a crash.
                    draft.unlink()
                arrival.partial.parent.rmdir()
        with suppress(OSError):
            (self._out / "partial").rmdir()

    def _saved(self, source: int) -> ResumeState | None:
        """State that cannot be read is as good as none: the blocks are fetched again."""
        path = self._out / "partial" / self._sources[source] / _STATE
        try:
            state = ResumeState.model_validate_json(path.read_bytes())
            return state if len(state.announcement.sha256) == 32 else None
        except (OSError, ValueError):
            return None
