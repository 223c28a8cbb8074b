"""docs/protocol.md is exact: its vectors hold, and a source written from it is understood."""

import functools
import hashlib
import itertools
import operator
import random
import re
import socket
import struct
import tomllib
import zlib
from pathlib import Path

import msgpack
import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from hypothesis import given
from hypothesis import strategies as st

import bdlt
from bdlt.scenario.building import build_config
from protocol import streams
from protocol.code.encoder import SourceCode
from protocol.code.precode import Precode
from protocol.wire import messages
from protocol.wire.datagram import Header, Kind, Wire
from protocol.wire.members import pack_members, unpack_members
from protocol.wire.seal import Seal
from tests.code.helpers import ragged
from tests.support import plain
from tests.support.scenarios import generated

OMEGA = {1: 0.05, 2: 0.5, 3: 0.4, 4: 0.05}


@pytest.fixture(scope="module")
def vectors():
    text = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
    return tomllib.loads(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])


def plain_datagram(kind, sender, receiver, session, block, number, body):
    header = struct.pack(">BHHQ", kind, sender, receiver, session)
    header += block.to_bytes(3) + number.to_bytes(5)
    start = msgpack.packb([1, header, body, bytes(4)])[:-4]
    return start + zlib.crc32(start).to_bytes(4, "little")


def plain_trace(scenario):
    """Algorithm 3 in lockstep, with the relays taking turns."""
    seed, code, loss = scenario["seed"], scenario["code"], scenario["loss"]
    sources, relays = scenario["sources"], [relay["name"] for relay in scenario["relays"]]
    symbols = sum(source["symbols"] for source in sources)
    shares = {index: source["symbols"] / symbols for index, source in enumerate(sources)}
    gamma, received = {int(degree): p for degree, p in code["relay_degrees"].items()}, []
    for index, relay in enumerate(relays):
        arrivals = [
            [not plain.erased(seed, s["name"], relay, n, loss["source_relay"]) for s in sources]
            for n in range(1, 3 * symbols)
        ]
        pick = functools.partial(plain.picked_sources, seed, relay, gamma=gamma, shares=shares)
        for n, members in plain.relay_packets("overwrite", code["buffer"], arrivals, pick).items():
            lost = plain.erased(seed, relay, "destination", n, loss["relay_destination"])
            if plain.turn(seed, n, len(relays)) == index and not lost:
                received.append([n, index << 32 | len(members), *(s << 38 | r for s, r in members)])
    words = itertools.chain(*sorted(received)[:symbols])
    return hashlib.sha256(b"".join(word.to_bytes(8) for word in words)).hexdigest()


def test_the_generators_vectors(vectors):
    stated = vectors["generator"]
    key = streams.stream_key(*stated["seed_and_labels"])
    state = streams.step(key, np.array([1]))
    assert int(stated["key"], 16) == key == plain.key(*stated["seed_and_labels"])
    assert int(stated["state_1"], 16) == state[0] == plain.step(int(key), 1)
    assert stated["lanes_0_to_2"] == streams.draw(state, np.arange(3)).tolist()
    picks = streams.distinct(state, np.array([5]), np.array([6]), 1).values.tolist()
    assert stated["distinct_5_of_6_from_lane_1"] == picks == plain.distinct(int(state[0]), 5, 6, 1)


def test_the_codes_vectors(vectors):
    stated, scenario = vectors["code"], vectors["scenario"]
    config = build_config(bdlt.load_scenario(scenario))
    ours = SourceCode(config, 0, {0: 60}, 4).neighbours(np.zeros(5, np.int64), np.arange(1, 6))
    by_hand = [plain.neighbours(7, "north", 0, 60, 4, OMEGA, n) for n in range(1, 6)]
    assert stated["north_rounds_1_to_5"] == ours.tolist() == by_hand

    precode, checks = Precode.of(7, "north", 0, 6), plain.precode_equations(7, "north", 0, 6)
    assert stated["north_sparse_checks_if_k_were_6"] == precode.sparse.tolist()
    assert precode.sparse.tolist() == [sorted(check) for check in checks[:-20]]
    assert stated["its_first_dense_check"] == np.flatnonzero(precode.dense & 1).tolist()
    assert stated["its_first_dense_check"] == sorted(checks[-20])
    assert stated["fingerprint"] == config.fingerprint.hex()
    assert stated["trace"] == bdlt.simulate(scenario)["trace"] == plain_trace(scenario)


