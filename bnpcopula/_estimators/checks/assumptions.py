"""Signs that the data break an assumption of the model, each with its remedy.

A sign must be both statistically clear and large enough to matter.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from ..._compiled.arrays import Floats, evenly
from ..._data.margins.joint import Margins
from ..._data.margins.margin import Uniform
from ..._data.margins.uniformity import TIED_PAIRS, is_clearly_not_uniform, tied_share
from ..._data.table.tables import Table
from ..._kernels.draws.simulation import draw_rows
from ..._kernels.families.registry import FAMILIES, family_code
from ..._posterior.checks.goodness import CORNERS, WARNING_CELLS
from ..._posterior.checks.misfit import TAILS, Corners, count_corners
from ..._posterior.draws import Draws
from ..._posterior.posterior import Posterior
from ..._sampler.model import Model
from . import remedies

_FALSE_ALARM = 1e-4  # a check's chance of firing on data from the model, at most about this
_FEWEST_ROWS, _MOST_ROWS = 20, 20_000
_TAIL_FALSE_ALARMS = 0.01  # the same for `tail_misfit`, whose bound is loose
_TAU_GAP = 0.03
_SIMULATED_ROWS = 4000


def margin_problems(table: Table, margins: Margins) -> Iterator[str]:
    """Of the pseudo-likelihood, which takes each cell's point as exact and uniform."""
    tied, uneven, (low, high) = [], [], margins.boxes(table.values, table.censored)
    names = table.labels
    for j, (name, margin) in enumerate(zip(names, margins.columns, strict=True)):
        values = low[low[:, j] == high[:, j], j]
        if len(values) >= _FEWEST_ROWS and tied_share(values) > TIED_PAIRS:
            counts = np.unique(values, return_counts=True)[1]
            share = counts.max() / len(values)
            tied.append(f"{name!r} ({len(counts)} values, {share:.0%} of rows on one)")
        elif len(values) == len(low) and is_clearly_not_uniform(values, 10 * len(table.labels)):
            uneven.append(repr(name) + ("" if isinstance(margin, Uniform) else " (by its margin)"))
    if tied:
        yield (
            f"Heavily tied column: {', '.join(tied)}. The pseudo-likelihood gives tied rows one "
            "rank, and can mistake that for dependence or for a cluster. Pass likelihood='rank'."
        )
    if uneven:
        yield (
            f"Taken as pseudo-observations, but clearly not uniform: column {', '.join(uneven)}. "
            "The fit confuses such a margin with dependence. Pass margins='rank'."
        )


def _comparable(table: Table, allow_ties: bool) -> tuple[Floats, list[int]]:
    """The complete rows of those columns whose sample tau is not biased by gaps, limits or ties."""
    kept = evenly(len(table.values), _MOST_ROWS)
    values = table.values[kept]
    unknown = np.isnan(values) | (False if table.censored is None else table.censored[kept] != 0)
    columns = [
        j
        for j in np.intersect1d(
            np.flatnonzero(unknown.mean(axis=0) <= 0.05), table.schema.ordered
        ).tolist()
        if allow_ties or tied_share(values[~unknown[:, j], j]) < TIED_PAIRS
    ]
    values = values[~np.isnan(values[:, columns]).any(axis=1)]
    columns = [j for j in columns if len(values) and values[:, j].min() < values[:, j].max()]
    return stats.rankdata(values[:, columns], axis=0), columns


def _tau(rows: Floats, pair: Any) -> float:
    return float(stats.kendalltau(*rows[:, pair].T, method="asymptotic")[0])


def _rank_correlations(rows: Floats) -> tuple[Any, Floats]:
    """All pairs of columns, and about their Spearman's rho: a cheap way to pick pairs to test."""
    pairs = np.triu_indices(rows.shape[1], 1)
    centred = stats.rankdata(rows, axis=0) / (len(rows) + 1) - 0.5
    return np.transpose(pairs), 12 * (centred.T @ centred)[pairs] / len(rows)


def _named(columns: Sequence[Any], pair: Any, tau: float) -> str:
    return f"{columns[pair[0]]!r} and {columns[pair[1]]!r} have Kendall's tau {tau:.2f}"


def _has_exponents(model: Model) -> bool:
    return model.asymmetric and not {"gaussian", "t"} >= set(model.families)


def _influence(rows: Floats, pair: Any) -> Floats:
    """Each of a few rows' term in Kendall's tau; tau's variance is theirs over n."""
    x, y = rows[evenly(len(rows), 500)][:, pair].T
    return 2 * (np.sign(x[:, None] - x) * np.sign(y[:, None] - y)).mean(axis=1)


def _is_clear(gap: float, variance: float, n: int, comparisons: int) -> bool:
    # The second term is the variance that is left when the first-order one vanishes.
    error = math.sqrt(variance / n + 4 / n**2)
    return gap > -special.stdtrit(n, _FALSE_ALARM / comparisons) * error


