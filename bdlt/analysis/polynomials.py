"""Ω and Ω′ of every source at once."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from protocol.arrays import Floats
from protocol.code.degrees import Degrees

_EXACT_DEGREES = 48
_BIN_RATIO = 1.03


class Polynomial:
    """One distribution, as a function of P = 1 − x.

    A soliton has thousands of degrees. Its high ones are merged in bins 3% wide, each at its mean,
    and it is read from a table. That moves Ω′ by less than one part in 10,000.
    """

    def __init__(self, distribution: Degrees) -> None:
        self.starts = distribution.degrees[0] == 1
        """Whether peeling can start."""
        self._degrees = distribution.values.astype(float)
        self._chances = distribution.probabilities
        self._table: tuple[Floats, Floats, Floats] | None = None
        if len(self._degrees) > _EXACT_DEGREES:
            bins = np.unique(np.log(self._degrees) // np.log(_BIN_RATIO), return_inverse=True)[1]
            moments = np.bincount(bins, self._chances * self._degrees)
            self._chances = np.bincount(bins, self._chances).astype(float)
            self._degrees = moments / self._chances
            grid = np.union1d(np.linspace(0, 1, 500), np.geomspace(1e-8, 1, 1500))
            self._table = grid, *self.at(grid)

    def at(self, erased: Floats) -> tuple[Floats, Floats]:
        """Ω(1 − P) and Ω′(1 − P)."""
        if self._table is not None:
            grid, values, slopes = self._table
            return np.interp(erased, grid, values), np.interp(erased, grid, slopes)
        x = 1 - erased
        powers = x[..., None] ** (self._degrees - 1)
        return x * (powers @ self._chances), powers @ (self._chances * self._degrees)


polynomial_of = lru_cache(maxsize=64)(Polynomial)


class Polynomials:
    """One distribution for each source. The last axis of an argument is the source."""

    def __init__(self, distributions: Sequence[Degrees]) -> None:
        self.each = [polynomial_of(distribution) for distribution in distributions]
        self._groups = {
            polynomial: np.flatnonzero([one is polynomial for one in self.each])
            for polynomial in dict.fromkeys(self.each)
        }

    def at(self, erased: Floats) -> tuple[Floats, Floats]:
        if len(self._groups) == 1:
            return self.each[0].at(erased)
        values, slopes = np.empty(erased.shape), np.empty(erased.shape)
        for polynomial, sources in self._groups.items():
            values[..., sources], slopes[..., sources] = polynomial.at(erased[..., sources])
        return values, slopes
