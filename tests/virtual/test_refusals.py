"""Every reason for dropping a datagram, and every limit on what a peer may ask for."""

import re
import tracemalloc
from pathlib import Path

import msgpack
import numpy as np
import pytest

from protocol import limits
from protocol.roles.peers import PACED_HORIZON
from protocol.wire.datagram import Header, Kind, Wire
from protocol.wire.messages import Announcement, Entry, Grant, Order, Status, encode
from protocol.wire.seal import Seal
from tests.support import plain
from tests.support.virtual import BLOCKS, FRESH, ROUNDS, Network

GUARANTEES = Path(__file__).parents[2] / "docs" / "guarantees.md"


class Neighbour:
    """Speaks for a node of a running network, with its session, to a node next to it."""

    def __init__(self, sender="s1", receiver="r1", sizes=(3000, 0), direct=True, **keys):
        self.network = network = Network.of(sizes, 1, loss=(0, 0), direct=direct, **keys)
        network.capacity = 64
        network.run_until(lambda: network.received)
        self.sender, self.receiver = network.machines[sender], network.machines[receiver]
        self.receiver.wire.drops.clear()

    @property
    def next(self):
        return self.receiver.inflows[0].seen

    def header(self, kind, **changes):
        header = Header(kind, self.sender.node, self.receiver.node, self.sender.identity.session)
        return header._replace(**changes)

    def raw(self, datagram):
        return self.send(np.frombuffer(datagram, np.uint8)[None])

    def data(self, numbers, body=None, wire=None, **changes):
        body = np.frombuffer(body or bytes(min(self.receiver.body_sizes)), np.uint8)
        bodies = np.broadcast_to(body, (len(numbers), len(body)))
        header = self.header(Kind.DATA)._replace(**changes)
        return self.send((wire or Wire()).build(header, np.array(numbers), bodies))

    def control(self, shape=Status, number=None, greeting=(), **fields):
        ours = self.sender.greeting(self.receiver.identity.session, 0)._replace(**dict(greeting))
        body = np.frombuffer(encode(shape(ours, **fields)), np.uint8)[None]
        header = self.header(Kind.STATUS if shape is Status else Kind.GRANT)
        numbers = np.array([number or self.sender.next_sequence()])
        return self.send(Wire().build(header, numbers, body))

    def send(self, datagrams):
        self.receiver.receive(datagrams, (self.sender.name,), self.network.now)
        return dict(self.receiver.wire.drops)


def envelope(version=1, check=4):
    return msgpack.packb([version, bytes(21), bytes(20), bytes(check)])


AT_A_RELAY = {
    "not_msgpack": lambda peer: peer.raw(b"\xc1" * 60),
    "bad_shape": lambda peer: peer.raw(msgpack.packb({"hello": 1})),
    "other_version": lambda peer: peer.raw(envelope(version=2)),
    "bad_checksum": lambda peer: peer.raw(envelope()),
    "sealed": lambda peer: peer.data([1], wire=Wire(Seal(bytes(32)))),
    "unknown_kind": lambda peer: peer.data([1], kind=9),
    "bad_message": lambda peer: peer.data([1], kind=Kind.STATUS),
    "other_run": lambda peer: peer.control(greeting={"run": b"another"}),
    "other_scenario": lambda peer: peer.control(greeting={"fingerprint": bytes(28)}),
    "wrong_node": lambda peer: peer.control(Grant),
    "unknown_session": lambda peer: peer.data([peer.next], session=5),
    "overtaken": lambda peer: peer.control(number=1),
    "wrong_size": lambda peer: peer.data([peer.next], b"short"),
    "too_far_ahead": lambda peer: peer.data([peer.receiver.inflows[0].limit]),
    "late": lambda peer: peer.data([0]),
    "duplicate": lambda peer: peer.data([peer.next - 1]),
}


@pytest.mark.parametrize("reason", AT_A_RELAY)
def test_a_bad_datagram_is_counted_under_its_reason_and_the_transfer_goes_on(reason):
    peer = Neighbour(sizes=[150], code=ROUNDS | {"precode": True})
    assert AT_A_RELAY[reason](peer) == {reason: 1}
    peer.network.finish().assert_success()


@pytest.mark.parametrize(
    ("source", "number", "reason"),
    [
        (0, 0, "bad_members"),
        (1, 0, "bad_members"),
        (0, limits.MAX_NUMBER + 1, "bad_members"),
        (1, 1, "unwanted_source"),
        (1, limits.MAX_NUMBER, "unwanted_source"),
    ],
)
def test_a_relay_packet_may_name_only_packets_that_can_exist(source, number, reason):
    peer = Neighbour("r1", "destination", code=FRESH, pace=1000)
    body = bytes(8) + plain.members([(source, number)], width=4, sources=2)
    assert peer.data([peer.next], body) == {reason: 1}


