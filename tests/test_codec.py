"""`bdlt.Encoder` and `bdlt.Decoder`."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bdlt

DATA = random.Random(1).randbytes(30_000)


def packets_of(data=DATA, count=360, **settings):
    return bdlt.Encoder(data, **{"symbol_bytes": 100, "seed": 1} | settings).packets(0, count)


@given(st.integers(0, 3000), st.integers(1, 70), st.integers(0, 2**64 - 1), st.integers(0, 2**61))
def test_any_subset_in_any_order_and_any_number_of_calls_gives_the_data(size, width, seed, start):
    chance, needed = random.Random(seed), -(-size // width) + 30
    packets = bdlt.Encoder(DATA[:size], width, seed).packets(start, 2 * needed)
    chosen = chance.sample(packets, needed)
    chosen += chance.choices(chosen, k=needed)
    chance.shuffle(chosen)
    decoder, cut = bdlt.Decoder(size, width, seed), chance.randrange(len(chosen))
    assert decoder.add(chosen[:cut]) in (None, DATA[:size])
    assert decoder.add(iter(chosen[cut:])) == DATA[:size]
    assert decoder.add([]) == decoder.add(packets[:3]) == DATA[:size]


def test_a_packet_depends_on_its_number_alone():
    encoder = bdlt.Encoder(bytearray(DATA), symbol_bytes=100, seed=1)
    assert encoder.packets(start=7, count=3) + encoder.packets(10, 0) == packets_of()[7:10]
    assert {(type(packet), len(packet)) for packet in packets_of()} == {(bytes, 116)}


def test_it_gives_none_until_a_few_packets_more_than_there_are_symbols():
    spare = []
    for seed in range(30):
        decoder = bdlt.Decoder(len(DATA), 100, seed)
        packets = packets_of(seed=seed)
        assert decoder.add(packets[:299]) is None
        spare.append([decoder.add([packet]) for packet in packets[299:330]].index(DATA))
    assert sum(spare) / 30 < 4


def test_duplicates_alone_never_finish_and_do_no_harm():
    packets, decoder = packets_of(), bdlt.Decoder(len(DATA), 100)
    assert decoder.add(packets[:299] * 300) is None
    assert decoder.add(packets) == DATA


def test_long_data_goes_in_blocks_and_losing_every_other_packet_starves_none():
    data = random.Random(2).randbytes(100_000)
    packets = bdlt.Encoder(data, symbol_bytes=1).packets(0, 204_000)
    assert bdlt.Decoder(len(data), symbol_bytes=1).add(packets[::2]) == data


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda packet: packet[:-1], "too short, with 115 bytes and not 116"),
        (lambda packet: b"", "too short"),
        (lambda packet: packet + b"\0", "too long"),
        (lambda packet: bytes([packet[0] ^ 4]) + packet[1:], "damaged"),
        (lambda packet: "text", "not bytes"),
        (lambda packet: packets_of(seed=2)[0], "another size, symbol_bytes or seed"),
        (lambda packet: packets_of(DATA[::-1])[5], "other data"),
    ],
)
def test_a_bad_packet_is_refused_by_name_and_the_good_ones_are_kept(spoil, cause):
    packets, decoder = packets_of(), bdlt.Decoder(len(DATA), 100)
    packets[5] = spoil(packets[5])
    with pytest.raises(ValueError, match=cause):
        decoder.add(packets)
    assert decoder.add([]) == DATA


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda: bdlt.Encoder("text"), "data must be"),
        (lambda: bdlt.Encoder(DATA, symbol_bytes=0), "symbol_bytes must be from 1"),
        (lambda: bdlt.Encoder(DATA).packets(-1, 5), "start must be"),
        (lambda: bdlt.Encoder(DATA).packets(0, 2.5), "count must be a whole number"),
        (lambda: bdlt.Decoder(-1), "size must be"),
        (lambda: bdlt.Decoder(5).add(b"one packet"), "a list of packets"),
    ],
)
def test_misuse_names_the_argument(misuse, cause):
    with pytest.raises(bdlt.InputError, match=cause):
        misuse()
