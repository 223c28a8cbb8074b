"""Earlier runs, the key, names from the wire, and whom the proxy serves."""

import numpy as np
import pytest

from protocol.wire.datagram import SEALED_CHECK, SESSION_BYTES, Header, Kind, Wire
from protocol.wire.messages import Announcement, Entry, Grant, Halt, Status, encode
from protocol.wire.seal import Seal
from tests.support.scenarios import generated, of_files
from tests.support.virtual import BLOCKS, ROUNDS, Network, Recording, kind_of

PRECODED = ROUNDS | {"precode": True}
SCHEMES = {
    "rounds": {"code": PRECODED},
    "fresh": {"code": BLOCKS},
    "paced rounds": {"code": PRECODED, "pace": 1000},
    "paced fresh": {"code": BLOCKS, "pace": 1000},
}


@pytest.fixture
def key_file(tmp_path):
    (tmp_path / "key").write_text("5a" * 32)
    return str(tmp_path / "key")


def replay(network, hops):
    for hop in hops:
        network.deliver(hop.receiver, hop.datagrams, hop.sender)


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
@pytest.mark.parametrize("direct", [False, True], ids=["proxy", "direct"])
def test_packets_of_an_earlier_run_with_other_files_do_nothing(tmp_path, key_file, scheme, direct):
    keys = {"symbol_bits": 64, "key_file": key_file if direct else None}
    scenario = of_files(tmp_path, [1600, 800], **keys, **scheme)
    earlier = Network(scenario, direct=direct)
    recording = Recording(earlier)
    earlier.finish().assert_success()

    (tmp_path / "s1.bin").write_bytes(bytes(range(200)) * 8)
    undisturbed = Network(scenario, direct=direct, run=1).finish()
    network = Network(scenario, direct=direct, run=1)
    network.start(*(name for name in earlier.outcomes if not name.startswith("s")))
    for _ in range(3):  # While the real sources are away, and for longer than a heartbeat.
        replay(network.wait(0.4), recording.hops)
    network.start("s1", "s2")
    for received in (1, 100):
        network.run_until(lambda n=received: network.received >= n)
        replay(network, recording.hops)
    network.finish().assert_success()
    if network.config.in_rounds and not network.config.pace:
        assert network.summary["trace"] == undisturbed.summary["trace"]


def forge(network, wire, sender, receiver, message):
    """What someone who has read all the traffic could send: every session is right."""
    machine, other = network.machines[sender], network.machines[receiver]
    if message is None:
        header = Header(Kind.DATA, machine.node, other.node, machine.identity.session)
        numbers = np.arange(100) + other.inflows[0].seen
        return wire.build(header, numbers, np.ones((100, min(other.body_sizes)), np.uint8))
    kind = Kind.GRANT if isinstance(message, Grant) else Kind.STATUS
    message = message._replace(greeting=machine.greeting(other.identity.session, 0))
    body = np.frombuffer(encode(message), np.uint8)[None]
    header = Header(kind, machine.node, other.node, machine.identity.session)
    return wire.build(header, np.array([machine.next_sequence()]), body)


def under_way(**keys):
    network = Network.of([300], 1, direct=True, code=PRECODED, **keys)
    network.capacity = 64
    return network.run_until(lambda: network.received > 20)


HALT = Grant(None, halt=Halt("forged"))


def test_without_a_key_someone_on_the_path_can_halt_a_node():
    network = under_way(timeout=1)
    network.deliver("r1", forge(network, Wire(), "destination", "r1", HALT), "stranger")
    assert network.finish().failures["r1"] == "forged"


@pytest.mark.parametrize(("other_key", "reason"), [(None, "not_sealed"), (bytes(32), "bad_seal")])
def test_with_a_key_nobody_else_can_add_data_or_halt_a_node(key_file, other_key, reason):
    network, wire = under_way(key_file=key_file), Wire(other_key and Seal(other_key))
    network.deliver("r1", forge(network, wire, "destination", "r1", HALT), "stranger")
    network.deliver("r1", forge(network, wire, "s1", "r1", None), "stranger")
    network.finish().assert_success()
    assert network.counters["r1"]["drops"] == {reason: 101}


@pytest.mark.parametrize("key", [None, bytes(32)], ids=["checksum", "key"])
def test_no_flipped_bit_goes_unnoticed(key):
    wire = Wire(key and Seal(key))
    datagram = wire.build(Header(Kind.DATA, 0, 1, 7), np.array([1]), np.ones((1, 20), np.uint8))
    assert wire.parse(datagram)[0].bodies.tolist() == [[1] * 20]
    flipped = datagram ^ np.packbits(np.eye(8 * datagram.size, dtype=np.uint8), axis=1)
    assert wire.parse(flipped) == []
    assert wire.drops.total() == 8 * datagram.size


@pytest.mark.parametrize("keyed", [False, True])
def test_only_a_key_keeps_the_contents_and_the_name_off_the_wire(tmp_path, key_file, keyed):
    (tmp_path / "minutes.txt").write_bytes(b"SECRET!!" * 100)
    scenario = generated([], code=PRECODED, symbol_bits=64, key_file=key_file if keyed else None)
    network = Network(scenario | {"sources": [{"file": str(tmp_path / "minutes.txt")}]})
    recording = Recording(network)
    network.finish().assert_success()
    seen = b"".join(hop.datagrams.tobytes() for hop in recording.hops)
    assert (b"SECRET!!" in seen, b"minutes.txt" in seen) == (not keyed, not keyed)
    assert b"\x5a" * 16 not in seen