def dependence_problems(table: Table, model: Model) -> Iterator[str]:
    """What can be seen before sampling."""
    rows, kept = _comparable(table, allow_ties=False)
    if len(rows) < _FEWEST_ROWS or len(kept) < 2 or model.full:
        return
    columns = list(map(table.labels.__getitem__, kept))
    pairs, rho = _rank_correlations(rows)
    weakest, strongest = pairs[rho.argmin()], pairs[rho.argmax()]
    least, most, n = _tau(rows, weakest), _tau(rows, strongest), len(rows)
    ranges = [FAMILIES[family_code(name)]._tau_range(model.dim) for name in model.families]
    high, family = max(end for _, end in ranges), remedies.family_of(model)
    low = -high if model.rotations else min(end for end, _ in ranges)
    for pair, tau, gap in ((weakest, least, low - least), (strongest, most, most - high)):
        if gap <= _TAU_GAP:
            continue
        # A sample that is extreme by chance also understates its variance; 4/9 is independence's.
        if _is_clear(gap, max(_influence(rows, pair).var(), 4 / 9), n, len(pairs)):
            remedy = "Pass rotations=True" if model.dim == 2 else remedies.WHOLE_MATRIX
            yield (
                f"Columns {_named(columns, pair, tau)}, beyond the range of {family} with "
                f"{model.dim} columns ({low + 0.0:.2f} to {high:.2f}), so the fit understates it. "
                + ("Pass family='frank'." if abs(tau) > high else f"{remedy}.")
            )
            return
    if most - least > 2 * _TAU_GAP and not (model.rotations or _has_exponents(model)):
        difference = _influence(rows, strongest) - _influence(rows, weakest)
        if _is_clear(most - least, difference.var(), n, len(pairs) ** 2):
            yield (
                f"Columns {_named(columns, strongest, most)}, but "
                f"{_named(columns, weakest, least)}, and this model ({family}) gives all pairs "
                f"the same dependence. {remedies.WHOLE_MATRIX}."
            )


def pair_misfit(table: Table, model: Model, draws: Draws, rng: np.random.Generator) -> str | None:
    """What only the fit shows: a pair whose tau is clearly not that of rows simulated from it."""
    rows, kept = _comparable(table, allow_ties=True)
    if len(rows) < _FEWEST_ROWS or len(kept) < 2 or draws.categories:
        return None
    chosen = rng.choice(len(draws.sizes), _SIMULATED_ROWS, p=draws.sizes / draws.sizes.sum())
    places = draw_rows(draws.components[chosen], rng)[:, kept].argsort(axis=0).argsort(axis=0)
    # Given the data's own ranks, so that the simulated rows are tied alike.
    simulated = np.take_along_axis(np.sort(rows, axis=0), places * len(rows) // len(places), axis=0)
    columns = list(map(table.labels.__getitem__, kept))
    pairs, rho = _rank_correlations(rows)
    # The arcsine puts rho near the scale of tau.
    pair = pairs[np.abs(np.arcsin(rho) - np.arcsin(_rank_correlations(simulated)[1])).argmax()]
    seen, fitted, n = _tau(rows, pair), _tau(simulated, pair), len(rows)
    if abs(seen - fitted) <= _TAU_GAP * (1 if abs(seen) > 0.9 else 2):  # near 1, little is much
        return None
    variance = max(_influence(sample, pair).var() for sample in (rows, simulated))
    if not _is_clear(abs(seen - fitted), variance * (1 + n / _SIMULATED_ROWS), n, 2 * len(pairs)):
        return None
    return (
        f"Columns {_named(columns, pair, seen)}, but the fit with {remedies.family_of(model)} "
        f"gives them about {fitted:.2f}. {remedies.for_pair(model)}."
    )


def tail_message(posterior: Posterior, corners: Corners, worst: tuple[int, int, int]) -> str:
    (corner, depth, pair), model = worst, posterior.model
    seen, expected = corners.seen[worst], corners.expected[worst]
    ends = [
        f"column {posterior.names[j]!r} in its {'top' if side == 'high' else 'bottom'} "
        f"{100 * TAILS[depth]:g}%"
        for j, side in zip(corners.pairs[pair], CORNERS[corner], strict=True)
    ]
    together, apart = corners.seen[:, -1, pair].reshape(2, 2).sum(axis=1)
    remedy = remedies.for_tail(model, opposed=bool(apart > together))
    if posterior.pair_misfit and model.dim > 2:  # no family mends the tails of unlike pairs
        remedy = remedies.for_pair(model)
    return (
        f"The fit with {remedies.family_of(model)} misses a joint tail: {seen:.0f} of "
        f"{corners.n_rows:,} rows have {ends[0]} and {ends[1]}, where it expects {expected:.0f}. "
        f"Its probabilities in that corner are too {'low' if seen > expected else 'high'}. "
        f"{remedy}."
    )


def tail_misfit(posterior: Posterior) -> str | None:
    """What to tell the user if the count in some joint tail is clearly not the model's."""
    if len(posterior.table.schema.ordered) < 2:
        return None
    corners = count_corners(posterior.replicas(WARNING_CELLS), WARNING_CELLS)
    everywhere = np.ones((len(CORNERS), len(corners.pairs)), bool)
    worst = corners.worst(everywhere, _TAIL_FALSE_ALARMS)
    return worst and tail_message(posterior, corners, worst)
