"""Stretches of a file's bytes."""

from collections.abc import Iterable

Span = tuple[int, int]
"""The first byte, and the one past the last."""


def merged(spans: Iterable[Span]) -> list[Span]:
    """The same bytes, in order, with spans that touch or overlap joined."""
    joined: list[Span] = []
    for start, stop in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        else:
            joined.append((start, stop))
    return joined
