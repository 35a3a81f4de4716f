"""Every warning that the fit misses the data. Each reads the `PredictiveCheck`.

``python -m benchmarks remedies`` follows the remedy that each one names, and shows that they work.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import logit

from ..._compiled.arrays import Floats
from ..._data.exceptions import warn
from ..._data.margins.calibrated import Calibrated
from ..._data.margins.margin import Uniform
from ..._data.margins.parametric import Parametric
from ..._data.margins.ranked import Ranked
from ..._kernels.families.registry import FAMILIES, family_code, family_names
from ..._posterior.checks.predictive_check import CORNERS, TAILS
from ..._posterior.checks.replicates import MARK_SHARES
from ..._posterior.posterior import Posterior
from ..._posterior.prediction.scenarios import Given
from ..._posterior.risk.probabilities import Event
from ..._sampler.model import Model
from . import extrapolation

_MOST_EVENTS = 8  # of one question, that are counted in the replicates


def _fit(model: Model) -> str:
    """With the family as the user wrote it. All of them are `BayesianCopulaMixture`'s default."""
    if len(model.families) == len(family_names()):
        return "fit" if model.own_margins else "fit with family='all'"
    family = model.families[0] if len(model.families) == 1 else list(model.families)
    return f"fit with family={family!r}"


def _more_flexible(model: Model, has_others: bool) -> str:
    """``has_others``: the table has columns besides those in which the fit misses the data."""
    if model.is_single_copula:
        return "Allow a mixture, with discount=None, strength=None"
    if model.own_margins and model.dim > 1 and len(model.families) < len(family_names()):
        return "Pass family='all'"
    if has_others and model.is_grouped:
        return "Fit BayesianCopulaMixture to these columns alone"
    if model.own_margins:
        return "Use ArchimedeanPDMixture(family='all', rotations=True)"
    return "Use BayesianCopulaMixture"


def _remedy_for_pair(posterior: Posterior, tau: float) -> str:
    model, has_others = posterior.model, len(posterior.names) > 2
    if model.theta_prior:
        return "Pass a wider theta_prior"
    if model.is_grouped:
        return _more_flexible(model, has_others)
    lows, highs = np.transpose([FAMILIES[family_code(f)]._tau_range(2) for f in model.families])
    if abs(tau) > highs.max():
        return "Pass family='frank'"
    if has_others:
        return "Pass family='t', correlation='full'"
    if tau < lows.min() and not model.rotations:
        return "Pass rotations=True"
    if model.is_single_copula:
        return _more_flexible(model, has_others)
    return _remedy_for_tail(model, tau < 0, has_others)


def _remedy_for_tail(model: Model, opposed: bool, has_others: bool) -> str:
    """``opposed``: some columns are high in that tail, and others low."""
    every = len(model.families) == len(family_names())
    if model.own_margins or (every and model.rotations):
        return _more_flexible(model, has_others)
    change = "family='all'" + ", rotations=True" * (opposed or every)
    if has_others and (model.full or opposed):
        return f"Fit these columns alone, with {change}"
    return f"Pass {change}"


def in_columns(posterior: Posterior, asked: Any = True) -> str | None:
    """``asked`` broadcasts to (column, mark). Ranks follow their column by themselves."""
    margins = posterior.margins.columns
    asked = asked & np.c_[[not isinstance(margin, Ranked) for margin in margins]]
    if not asked.any() or not (worst := posterior.check.columns.worst(asked)):
        return None
    check, margin = posterior.check, margins[worst[0]]
    column, n = posterior.table.schema.columns[worst[0]], len(check.table.values)
    remedy = (
        "Correcting it would spoil its close tie to other columns, which dependence_matrix shows. "
        "Fit it without those"
    )
    if isinstance(margin, Uniform):
        remedy = "It is not uniform, and the fit confuses that with dependence. Pass margins='rank'"
    elif isinstance(margin, Parametric):
        remedy = f"It does not follow stats.{margin.name}. Give it the margin 'pareto'"
    elif not isinstance(margin, Calibrated):
        remedy = "Use ArchimedeanPDMixture, which takes each column's distribution from its ranks"
    rows = "rows, once its gaps are drawn" if len(check.ordered[worst[0]]) < n else "rows"
    return (
        f"The fit misses column {column.label!r}, which is {'at most ' * column.is_ordered}"
        f"{column.shown(check.marks[worst])} in {check.columns.values[0][worst] / n:.1%} of the "
        f"{rows}, where it expects {check.columns.expected[worst] / n:.1%}. {remedy}."
    )


