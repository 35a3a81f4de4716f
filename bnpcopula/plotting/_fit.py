"""The data beside what the model would have given."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri
from scipy.stats import rankdata

from .._compiled.arrays import Floats
from .._data.table.labels import DEFAULT_PAIR
from ._canvas import LITERAL, axes_grid, legend, scatter_rows, shortened
from ._view import View


def plot_fit(
    model: Any, *, pair: tuple[Any, Any] = DEFAULT_PAIR, scale: str = "auto", ax: Any = None
) -> Any:
    """The data beside two replicates, and their tail concentration curve, on 2 x 2 axes.

    The replicates are those of `goodness_of_fit`. They have the data's own values, ties and gaps,
    so only the dependence can differ. At a rank q below 1/2, the curve is the chance that one
    column is below q given that the other is; beyond 1/2, above. Where the data's curve leaves
    the band, which holds 95% of replicates at each q, the model has that joint tail wrong.
    For a pair with negative dependence, the curve reverses the second column.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    pair : two labels or positions, default=the first two columns
    scale : {"auto", "data", "uniform", "normal"}, default="auto"
        The data's own units, ranks, or their normal scores. "auto" is "data" for
        `BayesianCopulaMixture`, and otherwise "normal", which shows the tails best.
    ax : Axes, or array of shape (2, 2), default=None
    """
    view = View(model)
    scale, columns = view.scale(scale, shared="normal"), view.pair(pair)
    check = view.posterior.thorough_check()
    positions, count = check.positions[:, columns], len(check.positions) - 1

    def looked_up(by_position: list[Floats], chosen: Any) -> Floats:
        parts = [np.r_[own, np.nan][positions[chosen, k]] for k, own in enumerate(by_position)]
        return np.stack(parts, axis=-1)

    ordered = [check.ordered[j] for j in columns]
    ranks = looked_up([rankdata(own) / (len(own) + 1) for own in ordered], slice(None))
    if (~np.isnan(ranks[0]).any(axis=1)).sum() < 2:
        first, second = (view.names[j] for j in columns)
        raise ValueError(
            f"Columns {first!r} and {second!r} are not observed together in two rows or more. "
            "Choose another pair."
        )
    grid = axes_grid(ax, (2, 2), (8.5, 7.5))
    shown = {"data": 0, "a replicate": 1 + count // 3, "another replicate": 1 + 2 * count // 3}
    for cell, (title, k) in zip((grid[0, 0], grid[0, 1], grid[1, 0]), shown.items(), strict=True):
        if scale == "data":
            rows = view.in_units(looked_up(ordered, k), columns)
        else:
            rows = ndtri(ranks[k]) if scale == "normal" else ranks[k]
        view.dress(cell, columns, "rank" if scale == "uniform" else scale)
        scatter_rows(cell, rows, color="C0" if k else "0.15")
        cell.set_title(title)
        if k:
            cell.sharex(grid[0, 0])
            cell.sharey(grid[0, 0])
    _draw_concentration(grid[1, 1], ranks, shortened(view.name(columns[1]), 24))
    return grid


def _concentration(ranks: Floats, tails: Floats) -> Floats:
    """Of one table, at these distances from 0 and then from 1. NaN where ties leave no tail."""
    ranks, sides = ranks[~np.isnan(ranks).any(axis=1)], []
    for depths in ranks, 1 - ranks:
        both, first, second = (
            np.searchsorted(np.sort(each), tails, side="right")
            for each in (depths.max(axis=1), *depths.T)
        )
        # The two counts differ only through ties and gaps.
        sides.append(both / np.sqrt(np.where(first * second > 0, first * second, np.nan)))
    return np.r_[sides[0], sides[1][::-1]]


def _draw_concentration(axes: Axes, ranks: Floats, second: str) -> None:
    """The first table is the data."""
    complete, title = ranks[0][~np.isnan(ranks[0]).any(axis=1)], "tail concentration"
    if np.cov(complete.T)[0, 1] < 0:
        ranks = np.stack([ranks[..., 0], 1 - ranks[..., 1]], -1)
        title = f"{title},\n{second} reversed"
    tails = np.linspace(np.clip(5 / len(complete), 0.005, 0.2), 0.495, 60)
    curves = np.array([_concentration(table, tails) for table in ranks])
    known, band = ~np.isnan(curves[1:]).all(axis=0), np.full((3, curves.shape[1]), np.nan)
    band[:, known] = np.nanquantile(curves[1:, known], [0.025, 0.5, 0.975], axis=0)
    levels = np.r_[tails, 1 - tails[::-1]]
    handles = [
        *axes.plot(levels, curves[0], color="0.15", zorder=3),
        *axes.plot(levels, band[1], color="C0"),
        axes.fill_between(levels, band[0], band[2], color="C0", alpha=0.25, linewidth=0),
    ]
    axes.set(xlabel="rank q", ylabel="P(both beyond q | one is)", xlim=(0, 1), ylim=(0, 1.02))
    axes.set_title(title, **LITERAL)
    legend(axes, handles, ["data", "model", "95% of replicates"], loc="best", fontsize="small")
