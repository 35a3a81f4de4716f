"""Pair the draws of margins that were each fitted alone.

Dependent columns share their extreme rows, so their fitted tails err in the same direction. Paired
at random, the draws would make both tails heavy too seldom, and joint risks look surer than they
are. A row's influence on a posterior mean is the posterior covariance with its log likelihood, so
the correlation of two columns' influences is that of their errors. The draws are put in an order
that has this correlation; no margin's own posterior changes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from ..._compiled.arrays import Floats, evenly
from .calibrated import Calibrated
from .ensemble import N_DRAWS
from .joint import Margins
from .laws import is_discrete
from .margin import Margin
from .parametric import Parametric
from .pareto import Tailed
from .tail import Tail, log_pareto_density

_SOME = np.arange(1, 129)


def _influences(heaviness: Floats, logs: Floats) -> Floats:
    """``logs`` has a row for each of `_SOME` draws. What is not finite has no influence."""
    ranks, known = rankdata(heaviness[_SOME]), np.isfinite(logs).all(axis=0)
    found = (ranks - ranks.mean()) @ np.where(known, logs, 0.0)
    return np.where(known, found - found.sum() / max(known.sum(), 1), 0.0)


def _parts(margin: Margin, values: Floats) -> list[tuple[Floats, Floats]]:
    """For each fitted part of a margin: a far quantile in each draw, and each row's influence."""
    parts = []
    if isinstance(margin, Parametric) and len(margin.parameters) > 1:
        law, parameters = margin.law, margin.parameters
        logs = (law.logpmf if is_discrete(law) else law.logpdf)(
            values, *parameters[_SOME].T[..., None]
        )
        parts.append((margin.unrounded(np.array(0.999), np.arange(len(parameters))), logs))
    for tail in (Tail(**fields) for fields in getattr(margin, "tails", ())):
        own = margin.tail_values(values, tail.side) if isinstance(margin, Calibrated) else values
        beyond = tail.side * (own - tail.threshold) > 0
        logs = np.full((len(_SOME), len(values)), np.nan)
        logs[:, beyond] = log_pareto_density(
            tail.excess(own[beyond]), tail.scales[_SOME, None], tail.shapes[_SOME, None]
        )
        parts.append((tail.side * tail.value(np.array(0.01), np.arange(N_DRAWS)), logs))
    return [(heaviness, _influences(heaviness, logs)) for heaviness, logs in parts]


def coupled(margins: Margins, rows: Floats, rng: np.random.Generator) -> Margins:
    rows = rows[evenly(len(rows))]
    with np.errstate(all="ignore"):
        parts = [
            part for pair in zip(margins.columns, rows.T, strict=True) for part in _parts(*pair)
        ]
    if len(parts) < 2:
        return margins
    influences = np.array([influence for _, influence in parts])
    influences /= np.linalg.norm(influences, axis=1, keepdims=True) + 1e-300
    spreads, directions = np.linalg.eigh(influences @ influences.T + 1e-6 * np.eye(len(parts)))
    scores = directions * np.sqrt(spreads) @ rng.standard_normal((len(parts), N_DRAWS - 1))
    orders = (  # the first draw is the likeliest, and stays first
        np.r_[0, 1 + np.argsort(heaviness[1:])[score.argsort().argsort()]]
        for (heaviness, _), score in zip(parts, scores, strict=True)
    )
    columns: list[Margin] = []
    for margin in margins.columns:
        if isinstance(margin, Parametric) and len(margin.parameters) > 1:
            margin = replace(margin, parameters=margin.parameters[next(orders)])
        elif isinstance(margin, Tailed | Calibrated):
            tails = [
                tail | {name: tail[name][order] for name in ("scales", "shapes")}
                for tail, order in zip(margin.tails, orders, strict=False)
            ]
            margin = replace(margin, tails=tuple(tails))
        columns.append(margin)
    return replace(margins, columns=tuple(columns))
