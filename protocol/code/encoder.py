"""Algorithm 2: which symbols a source packet holds. Sources and the destination share this."""

from collections.abc import Mapping

import numpy as np

from protocol import streams
from protocol.arrays import Ints, Ragged, Words
from protocol.code import symbols as rows
from protocol.code.loops import PLAIN, Loops
from protocol.code.precode import Precode, coded_length
from protocol.config import Config
from protocol.limits import MAX_RELAYS


def packet_ids(config: Config, numbers: Ints, relays: int | Ints) -> Ints:
    """In rounds every relay hears the same packet. In `fresh` each gets packets of its own."""
    return numbers if config.in_rounds else numbers * MAX_RELAYS + relays


class SourceCode:
    """The LT code of one block of some sources, given as {source: data symbols}."""

    def __init__(
        self,
        config: Config,
        block: int,
        sizes: Mapping[int, int],
        classes: int,
        loops: Loops = PLAIN,
    ) -> None:
        """`classes` is D where Algorithm 2 applies, and 1 for a plain LT code."""
        count, self._loops = len(config.sources), loops
        self.lengths = np.zeros(count, np.int64)
        """For each source, its symbols with the precode's checks. Zero if it is not included."""
        self._keys = np.zeros(count, np.uint64)
        edges, degrees = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for source, size in sorted(sizes.items()):
            self.lengths[source] = length = coded_length(size, config.code.precode)
            name = config.sources[source].name
            self._keys[source] = streams.stream_key(config.seed, "source", name, block)
            distribution = config.code.source_degrees.sized(length)
            edges.append(distribution.edges + source * streams.DRAW_RANGE)
            degrees.append(distribution.values)
        # All the sources' tables stand end to end, so that one search serves any mix of them.
        self._edges, self._degrees = np.concatenate(edges), np.concatenate(degrees)
        self._classes = np.clip(self.lengths, 1, classes)
        self._one_class = classes == 1

    def neighbours(self, sources: Ints, packets: Ints) -> Ragged:
        """The symbols of each packet, numbered from 0 within its source.

        With C classes, class v holds the symbols v, v + C, v + 2C and so on. A source with fewer
        than D symbols has one class for each, and a degree is cut to the size of its class.
        """
        states = streams.step(self._keys[sources], packets)
        # Step 1: select a degree h from Ω.
        draws = streams.draw(states, 0) + sources * streams.DRAW_RANGE
        degrees = self._degrees[streams.choose(draws, self._edges)]
        # Step 2: determine the class v = mod(n - 1, D), counted from 0.
        classes = self._classes[sources]
        chosen = (packets - 1) % classes
        sizes = (self.lengths[sources] - chosen + classes - 1) // classes
        # Step 3: select h symbols uniformly from that class.
        picks = self._loops.distinct(states, np.minimum(degrees, sizes), sizes, 1)
        if self._one_class:
            return picks
        packet = picks.rows
        return Ragged(picks.starts, picks.values * classes[packet] + chosen[packet])


class BlockEncoder:
    """One block of one source's file, ready to give any packet."""

    def __init__(
        self,
        config: Config,
        source: int,
        block: int,
        size: int,
        classes: int,
        data: bytes | memoryview,
        loops: Loops = PLAIN,
    ) -> None:
        self._source = source
        self._code = SourceCode(config, block, {source: size}, classes)
        shape = (int(self._code.lengths[source]), rows.words_for(config.symbol_bytes))
        self.symbols = rows.aligned_rows(*shape)
        rows.cut(data, config.symbol_bits, self.symbols[:size])
        if config.code.precode:
            precode = Precode.of(config.seed, config.sources[source].name, block, size, loops)
            precode.fill(self.symbols, loops)

    def encode(self, packets: Ints) -> Words:
        """Algorithm 2, step 4: XOR the selected symbols."""
        sources = np.full(len(packets), self._source)
        return rows.xor_rows(self.symbols, self._code.neighbours(sources, packets))
