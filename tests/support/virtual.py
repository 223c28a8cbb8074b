"""A network in virtual time whose destination writes to memory, where every byte is checked."""

import dataclasses
from collections import Counter
from typing import NamedTuple

import numpy as np

from bdlt.scenario.inputs import open_source
from bdlt.scenario.loading import load_scenario
from bdlt.simulation.virtual import VirtualNetwork
from protocol.wire.datagram import Kind
from tests.support.scenarios import G4, generated

ROUNDS = {"combining": "overwrite", "relay_degrees": G4}
FRESH = {"combining": "fresh"}
BLOCKS = {"combining": "fresh", "block_symbols": 64}


class Disk:
    """A `Store` that outlives the destination. Like a folder, it remembers whole blocks."""

    def __init__(self, scenario):
        streams = [open_source(scenario, source) for source in range(len(scenario.sources))]
        self.sent = [stream.read(range(stream.size)) for stream in streams]
        self.announced, self.layouts, self.bytes, self.blocks = {}, {}, {}, {}
        self.files = {}
        self.writes = Counter()

    def recall(self, source):
        return self.announced[source] if source in self.files else None

    def open(self, source, announcement, layout):
        if self.announced.get(source) != announcement:
            self.announced[source], self.layouts[source] = announcement, layout
            self.bytes[source], self.blocks[source] = bytearray(announcement.size), set()
        return set(self.blocks[source])

    def write(self, source, block, data):
        span = self.layouts[source].bytes_of(block)
        assert bytes(data) == self.sent[source][span.start : span.stop], "wrong data was decoded"
        self.salvage(source, span.start, data)
        self.blocks[source].add(block)
        self.writes[source, block] += 1

    def commit(self, source):
        assert self.bytes[source] == self.sent[source], "an unfinished file was committed"
        self.files[source] = bytes(self.bytes[source])

    def salvage(self, source, offset, data):
        self.bytes[source][offset : offset + len(data)] = data

    def close(self, *, resumable):
        pass


class Hop(NamedTuple):
    at: float
    sender: str
    receiver: str
    datagrams: np.ndarray


def kind_of(datagrams):
    return datagrams[0, 4]


def start_numbers_at(network, first):
    """As if every link had already carried this many packets."""
    for node in (machine for name, machine in network.machines.items() if name != "proxy"):
        for flow in node.outflows:
            flow.next = flow.limit = first
        for flow in node.inflows:
            flow.skip_to(first)


class Recording:
    """Everything that a network sends from now on."""

    def __init__(self, network):
        self.hops = []
        network.wiretap = lambda *hop: self.hops.append(Hop(network.now, *hop))

    def data(self, sender):
        own = (hop for hop in self.hops if hop.sender == sender)
        return [(hop.at, hop.datagrams) for hop in own if kind_of(hop.datagrams) == Kind.DATA]


class Network(VirtualNetwork):
    def __init__(self, scenario, **options):
        scenario = load_scenario(scenario)
        self.disk = Disk(scenario)
        super().__init__(scenario, lambda: self.disk, **options)

    @classmethod
    def of(cls, sizes, count=2, loss=(0.05, 0.1), code=ROUNDS, timeout=9, direct=False, **keys):
        """With `count` relays. Small symbols and a short time-out keep a test cheap."""
        keys["stop"] = {"timeout": timeout, **keys.get("stop", {})}
        return cls(generated(sizes, count, loss, code, symbol_bits=64) | keys, direct=direct)

    @property
    def received(self):
        destination = self.machines.get("destination")
        return destination.collector.tally.received if destination else 0

    @property
    def failures(self):
        return {name: end.failure for name, end in self.outcomes.items() if end.failure}

    def run_until(self, condition):
        """Start the nodes if need be, and run up to a moment that must come."""
        if not self.machines and not self.outcomes:
            self.start()
        self.run(condition, most_steps=300_000)
        assert condition(), f"the run ended first: {self.outcomes}"
        return self

    def wait(self, seconds):
        moment = self.now + seconds
        self.at(moment, lambda: None)
        return self.run_until(lambda: self.now >= moment)

    def finish(self):
        return self.run_until(lambda: not self.machines)

    def change_link(self, sender, receiver, **settings):
        proxy, ends = (
            self.machines["proxy"],
            tuple(map(self.config.names.index, (sender, receiver))),
        )
        proxy.change_link(ends, dataclasses.replace(proxy.links[ends].settings, **settings), "test")

    def link(self, sender, receiver):
        """What the proxy counted, once it has ended."""
        links = self.counters["proxy"]["links"]
        return next(link for link in links if (link["from"], link["to"]) == (sender, receiver))

    def assert_delivered(self, *names):
        for source, table in enumerate(self.scenario.sources):
            if not names or table.name in names:
                assert self.disk.files.get(source) == self.disk.sent[source], self.failures

    def assert_success(self):
        self.assert_delivered()
        assert self.summary["complete"]
        assert not self.failures
