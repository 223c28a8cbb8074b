"""Turns any bytes into damaged datagrams for the nodes of a running network.

Each one starts as a datagram that a node has just sent, and most get a valid checksum again, so
they have the right sessions and reach the state machines. Such a peer can ruin the transfer. It
must not raise an error, or keep a node running for ever.
"""

import io
import itertools
from collections import Counter

import msgpack
import numpy as np

from bdlt.scenario.loading import load_scenario
from bdlt.simulation.virtual import VirtualNetwork
from protocol.limits import MAX_BLOCKS, MAX_NUMBER
from protocol.wire.datagram import Kind, Wire
from tests.support.scenarios import generated
from tests.support.virtual import BLOCKS, ROUNDS, kind_of

SCHEMES = [
    {"code": code} | pace
    for code in (ROUNDS, BLOCKS, ROUNDS | {"combining": "shift", "precode": True})
    for pace in ({}, {"pace": 2000})
]
NUMBERS = [0, 1, 2, 3, 7, 64, 511, 512, 4096, 8192, 2**16, 2**20, MAX_BLOCKS - 1, 2**32]
NUMBERS += [MAX_NUMBER - 1, MAX_NUMBER, MAX_NUMBER + 1, 2**44, 2**63 - 1, 2**63, 2**64 - 1]
FILE = ["a.bin", 80, 80, bytes(32), False]
ODDITIES = [None, True, False, -1, 0.5, "", "../x", "\x1b[2J", "é" * 255, b"", b"\xff" * 64, {}, []]
ODDITIES += [[None], ["why"], [[0, FILE, None]], [[1, FILE, None]], [[0, None, "why"]]]
ODDITIES += [[[0, b"\x03"]], [[1, b"\x01"], [1, b"\xff"]], [[1, 2**20, 0]], [[9, 3, 1], [1, 99, 0]]]

_BATCHES_PER_NETWORK = 1000
_BATCHES_PER_STEP = 16


class Fuzzer:
    def __init__(self):
        self.datagrams = 0
        self.drops = Counter()
        self._wire = Wire()
        self._networks = itertools.count()
        self._scenarios = [
            load_scenario(
                generated([400, 90], 2, (0.1, 0.1), symbol_bits=8, stop={"timeout": 3}, **scheme)
            )
            for scheme in SCHEMES
        ]
        self.network = None

    def feed(self, data):
        stream = io.BytesIO(data)

        def take(count=1):
            return int.from_bytes(stream.read(count))

        while stream.tell() < len(data):
            if self.network is None or self._left <= 0 or not self.network.machines:
                self._begin()
            hops = list(self._latest)
            sender, receiver, _ = hop = hops[take() % len(hops)]
            if receiver in self.network.machines:
                datagrams = self._mutate(self._latest[hop], take)
                self.network.deliver(receiver, datagrams, sender)
                self.datagrams += len(datagrams)
            self._left -= 1
            if self._left % _BATCHES_PER_STEP == 0:
                self._step(1)

    def finish(self):
        """Leave the network alone, which must then end."""
        self.network.run(most_steps=200_000)

    def _begin(self):
        if self.network is not None:
            for machine in self.network.machines.values():
                self.drops.update(machine.wire.drops)
        number = next(self._networks)
        self.network = VirtualNetwork(
            self._scenarios[number % len(SCHEMES)], direct=number % 5 != 0, run=number
        )
        self._latest, self._left = {}, _BATCHES_PER_NETWORK
        self.network.capacity, self.network.wiretap = 64, self._remember
        self.network.job_seconds = 0.002 * (number % 7 == 0)
        self.network.start()
        self._step(2 + number % 9)
        if number % 11 % 4:  # Some are caught while they greet, and most in full flow.
            self.network.run(
                until=lambda: self.network.machines["destination"].collector.tally.received
            )

    def _step(self, count):
        steps = itertools.count()
        self.network.run(until=lambda: next(steps) >= count)

    def _remember(self, sender, receiver, datagrams):
        self._latest[sender, receiver, kind_of(datagrams)] = self._wire.parse(datagrams[-1:])[0]

    def _mutate(self, frame, take):
        how, header = (take() + 6) % 32, frame.header
        if how == 0:
            return _row(_damaged(frame.datagrams.tobytes(), take))
        numbers, bodies = frame.numbers, frame.bodies
        sender = self.network.machines.get(self.network.config.names[header.sender])
        if header.kind != Kind.DATA and sender is not None and how != 1:
            numbers = np.array([sender.next_sequence()])  # Or it would count as overtaken.
        if how <= 3:
            field = ("block", "block", "kind", "sender", "receiver", "session")[take() % 6]
            header = header._replace(**{field: take() % 8})
        elif how <= 5:
            bodies = _row(_damaged(bodies.tobytes(), take))
        elif header.kind == Kind.DATA:  # These come in batches, and each is damaged its own way.
            numbers = [_number(int(numbers[0]), take) for _ in range(how - 5)]
            numbers = np.array(numbers, np.uint64).view(np.int64)
            bodies = bodies.repeat(len(numbers), axis=0)
            for body in bodies if bodies.size else ():
                body[take() % len(body)] ^= 1 << take() % 8
        else:
            bodies = _row(msgpack.packb(_changed(msgpack.unpackb(bodies.tobytes()), take)))
        return self._wire.build(header, numbers, bodies)


def _row(raw):
    return np.frombuffer(raw, np.uint8)[None]


def _number(value, take):
    choice = take()
    return NUMBERS[choice % len(NUMBERS)] if choice < 63 else (value + choice // 3 - 40) % 2**64


def _damaged(raw, take):
    how, place = take() % 8, take() % (len(raw) + 1)
    if how == 0:
        return raw[:place]
    return raw[:place] + bytes([take()]) + raw[place + (how > 1) :]


def _changed(value, take):
    """`value` with one part changed, mostly to another of the same type."""
    choice = take()
    if choice >= 240 or value is None or value == []:
        return ODDITIES[take() % len(ODDITIES)]
    if isinstance(value, list):
        place = choice % len(value)
        return [*value[:place], _changed(value[place], take), *value[place + 1 :]]
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return _number(value, take)
    if isinstance(value, bytes):
        return _damaged(value, take)
    return value + chr(take())