def test_no_key_and_nonce_recur_across_restarts(key_file):
    network = Network.of([300], 1, direct=True, code=BLOCKS, key_file=key_file)
    network.capacity, recording = 64, Recording(network)
    for received, name in ((30, "s1"), (90, "r1"), (150, "destination")):
        network.run_until(lambda n=received: network.received > n).start(name)
    network.finish().assert_success()
    rows = [row for hop in recording.hops for row in hop.datagrams]
    uses = [(row[SESSION_BYTES].tobytes(), row[-SEALED_CHECK:].tobytes()) for row in rows]
    assert len({session for session, _ in uses}) == 6
    assert len(set(uses)) == len(uses)


def test_each_session_encrypts_with_a_key_of_its_own():
    def first_body(session):
        header, zeros = Header(Kind.DATA, 0, 1, session), np.zeros((1, 32), np.uint8)
        return Wire(Seal(bytes(32))).build(header, np.array([1]), zeros)[0, 31:63].tobytes()

    assert first_body(1) == first_body(1) != first_body(2)


@pytest.mark.parametrize(
    ("keyed", "hint"), [("s1", "another node has a key"), ("r1", "another has none")]
)
def test_a_node_that_differs_in_having_a_key_is_told_so(key_file, keyed, hint):
    network = Network.of([10], 1, timeout=1, direct=True)
    other = Network.of([10], 1, timeout=1, key_file=key_file)
    other.start(keyed)
    network.start()
    network.machines[keyed] = other.machines[keyed]
    assert hint in network.finish().failures["r1"]


UNSAFE = ["", ".", "..", "../up", "/etc/passwd", "a\\b", "a\0b", "\x1b[2J", "\x9b2J", "a\u202eb"]


@pytest.mark.parametrize("name", [*UNSAFE, "\U0001f600" * 255], ids=ascii)
@pytest.mark.parametrize("liar", ["s1", "r1"])
def test_an_unsafe_name_from_the_wire_never_reaches_the_store_or_a_terminal(name, liar):
    network = Network.of([8, 8], 1, loss=(0, 0), direct=True, code=BLOCKS)
    network.start()
    machine, entry = (
        network.machines[liar],
        Entry(0, Announcement(name, 64, 8, bytes(32), False), None),
    )
    honest = machine.status_for

    def lying(flow, status):
        status = honest(flow, status)
        return status._replace(entries=(entry, *(e for e in status.entries if e.source)))

    machine.status_for = lying
    network.finish().assert_delivered("s2")
    assert 0 not in network.disk.announced
    assert "source s1 failed: its file name is refused" in network.failures["destination"]
    assert all(text.isprintable() for _, text in [*network.notices, *network.failures.items()])


def test_reasons_from_the_wire_lose_their_control_codes():
    network = under_way(timeout=1)
    status = Status(None, entries=(Entry(0, None, "\x1b]0;x\x07\n"),))
    network.deliver("r1", forge(network, Wire(), "s1", "r1", status), "s1")
    assert network.finish().failures["destination"] == "source s1 failed: ?]0;x??"


@pytest.mark.parametrize(
    ("change", "origin", "reason"),
    [
        ({"receiver": 999}, "s1", "wrong_node"),
        ({"sender": 999}, "s1", "wrong_node"),
        ({"receiver": 2}, "s1", "wrong_node"),  # A source has no link to the destination.
        ({"receiver": 3}, "s1", "wrong_node"),
        ({"session": 5}, "s1", "unknown_session"),
        ({}, "stranger", "wrong_address"),
        ({}, "s1", None),
    ],
)
def test_the_proxy_forwards_only_between_the_scenarios_nodes(change, origin, reason):
    network = Network.of([300], 1, loss=(0, 0))
    proxy = network.run_until(lambda: network.received).machines["proxy"]
    header = Header(Kind.DATA, 0, 1, network.machines["s1"].identity.session)._replace(**change)
    datagram = Wire().build(header, np.array([1]), np.ones((1, 8), np.uint8))
    proxy.receive(datagram, (origin,), network.now)
    assert dict(proxy.wire.drops) == ({reason: 1} if reason else {})
    assert [sent.heard_from for sent in proxy.outbox] == ([] if reason else [("r1",)])


def test_a_message_replayed_from_elsewhere_does_not_divert_a_nodes_packets():
    network = Network.of([300], 1, loss=(0, 0))
    recording = Recording(network)
    proxy = network.run_until(lambda: network.received).machines["proxy"]
    network.wait(0.001)
    hops = [
        hop for hop in recording.hops if hop.receiver == "proxy" and hop.at < network.now - 0.0006
    ]
    for hop in hops:
        if kind_of(hop.datagrams) != Kind.DATA:
            proxy.receive(hop.datagrams, ("stranger",), network.now)
    for _, datagrams in recording.data("s1"):
        proxy.receive(datagrams, ("s1",), network.now)
    forwarded = [sent for sent in proxy.outbox if kind_of(sent.datagrams) != Kind.ROOM]
    assert {sent.heard_from for sent in forwarded} == {("r1",)}
