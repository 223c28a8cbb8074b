"""The code as docs/protocol.md states it, in plain integers and one step at a time.

It shares nothing with the product, so tests take their expected values from it.
"""

import hashlib
import itertools
import math

MASK = 2**64 - 1


def key(seed, *labels):
    text = "\0".join(map(str, (seed, *labels)))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")


def step(state, counter):
    word = (state + (counter + 1) * 0x9E3779B97F4A7C15) & MASK
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def draw(state, lane):
    return step(state, lane) >> 32


def below(state, lane, bound):
    return draw(state, lane) * bound >> 32


def choose(state, lane, weights):
    sums = list(itertools.accumulate(weights.values()))
    edges = zip(weights, sums, strict=True)
    return next(name for name, upto in edges if draw(state, lane) < int(upto / sums[-1] * 2**32))


def distinct(state, count, bound, first_lane):
    picks = []
    for place in range(count):
        top = bound - count + place
        pick = below(state, first_lane + place, top + 1)
        picks.append(top if pick in picks else pick)
    return picks


def neighbours(seed, name, block, length, classes, omega, packet):
    """Algorithm 2."""
    state, classes = step(key(seed, "source", name, block), packet), min(classes, length)
    members = range((packet - 1) % classes, length, classes)
    degree = min(choose(state, 0, omega), len(members))
    return [members[pick] for pick in distinct(state, degree, len(members), 1)]


def picked_sources(seed, relay, number, gamma, shares):
    """Steps 2 and 3 of Algorithms 1 and 3."""
    state = step(key(seed, "relay", relay), number)
    return sorted(choose(state, 2 + place, shares) for place in range(choose(state, 1, gamma)))


def erased(seed, sender, receiver, number, loss):
    return draw(step(key(seed, "link", sender, receiver), number), 0) < int(loss * 2**32)


def turn(seed, number, relays):
    return below(step(key(seed, "turn"), number), 0, relays)


def relay_packets(rule, slots, arrivals, pick):
    """Algorithm 1 or 3, round by round, as {round: [(source, round), ...]}."""
    buffers, sent = [[None] * slots for _ in arrivals[0]], {}
    for number, arrived in enumerate(arrivals, start=1):
        full, slot = all(all(buffer) for buffer in buffers), (number - 1) % slots
        for buffer in itertools.compress(buffers, arrived):
            if rule == "shift":
                buffer[:] = [number, *buffer[:-1]]
            else:
                buffer[slot] = number
        if full:
            sent[number] = [
                (source, buffers[source][depth if rule == "shift" else (slot - depth) % slots])
                for source, same in itertools.groupby(pick(number))
                for depth in range(min(slots, len(list(same))))
            ]
    return sent


def members(pairs, width, sources):
    """The bytes that name a relay packet's members, given as (source, number)."""
    values = [number * sources + source for source, number in pairs] + [0] * (width - len(pairs))
    planes = max(1, -(-max(values).bit_length() // 8))
    return bytes(value >> 8 * plane & 255 for plane in range(planes) for value in values)


def precode_equations(seed, name, block, size):
    """Each check as the set of symbols that XOR to zero, the check itself among them."""
    sparse = 3 + size // 50 + math.isqrt(2 * size)
    states = [step(key(seed, "precode", name, block), symbol) for symbol in range(size + sparse)]
    equations = [{size + check} for check in range(sparse)]
    for symbol in range(size):
        for check in distinct(states[symbol], 3, sparse, 1):
            equations[check].add(symbol)
    for bit in range(20):
        chosen = {symbol for symbol, state in enumerate(states) if draw(state, 0) >> 12 + bit & 1}
        equations.append(chosen | {size + sparse + bit})
    return equations


class Gauss:
    """Gauss-Jordan elimination over GF(2), with each row and each payload as one integer."""

    def __init__(self):
        self.rows = {}

    def add(self, symbols, payload=0):
        row = 0
        for symbol in symbols:
            row ^= 1 << symbol
        for pivot, (other, value) in self.rows.items():
            if row >> pivot & 1:
                row, payload = row ^ other, payload ^ value
        if row:
            pivot = row.bit_length() - 1
            for held, (other, value) in self.rows.items():
                if other >> pivot & 1:
                    self.rows[held] = (other ^ row, value ^ payload)
            self.rows[pivot] = (row, payload)

    def solved(self):
        return {pivot: value for pivot, (row, value) in self.rows.items() if row == 1 << pivot}


def peeled(equations):
    """The symbols that peeling finds."""
    odd = [{s for s in equation if equation.count(s) % 2} for equation in equations]
    known = set()
    while found := {min(left) for symbols in odd if len(left := symbols - known) == 1}:
        known |= found
    return known
