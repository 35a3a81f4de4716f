"""Tau and rho where a column has two levels: those of a normal pair that is cut to give them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtri

from ..._compiled.arrays import Floats
from ..._data.margins.codes import SPACING
from ..own_margins import log_normal

_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 513)[1:-1]


def _tetrachoric(first: Floats, second: Floats, covariances: Floats) -> Floats:
    """From the normal scores of the cuts. Plackett's identity gives each angle's covariance."""
    h, k = first[:, None], second[:, None]
    slopes = np.exp((2 * h * k * np.sin(_ANGLES) - h * h - k * k) / (2 * np.cos(_ANGLES) ** 2))
    curves = cumulative_trapezoid(slopes / (2 * np.pi), _ANGLES, initial=0)
    curves -= curves[:, len(_ANGLES) // 2, None]
    return np.sin([np.interp(*each, _ANGLES) for each in zip(covariances, curves, strict=True)])


def latent_concordance(rows: Floats, two_level: Any, shares: Floats) -> Floats:
    """(tau, rho) of two columns under each weighting ``shares`` of the rows; (2, weightings).

    ``two_level`` marks one or both, whose cells are as their `Codes` margins have them.
    """
    shares = (shares + 1e-300) / (shares + 1e-300).sum(axis=1, keepdims=True)
    first, second = (
        column > SPACING / 2 if flag else ndtri((column.argsort().argsort() + 0.5) / len(rows))
        for column, flag in sorted(zip(rows.T, two_level, strict=True), key=lambda c: not c[1])
    )
    covariances = shares @ (first * second) - (shares @ first) * (shares @ second)
    cuts = ndtri((shares @ first).clip(1e-9, 1 - 1e-9))
    if all(two_level):
        correlations = _tetrachoric(
            cuts, ndtri((shares @ second).clip(1e-9, 1 - 1e-9)), covariances
        )
    else:  # biserial
        spreads = np.sqrt(shares @ second**2 - (shares @ second) ** 2)
        correlations = (covariances / (spreads * np.exp(log_normal(cuts)))).clip(-1, 1)
    return np.array([2 * np.arcsin(correlations), 6 * np.arcsin(correlations / 2)]) / np.pi
