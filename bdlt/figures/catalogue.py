"""What each figure shows. They have the paper's numbers; its first three are diagrams."""

from typing import Literal, NamedTuple


class Entry(NamedTuple):
    scenario: str
    label: str
    split: Literal["all", "sources", "classes"] = "all"
    """One series for all the symbols, or one for each source or class."""
    reference: bool = False
    """Drawn in black, for the others to be held against."""


class Figure(NamedTuple):
    title: str
    entries: tuple[Entry, ...]
    ours: str
    """What the paper leaves out and we chose."""
    measured: bool = True


def _weighted(scenario: str, reference: str) -> tuple[Entry, ...]:
    return Entry(scenario, "", "sources"), Entry(reference, "equal protection", reference=True)


_EQUAL_DEGREES = _weighted("weighted", "unweighted")
_UNEQUAL_DEGREES = _weighted("weighted-unequal-degrees", "unweighted")
_WINDOWS = (Entry("windows", "", "classes"),)
_THREE_RELAYS = _weighted("three-relays", "three-relays-unweighted")

_TARGET = "LP1's target of 0.02"
_THETA = f"θ₁ = 0.2, D = 8, {_TARGET}"
_BUFFER = f"D = 8, {_TARGET}"

FIGURES = {
    4: Figure("Weighted selection in theory, equal-protection Γ", _EQUAL_DEGREES, "", False),
    5: Figure("Weighted selection in theory, unequal-protection Γ", _UNEQUAL_DEGREES, "", False),
    6: Figure("Expanding windows in theory", _WINDOWS, _THETA, False),
    7: Figure("Eight sources and three relays in theory", _THREE_RELAYS, _BUFFER, False),
    8: Figure(
        "Two robust-soliton sources, K = 10000",
        (
            Entry("two-sources-buffered", "buffered, D = 4\n(LP1 gives Γ = x)"),
            Entry("two-sources-soliton-like", "soliton-like\n(a reconstruction)"),
            Entry("two-sources-forward", "no mixing", reference=True),
        ),
        f"the soliton-like rule, the baseline, a soliton of size 100, D = 4, {_TARGET}",
    ),
    9: Figure(
        "Four sources of equal size, K = 24000",
        (
            Entry("equal-sizes-buffered", "buffered, D = 8"),
            Entry("equal-sizes-conventional", "conventional, LP1"),
            Entry("equal-sizes-conventional-printed", "conventional,\nprinted Γ"),
        ),
        _TARGET,
    ),
    10: Figure(
        "Eight sources of different sizes, K = 28000",
        (
            Entry("unequal-sizes-buffered", "buffered, D = 8"),
            Entry("unequal-sizes-conventional", "conventional"),
        ),
        _TARGET,
    ),
    11: Figure("Weighted selection, equal-protection Γ, K = 24000", _EQUAL_DEGREES, ""),
    12: Figure("Weighted selection, unequal-protection Γ, K = 24000", _UNEQUAL_DEGREES, ""),
    13: Figure("Expanding windows, K = 24000", _WINDOWS, _THETA),
    14: Figure("Eight sources and three relays, K = 24000", _THREE_RELAYS, _BUFFER),
    15: Figure(
        "Choice of slots on lossy links, K = 28000",
        (
            Entry("slots-newest", "newest\n(Algorithm 3)"),
            Entry("slots-random", "random"),
            Entry("slots-sequential", "sequential"),
        ),
        f"the sequential rule, {_TARGET}",
    ),
    16: Figure(
        "The one-bit buffer on lossy links",
        (
            Entry("losses-one-slot", "one-bit buffer"),
            Entry("losses-combine", "conventional,\nwhat arrived"),
            Entry("losses-defer", "conventional,\ndeferring"),
            Entry("losses-lossless", "lossless links", reference=True),
        ),
        f"K = 24000, {_TARGET}",
    ),
    17: Figure(
        "Eight sources and three relays on lossy links, K = 24000",
        _weighted("three-relays-lossy", "three-relays-lossy-unweighted"),
        _BUFFER,
    ),
}
