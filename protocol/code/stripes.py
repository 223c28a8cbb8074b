"""Works out the payloads of a triangular system, one cache line of every symbol at a time.

A block is far larger than the processor's cache, and each symbol is read about seven times. A
stripe of all its symbols nearly fits, so the XORs are listed once, as a program with no branches,
and that is run on one stripe after another.
"""

from collections.abc import Callable, Sequence

import numpy as np

from protocol.arrays import Ints, Ragged, Words, starts_of
from protocol.code.jit import LINE, Table, kernel, set_line
from protocol.code.peeling import Peeler
from protocol.code.symbols import MASK_BITS, aligned_rows

DenseChecks = Sequence[tuple[int, Ints]]
"""For each precoded source: its first column, and `Precode.dense`."""

_BUCKETS = MASK_BITS // 5 * 32
_LONG_STEPS = 6
_TILE = 16
"""Payloads that are cut or joined together, so that memory sees runs and not single lines."""


@kernel
def _write_program(
    starts: Ints, columns: Ints, rows: Ints, first: int, line_of: Ints, program: Table
) -> int:
    """Each step XORs three lines into a fourth. Line 0 is zero, and fills what is left over."""
    step = 0
    for index in range(len(rows)):
        row, target, place = rows[index], first + index, 4
        for edge in range(starts[row], starts[row + 1]):
            line = line_of[columns[edge]]
            if line != target:
                if place == 4:
                    program[step, 0], program[step, 2], program[step, 3] = target, 0, 0
                    step += 1
                    place = 1
                program[step - 1, place] = line
                place += 1
    return step


@kernel
def _cut(lines: Words, length: int, first: int, payloads: Words, rows: Ints) -> None:
    """Deal these payloads out to the stripes, which are `length` lines each, from line `first`."""
    width = payloads.shape[1]
    for start in range(0, len(rows), _TILE):
        for word in range(0, width, LINE):
            for index in range(start, min(start + _TILE, len(rows))):
                line = word // LINE * length + first + index
                if word + LINE <= width:
                    set_line(lines, line * LINE, payloads, (rows[index] * width + word,))
                else:
                    for offset in range(width - word):
                        lines[line, offset] = payloads[rows[index], word + offset]


@kernel
def _join(lines: Words, length: int, first: int, payloads: Words, rows: Ints) -> None:
    """Undo `_cut`."""
    width = payloads.shape[1]
    for start in range(0, len(rows), _TILE):
        for word in range(0, width, LINE):
            for index in range(start, min(start + _TILE, len(rows))):
                line = word // LINE * length + first + index
                if word + LINE <= width:
                    set_line(payloads, rows[index] * width + word, lines, (line * LINE,))
                else:
                    for offset in range(width - word):
                        payloads[rows[index], word + offset] = lines[line, offset]


@kernel
def _run(lines: Words, program: Table) -> None:
    for step in range(len(program)):
        target, a, b, c = program[step, 0], program[step, 1], program[step, 2], program[step, 3]
        set_line(lines, target * LINE, lines, (target * LINE, a * LINE, b * LINE, c * LINE))


