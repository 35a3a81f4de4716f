"""One box under one component, where both evaluators' quicker ways give up."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats
from ..evaluation import log_sum
from ..families.frailty import log_frailty_boxes
from ..families.registry import by_family
from ..layout import THETA, has_own_margins, margin
from ..own_margins import log_normal, log_score_slopes, standardised
from .cells import (
    POINT_BITS,
    Boxes,
    alike,
    log_at,
    log_normal_mass,
    normal_quantiles,
    pieces,
    spread_rule,
)

_FALLBACK_POINTS = 128


def _log_mean_density(components: Floats, low: Floats, high: Floats) -> Floats:
    """Of each component's copula, over one box of normal scores."""
    out, bounded = np.zeros(len(low)), np.isfinite(low) | np.isfinite(high)
    for members in alike(bounded):
        columns = np.flatnonzero(bounded[members[0]])
        points = spread_rule(len(columns) + 1, _FALLBACK_POINTS).points[:, 1:] / 2**POINT_BITS
        shares = (np.floor(points * _FALLBACK_POINTS) + 0.5) / _FALLBACK_POINTS
        for part in pieces(len(members), shares.size):
            chosen = members[part]
            a, b = low[chosen][:, None, columns], high[chosen][:, None, columns]
            scores = np.where(a == b, a, normal_quantiles(a, b, shares))
            copulas = standardised(margin(components[chosen], columns))
            logs = log_at(copulas, scores, len(columns)) - log_normal(scores).sum(axis=2)
            out[chosen] = log_sum(logs, axis=1) - np.log(len(shares))
            out[chosen] += np.where(a == b, 0.0, log_normal_mass(a, b)).sum(axis=(1, 2))
    return out


def log_hard_cases(components: Floats, boxes: Boxes) -> Floats:
    """By the integral over the frailty; or, very far out, by the mean density over the box."""
    low, high = (scores[:, 0] for scores in boxes.scores(components))
    out = np.full(len(components), np.nan)
    for family, members in by_family(components):
        members &= components[:, THETA] > family._independence + 1e-9
        if members.any() and not family._is_elliptical:
            out[members] = log_frailty_boxes(
                family, components[members], low[members], high[members]
            )
    left = np.isnan(out)
    out[left] = _log_mean_density(components[left], low[left], high[left])
    if has_own_margins(components):
        slopes = log_score_slopes(components, boxes.low[:, 0])
        out += np.where(low == high, log_normal(low) + slopes, 0.0).sum(axis=1)
    return np.fmax(out, -np.inf)