def test_the_datagrams_vectors(vectors):
    stated, session = vectors["datagrams"], 0x1122334455667788
    header, body = Header(Kind.DATA, 0, 2, session), np.frombuffer(b"bdlt", np.uint8)[None]
    data = Wire().build(header, np.array([5]), body).tobytes()
    assert stated["data"] == data.hex() == plain_datagram(0, 0, 2, session, 0, 5, b"bdlt").hex()

    sealed = Wire(Seal(bytes(range(32)))).build(header, np.array([5]), body).tobytes()
    assert stated["sealed"] == sealed.hex()
    _, _, secret, count = msgpack.unpackb(sealed)
    key = HKDF(SHA256(), 32, session.to_bytes(8), b"bdlt wire 1").derive(bytes(range(32)))
    assert AESGCM(key).decrypt(bytes(4) + count, secret, sealed[: sealed.index(secret)]) == b"bdlt"

    fields = [[session, 0, 0, b"", b""], 9, 9, 1000, 3, True, [], [], b"\x01", b"\x01", [None]]
    assert stated["halt"] == plain_datagram(2, 2, 0, 99, 0, 12, msgpack.packb(fields)).hex()
    (frame,) = Wire().parse(np.frombuffer(bytes.fromhex(stated["halt"]), np.uint8)[None])
    grant = messages.decode(frame.header.kind, frame.bodies.tobytes())
    assert (grant.limit, grant.delivered, grant.halt) == (9, b"\x01", messages.Halt(None))


def test_the_members_vector(vectors):
    pairs, stated = [(0, 5), (2, 300)], bytes.fromhex(vectors["datagrams"]["members"])
    members = ragged([[source << 38 | number for source, number in pairs]])
    assert stated == plain.members(pairs, 4, 3) == pack_members(members, 4, 3).tobytes()


@given(st.data(), st.integers(1, 512), st.integers(1, 9), st.integers(0, 38))
def test_members_of_any_size_come_back_from_a_batch(data, sources, width, bits):
    pair = st.tuples(st.integers(0, sources - 1), st.integers(1, max(1, 2**bits - 1)))
    packets = data.draw(
        st.lists(st.lists(pair, min_size=1, max_size=width), min_size=1, max_size=5)
    )
    members = [[source << 38 | number for source, number in pairs] for pairs in packets]
    rows = pack_members(ragged(members), width, sources)
    alone = [plain.members(pairs, width, sources) for pairs in packets]
    assert [bytes(row) for row in rows] == [a.ljust(max(map(len, alone)), b"\0") for a in alone]
    good, unpacked = unpack_members(rows, width, sources)
    assert good.all()
    assert unpacked.tolist() == members


def test_a_source_written_from_the_document_delivers_its_file(daemons):
    daemons.plan(generated([300], seed=7, symbol_bits=64), proxy=False)
    daemons.start("r1", "destination")
    host, port = daemons.scenario["relays"][0]["address"].split(":")
    data = random.Random(1).randbytes(2400)
    symbols, entry = struct.unpack(">300Q", data), ["a", 2400, 300, hashlib.sha256(data).digest()]
    echo, fingerprint, clock, passed, halt = 0, b"", 0, 1, None
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(0.1)

        def send(kind, number, body):
            sock.sendto(plain_datagram(kind, 0, 1, 42, 0, number, body), (host, int(port)))

        for sequence in range(1, 100_000):
            status = [[echo, 0, 0, b"", fingerprint], passed, passed - 1, clock, 0, b""]
            status += [[[0, [*entry, False], None]], False, False, halt is not None]
            send(1, sequence, msgpack.packb(status))
            if halt is not None or daemons.processes["r1"].poll() is not None:
                break
            try:
                _, header, body, _ = msgpack.unpackb(sock.recv(2048))
            except TimeoutError:
                continue
            greeting, start, limit, clock, *_, halt = msgpack.unpackb(body)
            echo, fingerprint = int.from_bytes(header[5:13]), greeting[4]
            for number in range(max(passed, start), limit):
                chosen = (symbols[n] for n in plain.neighbours(7, "s1", 0, 300, 8, OMEGA, number))
                send(0, number, functools.reduce(operator.xor, chosen).to_bytes(8))
            passed = max(passed, limit)
    assert halt == [None]
    assert daemons.wait() == {"r1": 0, "destination": 0}
    assert (daemons.out / "files" / "s1" / "a").read_bytes() == data
