"""The destination's way from packets to files: open blocks, decode them, and store what is done.

Block b of every source that is mixed in it shares one decoder. A source's block is stored as soon
as peeling has found all of it, and the rest when the decoder is complete or is closed.
"""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from protocol.arrays import Flags, Ints, Words
from protocol.code import symbols as rows
from protocol.code.layout import Layout, nominal_symbols
from protocol.code.packets import Packets
from protocol.code.tally import Tally
from protocol.limits import MAX_OPEN_BLOCKS
from protocol.roles.holdings import Holding, Store, byte_ranges, why_refused
from protocol.roles.machine import Machine
from protocol.wire.messages import Announcement

if TYPE_CHECKING:
    from protocol.code.decoder import BlockDecoder


def _load_decoder() -> "type[BlockDecoder]":
    """This compiles the kernels the first time, so it runs as a job."""
    from protocol.code.decoder import BlockDecoder

    return BlockDecoder


class Collector:
    def __init__(self, machine: Machine, store: Store) -> None:
        self._machine, self._config, self._store = machine, machine.config, store
        self.holdings: dict[int, Holding] = {}
        self.failures: dict[int, str] = {}
        self.decoders: dict[int, BlockDecoder] = {}
        """By block. The one fed longest ago comes first."""
        self.wanted: dict[int, set[int]] = {}
        """For each open block, the sources that it has yet to recover."""
        self.tally = Tally(self._config, 0, self.recovered)
        self.revision = 0
        """Grows whenever a block opens or closes, or a source's state changes."""
        self._symbols_closing = 0
        self._next_look: dict[int, int] = {}
        self._searched: tuple[int, set[int]] | None = None
        """The revision and the reachable sources with which `open_next` last looked."""
        self._decoder_type: type[BlockDecoder] | None = None
        machine.schedule(_load_decoder, partial(setattr, self, "_decoder_type"), machine.interrupt)

    def announce(self, source: int, announcement: Announcement) -> bool:
        """Take an announcement, and say whether this source's packets can be used."""
        beside = self.tally.symbols if self._config.in_rounds else 0
        if source in self.holdings:
            if self.holdings[source].announcement != announcement:
                self.fail(source, "it was started again with a file that has changed")
        elif problem := why_refused(self._config, announcement, beside):
            self.fail(source, problem)
        elif source not in self.failures:
            config, (_, size, symbols, _, _) = self._config, announcement
            layout = Layout(size, symbols, config.symbol_bits, config.code.block_symbols)
            self.holdings[source] = Holding(announcement, layout)
            self.tally.symbols += symbols
            work = partial(self._store.open, source, announcement, layout)
            self._machine.schedule(work, partial(self._opened, source), partial(self.fail, source))
        return source not in self.failures

    def recall(self, source: int) -> None:
        """A source that is missing may have left because an earlier start finished its file."""

        def found(announcement: Announcement | None) -> None:
            if announcement is not None and source not in self.holdings:
                self.announce(source, announcement)

        self._machine.schedule(
            partial(self._store.recall, source), found, partial(self.fail, source)
        )

    def fail(self, source: int, reason: str) -> None:
        if source not in self.failures and source not in self.delivered:
            self.failures[source] = reason
            self._machine.notices.append(f"source {self._config.names[source]} failed: {reason}")
            for block in list(self.wanted):
                self._settle(block, source)
            self.revision += 1

    @property
    def delivered(self) -> set[int]:
        return {source for source, holding in self.holdings.items() if holding.delivered}

    def open_next(self, reachable: set[int]) -> int | None:
        """Open the lowest block that a reachable source lacks, if there is one and room for it."""
        if self._searched == (self.revision, reachable):
            return None
        self._searched = (self.revision, reachable)
        stalled = [block for block, sources in self.wanted.items() if not sources & reachable]
        nexts: dict[int, list[int]] = {}
        for source in self._receiving(reachable):
            busy = [block for block, sources in self.wanted.items() if source in sources]
            block = self.holdings[source].next_block(busy)
            if block is not None and (block not in self.decoders or block in stalled):
                nexts.setdefault(block, []).append(source)
        if not nexts:
            return None
        block = min(nexts)
        if block in stalled:
            self.close(block)
        elif not self._has_room():
            if stalled:
                self.close(stalled[0])
            return None
        self._open(block, nexts[block])
        return block

    def close_stranded(self, reachable: set[int]) -> None:
        """Close each block that has all of its reachable sources, though another has gone.

        Its decoder will never be complete, and peeling alone may take many times K packets.
        """
        for block, decoder in list(self.decoders.items()):
            present = self.wanted[block] & reachable
            due = self._next_look.get(block, decoder.data_symbols * 5 // 4)
            if present and decoder.received > due and not reachable >= decoder.sizes.keys():
                self._next_look[block] = decoder.received * 9 // 8
                recovered = decoder.recovered()
                if all(recovered[source] == decoder.sizes[source] for source in present):
                    self.close(block)

    def open_unasked(self, block: int) -> None:
        """Under `pace` the senders choose the block, and mix in it every source that has one."""
        sources = [s for s, holding in self.holdings.items() if block < holding.layout.blocks]
        lacking = [s for s in self._receiving(sources) if block not in self.holdings[s].claimed]
        if lacking and block not in self.decoders:
            if self.decoders and not self._has_room():
                self.close(next(iter(self.decoders)))
            self._open(block, sources)
            self.wanted[block] = set(lacking)

    def take(self, block: int, packets: Packets, payloads: Words, trusted: Flags) -> None:
        """Decode packets. `trusted[relay, source]` says whether that relay has the right file."""
        decoder = self.decoders.get(block)
        if decoder is not None:
            inside = np.zeros(trusted.shape[1], bool)
            inside[list(decoder.sizes)] = True
            usable = packets.only_of(trusted & inside)
            if not usable.all():
                self._machine.drop("unwanted_source", len(usable) - int(usable.sum()))
                packets, payloads = packets.take(np.flatnonzero(usable)), payloads[usable]
            useful = decoder.useful
            taken = self.tally.feed(decoder, packets, payloads)
            packets = packets.span(taken, len(packets))
            if decoder.useful > useful:
                self._machine.progress()
            self.decoders[block] = self.decoders.pop(block)
            self._harvest(block, decoder)
        if not self._config.in_rounds and not all(h.all_claimed for h in self.holdings.values()):
            self.tally.count(packets)  # Too late to help, but they are part of the overhead.

    def close(self, block: int, *, final: bool = False) -> None:
        """Stop decoding a block and store what is whole. If `final`, keep the pieces too."""
        decoder, sources = self.decoders.pop(block), self.wanted.pop(block)
        self._next_look.pop(block, None)
        self.revision += 1
        for source in sources:
            self.holdings[source].claim(block)
        if not sources:
            return
        self._symbols_closing += decoder.data_symbols

        def solved(results: dict[int, tuple[Words, Flags]]) -> None:
            for source in sorted(sources):
                symbols, known = results[source]
                if known.all():
                    self._write(source, block, symbols)
                    continue
                self.holdings[source].release(block)
                self.revision += 1
                if final and known.any():
                    self._salvage(source, block, symbols, known)
            self._machine.schedule(lambda: None, freed, self._machine.interrupt)

        def freed(_: None) -> None:
            self._symbols_closing -= decoder.data_symbols
            self.revision += 1

        self._machine.schedule(decoder.finish, solved, self._machine.interrupt)

    def recovered(self, *, quickly: bool = False) -> Ints:
        """For each source, the symbols recovered so far. `quickly` leaves out inactivation."""
        counts = np.zeros(len(self._config.sources), np.int64)
        for source, holding in self.holdings.items():
            counts[source] = holding.symbols_claimed + holding.symbols_salvaged
        for block, decoder in self.decoders.items():
            sources = list(self.wanted[block])
            counts[sources] += (decoder.peeled if quickly else decoder.recovered())[sources]
        return counts

    def _receiving(self, sources: Iterable[int]) -> list[int]:
        ready = (s for s in sorted(sources) if s in self.holdings and self.holdings[s].ready)
        return [source for source in ready if source not in self.failures]

    def _has_room(self) -> bool:
        held = self._symbols_closing + sum(d.data_symbols for d in self.decoders.values())
        return len(self.decoders) < MAX_OPEN_BLOCKS and (
            held <= 2 * nominal_symbols(self._config.symbol_bytes)
            or (len(self.decoders) < 2 and not self._symbols_closing)
        )

    def _open(self, block: int, sources: list[int]) -> None:
        assert self._decoder_type is not None, "the store opens files only after the decoder loads"
        sizes = {source: self.holdings[source].layout.symbols_of(block) for source in sources}
        words = rows.words_for(self._config.symbol_bytes)
        self.decoders[block] = self._decoder_type(self._config, block, sizes, words)
        self.wanted[block] = set(sources)
        self.revision += 1

    def _harvest(self, block: int, decoder: "BlockDecoder") -> None:
        if decoder.complete:
            self.close(block)
            return
        for source in [s for s in self.wanted[block] if decoder.peeled[s] == decoder.sizes[s]]:
            self.holdings[source].claim(block)
            self._write(source, block, decoder.peeled_symbols(source))
            self._settle(block, source)

    def _settle(self, block: int, source: int) -> None:
        self.wanted[block].discard(source)
        self.revision += 1
        if not self.wanted[block]:
            self.close(block)

    def _opened(self, source: int, blocks: set[int]) -> None:
        holding = self.holdings[source]
        for block in blocks:
            holding.claim(block)
        holding.ready, holding.symbols_resumed = True, holding.symbols_claimed
        self.revision += 1
        self._stored(source, blocks)

    def _write(self, source: int, block: int, symbols: Words) -> None:
        size = len(self.holdings[source].layout.bytes_of(block))
        self._machine.schedule(
            lambda: self._store.write(
                source, block, rows.join(symbols, self._config.symbol_bits, size)
            ),
            lambda _: self._stored(source, {block}),
            partial(self.fail, source),
        )

    def _stored(self, source: int, blocks: set[int]) -> None:
        holding = self.holdings[source]
        holding.stored |= blocks

        def committed(_: None) -> None:
            holding.delivered = True
            self.failures.pop(source, None)  # What it did after sending it all is no matter.
            self.revision += 1

        if len(holding.stored) == holding.layout.blocks:
            work = partial(self._store.commit, source)
            self._machine.schedule(work, committed, partial(self.fail, source))

    def _salvage(self, source: int, block: int, symbols: Words, known: Flags) -> None:
        holding, bits = self.holdings[source], self._config.symbol_bits
        span = holding.layout.bytes_of(block)
        holding.symbols_salvaged += int(known.sum())
        symbols[~known] = 0
        self._machine.schedule(
            lambda: self._store.salvage(source, span.start, rows.join(symbols, bits, len(span))),
            lambda _: holding.salvaged.extend(byte_ranges(known, bits, span)),
            partial(self.fail, source),
        )
