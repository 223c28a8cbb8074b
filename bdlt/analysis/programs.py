"""The linear programs that design Γ."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from protocol.code.degrees import Degrees
from protocol.errors import InputError

_POINTS = 400


class Design(NamedTuple):
    relay_degrees: Degrees
    reception_overhead: float


@lru_cache(maxsize=64)
def lp1(source_degrees: Degrees, max_degree: int, target: float) -> Design:
    """LP1, with a_j = ε_r Γ_j so that it needs no μ̄.

    Minimise Σ a_j subject to Ω′(x) Σ j a_j Ω(x)^(j−1) ≥ −ln(1−x) on [0, 1 − target].
    """
    if source_degrees.degrees[0] != 1:
        raise InputError("peeling cannot start unless source_degrees gives degree 1 some weight")
    x = np.linspace(0, 1 - target, _POINTS)[1:, None]
    degrees, chances = source_degrees.values, source_degrees.probabilities
    omega, slope = x**degrees @ chances, x ** (degrees - 1) @ (degrees * chances)
    j = np.arange(1, max_degree + 1)
    gains = slope[:, None] * j * omega[:, None] ** (j - 1)
    a = linprog(np.ones(max_degree), A_ub=-gains, b_ub=np.log1p(-x[:, 0])).x
    table = {int(d): round(float(weight / a.sum()), 4) for d, weight in zip(j, a, strict=True)}
    return Design(Degrees.of(table), float(a.sum()))
