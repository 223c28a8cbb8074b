"""AES-256-GCM on every datagram, for networks with a shared key.

Each start of a node is a session with a random id, and each session has a key of its own. The
nonce counts that session's datagrams, so no pair of key and nonce recurs, restarts included.
"""

from functools import lru_cache

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from protocol.arrays import Flags, Octets
from protocol.limits import MAX_RELAYS, MAX_SOURCES
from protocol.wire.datagram import SEALED_CHECK, SESSION_BYTES, TAG_BYTES

_NONCE_PADDING = bytes(12 - SEALED_CHECK)


class Seal:
    size, growth = SEALED_CHECK, TAG_BYTES

    def __init__(self, key: bytes) -> None:
        @lru_cache(maxsize=2 * (MAX_SOURCES + MAX_RELAYS))
        def cipher(session: bytes) -> AESGCM:
            return AESGCM(HKDF(SHA256(), 32, salt=session, info=b"bdlt wire 1").derive(key))

        self._cipher = cipher
        self._sealed = 0

    def apply(self, datagrams: Octets, body: slice) -> None:
        for row in datagrams:
            self._sealed += 1
            counter, view = self._sealed.to_bytes(SEALED_CHECK, "big"), row.data
            view[body] = self._cipher(view[SESSION_BYTES].tobytes()).encrypt(
                _NONCE_PADDING + counter, view[body][:-TAG_BYTES], view[: body.start]
            )
            view[-SEALED_CHECK:] = counter

    def verify(self, datagrams: Octets, body: slice) -> tuple[Flags, Octets]:
        width = body.stop - body.start - TAG_BYTES
        good, bodies = np.ones(len(datagrams), bool), []
        for index, row in enumerate(datagrams):
            view = row.data
            cipher = self._cipher(view[SESSION_BYTES].tobytes())
            nonce = _NONCE_PADDING + view[-SEALED_CHECK:]
            try:
                bodies.append(cipher.decrypt(nonce, view[body], view[: body.start]))
            except InvalidTag:
                good[index] = False
                bodies.append(bytes(width))
        return good, np.frombuffer(b"".join(bodies), np.uint8).reshape(len(datagrams), width)
