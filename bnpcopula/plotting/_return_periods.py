"""Joint return periods, in the data's units."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from .._compiled.arrays import Floats
from .._data.table.labels import DEFAULT_PAIR
from .._estimators.checks import extrapolation, misfit
from .._estimators.questions.levels import read_period, read_positive
from .._estimators.questions.risk_arguments import check_not_fixed, read_event
from .._posterior.risk.contours import Contour
from .._posterior.risk.probabilities import Event
from ._canvas import LITERAL, frame, legend_beside, one_axes, scatter_rows, shortened
from ._view import View


def plot_return_periods(
    model: Any,
    periods: ArrayLike | None = None,
    *,
    how: str = "all",
    pair: tuple[Any, Any] = DEFAULT_PAIR,
    events_per_year: float = 1,
    ax: Axes | None = None,
    given: Any = None,
    tail: Any = "high",
    interval: bool = True,
) -> Axes:
    """Contours of `return_period` over the training rows, each with its `design_event`.

    A contour's band holds the levels whose own 95% interval includes its period. Under ranked
    margins a contour stops where it would pass the most extreme training value.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    periods : float or list of float, default=None
        In years. None takes up to four round ones: within the record if a column is ranked, and
        otherwise to ten times its length.
    how : {"all", "any"}, default="all"
        Whether both columns pass their levels, or at least one.
    pair : two labels or positions, default=the first two columns
    events_per_year : float, default=1
        The number of rows in a year.
    ax : Axes, default=None
    given, tail
        As for `return_period`. All training rows are drawn, whatever is given.
    interval : bool, default=True
        Draw the bands.

    Warns
    -----
    AssumptionWarning
        If a period's whole contour is past the record. It is then not drawn.
    """
    view = View(model)
    posterior, columns = view.posterior, view.pair(pair)
    event = read_event(posterior, how, tail, given)
    check_not_fixed(posterior, event.given, columns)
    if periods is None:
        periods = _round_periods(
            view, columns, event, read_positive("events_per_year", events_per_year)
        )
    chances = {
        period: read_period(period, events_per_year) for period in np.ravel(periods).tolist()
    }
    axes, rows = one_axes(ax, (6.8, 4.6)), view.rows(columns, "data")
    view.dress(axes, columns, "data")
    scatter_rows(axes, rows, color="0.45")
    colours = colormaps["plasma"](np.linspace(0, 0.75, len(chances)))
    misfit.of_period(posterior, min(chances.values()), event, columns)
    handles: list[Any] = []
    labels, framed = [], [rows]
    model_pair = posterior.pair(event, (columns[0], columns[1]))
    signs = model_pair.signs

    def line_of(contour: Contour, whole: bool = False) -> Floats:
        # A contour never turns back, but where levels are discrete its traced points may zigzag.
        levels = contour.levels[contour.known | whole]
        across, up = np.sort(signs * view.in_units(levels, columns), axis=0).T
        if how == "all":  # the arms are straight by their ends, and must pass every row
            ends = np.fmin.reduce(signs * rows)
            across[0] = min(across[0], ends[0]) if whole or contour.known[0] else across[0]
            up[0] = min(up[0], ends[1]) if whole or contour.known[-1] else up[0]
        return signs * np.column_stack([across, up[::-1]])

    for period, colour in zip(sorted(chances), colours, strict=True):
        contour = model_pair.contour(chances[period])
        if not contour.known.any():
            extrapolation.of_unreached_period(posterior, period, event, columns, "its contour")
            continue
        line = line_of(contour)
        labels.append(f"{period:,g} year{'s' * (period != 1)}")
        handles += axes.plot(*line.T, color=colour, label=labels[-1])
        # Its arms run on without end, so only their inner ends must be in the picture.
        framed.append(signs * (np.max if how == "all" else np.min)(signs * line, axis=0))
        design = model_pair.design_event(chances[period])
        if design.known[0]:
            framed.append(view.in_units(design.levels, columns))
            axes.plot(*framed[-1].T, "D", color=colour, markeredgecolor="white", markersize=7)
        if interval:
            edges = [line_of(edge, whole=True) for edge in model_pair.band(chances[period])]
            # Bands overlap on a short record, and only their outlines then tell them apart.
            axes.fill(*_band(edges, signs, how).T, **_band_style(colour), zorder=0.5)
    frame(axes, np.vstack(framed))
    handles.append(Line2D([], [], color="0.15", marker="D", markersize=5, linestyle=""))
    handles.append(Line2D([], [], color="0.45", marker=".", linestyle=""))
    labels += ["design event", "training rows" if event.given is None else "all training rows"]
    if interval:
        handles.insert(-1, Patch(**_band_style("0.15")))
        labels.insert(-1, "95% interval")
    legend_beside(axes, handles, labels, title=_title(how, signs))
    if event.given is not None:
        conditions = ", ".join(f"{name}: {value}" for name, value in given.items())
        axes.set_title(shortened(f"given {conditions}", 60), fontsize="medium", **LITERAL)
    return axes


def _band_style(colour: Any) -> dict[str, Any]:
    outline = {"edgecolor": to_rgba(colour, 0.9), "linestyle": ":", "linewidth": 0.9}
    return {"facecolor": to_rgba(colour, 0.06), **outline}


def _band(edges: list[Floats], signs: Floats, how: str) -> Floats:
    """The polygon between two contours, whose arms are drawn out to the same length."""
    first, second = (signs * edge for edge in edges)
    ends = (np.min if how == "all" else np.max)(np.vstack([first, second]), axis=0)
    k = int(how == "all")  # the coordinate that the first arm holds

    def drawn_out(edge: Floats) -> Floats:
        start, stop = ends.copy(), ends.copy()
        start[k], stop[1 - k] = edge[0, k], edge[-1, 1 - k]
        return np.vstack([start, edge, stop])

    return signs * np.vstack([drawn_out(first), drawn_out(second)[::-1]])


def _title(how: str, signs: Floats) -> str:
    passed = {2: "exceeded", -2: "as low", 0: "as extreme"}[int(signs.sum())]
    return f"{'both' if how == 'all' else 'either'} {passed}\nonce in"


def _round_periods(
    view: View, columns: list[int], event: Event, events_per_year: float
) -> list[float]:
    posterior = view.posterior
    lowest, highest = posterior.margins.known_ranges
    ranked = np.isfinite(np.where(event.low, lowest, highest)[columns]).any()
    n_rows = (~np.isnan(posterior.table.values[:, columns])).sum(axis=0).min()
    most = max(n_rows / 4 if ranked or view.ranker else 10 * n_rows, 5) / events_per_year
    ladder = np.outer(10.0 ** (np.floor(np.log10(most)) + np.arange(-3, 1)), [1, 2, 5]).ravel()
    ladder = ladder[(ladder * events_per_year >= 2) & (ladder <= most)]
    powers = ladder[np.isclose(np.log10(ladder), np.log10(ladder).round())]
    return (powers if len(powers) >= 3 else ladder)[-4:].tolist()