@kernel
def _sum_dense(lines: Words, starts: Ints, members: Ints, sums: int, buckets: int) -> None:
    """As `symbols.xor_masked`, for each source. A member is a line's number and then its mask."""
    for source in range(len(starts) - 1):
        for bucket in range(buckets, buckets + _BUCKETS):
            set_line(lines, bucket * LINE, lines, (0,))
        for index in range(starts[source], starts[source + 1]):
            member = members[index]
            for part in range(MASK_BITS // 5):
                place = (buckets + part * 32 + (member >> 5 * part & 31)) * LINE
                set_line(lines, place, lines, (place, (member >> MASK_BITS) * LINE))
        for bucket in range(_BUCKETS):
            for bit in range(5):
                if bucket >> bit & 1:
                    place = (sums + source * MASK_BITS + bucket // 32 * 5 + bit) * LINE
                    set_line(lines, place, lines, (place, (buckets + bucket) * LINE))


def _eager(program: Table) -> Table:
    """The same steps, but a long equation takes in each line just after that is worked out.

    The precode's equations make two fifths of all the reads, and so find their lines cached.
    """
    targets = program[:, 0].astype(np.int64)
    long = np.flatnonzero(np.bincount(targets)[targets] > _LONG_STEPS)
    lines = np.sort(np.concatenate([targets[long] << 32 | program[long, n] for n in (1, 2, 3)]))
    lines &= 0xFFFFFFFF
    for place in range(3):
        program[long, 1 + place] = lines[place::3]
    moments = 2 * targets
    moments[long] = 2 * lines[2::3] + 1
    return program.take(np.sort(moments << 32 | np.arange(len(program))) & 0xFFFFFFFF, axis=0)


class Triangle:
    """The peeler's equations `rows` give the symbols `pivots`, in that order, from all the others.

    A stripe holds a zero, the inactive symbols, those that were known, the pivots, and then sums:
    of the dense checks, and of any other equations. Each starts as its equation's payload.
    """

    def __init__(
        self, peeler: Peeler, dense: DenseChecks, rows: Ints, pivots: Ints, inactive: Ints
    ) -> None:
        known = peeler.pivots[: peeler.solved]
        self._peeler, self._solved = peeler, peeler.solved
        self._rows = np.concatenate([peeler.homes[known], rows])
        self._columns = np.concatenate([inactive, known, pivots])
        self._line_of = line_of = np.empty(len(self._columns), np.int64)
        line_of[self._columns] = 1 + np.arange(len(line_of))
        self._sums = 1 + len(line_of)
        self._program = _eager(self._program_for(rows, self._sums - len(rows)))
        members = [np.sort(line_of[n : n + len(masks)] << MASK_BITS | masks) for n, masks in dense]
        starts = starts_of(np.array([len(own) for own in members], np.int64))
        self._dense = Ragged(starts, np.concatenate([line_of[:0], *members]))
        self._checks = len(dense) * MASK_BITS

    def spread(self, values: Words) -> tuple[Words, Words]:
        """Every symbol and the dense sums, if these are the inactive ones and payloads are 0."""
        stripes = self._stripes(values.shape[1], 0)
        stripes[:] = 0
        _deal(stripes, 1, values)
        for stripe in stripes:
            self._run_with_sums(stripe)
        symbols = np.empty((len(self._columns), values.shape[1]), np.uint64)
        _join(stripes.reshape(-1, LINE), stripes.shape[1], 1, symbols, self._columns)
        return symbols, _collect(stripes, self._sums, self._checks, values.shape[1])

    def solve(self, rows: Ints, inactive_from: Callable[[Words], Words]) -> Words:
        """Every symbol, in the place of the peeler's payloads.

        `inactive_from` gives the inactive symbols. It is told by how much the dense checks, and
        then the equations `rows`, would fail if those were 0.
        """
        peeler, sums, spare = self._peeler, self._sums, self._sums + self._checks
        peeler.restore_payloads(self._solved)
        words, first = peeler.rights.shape[1], sums - len(self._rows)
        stripes = self._stripes(words, len(rows))
        lines, length = stripes.reshape(-1, LINE), stripes.shape[1]
        stripes[:, :first] = stripes[:, sums:] = 0
        _cut(lines, length, first, peeler.rights, self._rows)
        _cut(lines, length, spare, peeler.rights, rows)

        scratch, checking = aligned_rows(length, LINE), self._program_for(rows, spare)
        for stripe in stripes:
            scratch[:] = stripe
            self._run_with_sums(scratch)
            _run(scratch, checking)
            stripe[sums:] = scratch[sums:]

        _deal(stripes, 1, inactive_from(_collect(stripes, sums, self._checks + len(rows), words)))
        for stripe in stripes:
            _run(stripe, self._program)
        _join(lines, length, 1, peeler.rights, self._columns)
        return peeler.rights[: len(self._columns)]

    def _stripes(self, words: int, equations: int) -> Words:
        length = self._sums + self._checks + equations + _BUCKETS | 1  # Odd, to spread the cache.
        count = -(-words // LINE)
        return aligned_rows(count * length, LINE).reshape(count, length, LINE)

    def _run_with_sums(self, stripe: Words) -> None:
        _run(stripe, self._program)
        dense = self._dense
        _sum_dense(stripe, dense.starts, dense.values, self._sums, len(stripe) - _BUCKETS)

    def _program_for(self, rows: Ints, first: int) -> Table:
        starts, columns = self._peeler.starts, self._peeler.columns
        steps = np.empty(((starts[rows + 1] - starts[rows]).sum() // 3 + len(rows), 4), np.int32)
        return steps[: _write_program(starts, columns, rows, first, self._line_of, steps)]


def _deal(stripes: Words, first: int, payloads: Words) -> None:
    _cut(stripes.reshape(-1, LINE), stripes.shape[1], first, payloads, np.arange(len(payloads)))


def _collect(stripes: Words, first: int, count: int, words: int) -> Words:
    payloads = np.empty((count, words), np.uint64)
    _join(stripes.reshape(-1, LINE), stripes.shape[1], first, payloads, np.arange(count))
    return payloads
