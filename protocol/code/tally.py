"""The measurements of a run, taken on the packets in the order that the destination takes them."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from protocol.arrays import Ints, Words
from protocol.code.packets import Packets
from protocol.config import Config

if TYPE_CHECKING:  # Importing it loads Numba, which only the destination needs.
    from protocol.code.decoder import BlockDecoder


@lru_cache(maxsize=256)
def packets_at(overhead: float, symbols: int) -> int:
    """ceil(overhead × K), for the decimal that was written and not its nearest binary float."""
    return math.ceil(Fraction(repr(overhead)) * symbols)


def checkpoint_overhead(index: int) -> float:
    """The reception overheads at which the curve is sampled: every 0.02 up to 3, then 5% apart."""
    return round(index * 0.02 if index <= 150 else 3 * 1.05 ** (index - 150), 2)


class Checkpoint(NamedTuple):
    overhead: float
    """The nominal reception overhead, from `checkpoint_overhead`."""
    rounds: int
    recovered: list[int]
    """Data symbols, by source."""


class Tally:
    """Counts packets into a decoder up to the stop, and keeps the trace and the erasure curve."""

    def __init__(self, config: Config, symbols: int, recovered: Callable[[], Ints]) -> None:
        self.symbols = symbols
        """K. It grows if a source joins late."""
        self.received = 0
        self.first_round = 1
        self.startup_rounds: int | None = None
        """The rounds that passed before the first packet that arrived."""
        self.curve: list[Checkpoint] = []
        self.degrees: Counter[int] = Counter()
        self._config, self._recovered = config, recovered
        self._trace = hashlib.sha256()
        self._latest = np.zeros(len(config.relays), np.int64)
        self._earliest: dict[int, int] = {}
        self._passed_last_round = False

    @property
    def trace(self) -> str:
        return self._trace.hexdigest()

    @property
    def rounds(self) -> int:
        """N. In `fresh`, which has no rounds, the packet numbers that all relays used."""
        if self._config.in_rounds:
            return max(0, int(self._latest.max()) - self.first_round + 1)
        return sum(max(0, int(self._latest[r]) - first + 1) for r, first in self._earliest.items())

    @property
    def last_round(self) -> int | None:
        """The round after which `stop.transmission_overhead` ends the run."""
        overhead = self._config.transmission_overhead
        if overhead is None or self._config.pace or not self._config.in_rounds:
            return None
        return self.first_round - 1 + packets_at(overhead, self.symbols)

    @property
    def stopped(self) -> bool:
        """Whether an overhead in the scenario's `stop` has been reached."""
        config, sent = self._config, self._config.transmission_overhead
        if self._passed_last_round or self._room() <= 0:
            return True
        if sent is None or config.pace or config.in_rounds:
            return False
        return self.rounds >= packets_at(sent, self.symbols)

    def joined(self, relay: int, number: int) -> None:
        """Note the first packet number of a relay that the destination asked for."""
        self._earliest.setdefault(relay, number)

    def pass_rounds(self, last: int) -> None:
        """Note that every packet up to this round has been fed."""
        if self.last_round is not None and last >= self.last_round and not self.stopped:
            self._latest[:] = self.last_round
            self._passed_last_round = True

    def feed(self, decoder: "BlockDecoder", packets: Packets, payloads: Words | None = None) -> int:
        """Decode packets until the block is complete or the run stops. Say how many were taken."""
        end = len(packets)
        if self.last_round is not None:
            end = int(np.searchsorted(packets.numbers, self.last_round, side="right"))
        taken = 0
        while taken < end and not decoder.complete and not self.stopped:
            stop = taken + min(end - taken, self._room(), self._until_checkpoint())
            part = packets.span(taken, stop)
            count = decoder.add(part, None if payloads is None else payloads[taken:stop])
            self.count(part.span(0, count))
            taken += count
        return taken

    def count(self, packets: Packets) -> None:
        """Record packets as received. Called directly for those that no decoder wants."""
        packets = packets.span(0, min(len(packets), max(0, self._room())))
        if not len(packets):
            return
        if self.startup_rounds is None:
            self.startup_rounds = int(packets.numbers[0]) - self.first_round
        self.received += len(packets)
        np.maximum.at(self._latest, packets.relays, packets.numbers)
        members, lengths = packets.members, packets.members.lengths
        self.degrees.update({d: n for d, n in enumerate(np.bincount(lengths).tolist()) if n})

        heads = members.starts[:-1] + 2 * np.arange(len(packets))
        record = np.empty(len(members.values) + 2 * len(packets), ">u8")
        record[heads], record[heads + 1] = packets.numbers, packets.relays << 32 | lengths
        record[np.arange(len(members.values)) + 2 * members.rows + 2] = members.values
        self._trace.update(record.data)

        recovered = None
        while self.symbols and self.received >= self._next_checkpoint():
            recovered = recovered or self._recovered().tolist()
            overhead = checkpoint_overhead(len(self.curve) + 1)
            self.curve.append(Checkpoint(overhead, self.rounds, recovered))

    def _room(self) -> int:
        overhead = self._config.reception_overhead
        return 2**62 if overhead is None else packets_at(overhead, self.symbols) - self.received

    def _next_checkpoint(self) -> int:
        return packets_at(checkpoint_overhead(len(self.curve) + 1), self.symbols)

    def _until_checkpoint(self) -> int:
        return max(1, self._next_checkpoint() - self.received)