def _missed_tau(posterior: Posterior, columns: Any = None) -> tuple[list[Any], float, float] | None:
    """A pair's names, its tau, and that of the fit. The pair is among ``columns``, if given."""
    check = posterior.check
    asked = True if columns is None else np.isin(check.pairs, columns).all(axis=1)
    if not len(check.pairs) or not (worst := check.rough_taus.worst(asked)):
        return None
    taus, names = check.taus(check.pairs[worst]), [posterior.names[j] for j in check.pairs[worst]]
    return (names, float(taus.values[0]), float(taus.expected)) if taus.matters else None


def in_pairs(posterior: Posterior, columns: Any = None) -> str | None:
    if not (missed := _missed_tau(posterior, columns)):
        return None
    names, tau, fitted = missed
    return (
        f"Columns {names[0]!r} and {names[1]!r} have Kendall's tau {tau:.2f}, but the "
        f"{_fit(posterior.model)} gives them about {fitted:.2f}. "
        f"{_remedy_for_pair(posterior, tau)}."
    )


def _tail_message(posterior: Posterior, tails: dict[int, float], seen: float, due: float) -> str:
    """``tails`` holds each column's share, which is negative for a lower tail."""
    model, dim, signs = posterior.model, len(posterior.names), np.sign(list(tails.values()))
    ends = " and ".join(
        f"column {posterior.names[j]!r} in its {'top' if share > 0 else 'bottom'} "
        f"{100 * abs(share):.2g}%"
        for j, share in tails.items()
    )
    columns = posterior.table.values[:, list(tails)]
    centred = np.nan_to_num(np.sign(columns - np.nanmedian(columns, axis=0)))
    opposed = (signs.min() < signs.max() and seen > due) or centred[:, 0] @ centred[:, 1] < 0
    remedy = _remedy_for_tail(model, bool(opposed), dim > len(tails))
    if dim > 2 and (missed := _missed_tau(posterior)):  # no family mends unlike pairs
        remedy = _remedy_for_pair(posterior, missed[1])
    return (
        f"The {_fit(model)} misses a joint tail: {seen:.0f} of "
        f"{len(posterior.check.table.values):,} rows have {ends}, where it expects {due:.0f}. "
        f"Its probabilities in that corner are too {'low' if seen > due else 'high'}. {remedy}."
    )


def in_corners(posterior: Posterior, sides: Any = None) -> str | None:
    """``sides`` has a row a question: 1 for a column's upper tail, -1 for its lower, else 0."""
    if sides is not None and (np.count_nonzero(sides, axis=1) < 2).all():
        return None
    check = posterior.check
    asked: Any = True
    if sides is not None:
        own = np.unique(sides, axis=0)[:, None, check.pairs]
        asked = (own == np.array(CORNERS)[:, None]).all(axis=3).any(axis=0)[:, None]
    if not len(check.pairs) or not (worst := check.corners.worst(asked)):
        return None
    shares = CORNERS[worst[0]] * check.tail_shares(*worst)
    tails = dict(zip(check.pairs[worst[2]], shares, strict=True))
    return _tail_message(
        posterior, tails, check.corners.values[0][worst], check.corners.expected[worst]
    )


def _in_events(posterior: Posterior, levels: Floats, tails: Floats) -> str | None:
    """The very joint tails that are asked about, in any number of columns."""
    rows = np.flatnonzero(np.count_nonzero(tails, axis=1) > 1)[:_MOST_EVENTS]
    if not len(rows):
        return None
    found = posterior.check.joint_tails(levels[rows], np.sign(tails[rows]).astype(int))
    if not (worst := found.worst()):
        return None
    own = {j: share for j, share in enumerate(tails[rows[worst]]) if share}
    return _tail_message(posterior, own, found.values[0][worst], found.expected[worst])


