"""Warn of an answer about dependence or risk that the fit or the data cannot support."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._compiled.arrays import Flags, Floats
from ..._data.exceptions import warn
from ..._posterior.checks.goodness import CORNERS, TABLE_CELLS
from ..._posterior.checks.misfit import TAILS, local_misfit
from ..._posterior.posterior import Posterior
from ..._posterior.prediction.scenarios import Given
from ..._posterior.risk.losses import DOUBTFUL_SHAPE, Risk
from ..._posterior.risk.probabilities import Event
from . import record, remedies
from .assumptions import tail_message

# The share of a tail that may be held back at the record. With a quarter, the interval of a
# quantile reaches the record itself; a mean feels far less.
_HELD_QUANTILE, _HELD_MEAN = 0.25, 0.01
_FEWEST_SIMULATED = 50
_RAREST_GIVEN = 0.25  # rows as extreme as a given value, expected in a table of this length
# Bounds on the chance of doubting a right model. A family that has no joint extremes in a corner
# is doubted sooner, since past the data its error grows without end.
_FALSE_ALARMS, _FALSE_ALARMS_WITHOUT_TAIL = 0.005, 0.025
_TAIL_FAMILIES = {("high", "high"): {"gumbel", "joe"}, ("low", "low"): {"clayton"}}


def _records(posterior: Posterior) -> Floats:
    return np.transpose([margin.record for margin in posterior.margins.columns])


def _training_shares(posterior: Posterior, rows: Floats, strictly: bool = False) -> Floats:
    """For each cell, the share of its column's training values that are at most that."""
    shares, side = np.empty(rows.shape), "left" if strictly else "right"
    for j, column in enumerate(posterior.table.values.T):
        ordered = np.sort(column[~np.isnan(column)])
        shares[:, j] = np.searchsorted(ordered, rows[:, j], side) / len(ordered)  # type: ignore[call-overload]
    return shares


def of_joint_tails(posterior: Posterior, sides: np.ndarray, given: Given | None = None) -> None:
    """``sides`` has a row a question: 1 for a column's upper tail, -1 for its lower, else 0."""
    if given is not None:
        above = _training_shares(posterior, given.low[None], strictly=True) >= 1 - TAILS[-1]
        below = _training_shares(posterior, given.high[None]) <= TAILS[-1]
        ordered = np.isin(range(sides.shape[1]), posterior.table.schema.ordered)
        sides = np.where(above, 1, np.where(below, -1, sides)) * ordered
    if not ((sides != 0).sum(axis=1) > 1).any():
        return
    corners, model = posterior.corners, posterior.model
    asked, false_alarms = [], np.full(corners.seen.shape, _FALSE_ALARMS)
    for k, corner in enumerate(CORNERS):
        signs = [1 if side == "high" else -1 for side in corner]
        asked.append((np.unique(sides, axis=0)[:, corners.pairs] == signs).all(axis=2).any(axis=0))
        turned = model.rotations or model.own_margins
        able = set.union(*_TAIL_FAMILIES.values()) if turned else _TAIL_FAMILIES.get(corner, set())
        if not (able | {"t"}) & set(model.families):
            false_alarms[k, corners.seen[k] > corners.expected[k]] = _FALSE_ALARMS_WITHOUT_TAIL
    if (worst := corners.worst(np.array(asked), false_alarms)) is not None:
        warn(f"This answer is in doubt. {tail_message(posterior, corners, worst)}")


def of_columns(posterior: Posterior, below: Floats, asked: Flags, given: Given | None) -> None:
    """The arguments are those of `ColumnShares.worst`. `of_given` looks after conditions."""
    if given is not None or not posterior.model.own_margins:
        return
    shares = posterior.column_shares
    if (worst := shares.worst(below, asked, _FALSE_ALARMS)) is not None:
        j = worst[1]
        warn(
            f"This answer is in doubt. Column {posterior.names[j]!r} is above "
            f"{posterior.table.schema.columns[j].shown(shares.values[worst])} in "
            f"{shares.seen[worst]:.1%} of the training rows, where the fit expects "
            f"{shares.expected[worst]:.1%}. Fit ArchimedeanPDMixture to the columns of this "
            "question: it takes each one's distribution from its ranks."
        )


def of_pairs(posterior: Posterior) -> None:
    """A fit may be asked long after its own warning was shown, or by someone else."""
    if posterior.pair_misfit:
        warn(f"This answer is in doubt. {posterior.pair_misfit}")


def _past_the_data(posterior: Posterior, given: Given) -> tuple[Flags, Flags]:
    """Below, and above. A margin that was chosen to go past the record may go a little way."""
    values, margins = posterior.table.values, posterior.margins
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    if not posterior.model.own_margins:
        rare = np.full(len(low), _RAREST_GIVEN / len(values))
        low, high = (
            np.fmin(low, margins.quantiles(rare)),
            np.fmax(high, margins.quantiles(1 - rare)),
        )
    return given.high < low, given.low > high


