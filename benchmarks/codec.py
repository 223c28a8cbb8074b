"""`bdlt.Encoder` and `bdlt.Decoder` against `raptorq`: 1 KiB symbols, 10% loss, set-up included."""

import random
import statistics
import time
from collections.abc import Callable
from typing import Any

import raptorq

import bdlt
from benchmarks.common import MB, rounded

SYMBOL = 1024
REPEATS = 7


def _our_encode(data: bytes, count: int) -> list[bytes]:
    return bdlt.Encoder(data, symbol_bytes=SYMBOL, seed=1).packets(start=0, count=count)


def _our_decode(size: int, packets: list[bytes]) -> bytes | None:
    return bdlt.Decoder(size, symbol_bytes=SYMBOL, seed=1).add(packets)


def _peer_encode(data: bytes, count: int) -> list[bytes]:
    encoder = raptorq.Encoder.with_defaults(data, SYMBOL)
    return encoder.get_encoded_packets(count - len(data) // SYMBOL)


def _peer_decode(size: int, packets: list[bytes]) -> bytes | None:
    decoder = raptorq.Decoder.with_defaults(size, SYMBOL)
    return next(filter(None, map(decoder.decode, packets)), None)


def _trial(data: bytes, encode: Callable[..., Any], decode: Callable[..., Any]) -> list[float]:
    count = len(data) // SYMBOL * 9 // 8
    start = time.process_time()
    packets = encode(data, count)
    encoding = time.process_time() - start
    lost = set(random.Random(1).sample(range(count), count // 10))
    packets = [packet for number, packet in enumerate(packets) if number not in lost]
    start = time.process_time()
    decoded = decode(len(data), packets)
    decoding = time.process_time() - start
    if decoded != data:
        raise AssertionError(f"{decode.__name__} did not give the data")
    return [encoding, decoding]


def _compare(symbols: int) -> dict[str, Any]:
    data = random.Random(symbols).randbytes(symbols * SYMBOL)
    trials = [
        _trial(data, _our_encode, _our_decode) + _trial(data, _peer_encode, _peer_decode)
        for _ in range(1 + REPEATS)
    ]
    speeds = [len(data) / MB / statistics.median(times) for times in zip(*trials[1:], strict=True)]
    return {
        step: {"bdlt_mb_per_s": ours, "raptorq_mb_per_s": theirs, "ratio": ours / theirs}
        for step, ours, theirs in zip(("encode", "decode"), speeds, speeds[2:], strict=False)
    }


def measure() -> dict[str, Any]:
    return rounded({f"K={k}": _compare(k) for k in (24000, 1000, 50000)} | {"target": 3})
