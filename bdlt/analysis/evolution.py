"""Density evolution and the ML lower bound. Each gives a row of sources for each overhead."""

import itertools
from collections.abc import Sequence

import numpy as np

from bdlt.analysis.model import Model
from protocol.arrays import Floats

TOLERANCE = 1e-11
"""At a threshold, the iterations grow as one over the square root of this."""


def evolve(
    model: Model,
    overheads: Sequence[float] | Floats,
    tolerance: float = TOLERANCE,
    most_steps: int | None = None,
) -> Floats:
    """The erasure rates P_i at which peeling stalls, for infinitely long sources.

    P_i = exp(−ε_r Ω′(1−P_i) Σ_{j∋i} θ_j (q_i^(j)/α_i) Γ_j′(Σ_m q_m^(j) Ω(1−P_m))), from P_i = 1
    until no P_i falls by more than `tolerance` of itself. Stopping sooner errs on the high side.
    """
    loads = np.array(overheads, float)[:, None]
    rates = np.empty((len(loads), len(model.sizes)))
    unsettled, erased = np.arange(len(loads)), np.ones(rates.shape) * (model.sizes > 0)
    for _ in itertools.islice(itertools.count(), most_steps):
        if not len(unsettled):
            break
        known, slope = model.source_degrees.at(erased)
        # The rates only fall. Holding them to that ends the loop despite rounding.
        after = np.minimum(erased, np.exp(-loads * slope * model.gain(known)))
        moving = (erased - after > tolerance * erased).any(axis=1)
        erased = after
        if not moving.all():
            rates[unsettled] = erased
            unsettled, erased, loads = unsettled[moving], erased[moving], loads[moving]
    rates[unsettled] = erased
    return rates


def ml_bound(model: Model, overheads: Sequence[float] | Floats) -> Floats:
    """The chance that no packet touches a symbol: (1 − Σ_j θ_j ρ_j q_i^(j)/K_i)^N̂.

    ρ_j is Γ_j′(1) Ω′(1). With equal protection inside a window, q_i^(j)/K_i is the paper's 1/κ_wj.
    """
    symbols, everything = max(1.0, model.sizes.sum()), np.ones(len(model.sizes))
    touched = model.gain(everything) * model.source_degrees.at(1 - everything)[1] / symbols
    received = np.array(overheads, float)[:, None] * symbols
    bound: Floats = np.maximum(0, 1 - touched) ** received * (model.sizes > 0)
    return bound