def of_given(
    posterior: Posterior, given: Given | None, columns: Iterable[int], margins: bool = True
) -> None:
    """``columns`` are asked about; with ``margins``, not only for their dependence."""
    if given is None:
        return
    names, (too_low, too_high) = posterior.names, _past_the_data(posterior, given)
    lowest, highest = _records(posterior)  # past these, reading ``given`` has warned already
    for j in np.flatnonzero((too_high | too_low) & (given.low <= highest) & (given.high >= lowest)):
        warn(
            f"given puts column {names[j]!r} {'above' if too_high[j] else 'below'} the range of "
            "the training data. No rows support the answer there, so it only extrapolates the "
            "model, and can be far outside its interval. Ask within the range of the data."
        )
    free = [j for j in columns if not given.bounded[j]]
    if (too_high | too_low).any() or len(free) < 2 - margins or not given.bounded.any():
        return
    found = local_misfit(posterior.replicas(TABLE_CELLS), given, free, margins, TABLE_CELLS)
    if found is not None:
        owners = np.flatnonzero(given.bounded)
        conditions = [names[j] for j in owners]
        remedy = remedies.OWN_MARGINS + ", whose groups can follow a covariate"
        if posterior.model.own_margins:
            remedy = "Fit only the rows near the condition"
        warn(
            f"This answer is in doubt. In the {found.n_rows:,} training rows nearest to the "
            f"condition on {', '.join(map(repr, conditions))}, the {found.statistic} of column"
            f"{'s' * (len(found.columns) - 1)} "
            f"{' and '.join(repr(names[j]) for j in found.columns)} is clearly "
            f"{'higher' if found.too_low else 'lower'} than in the fit with "
            f"{remedies.family_of(posterior.model)}. {remedy}."
        )


def of_record(posterior: Posterior, levels: Floats, event: Event) -> None:
    (lowest, highest), finite = _records(posterior), np.isfinite(levels)
    # To exceed the largest value is to leave the record too.
    too_high, too_low = (levels >= highest) & ~event.low, (levels < lowest) & event.low
    record.warn_if_beyond(posterior, finite & too_high, finite & too_low)


def of_levels(posterior: Posterior, levels: Floats, event: Event) -> None:
    of_record(posterior, levels, event)
    shares, finite = _training_shares(posterior, levels), np.isfinite(levels)
    rare = finite & (np.where(event.low, shares, 1 - shares) <= TAILS[-1])
    of_joint_tails(posterior, rare * np.where(event.low, -1, 1), event.given)
    of_columns(posterior, shares, finite, event.given)
    of_given(posterior, event.given, np.flatnonzero(finite.any(axis=0)).tolist())


def of_period(posterior: Posterior, chance: float, event: Event, columns: Iterable[int]) -> None:
    """For the levels of these columns that are passed with this probability."""
    sides, columns = np.zeros((1, len(event.low))), list(columns)
    sides[0, columns] = np.where(event.low, -1, 1)[columns] * (chance <= TAILS[-1])
    of_joint_tails(posterior, sides, event.given)
    asked = np.isin(range(len(event.low)), columns)[None]
    of_columns(posterior, np.where(event.low, chance, 1 - chance)[None], asked, event.given)
    of_given(posterior, event.given, columns)


def of_unreached_period(
    posterior: Posterior, period: float, event: Event, columns: Iterable[int], what: str = "it"
) -> None:
    records = _records(posterior)
    column = min(columns, key=lambda j: np.abs(records[0 if event.low[j] else 1, j]))
    warn(
        f"A period of {period:g} years needs levels past the training values of column "
        f"{posterior.names[column]!r}, where ranks say nothing, so {what} stops at them. "
        f"{record.remedy(posterior.margins.columns[column])}"
    )


def of_risk(posterior: Posterior, risk: Risk, shortfall: bool) -> None:
    name, held = "expected shortfall" if shortfall else "value at risk", risk.at_record.max(axis=0)
    if held.max() > (_HELD_MEAN if shortfall else _HELD_QUANTILE):
        j = int(held.argmax())
        warn(
            f"This {name} is understated: in {held[j]:.0%} of the outcomes beyond it, column "
            f"{posterior.names[j]!r} would pass every training value, where ranks say "
            f"nothing. {record.remedy(posterior.margins.columns[j])}"
        )
    if (doubt := risk.doubt.max(axis=0)).max() > 0.025:
        which = f"the tail of column {posterior.names[int(doubt.argmax())]!r}"
        if np.isinf(risk.shortfall[:, 0]).any():
            finding = f"The expected shortfall is infinite: {which} is too heavy to have a mean."
        else:
            finding = (
                f"The mean is in doubt: with probability {doubt.max():.0%}, {which} is so heavy "
                f"(shape above {DOUBTFUL_SHAPE}) that the expected shortfall is infinite, or "
                "nearly."
            )
        warn(f"{finding} Use value_at_risk.")
    if risk.n_beyond < _FEWEST_SIMULATED:
        warn(
            f"This {name} rests on {risk.n_beyond:.0f} simulated rows, so it is noisy. Ask at a "
            "less extreme level."
        )


def of_low_level(posterior: Posterior, method: str, level: float, weights: Floats) -> None:
    """Users of returns write the share of the tail, and mean their lowest sums."""
    if level >= 0.5:
        return
    negated = "-weights"
    if len(weights) == 1 and weights.size <= 30:
        own = weights[0, : len(posterior.table.schema.columns)]
        negated = f"[{', '.join(f'{0.0 - weight:g}' for weight in own)}]"
    warn(
        f"{method}({level:g}) is for the highest {1 - level:.1%} of the sums, since large sums "
        f"count as losses. For the lowest {level:.1%}, as of returns, call "
        f"{method}({1 - level:g}, weights={negated}); a loss then comes out positive.".replace(
            ".0%", "%"
        )
    )
