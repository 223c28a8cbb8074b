"""The compiled inner loops of encoding and decoding. Only the destination and the codec load them.

The callers own the arrays and say what is in them.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from protocol.arrays import Flags, Ints, Words
from protocol.code.jit import Table, kernel
from protocol.code.symbols import MASK_BITS
from protocol.streams import FIRST_MIXER, GOLDEN, SECOND_MIXER


@kernel
def distinct(
    states: Ints, starts: Ints, bounds: Ints, first_lane: int, taken: Flags, picks: Ints
) -> None:
    """Floyd's sampling, as `streams.distinct` describes it."""
    for row in range(len(states)):
        start, count = starts[row], starts[row + 1] - starts[row]
        for place in range(count):
            word = np.uint64(first_lane + place + 1) * GOLDEN + np.uint64(states[row])
            word = (word ^ word >> np.uint64(30)) * FIRST_MIXER
            word = (word ^ word >> np.uint64(27)) * SECOND_MIXER
            top = bounds[row] - count + place
            pick = np.int64((word ^ word >> np.uint64(31)) >> np.uint64(32)) * (top + 1) >> 32
            picks[start + place] = top if taken[pick] else pick
            taken[picks[start + place]] = True
        for place in range(count):
            taken[picks[start + place]] = False


@kernel
def _xor(target: Words, row: int, source: Words, other: int) -> None:
    into, taken = target[row], source[other]
    for word in range(len(taken)):
        into[word] ^= taken[word]


@kernel
def _copy(target: Words, row: int, source: Words, other: int) -> None:
    into, taken = target[row], source[other]
    for word in range(len(into)):
        into[word] = taken[word]


@kernel
def _gather(target: Words, row: int, source: Words, picks: Ints, start: int, stop: int) -> None:
    """XOR in several rows, four at a time: the cost is waiting for memory, and waits overlap."""
    into = target[row]
    while start + 4 <= stop:
        first, second = source[picks[start]], source[picks[start + 1]]
        third, fourth = source[picks[start + 2]], source[picks[start + 3]]
        for word in range(len(first)):
            into[word] ^= first[word] ^ second[word] ^ third[word] ^ fourth[word]
        start += 4
    if start + 2 <= stop:
        first, second = source[picks[start]], source[picks[start + 1]]
        for word in range(len(first)):
            into[word] ^= first[word] ^ second[word]
        start += 2
    if start < stop:
        _xor(target, row, source, picks[start])


@kernel
def xor_groups(symbols: Words, starts: Ints, values: Ints, sums: Words) -> None:
    """XOR each group of symbols into the start of its row of `sums`."""
    for row in range(len(starts) - 1):
        _gather(sums, row, symbols, values, starts[row], starts[row + 1])


