"""Array types, and `Ragged`: lists of different lengths held in two flat arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Octets = NDArray[np.uint8]
Words = NDArray[np.uint64]


def starts_of(lengths: Ints) -> Ints:
    """Where each of these lists starts when they are laid end to end, and then the total."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def spread(lengths: Ints) -> tuple[Ints, Ints]:
    """For lists of these lengths laid end to end: each item's list, and its place in that list."""
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return rows, np.arange(len(rows)) - starts_of(lengths)[rows]


def rank_among_equals(keys: Ints) -> Ints:
    """For each key, how many equal keys come before it."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    ranks = np.empty(len(keys), np.int64)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(ordered, ordered)
    return ranks


@dataclass(frozen=True, slots=True)
class Ragged:
    """Row `n` is `values[starts[n]:starts[n + 1]]`."""

    starts: Ints
    values: Ints

    @classmethod
    def from_rows(cls, rows: Ints, values: Ints, count: int) -> "Ragged":
        """Build `count` rows from each value's row, given in ascending order."""
        return cls(starts_of(np.bincount(rows, minlength=count)), values)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @property
    def rows(self) -> Ints:
        """The row of each value."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def span(self, start: int, stop: int) -> "Ragged":
        starts = self.starts[start : stop + 1]
        return Ragged(starts - starts[0], self.values[starts[0] : starts[-1]])

    def take(self, rows: Ints) -> "Ragged":
        lengths = self.lengths[rows]
        owner, place = spread(lengths)
        return Ragged(starts_of(lengths), self.values[self.starts[rows][owner] + place])

    def tolist(self) -> list[list[int]]:
        return [self.values[self.starts[n] : self.starts[n + 1]].tolist() for n in range(len(self))]
