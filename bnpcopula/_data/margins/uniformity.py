"""Are values inside (0, 1) on the copula's scale already, or just proportions?"""

from __future__ import annotations

import math

import numpy as np
from scipy import special, stats

from ..._compiled.arrays import Floats

TIED_PAIRS = 0.06  # about 16 equally likely values, or a quarter of the rows on one value
# Ranking true uniforms costs little, and trusting false ones much, so these are not tiny.
_FALSE_ALARM = 5e-4
_SMALLEST_DEPARTURE = 0.03  # in a Legendre coefficient: a cdf that is off by about 0.01


def tied_share(values: Floats) -> float:
    """The share of all pairs of cells that are equal."""
    counts, n = np.unique(values, return_counts=True)[1], len(values)
    return float(counts @ (counts - 1.0) / max(n * (n - 1.0), 1.0))


def are_pseudo_observations(values: Floats) -> bool:
    """Whether one column's observed values are rank / (n + 1), to single precision."""
    n = len(values)
    if values.min() <= 0 or values.max() >= 1 or abs(values.mean() - 0.5) > 1e-6:
        return False
    return bool(np.abs(stats.rankdata(values) / (n + 1) - values).max() < min(1e-7, 0.1 / n))


def is_clearly_not_uniform(values: Floats, n_columns: int) -> bool:
    """Neyman's smooth test for location, spread and shape, and Kolmogorov's for the rest.

    The largest gap alone misses a bell in the middle of the interval until about 200 rows.
    """
    n, level = len(values), _FALSE_ALARM / n_columns
    degrees = np.arange(1, 5)
    means = np.array([special.eval_legendre(k, 2 * values - 1).mean() for k in degrees])
    terms = means * np.sqrt(2 * degrees + 1)
    # Too little spread is the usual sign of proportions, so it has a one-sided test of its own.
    bunched = -terms[1] > max(-special.ndtri(level) / math.sqrt(n), _SMALLEST_DEPARTURE)
    uneven = terms @ terms > max(special.chdtri(4, level / 20) / n, _SMALLEST_DEPARTURE**2)
    # Kolmogorov's distance, with tied values at the middle of their run. The bound of
    # Dvoretzky, Kiefer and Wolfowitz holds at any n.
    levels, counts = np.unique(values, return_counts=True)
    distance = np.abs((np.cumsum(counts) - counts / 2) / n - levels).max() + 0.5 / n
    return bool(
        bunched or uneven or distance > max(math.sqrt(math.log(20 / level) / (2 * n)), 0.02)
    )
