"""Signs that the data break an assumption of the model, each with its remedy.

A sign must be both statistically clear and large enough to matter.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from ._posterior.draws import evenly
from ._sampler.model import Model
from .copulas._block import Floats
from .copulas._registry import FAMILIES, family_code

_FALSE_ALARM = 1e-4  # a check's chance of firing on data from the model, at most about this
_FEWEST_ROWS, _MOST_ROWS = 20, 20_000
_TIED_PAIRS = 0.06  # about 16 equally likely values, or a quarter of the rows on one value
_TAU_GAP = 0.03


class AssumptionWarning(UserWarning):
    """The data break an assumption of the model; the message gives the remedy."""


def _margin_problems(rows: Floats, columns: Sequence[Any], uniform: bool) -> Iterator[str]:
    n, tied, uneven = len(rows), [], []
    # The Dvoretzky-Kiefer-Wolfowitz bound on the distance from the uniform cdf.
    allowed = max(math.sqrt(math.log(2 * len(columns) / _FALSE_ALARM) / (2 * n)), 0.02)
    for name, values in zip(columns, rows.T, strict=True):
        levels, counts = np.unique(values, return_counts=True)
        if (counts * (counts - 1.0)).sum() > _TIED_PAIRS * n * (n - 1):
            tied.append(f"{name!r} ({len(levels)} values, {counts.max() / n:.0%} of rows on one)")
        if uniform and np.abs((np.cumsum(counts) - counts / 2) / n - levels).max() > allowed:
            uneven.append(repr(name))
    if tied:
        yield (
            f"Heavily tied column: {', '.join(tied)}. Tied rows share one rank, which a continuous "
            "copula can mistake for dependence or for a cluster. Break the ties with "
            "PseudoObservations(ties='random'), or drop the column."
        )
    if uneven:
        yield (
            f"Column {', '.join(uneven)} was taken as pseudo-observations but is clearly not "
            "uniform, so the fit confuses its margin with dependence. Pass margins='rank'."
        )


def _tau(rows: Floats, pair: Any) -> float:
    return float(stats.kendalltau(*rows[:, pair].T, method="asymptotic")[0])


def _influence(rows: Floats, pair: Any) -> Floats:
    """Each of a few rows' term in Kendall's tau; tau's variance is theirs over n."""
    x, y = rows[evenly(len(rows), 500)][:, pair].T
    return 2 * (np.sign(x[:, None] - x) * np.sign(y[:, None] - y)).mean(axis=1)


def _is_clear(gap: float, variance: float, n: int, comparisons: int) -> bool:
    # The second term is the variance that is left when the first-order one vanishes.
    error = math.sqrt(variance / n + 4 / n**2)
    return gap > -special.stdtrit(n, _FALSE_ALARM / comparisons) * error


def _dependence_problems(rows: Floats, columns: Sequence[Any], model: Model) -> Iterator[str]:
    rows = rows[evenly(len(rows), _MOST_ROWS)]
    rows = stats.rankdata(rows, axis=0)
    pairs, centred = np.transpose(np.triu_indices(model.dim, 1)), rows - rows.mean(axis=0)
    covariance = (centred.T @ centred)[tuple(pairs.T)]
    weakest, strongest = pairs[covariance.argmin()], pairs[covariance.argmax()]
    least, most, n = _tau(rows, weakest), _tau(rows, strongest), len(rows)

    def named(pair: Any, tau: float) -> str:
        return f"{columns[pair[0]]!r} and {columns[pair[1]]!r} have Kendall's tau {tau:.2f}"

    ranges = [FAMILIES[family_code(name)]._tau_range(model.dim) for name in model.families]
    high, family = max(end for _, end in ranges), " or ".join(model.families)
    low = -high if model.rotations else min(end for end, _ in ranges)
    for pair, tau, gap in ((weakest, least, low - least), (strongest, most, most - high)):
        if gap <= _TAU_GAP:
            continue
        # A sample that is extreme by chance also understates its variance; 4/9 is independence's.
        if _is_clear(gap, max(_influence(rows, pair).var(), 4 / 9), n, len(pairs)):
            remedy = (
                "Choose a family that reaches stronger dependence, such as family='frank'"
                if abs(tau) > high
                else "For negative dependence pass rotations=True"
            )
            yield (
                f"Columns {named(pair, tau)}, beyond the range of family {family} with {model.dim} "
                f"columns ({low + 0.0:.2f} to {high:.2f}), so the fit understates it. {remedy}."
            )
    if most - least > 2 * _TAU_GAP and not (model.rotations or model.asymmetric):
        difference = _influence(rows, strongest) - _influence(rows, weakest)
        if _is_clear(most - least, difference.var(), n, len(pairs) ** 2):
            yield (
                f"Columns {named(strongest, most)}, but {named(weakest, least)}. This exchangeable "
                "kernel gives all pairs the same dependence. Pass asymmetric=True with an "
                "Archimedean family, and rotations=True if the signs differ."
            )


def broken_assumptions(
    rows: Floats, columns: Sequence[Any], model: Model, uniform: bool
) -> list[str]:
    if len(rows) < _FEWEST_ROWS:
        return []
    return [*_margin_problems(rows, columns, uniform), *_dependence_problems(rows, columns, model)]
