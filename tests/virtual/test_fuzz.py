"""A quick, seeded share of what `tests/fuzz.py` does."""

import random

from tests.support.fuzzing import Fuzzer


def test_damaged_datagrams_with_valid_checksums_raise_no_error_and_hang_no_node():
    fuzzer, dice = Fuzzer(), random.Random(1)
    while fuzzer.datagrams < 20_000:
        fuzzer.feed(dice.randbytes(400))
    fuzzer.finish()
    assert not fuzzer.network.machines
    deep = {"bad_message", "too_far_ahead", "bad_members", "duplicate", "wrong_size"}
    assert deep <= fuzzer.drops.keys()
    assert fuzzer.drops.total() < 0.9 * fuzzer.datagrams
