"""The linear programs that design Γ. docs/paper.md says how they differ from the printed ones."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from bdlt.analysis.evolution import evolve
from bdlt.analysis.model import Model
from bdlt.analysis.polynomials import Polynomial, polynomial_of
from protocol.arrays import Flags, Floats
from protocol.code.degrees import Degrees
from protocol.errors import InputError

Goal = Callable[[Floats], Flags]
"""Whether each row of the sources' erasure rates meets the target."""

LOWEST_TARGET = 1e-12

_POINTS = 400
_STEPS = 10_000
"""Γ and the overhead are given to four decimals."""
_MOST_OVERHEAD = 10**6
_SEARCH_TOLERANCE = 1e-7
"""Far below one step of the overhead. What meets the goal with this meets it with any finer."""
_LEAST_FIRST = 0.001
"""Γ_1. A grid alone can do with none, but then peeling never starts."""


class Design(NamedTuple):
    relay_degrees: Degrees
    reception_overhead: float


@lru_cache(maxsize=64)
def lp1(source_degrees: Degrees, max_degree: int, target: float) -> Design:
    """LP1, with a_j = ε_r Γ_j so that it needs no μ̄.

    Minimise Σ a_j subject to Ω′(x) Σ j a_j Ω(x)^(j−1) ≥ −ln(1−x) on [0, 1 − target].
    """
    omega = polynomial_of(source_degrees)
    _check_start([omega])
    x = np.linspace(0, 1 - target, _POINTS)[1:]
    known, slope = omega.at(1 - x)
    return _solve(known, -np.log1p(-x) / slope, max_degree)


def lp2(model: Model, max_degree: int, goal: Goal) -> Design:
    """The exact LP2, with the overhead at which density evolution confirms the rounded Γ.

    P_i(t) is the largest solution of P = exp(−t w_i Ω′(1−P)), and y(t) = Σ q_i Ω(1−P_i(t)).
    Minimise Σ a_j subject to Σ j a_j y(t)^(j−1) ≥ t, up to the first t that meets the goal.
    """
    _check_start(model.source_degrees.each)
    weights = model.with_degrees(Degrees.of({1: 1.0})).gain(np.ones(len(model.sizes)))
    stalls = _Stalls(model, weights)
    low, high = 1e-12, float(_MOST_OVERHEAD * max_degree)
    for _ in range(60):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if goal(stalls.at(np.array([middle]))[0])[0] else (middle, high)
    # A P_i can jump to its target, and then the last t before the jump is the one that binds.
    t = np.union1d(np.linspace(0, low, _POINTS)[1:], np.geomspace(low / 1e4, low, _POINTS))
    rough = _solve(stalls.at(t)[1] @ (weights * model.fractions), t, max_degree)
    confirmed = least_overhead(model.with_degrees(rough.relay_degrees), goal)
    return Design(rough.relay_degrees, confirmed)


def least_overhead(model: Model, goal: Goal) -> float:
    """The first reception overhead, in steps of 0.0001, at which `evolve` meets the goal."""
    low, steps = 0, np.geomspace(1, _MOST_OVERHEAD * _STEPS, 35).round()
    while True:
        met = goal(evolve(model, steps / _STEPS, _SEARCH_TOLERANCE))
        if not met.any():
            raise InputError(
                f"no reception overhead up to {_MOST_OVERHEAD:,} meets the target; raise the "
                "target, or the share of the least protected source"
            )
        first = int(met.argmax())
        low, high = int(steps[first - 1]) if first else low, int(steps[first])
        if high - low == 1:
            return high / _STEPS
        steps = np.unique(np.linspace(low + 1, high, 24).round())


class _Stalls:
    """P_i(t), from its inverse: peeling passes P once t w_i exceeds −ln P / Ω′(1−P) all the way."""

    def __init__(self, model: Model, weights: Floats) -> None:
        self._model, self._weights = model, weights
        self._depths = np.concatenate([[0], np.geomspace(1e-7, 1 - np.log(LOWEST_TARGET), 6000)])
        self._needs: dict[Polynomial, Floats] = {}

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        """P_i(t) and Ω(1 − P_i(t))."""
        depths = [
            np.interp(t * weight, self._need(source), self._depths)
            for source, weight in enumerate(self._weights)
        ]
        erased = np.exp(-np.stack(depths, axis=1)) * (self._model.sizes > 0)
        return erased, self._model.source_degrees.at(erased)[0]

    def _need(self, source: int) -> Floats:
        omega = self._model.source_degrees.each[source]
        if omega not in self._needs:
            slope = omega.at(np.exp(-self._depths))[1]
            self._needs[omega] = np.maximum.accumulate(self._depths / slope)
        return self._needs[omega]


def _check_start(omegas: list[Polynomial]) -> None:
    if not all(omega.starts for omega in omegas):
        raise InputError("peeling cannot start unless source_degrees gives degree 1 some weight")


def _solve(y: Floats, t: Floats, max_degree: int) -> Design:
    """Minimise Σ a_j subject to Σ j a_j y^(j−1) ≥ t at each point."""
    j, scale = np.arange(1, max_degree + 1), t.max()
    gains = np.vstack([j * y[:, None] ** (j - 1), (j == 1) - _LEAST_FIRST])
    solution = linprog(np.ones(max_degree), A_ub=-gains, b_ub=-np.append(t / scale, 0))
    if not solution.success:
        raise InputError(
            f"the linear program failed ({solution.message}); raise the target or lower the degree"
        )
    counts = np.round(solution.x / solution.x.sum() * _STEPS)
    counts[counts.argmax()] += _STEPS - counts.sum()
    table = {int(degree): float(count) / _STEPS for degree, count in zip(j, counts, strict=True)}
    return Design(Degrees.of(table), float(solution.x.sum() * scale))
