"""The decoder of one block, for all the sources that were mixed in it."""

from collections.abc import Mapping

import numpy as np

from protocol.arrays import Flags, Ints, Ragged, Words, starts_of
from protocol.code.compiled import COMPILED
from protocol.code.encoder import SourceCode, packet_ids
from protocol.code.inactivation import Elimination
from protocol.code.packets import Packets, split_members
from protocol.code.peeling import Peeler
from protocol.code.precode import Precode
from protocol.code.rules import source_classes
from protocol.config import Config

_MOST_INACTIVE = 16384
"""Past this the dense system takes minutes, and the decoder peels on until it is smaller."""


class BlockDecoder:
    """Peels as packets arrive. With inactivation, it ends at the packet that gives full rank.

    `sizes` is {source: data symbols}. With `words` = 0 it tracks no payloads.
    """

    def __init__(self, config: Config, block: int, sizes: Mapping[int, int], words: int) -> None:
        self.sizes = dict(sizes)
        self.data_symbols = sum(sizes.values())
        self.received = 0
        self._config = config
        self._code = SourceCode(config, block, sizes, source_classes(config), COMPILED)
        self._firsts = starts_of(self._code.lengths)
        self._owners = np.repeat(np.arange(len(config.sources)), self._code.lengths)
        is_data = np.zeros(len(self._owners), bool)
        for source in sizes:
            is_data[self._columns(source)] = True
        room = len(is_data) if config.code.precode else len(is_data) * 3 // 2
        self._peeler = Peeler(is_data, words, room + 2048)
        self.peeled = np.zeros(len(config.sources), np.int64)
        """For each source, the data symbols that peeling has found."""

        self._dense: list[tuple[int, Ints]] = []
        if config.code.precode:
            for source, size in sizes.items():
                precode = Precode.of(
                    config.seed, config.sources[source].name, block, size, COMPILED
                )
                first, sparse = int(self._firsts[source]), precode.sparse
                self._dense.append((first, precode.dense))
                zeros = np.zeros((len(sparse), words), np.uint64)
                self._peeler.add(Ragged(sparse.starts, sparse.values + first), zeros)
        self._elimination: Elimination | None = None
        self._next_attempt = self.data_symbols
        """Full rank takes at least as many packets as there are data symbols."""

    @property
    def complete(self) -> bool:
        elimination = self._elimination
        return not self._peeler.data_missing or (
            elimination is not None and not elimination.deficit
        )

    @property
    def shortfall(self) -> int:
        """A lower bound on the packets still needed."""
        if self._elimination is not None:
            return self._elimination.deficit
        return max(1, self.data_symbols - self.received)

    @property
    def useful(self) -> int:
        """Grows with each packet that might have told the decoder something."""
        return self._peeler.rows

    @property
    def hopeless(self) -> bool:
        """True when far more unsolved equations have piled up than any working code leaves."""
        symbols = len(self._owners)
        most_edges = min(512 * symbols + 2**22, 2**30)
        return self._peeler.rows > 16 * symbols + 65536 or self._peeler.edges > most_edges

    @property
    def inactivated(self) -> int:
        return 0 if self._elimination is None else len(self._elimination.inactive)

    def add(self, packets: Packets, payloads: Words | None = None) -> int:
        """Take packets until the block is complete, and say how many that was."""
        members = packets.members
        sources, numbers = split_members(members.values)
        ids = packet_ids(self._config, numbers, packets.relays[members.rows])
        neighbours = self._code.neighbours(sources, ids)
        columns = neighbours.values + np.repeat(self._firsts[sources], neighbours.lengths)
        return self.add_equations(Ragged(neighbours.starts[members.starts], columns), payloads)

    def add_equations(self, equations: Ragged, payloads: Words | None = None) -> int:
        if payloads is None:
            payloads = np.empty((len(equations), 0), np.uint64)
        peeler, inactivation = self._peeler, self._config.code.inactivation
        taken, solved = 0, peeler.solved
        while taken < len(equations) and not self.complete and not self.hopeless:
            stop = len(equations)
            if inactivation:  # Never past the first packet that could give full rank.
                stop = min(stop, taken + max(self.shortfall, self._next_attempt - self.received))
            rows = peeler.rows
            count = peeler.add(equations.span(taken, stop), payloads[taken:stop])
            taken, self.received = taken + count, self.received + count
            if self._elimination is not None:
                self._elimination.add(np.arange(rows, peeler.rows))
            elif inactivation and self.received >= self._next_attempt and peeler.data_missing:
                self._elimination = self._eliminate()
                if self._elimination is None:
                    self._next_attempt = self.received + self.data_symbols // 50
        found = peeler.pivots[solved : peeler.solved]
        owners = self._owners[found[peeler.is_data[found]]]
        self.peeled += np.bincount(owners, minlength=len(self.peeled))
        return taken if self.complete else len(equations)

    def recovered(self, *, thorough: bool = False) -> Ints:
        """For each source, the data symbols that can be had now.

        Before K packets that is what peeling found, unless `thorough` asks for an elimination.
        """
        if self._elimination is None and not thorough:
            return self.peeled.copy()
        known = self._known(self._final_elimination()) & self._peeler.is_data
        return np.bincount(self._owners[known], minlength=len(self.peeled))

    def peeled_symbols(self, source: int) -> Words:
        """A copy of the data of a source that peeling has finished."""
        return self._peeler.symbols(self._columns(source))

    def finish(self) -> dict[int, tuple[Words, Flags]]:
        """Each source's data symbols, and which of them are right. This uses the decoder up."""
        elimination = self._final_elimination()
        known = self._known(elimination)
        symbols = self._peeler.symbols(slice(None)) if elimination is None else elimination.solve()
        return {
            source: (symbols[self._columns(source)], known[self._columns(source)])
            for source in self.sizes
        }

    def _columns(self, source: int) -> slice:
        return slice(self._firsts[source], self._firsts[source] + self.sizes[source])

    def _eliminate(self) -> Elimination | None:
        most = min(max(4096, len(self._owners) // 8), _MOST_INACTIVE)
        return Elimination.start(self._peeler, self._dense, most)

    def _final_elimination(self) -> Elimination | None:
        if not self._config.code.inactivation or not self._peeler.data_missing:
            return None
        return self._elimination or self._eliminate()

    def _known(self, elimination: Elimination | None) -> Flags:
        return self._peeler.known if elimination is None else elimination.determined()
