"""Joint return periods, in the data's units."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from .._data.arguments import check_choice
from .._data.table.labels import DEFAULT_PAIR
from .._estimators.levels import read_period, read_positive
from .._estimators.record import warn_of_period
from .._posterior.probabilities import EVENTS
from ._canvas import frame, legend_beside, one_axes, scatter_rows
from ._view import View


def plot_return_periods(
    model: Any,
    periods: ArrayLike | None = None,
    *,
    how: str = "all",
    pair: tuple[Any, Any] = DEFAULT_PAIR,
    events_per_year: float = 1,
    ax: Axes | None = None,
) -> Axes:
    """Contours of `return_period` over the training rows, each with its `design_event`.

    Under ranked margins a contour stops where it would pass the largest training value.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    periods : float or list of float, default=None
        In years. None takes up to four round ones: within the record if a column is ranked, and
        otherwise to ten times its length.
    how : {"all", "any"}, default="all"
        Whether both columns are above their levels, or at least one.
    pair : two labels or positions, default=the first two columns
    events_per_year : float, default=1
        The number of rows in a year.
    ax : Axes, default=None

    Warns
    -----
    AssumptionWarning
        If a period's whole contour is past the record. It is then not drawn.
    """
    view = View(model)
    posterior, columns = view.posterior, view.pair(pair)
    check_choice("how", how, EVENTS)
    if periods is None:
        periods = _round_periods(view, columns, read_positive("events_per_year", events_per_year))
    chances = {
        period: read_period(period, events_per_year) for period in np.ravel(periods).tolist()
    }
    axes, rows = one_axes(ax, (6.8, 4.6)), view.rows(columns, "data")
    view.dress(axes, columns, "data")
    scatter_rows(axes, rows, color="0.45")
    colours = colormaps["plasma"](np.linspace(0, 0.75, len(chances)))
    handles, labels, framed, asked = [], [], [rows], (columns[0], columns[1])
    for period, colour in zip(sorted(chances), colours, strict=True):
        contour = posterior.contour(chances[period], how, asked)
        if not contour.known.any():
            warn_of_period(posterior, period, asked)
            continue
        # A contour never rises, but where levels are discrete its traced points may zigzag.
        across, up = np.sort(
            view.in_units(contour.levels[np.flatnonzero(contour.known)], columns), axis=0
        ).T
        line = np.column_stack([across, up[::-1]])
        labels.append(f"{period:,g} year{'s' * (period != 1)}")
        handles += axes.plot(*line.T, color=colour, label=labels[-1])
        # Its arms run on without end, so only their inner ends must be in the picture.
        framed.append(line.max(axis=0) if how == "all" else line.min(axis=0))
        event = posterior.design_event(chances[period], how, asked)
        if event.known[0]:
            framed.append(view.in_units(event.levels, columns))
            axes.plot(*framed[-1].T, "D", color=colour, markeredgecolor="white", markersize=7)
    frame(axes, np.vstack(framed))
    handles.append(Line2D([], [], color="0.15", marker="D", markersize=5, linestyle=""))
    title = "both exceeded\nonce in" if how == "all" else "either exceeded\nonce in"
    legend_beside(axes, handles, [*labels, "design event"], title=title)
    return axes


def _round_periods(view: View, columns: list[int], events_per_year: float) -> list[float]:
    posterior = view.posterior
    ranked = any(np.isfinite(posterior.margins.columns[j].record[1]) for j in columns)
    n_rows = (~np.isnan(posterior.table.values[:, columns])).sum(axis=0).min()
    most = max(n_rows / 4 if ranked or view.ranker else 10 * n_rows, 5) / events_per_year
    ladder = np.outer(10.0 ** (np.floor(np.log10(most)) + np.arange(-3, 1)), [1, 2, 5]).ravel()
    ladder = ladder[(ladder * events_per_year >= 2) & (ladder <= most)]
    powers = ladder[np.isclose(np.log10(ladder), np.log10(ladder).round())]
    return (powers if len(powers) >= 3 else ladder)[-4:].tolist()
