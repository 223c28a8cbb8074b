"""The decoder against plain Gaussian elimination and plain peeling."""

import functools
import operator
import random

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from protocol.code.decoder import BlockDecoder
from protocol.code.encoder import BlockEncoder
from tests.code.helpers import config_of, ragged
from tests.support import plain

all_sizes = st.lists(st.integers(1, 70), min_size=1, max_size=3)
seeds = st.integers(0, 10**6)


def integers(rows):
    return [int.from_bytes(row.tobytes()) for row in rows]


class Case:
    """Random data, and random equations over it in which a symbol may come twice."""

    def __init__(self, sizes, seed, **code):
        self.words = words = (1, 1, 7, 8, 9, 19)[seed % 6]  # Around the 8 of a stripe.
        config = config_of(sizes, seed=seed, symbol_bits=64 * words, code=code)
        self.decoder = BlockDecoder(config, 0, dict(enumerate(sizes)), words)
        self.gauss, self.chance = plain.Gauss(), random.Random(seed)
        self.values, self.data = [], []
        for source, size in enumerate(sizes):
            first, content = len(self.values), self.chance.randbytes(8 * words * size)
            self.values += integers(BlockEncoder(config, source, 0, size, 1, content).symbols)
            self.data += range(first, first + size)
            if config.code.precode:
                for check in plain.precode_equations(seed, f"s{source + 1}", 0, size):
                    self.gauss.add(first + symbol for symbol in check)

    def equations(self, count):
        degrees = self.chance.choices([1, 2, 3, 4, 9], [3, 45, 20, 17, 15], k=count)
        return [self.chance.choices(range(len(self.values)), k=degree) for degree in degrees]

    def payload(self, equation):
        return functools.reduce(operator.xor, (self.values[symbol] for symbol in equation))

    def feed(self, equations):
        """In batches of random size. Says how many the decoder took."""
        taken = 0
        while taken < len(equations) and not self.decoder.complete:
            batch = equations[taken : taken + self.chance.choice([1, 2, 7, 500])]
            octets = bytearray().join(self.payload(e).to_bytes(8 * self.words) for e in batch)
            payloads = np.frombuffer(octets, np.uint64).reshape(len(batch), -1)
            taken += self.decoder.add_equations(ragged(batch), payloads)
        return taken

    def decoded(self):
        parts = self.decoder.finish().values()
        values = integers(np.concatenate([symbols for symbols, _ in parts]))
        known = np.concatenate([known for _, known in parts])
        return {column: values[index] for index, column in enumerate(self.data) if known[index]}

    def by_gauss(self):
        solved = self.gauss.solved()
        return {column: solved[column] for column in self.data if column in solved}


@given(all_sizes, seeds, st.booleans())
def test_it_gives_the_same_data_at_the_same_packet_as_gaussian_elimination(sizes, seed, precode):
    case, equations = Case(sizes, seed, precode=precode, inactivation=True), []
    while len(case.by_gauss()) < len(case.data):
        equations += case.equations(1)
        case.gauss.add(equations[-1], case.payload(equations[-1]))
    assert case.feed(equations + case.equations(20)) == len(equations)
    assert case.decoder.complete
    assert case.decoded() == case.by_gauss() == {n: case.values[n] for n in case.data}


@given(all_sizes, seeds, st.booleans(), st.floats(0.3, 1.1))
def test_stopped_early_it_recovers_just_what_gaussian_elimination_does(sizes, seed, precode, part):
    case = Case(sizes, seed, precode=precode, inactivation=True)
    equations = case.equations(int(part * sum(sizes)))
    for equation in equations:
        case.gauss.add(equation, case.payload(equation))
    case.feed(equations)
    assert case.decoder.recovered(thorough=True).sum() == len(case.by_gauss())
    assert case.decoded() == case.by_gauss()


@given(all_sizes, seeds, st.floats(0.5, 2.5))
def test_without_inactivation_it_recovers_just_what_peeling_does(sizes, seed, part):
    case = Case(sizes, seed)
    equations = case.equations(int(part * sum(sizes)))
    case.feed(equations)
    assert case.decoded() == {column: case.values[column] for column in plain.peeled(equations)}


def test_a_system_with_long_equations_and_more_inactive_symbols_than_a_stripe_has_bits_is_solved():
    case = Case([1000], 4, inactivation=True)
    equations = [case.chance.sample(range(1000), (11, 91)[n % 2]) for n in range(1100)]
    taken = case.feed(equations)
    for equation in equations[: taken - 1]:
        case.gauss.add(equation)
    assert len(case.gauss.rows) == 999
    assert case.decoder.inactivated > 512
    assert case.decoded() == dict(enumerate(case.values))
