"""Every limit on what a scenario or a peer may ask for. docs/guarantees.md lists them for users."""

MAX_SOURCES = 512
"""A member fits 48 bits, and a grant's bitmaps must fit a datagram."""

MAX_RELAYS = 64
"""In `fresh`, a source packet's identity is its number times this, plus its relay."""

MAX_BUFFER = 256
MAX_RELAY_DEGREE = 64
MAX_SOURCE_DEGREE = 2**16 - 1
MAX_WINDOWS = 64

NUMBER_BITS = 38
MAX_NUMBER = 2**NUMBER_BITS - 1
"""The last packet number of a link: 256 TiB in 1 KiB symbols. Senders stop there."""

MAX_BLOCKS = 2**24
MAX_FILE_BYTES = 2**44

MAX_DECODER_SYMBOLS = 2**23
MAX_DECODER_BYTES = 2**31
"""What one decoder holds. Schemes that move in rounds put all the files in one."""

MAX_DATAGRAM = 65507
"""The largest UDP payload over IPv4."""

SAFE_DATAGRAM = 1280 - 40 - 8
"""The largest UDP payload that crosses every IPv6 path unfragmented."""

MAX_NAME_BYTES = 255
MAX_REASON_CHARACTERS = 200

MAX_OPEN_BLOCKS = 8
MAX_ORDERS = 16

MAX_QUEUE_BYTES = 64 * 2**20
"""The bound on each store of packets: staged rounds, early data, stock, the proxy's delay line."""