def test_a_paced_sender_may_jump_only_so_far():
    peer = Neighbour(pace=1000)
    assert peer.data([peer.next + PACED_HORIZON]) == {"too_far_ahead": 1}


@pytest.mark.parametrize(
    "fields",
    [
        {"limit": limits.MAX_NUMBER + 2},
        {"start": 0},
        {"orders": [Order(1, 2, 0)] * (limits.MAX_ORDERS + 1)},
        {"orders": [Order(1, 2, limits.MAX_BLOCKS)]},
        {"mixes": [(0, b"\1")] * (limits.MAX_OPEN_BLOCKS + 1)},
        {"known": bytes(limits.MAX_SOURCES // 8 + 1)},
        {"halt": ["x" * (limits.MAX_REASON_CHARACTERS + 1)]},
        {"go": 1},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_a_grant_past_a_limit_is_refused(fields):
    assert Neighbour("r1", "s1").control(Grant, **fields) == {"bad_message": 1}


@pytest.mark.parametrize(
    ("code", "size", "symbols", "words"),
    [
        (ROUNDS, 8 * (2**23 + 1), 2**23 + 1, "past the limit of 8388608"),
        (BLOCKS, 8 * (2**30 + 1), 2**30 + 1, f"past the limit of {2**30}"),
        (FRESH | {"block_symbols": 2**20}, 2**44 + 8, 2**41 + 1, f"past the limit of {2**41}"),
        (FRESH, 2**62, 1, "bytes but 1 symbols"),
    ],
)
def test_an_announced_size_past_a_limit_is_refused_at_once(code, size, symbols, words):
    network = Network.of([8, 8], 1, code=code)
    network.start()
    entries = (Entry(0, Announcement("big", size, symbols, bytes(32), False), None),)
    network.machines["s1"].status_for = lambda _, status: status._replace(entries=entries)
    network.finish().assert_delivered("s2")
    assert words in network.failures["destination"]
    assert network.now < network.config.timeout


FLOOD = {"symbol_bits": 8 * 60_000, "sizes": [40], "pace": 1000}


def flood(peer, **changes):
    """Offer twice what a queue may hold. Gives the drops, and the memory that stayed in use."""
    first, body = peer.next, bytes(FLOOD["symbol_bits"] // 8)
    tracemalloc.start()
    try:
        for start in range(first, first + 2 * limits.MAX_QUEUE_BYTES // len(body), 50):
            drops = peer.data(range(start, start + 50), body, **changes)
        return drops, tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("code", "changes", "reason"),
    [(ROUNDS, {}, "late"), (FRESH, {}, "queue_full"), (FRESH, {"session": 5}, "unknown_session")],
    ids=["staged rounds", "stock", "early data"],
)
def test_a_relays_queue_drops_what_is_past_its_bound(code, changes, reason):
    drops, held = flood(Neighbour(code=code, **FLOOD), **changes)
    assert drops[reason] > 1000
    assert held < 1.1 * limits.MAX_QUEUE_BYTES


def test_the_proxys_delay_line_drops_what_is_past_its_bound():
    peer = Neighbour("s1", "r1", direct=False, code=FRESH, **FLOOD)
    first, peer.receiver = peer.receiver, peer.network.machines["proxy"]
    peer.receiver.inflows = first.inflows
    peer.network.change_link("s1", "r1", delay=60)
    drops, held = flood(peer, receiver=first.node)
    assert drops["queue_full"] > 1000
    assert held < 1.1 * limits.MAX_QUEUE_BYTES


def test_the_docs_give_every_reason_and_every_limit():
    text = GUARANTEES.read_text()
    others = [
        "bad_members",
        "unwanted_source",
        "queue_full",
        "bad_seal",
        "not_sealed",
        "wrong_address",
    ]
    assert [reason for reason in [*AT_A_RELAY, *others] if f"`{reason}`" not in text] == []
    rows = re.findall(r"^\| `(\w+_\w+)` \| (?:2\^(\d+)|([\d,]+))( - 1)?", text, re.MULTILINE)
    stated = {
        name: (2 ** int(power) if power else int(digits.replace(",", ""))) - bool(less)
        for name, power, digits, less in rows
    }
    assert stated == {k: v for k, v in vars(limits).items() if k.startswith(("MAX_", "SAFE_"))}
