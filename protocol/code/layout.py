"""How a file divides into blocks. It depends on that file alone, so a source needs no feedback."""

from dataclasses import dataclass

from protocol.config import Config
from protocol.limits import MAX_BLOCKS, MAX_DECODER_BYTES, MAX_DECODER_SYMBOLS, MAX_FILE_BYTES

NOMINAL_SYMBOLS = 24576
NOMINAL_BYTES = 24 * 2**20
"""What the sources' blocks add up to by default: enough that a few spare packets are nothing,
and little enough that three at once stay far below 500 MB."""


def nominal_symbols(symbol_bytes: int) -> int:
    return min(NOMINAL_SYMBOLS, NOMINAL_BYTES // symbol_bytes)


def default_block_symbols(symbol_bytes: int, sources: int) -> int:
    return max(128, nominal_symbols(symbol_bytes) // sources // 8 * 8)


def symbols_in(size: int, symbol_bits: int) -> int:
    return -(-size * 8 // symbol_bits)


def why_too_large(config: Config, symbols: int) -> str | None:
    """Why a file of this many symbols cannot be sent. In rounds, ask of all the files together."""
    if config.code.block_symbols is not None:
        most = min(MAX_FILE_BYTES * 8 // config.symbol_bits, MAX_BLOCKS * config.code.block_symbols)
        return f"{symbols} symbols is past the limit of {most}" if symbols > most else None
    most = min(MAX_DECODER_SYMBOLS, MAX_DECODER_BYTES // config.symbol_bytes)
    if symbols <= most:
        return None
    return (
        f"{symbols} symbols is past the limit of {most} for schemes that move in rounds; "
        'set code.combining = "fresh", which sends files in blocks'
    )


@dataclass(frozen=True)
class Layout:
    """Blocks are nearly equal, and start at multiples of 8 symbols and so on byte boundaries."""

    size: int
    symbols: int
    symbol_bits: int
    block_symbols: int | None

    @property
    def blocks(self) -> int:
        if self.block_symbols is None:
            return min(self.symbols, 1)
        return -(-self.symbols // self.block_symbols)

    def _first_symbol(self, block: int) -> int:
        return min(self.symbols, -(-self.symbols // 8) * block // self.blocks * 8)

    def symbols_of(self, block: int) -> int:
        if block >= self.blocks:
            return 0
        return self._first_symbol(block + 1) - self._first_symbol(block)

    def bytes_of(self, block: int) -> range:
        start, stop = (
            -(-self._first_symbol(edge) * self.symbol_bits // 8) for edge in (block, block + 1)
        )
        return range(start, min(stop, self.size))