def _near_condition(
    posterior: Posterior, given: Given, free: list[int], margins: bool
) -> str | None:
    statistics: list[tuple[str, Any]] = [(name, [j]) for name in ("level", "spread") for j in free]
    statistics += [("dependence", pair) for pair in itertools.combinations(free, 2)]
    found, n_rows = posterior.check.near(given, free)
    if not (worst := found.worst([margins or len(columns) == 2 for _, columns in statistics])):
        return None
    (statistic, columns), names, model = statistics[worst[0]], posterior.names, posterior.model
    remedy = "Use BayesianCopulaMixture, whose groups can follow a covariate"
    return (
        f"In the {n_rows:,} training rows nearest to the condition on "
        f"{', '.join(repr(names[j]) for j in np.flatnonzero(given.bounded))}, the {statistic} of "
        f"column{'s' * (len(columns) - 1)} {' and '.join(repr(names[j]) for j in columns)} is "
        f"clearly {'higher' if found.values[0][worst] > found.expected[worst] else 'lower'} than "
        f"in the {_fit(model)}. "
        f"{'Fit only the rows near the condition' if model.own_margins else remedy}."
    )


def doubt(message: str | None) -> None:
    """A fit may be asked long after its own warning was shown, or by someone else."""
    if message:
        warn(f"This answer is in doubt. {message}")


def _shares_below(posterior: Posterior, rows: Floats, side: Any = "right") -> Floats:
    """For each cell, the share of its column's training values that are at most that."""
    ordered = (np.sort(own[~np.isnan(own)]) for own in posterior.table.values.T)
    pairs = zip(ordered, rows.T, strict=True)
    return np.transpose([np.searchsorted(own, cells, side) / len(own) for own, cells in pairs])


def _with_conditions(posterior: Posterior, sides: Any, given: Given | None) -> Any:
    """A condition that lies in a tail makes a joint tail too."""
    if given is None:
        return sides
    above = _shares_below(posterior, given.low[None], "left") >= 1 - TAILS[-1]
    below = _shares_below(posterior, given.high[None]) <= TAILS[-1]
    return np.where(above, 1, np.where(below, -1, sides))


def of_pairs(posterior: Posterior, columns: Any) -> None:
    """Unless pairs have correlations of their own, one that is missed pulls on all the others."""
    doubt(in_pairs(posterior, columns if posterior.model.is_grouped else None))


def of_joint_tails(posterior: Posterior, sides: Any, given: Given | None = None) -> None:
    doubt(in_corners(posterior, _with_conditions(posterior, sides, given)))


def of_columns(posterior: Posterior, shares: Floats | None = None) -> None:
    """Everywhere, or near these shares of each column: a row a question, and NaN if not asked."""
    asked: Any = True
    if shares is not None:
        log_odds = logit(np.clip(shares, *MARK_SHARES[[0, -1]]))
        first, last = np.c_[np.fmin.reduce(log_odds)] - 1, np.c_[np.fmax.reduce(log_odds)] + 1
        asked = (logit(MARK_SHARES) > first) & (logit(MARK_SHARES) < last)
    doubt(in_columns(posterior, asked))


def of_given(
    posterior: Posterior, given: Given | None, columns: Iterable[int], margins: bool = True
) -> None:
    """``columns`` are asked about; with ``margins``, not only for their dependence."""
    if given is None or not given.bounded.any() or extrapolation.of_given(posterior, given):
        return
    if len(free := [j for j in columns if not given.bounded[j]]) > 1 - margins:
        doubt(_near_condition(posterior, given, free, margins))


def of_levels(posterior: Posterior, levels: Floats, event: Event) -> None:
    extrapolation.of_levels(posterior, levels, event)
    shares, finite = _shares_below(posterior, levels), np.isfinite(levels)
    tails = np.where(event.low, shares, 1 - shares).clip(1e-9)
    tails *= np.where(event.low, -1, 1) * (finite & (tails <= TAILS[-1]))
    sides = _with_conditions(posterior, np.sign(tails), event.given)
    doubt(in_corners(posterior, sides) or _in_events(posterior, levels, tails))
    of_columns(posterior, np.where(finite, shares, np.nan))
    of_given(posterior, event.given, np.flatnonzero(finite.any(axis=0)).tolist())


def of_tails(posterior: Posterior, chance: float, sides: Any, given: Given | None) -> None:
    """For levels that are passed with this probability, on the ``sides`` of `in_corners`."""
    of_joint_tails(posterior, sides * (chance <= TAILS[-1]), given)
    of_columns(posterior, np.where(sides, np.where(sides > 0, 1 - chance, chance), np.nan))
    of_given(posterior, given, np.flatnonzero(sides.any(axis=0)).tolist())


def of_period(posterior: Posterior, chance: float, event: Event, columns: Iterable[int]) -> None:
    sides = np.where(event.low, -1, 1) * np.isin(range(len(event.low)), list(columns))
    of_tails(posterior, chance, sides[None], event.given)