@kernel
def xor_masked(symbols: Words, masks: Ints, sums: Words) -> None:
    """XOR each symbol into the rows of `sums` that its mask names, by way of 32 buckets."""
    buckets = np.zeros((MASK_BITS // 5 * 32, symbols.shape[1]), np.uint64)
    for symbol in range(len(masks)):
        for part in range(MASK_BITS // 5):
            _xor(buckets, part * 32 + (masks[symbol] >> 5 * part & 31), symbols, symbol)
    for bucket in range(len(buckets)):
        for bit in range(5):
            if bucket >> bit & 1:
                _xor(sums, bucket // 32 * 5 + bit, buckets, bucket)


@kernel
def substitute(
    values: Words, homes: Ints, starts: Ints, columns: Ints, rows: Ints, pivots: Ints
) -> None:
    """In order, XOR the rest of each equation into its pivot. Symbol n is row `homes[n]`."""
    picks = np.empty(64, np.int64)
    for step in range(len(rows)):
        row, pivot, count = rows[step], pivots[step], 0
        for edge in range(starts[row], starts[row + 1]):
            picks[count] = homes[columns[edge]]
            count += columns[edge] != pivot
            if count == len(picks):
                _gather(values, homes[pivot], values, picks, 0, count)
                count = 0
        _gather(values, homes[pivot], values, picks, 0, count)


@kernel
def peel(
    new_starts: Ints,
    new_columns: Ints,
    new_rights: Words,
    rows: int,
    starts: Ints,
    columns: Ints,
    rights: Words,
    unknowns: Ints,
    missing: Ints,
    heads: Ints,
    links: Table,
    known: Flags,
    odd: Flags,
    order: Ints,
    pivots: Ints,
    solved: int,
    targets: int,
    is_data: Flags,
) -> tuple[int, int, int]:
    """Add equations one by one, peeling after each, until `targets` more data symbols are known.

    Peeled equations go to `order` and their symbols to `pivots`, from index `solved` on.
    Returns how many equations were taken, how many are stored, and how many symbols are known.
    """
    ripple = np.empty(len(unknowns), np.int64)
    taken = 0
    while taken < len(new_starts) - 1 and targets > 0:
        fresh = new_columns[new_starts[taken] : new_starts[taken + 1]]
        taken += 1
        for column in fresh:  # A symbol that comes twice cancels.
            odd[column] = not odd[column]
        end, count, which = starts[rows], 0, 0
        for column in fresh:
            if odd[column]:
                odd[column] = False
                columns[end] = column
                if not known[column]:
                    links[end, 0], links[end, 1] = rows, heads[column]
                    heads[column] = end
                    count, which = count + 1, which ^ column
                end += 1
        if count == 0:
            continue
        _copy(rights, rows, new_rights, taken - 1)
        starts[rows + 1], unknowns[rows], missing[rows] = end, count, which
        ripple[0], waiting = rows, int(count == 1)
        rows += 1
        while waiting:
            waiting -= 1
            row = ripple[waiting]
            if unknowns[row] != 1:
                continue
            column = missing[row]
            known[column], order[solved], pivots[solved] = True, row, column
            solved += 1
            targets -= is_data[column]
            edge = heads[column]
            while edge >= 0:
                row, edge = links[edge, 0], links[edge, 1]
                unknowns[row] -= 1
                missing[row] ^= column
                if unknowns[row] == 1:
                    ripple[waiting] = row
                    waiting += 1
    return taken, rows, solved


@kernel
def triangulate(
    starts: Ints,
    columns: Ints,
    unknowns: Ints,
    missing: Ints,
    settled: Flags,
    order: Ints,
    pivots: Ints,
    inactive: Ints,
) -> tuple[int, int]:
    """Peel on as if some symbols were known, and list those in `inactive`.

    When peeling stalls, it inactivates the symbol that stands in the most equations with two
    unknowns. Returns the numbers of pivots and of inactive symbols, or -1 if those do not fit.
    """
    # Each symbol's equations, side by side: walking the peeler's linked lists is much slower.
    ends = np.zeros(len(settled) + 2, np.int32)
    for column in columns[: starts[len(unknowns)]]:
        ends[column + 2] += 1
    ends = np.cumsum(ends).astype(np.int32)
    holders = np.empty(ends[-1], np.int32)
    for row in range(len(unknowns)):
        for column in columns[starts[row] : starts[row + 1]]:
            holders[ends[column + 1]] = row
            ends[column + 1] += 1

    pairs = np.zeros(len(settled), np.int32)
    # A queue of symbols for each count of pairs. Counts go stale, and are checked when popped.
    tops = np.full(64, -1, np.int64)
    entries = np.empty((len(settled) + 2 * len(unknowns), 2), np.int32)
    ripple = np.empty(len(unknowns), np.int64)
    for row in range(len(unknowns)):
        if unknowns[row] == 2:
            for column in columns[starts[row] : starts[row + 1]]:
                pairs[column] += 1
    used, left = 0, 0
    for column in range(len(settled)):
        if not settled[column]:
            level = min(pairs[column], 63)
            entries[used, 0], entries[used, 1], tops[level] = column, tops[level], used
            used, left = used + 1, left + 1

    solved, parked, waiting = 0, 0, 0
    while left:
        if waiting:
            waiting -= 1
            row = ripple[waiting]
            if unknowns[row] != 1:
                continue
            column = missing[row]
            order[solved], pivots[solved] = row, column
            solved += 1
        else:
            level = 63
            while tops[level] < 0:
                level -= 1
            column, tops[level] = entries[tops[level], 0], entries[tops[level], 1]
            if settled[column]:
                continue
            if parked == len(inactive):
                return solved, -1
            inactive[parked] = column
            parked += 1
        settled[column] = True
        left -= 1
        for row in holders[ends[column] : ends[column + 1]]:
            unknowns[row] -= 1
            missing[row] ^= column
            if unknowns[row] == 1:
                ripple[waiting] = row
                waiting += 1
            elif unknowns[row] == 2:
                for other in columns[starts[row] : starts[row + 1]]:
                    if not settled[other]:
                        pairs[other] += 1
                        level = min(pairs[other], 63)
                        entries[used, 0], entries[used, 1], tops[level] = other, tops[level], used
                        used += 1
    return solved, parked


@kernel
def absorb(vectors: Words, basis: Words, history: Words, slots: Ints, room: int) -> int:
    """Add bit vectors to an echelon basis, in which row b has b as its lowest bit.

    `slots` gets the row that each vector became, or -1 if it was dependent. `history[b]` marks
    the rows that were XORed into row b. Stops after `room` new rows; returns the vectors taken.
    """
    one, width = np.uint64(1), basis.shape[1]
    used = np.zeros((1, width), np.uint64)
    for index in range(len(vectors)):
        if room == 0:
            return index
        vector = vectors[index]
        slots[index], used[0] = -1, 0
        for bit in range(len(basis)):
            word, mask = bit >> 6, one << np.uint64(bit & 63)
            if not vector[word] & mask:
                continue
            if not basis[bit, word] & mask:
                _copy(basis, bit, vectors, index)
                _copy(history, bit, used, 0)
                slots[index] = bit
                room -= 1
                break
            _xor(vectors, index, basis, bit)
            used[0, word] |= mask
    return len(vectors)


@kernel
def xor_marked(values: Words, marks: Words, sequence: Ints) -> None:
    """For each row in `sequence`, XOR in the other rows that its bit vector in `marks` names."""
    one, picks = np.uint64(1), np.empty(len(values), np.int64)
    for row in sequence:
        count = 0
        for word in range(marks.shape[1]):
            bits = marks[row, word]
            while bits:
                lowest = bits & (~bits + one)
                bits ^= lowest
                other = word * 64 + np.int64(trailing_zeros(lowest))  # type: ignore[call-arg]
                if other != row:
                    picks[count] = other
                    count += 1
        _gather(values, row, values, picks, 0, count)
