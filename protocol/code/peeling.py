"""The peeling decoder: an equation with one unknown symbol gives that symbol."""

import numpy as np

from protocol.arrays import Flags, Ints, Ragged, Words
from protocol.code import kernels
from protocol.code.symbols import aligned_rows


def _grown(array: "np.typing.NDArray[np.generic]", used: int, length: int) -> "np.ndarray":
    larger = np.empty((length, *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger


class Peeler:
    """Equations over GF(2), each a list of symbols (columns) and the payload that they XOR to.

    An equation with no unknown symbol on arrival is dropped. The others are kept whole, for
    inactivation. With `words` = 0 there are no payloads, and only the statistics are real.
    """

    def __init__(self, is_data: Flags, words: int, room: int) -> None:
        """`room` is for the equations that are expected. It grows if more come."""
        count = len(is_data)
        self.is_data = is_data
        self.homes = np.zeros(count, np.int64)
        """For each known symbol, the equation that gave it, whose payload has become the symbol."""
        self.known = np.zeros(count, bool)
        self.data_missing = int(is_data.sum())
        self.solved = 0
        self.pivots = np.empty(count, np.int64)
        """The first `solved` are the known symbols, in the order in which they were found."""
        self._order = np.empty(count, np.int64)
        self._odd = np.zeros(count, bool)
        self.heads = np.full(count, -1, np.int64)
        """For each symbol, its latest edge: an index into `columns`."""

        self.rows = 0
        self.starts = np.zeros(room + 1, np.int64)
        self.rights = aligned_rows(room, words)
        self.unknowns = np.empty(room, np.int64)
        self.missing = np.empty(room, np.int64)
        """For each equation, the XOR of its unknown columns: with one left, that column."""
        self.columns = np.empty(8 * room, np.int64)
        self.links = np.empty((8 * room, 2), np.int32)
        """For each edge, its equation and the same symbol's edge before it."""

    @property
    def edges(self) -> int:
        return int(self.starts[self.rows])

    def equations(self, rows: Ints) -> Ragged:
        return Ragged(self.starts[: self.rows + 1], self.columns).take(rows)

    def symbols(self, columns: slice) -> Words:
        """A copy of these symbols. Those that are not known hold anything."""
        return self.rights.take(self.homes[columns], axis=0)

    def add(self, equations: Ragged, rights: Words) -> int:
        """Take equations until all data is known, and say how many that was.

        A row of `rights` may be longer than a symbol, and the rest of it is ignored.
        """
        self._make_room(self.rows + len(equations), self.edges + len(equations.values))
        before = self.solved
        taken, self.rows, self.solved = kernels.peel(
            equations.starts, equations.values, rights,
            self.rows, self.starts, self.columns, self.rights, self.unknowns, self.missing,
            self.heads, self.links, self.known, self._odd,
            self._order, self.pivots, self.solved, self.data_missing, self.is_data,
        )  # fmt: skip
        rows, found = self._order[before : self.solved], self.pivots[before : self.solved]
        self.homes[found] = rows
        kernels.substitute(self.rights, self.homes, self.starts, self.columns, rows, found)
        self.data_missing -= int(self.is_data[found].sum())
        return taken

    def restore_payloads(self, solved: int) -> None:
        """Give back their payloads to the equations peeled since `solved` symbols were known."""
        rows, found = (a[solved : self.solved][::-1].copy() for a in (self._order, self.pivots))
        kernels.substitute(self.rights, self.homes, self.starts, self.columns, rows, found)

    def _make_room(self, rows: int, edges: int) -> None:
        if rows > len(self.unknowns):
            rows *= 2
            self.starts = _grown(self.starts, self.rows + 1, rows + 1)
            self.rights = _grown(self.rights, self.rows, rows)
            self.unknowns = _grown(self.unknowns, self.rows, rows)
            self.missing = _grown(self.missing, self.rows, rows)
        if edges >= 2**31:
            raise MemoryError("the peeler counts its edges in 32 bits")
        if edges > len(self.columns):
            self.columns = _grown(self.columns, self.edges, 2 * edges)
            self.links = _grown(self.links, self.edges, 2 * edges)
