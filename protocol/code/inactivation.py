"""Inactivation decoding: Gaussian elimination, but only on the few symbols that block peeling.

Peeling goes on as if some inactive symbols were known. Every other symbol is then a known payload
plus a combination of the inactive ones, and the equations left over form a small dense system.
Rank is tracked on bits alone. Payloads are touched once, in `solve`.
"""

import numpy as np

from protocol.arrays import Flags, Ints, Words
from protocol.code import kernels
from protocol.code.compiled import xor_rows
from protocol.code.peeling import Peeler
from protocol.code.stripes import DenseChecks, Triangle


def _unit_vectors(count: int, rows: Ints) -> Words:
    """`count` bit vectors, all zero but that rows[b] has bit b."""
    bits = np.arange(len(rows))
    vectors = np.zeros((count, -(-len(rows) // 64)), np.uint64)
    vectors[rows, bits >> 6] = np.uint64(1) << (bits & 63).astype(np.uint64)
    return vectors


class Elimination:
    """The dense system behind a stalled `Peeler`, which later equations can be added to."""

    @classmethod
    def start(cls, peeler: Peeler, dense: DenseChecks, most: int) -> "Elimination | None":
        """None if it would take more than `most` inactive symbols."""
        rows, pivots = np.empty((2, len(peeler.known)), np.int64)
        inactive = np.empty(most, np.int64)
        solved, parked = kernels.triangulate(
            peeler.starts, peeler.columns,
            peeler.unknowns[: peeler.rows].copy(), peeler.missing[: peeler.rows].copy(),
            peeler.known.copy(), rows, pivots, inactive,
        )  # fmt: skip
        if parked < 0:
            return None
        return cls(peeler, dense, rows[:solved], pivots[:solved], inactive[:parked])

    def __init__(
        self, peeler: Peeler, dense: DenseChecks, rows: Ints, pivots: Ints, inactive: Ints
    ) -> None:
        self._peeler, self.inactive = peeler, inactive
        self._triangle = Triangle(peeler, dense, rows, pivots, inactive)
        units = _unit_vectors(len(inactive), np.arange(len(inactive)))
        self._vectors, dense_sums = self._triangle.spread(units)
        """For each symbol, the inactive symbols that it depends on."""
        self._basis, self._history = np.zeros((2, len(inactive), self._vectors.shape[1]), np.uint64)
        self._slots: list[int] = []
        """The rows of the basis, in the order in which they were filled."""
        self._origins: list[int] = []
        """The equation behind each: a row of the peeler, or ~n for the n-th dense check."""

        spare = peeler.unknowns[: peeler.rows] > 0
        spare[rows] = False
        self._absorb(dense_sums, ~np.arange(len(dense_sums)))
        self.add(np.flatnonzero(spare))

    @property
    def deficit(self) -> int:
        """How many more independent equations give full rank."""
        return len(self.inactive) - len(self._slots)

    def add(self, rows: Ints) -> None:
        """Take in these equations of the peeler."""
        self._absorb(xor_rows(self._vectors, self._peeler.equations(rows)), rows)

    def determined(self) -> Flags:
        """Which symbols every solution agrees on: those that ML decoding recovers."""
        if not self.deficit:
            return np.ones(len(self._vectors), bool)
        free = np.setdiff1d(np.arange(len(self.inactive)), self._slots)
        kernel = _unit_vectors(len(self.inactive), free)
        kernels.xor_marked(kernel, self._basis, np.arange(len(kernel))[::-1].copy())
        settled: Flags = ~np.any(self._triangle.spread(kernel)[0], axis=1)
        return settled

    def solve(self) -> Words:
        """One solution, which is right wherever `determined` is. It overwrites the equations."""
        slots, origins = np.array(self._slots, np.int64), np.array(self._origins, np.int64)
        sparse = origins >= 0
        rows = origins[sparse]

        def inactive_from(residues: Words) -> Words:
            values = np.zeros((len(self.inactive), residues.shape[1]), np.uint64)
            values[slots[~sparse]] = residues[~origins[~sparse]]
            values[slots[sparse]] = residues[len(residues) - len(rows) :]
            kernels.xor_marked(values, self._history, slots)
            kernels.xor_marked(values, self._basis, np.arange(len(values))[::-1].copy())
            return values

        return self._triangle.solve(rows, inactive_from)

    def _absorb(self, vectors: Words, origins: Ints) -> None:
        slots = np.full(len(vectors), -1, np.int64)
        kernels.absorb(vectors, self._basis, self._history, slots, self.deficit)
        self._slots += slots[slots >= 0].tolist()
        self._origins += origins[slots >= 0].tolist()
