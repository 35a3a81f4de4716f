"""Which of a column's latent order statistics the rank likelihood keeps from each draw."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..._compiled.arrays import Floats, Integers

_KNOTS, _TIE_KNOTS = 48, 16


def stored_positions(ordered: Floats) -> Integers:
    """The order statistics that a draw keeps: dense in the tails, and around the largest ties."""
    m = len(ordered)
    reach = np.log(m) + 0.2
    spaced = np.r_[expit(np.linspace(-reach, reach, _KNOTS)), np.linspace(0, 1, _KNOTS // 2)]
    _, starts, counts = np.unique(ordered, return_index=True, return_counts=True)
    big = np.argsort(-counts, kind="stable")[: min(_TIE_KNOTS, (counts > 2).sum())]
    edges = np.r_[starts[big], starts[big] + counts[big]]
    return np.unique(np.r_[np.round(spaced * (m + 1)), edges, edges + 1].clip(1, m)).astype(
        np.int64
    )
