"""What a source sends, as one stream of bytes: a file, a folder, or symbols made from the seed."""

import bisect
import hashlib
import itertools
import os
import stat
from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nodes import folders
from protocol import streams
from protocol.code.layout import symbols_in
from protocol.errors import InputError, RunError
from protocol.wire.messages import Announcement, printable, why_unsafe

CHUNK = 2**20
_FILES_PER_CHECK = 64


class Stream(ABC):
    size: int
    symbols: int

    @abstractmethod
    def announce(self) -> Announcement: ...

    @abstractmethod
    def read(self, span: range) -> bytes: ...

    @abstractmethod
    def check(self) -> None: ...

    def _sha256(self) -> bytes:
        digest = hashlib.sha256()
        for start in range(0, self.size, CHUNK):
            digest.update(self.read(range(start, min(start + CHUNK, self.size))))
        return digest.digest()


class Generated(Stream):
    def __init__(self, seed: int, name: str, symbols: int, symbol_bits: int) -> None:
        self._key = streams.stream_key(seed, "content", name)
        self.symbols, self.size = symbols, -(-symbols * symbol_bits // 8)
        self._spare_bits = -symbols * symbol_bits % 8

    def announce(self) -> Announcement:
        """Named after its hash, so that runs with other seeds can share an output folder."""
        digest = self._sha256()
        return Announcement(f"{digest.hex()[:12]}.bin", self.size, self.symbols, digest, False)

    def read(self, span: range) -> bytes:
        first, last = span.start // 8, -(-span.stop // 8)
        words = np.empty(last - first, "<u8")
        for start in range(first, last, 2**14):  # In pieces that stay in the cache.
            counters = np.arange(start, min(start + 2**14, last))
            words[start - first :][: len(counters)] = streams.step(self._key, counters)
        octets = words.view(np.uint8)[span.start - 8 * first :][: len(span)]
        if span and span.stop == self.size:
            octets[-1] &= 0xFF << self._spare_bits & 0xFF
        return octets.tobytes()

    def check(self) -> None:
        """It cannot change."""


class _File(NamedTuple):
    path: Path
    signature: tuple[int, int, int]


def _signature(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_size, status.st_mtime_ns, status.st_ino


class OnDisk(Stream):
    """A file, or a folder as its listing followed by its files. Raises `InputError` if unusable."""

    def __init__(self, path: Path, symbol_bits: int) -> None:
        self._files: list[_File] = []
        try:
            self._name, self._folder = path.name, path.is_dir()
            self._head = folders.pack_listing(self._scan(path, ())) if self._folder else b""
            if not self._folder:
                self._add(path)
        except OSError as error:
            problem = f"cannot read {error.filename}: {error.strerror}"
            raise InputError(printable(problem)) from None
        sizes = (file.signature[0] for file in self._files)
        self._starts = list(itertools.accumulate(sizes, initial=len(self._head)))
        self.size = self._starts[-1]
        self.symbols = symbols_in(self.size, symbol_bits)
        self._rota = itertools.cycle(self._files)

    def announce(self) -> Announcement:
        return Announcement(self._name, self.size, self.symbols, self._sha256(), self._folder)

    def read(self, span: range) -> bytes:
        pieces = [self._head[span.start : span.stop]] if span.start < len(self._head) else []
        index = max(0, bisect.bisect_right(self._starts, span.start) - 1)
        while index < len(self._files) and self._starts[index] < span.stop:
            file, first = self._files[index], self._starts[index]
            start, stop = max(span.start, first), min(span.stop, self._starts[index + 1])
            try:
                with file.path.open("rb") as handle:
                    handle.seek(start - first)
                    pieces.append(handle.read(stop - start))
            except OSError as error:
                raise RunError(f"cannot read {file.path.name}: {error.strerror}") from None
            self._check(file)
            if len(pieces[-1]) < stop - start:  # As the files of /sys are.
                raise RunError(f"{file.path.name} is shorter than its size says; send a copy of it")
            index += 1
        return b"".join(pieces)

    def check(self) -> None:
        for file in itertools.islice(self._rota, min(len(self._files), _FILES_PER_CHECK)):
            self._check(file)

    @staticmethod
    def _check(file: _File) -> None:
        try:
            unchanged = _signature(file.path.stat()) == file.signature
        except OSError:
            unchanged = False
        if not unchanged:
            raise RunError(f"{file.path.name} changed while it was being sent; send a copy of it")

    def _add(self, path: Path) -> os.stat_result:
        _check_name(path)
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a link to a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}, which cannot be sent; put a copy in its place")
        path.open("rb").close()
        self._files.append(_File(path, _signature(status)))
        return status

    def _scan(self, folder: Path, parts: tuple[str, ...]) -> list[folders.Item]:
        _check_name(folder)
        if len(parts) >= folders.MAX_DEPTH:
            raise InputError(
                f"{self._name} has more than {folders.MAX_DEPTH} levels; send an archive of it"
            )
        items = []
        for path in sorted(folder.iterdir()):
            inside = (*parts, path.name)
            if path.is_dir() and not path.is_symlink():
                items += [folders.Item(inside, None, False), *self._scan(path, inside)]
            else:
                status = self._add(path)
                items.append(folders.Item(inside, status.st_size, bool(status.st_mode & 0o100)))
        return items


def _check_name(path: Path) -> None:
    if problem := why_unsafe(path.name):
        raise InputError(
            f"{str(path)!r} cannot be sent under its name because {problem}; rename it"
        )
