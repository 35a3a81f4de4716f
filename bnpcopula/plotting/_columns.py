"""Each column's values beside those that the model gives it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._compiled.arrays import Floats, evenly
from ._canvas import LITERAL, axes_grid, legend_above, wrapped
from ._units import Units
from ._view import View

_MOST_PANELS, _MOST_BARS, _DRAWN = 24, 60, 20_000


def plot_columns(model: Any, *, columns: Any = None, ax: Any = None) -> Any:
    """A histogram of each training column, under that of rows drawn from the fit.

    Where a column has gaps, their imputed values are drawn too. They may rightly differ from the
    observed ones, if cells go missing more often in some kinds of row; the fit then lies between.
    `column_fit` says whether a difference is beyond chance.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    columns : list of labels or positions, default=None
        None draws all; of more than 24, those that the fit misses most.
    ax : Axes, or array with one for each column, default=None

    Returns
    -------
    ndarray of Axes, of shape (n_columns,)
    """
    view = View(model)
    posterior, rng = view.posterior, np.random.default_rng(0)
    if columns is None:
        misses = posterior.check.columns.scores[0].max(axis=1)
        chosen = sorted(np.argsort(-misses)[:_MOST_PANELS].tolist())
    elif not (chosen := view.columns(columns)):
        raise ValueError("columns is empty. Name the columns to draw, or leave it as None.")
    gappy = posterior.table.values[np.isnan(posterior.table.values).any(axis=1)]
    gappy = gappy[evenly(len(gappy), _DRAWN // 10)]
    imputed = np.where(np.isnan(gappy), posterior.sample_imputations(gappy, 10, rng), np.nan)
    drawn = posterior.replicates(_DRAWN // 200, 200, rng)
    panels = _panels(ax, len(chosen))
    handles: dict[str, Any] = {}
    for axes, j in zip(panels, chosen, strict=True):
        own = (view.in_units(each[..., j].reshape(-1, 1), [j])[:, 0] for each in (drawn, imputed))
        handles |= _draw_column(axes, view.units[j], *own)
        note = f" [{view.units[j].note}]" * bool(view.units[j].note)
        axes.set_xlabel(wrapped(view.name(j) + note, 28), **LITERAL)
    panels[0].set_ylabel("share of rows")
    legend_above(panels[0], list(handles.values()), list(handles))
    return panels


def _panels(ax: Any, count: int) -> Any:
    if ax is not None and not isinstance(ax, Axes):
        return axes_grid(ax, (1, count), (0, 0))[0]
    across = count if count < 4 else 3 + (count > 9 or count in (4, 7, 8))
    down = -(-count // across)
    panels = axes_grid(ax, (down, across), (3 * across, 2.4 * down)).ravel()
    for spare in panels[count:]:
        spare.remove()
    return panels[:count]


def _edges(axes: Axes, observed: Floats, drawn: Floats) -> Floats:
    """A bar for each value if they are few. Otherwise even bars, of whole steps of a grid."""
    low, high = np.quantile(drawn, [0.003, 0.997], method="nearest")
    values = np.union1d(observed, drawn[(drawn >= low) & (drawn <= high)])
    half = np.diff(values).min() / 2 if len(values) > 1 else 0.5
    if axes.get_xscale() != "linear":
        scale = axes.xaxis.get_transform()
        ends = scale.transform(values[values > 0 if axes.get_xscale() == "log" else ...][[0, -1]])
        return scale.inverted().transform(np.linspace(ends[0], ends[1], _MOST_BARS // 2))
    if len(values) <= _MOST_BARS and np.ptp(values) <= 200 * half:
        return np.arange(values[0] - half, values[-1] + 2 * half, 2 * half)
    width = 2 * half * np.ceil(np.ptp(values) / _MOST_BARS / half)
    return np.arange(values[0] - half, values[-1] + width, width)


def _draw_column(axes: Axes, units: Units, drawn: Floats, imputed: Floats) -> dict[str, Any]:
    units.mark(axes.xaxis, "x")
    observed, imputed = (each[~np.isnan(each)] for each in (units.training, imputed))
    edges = _edges(axes, observed, drawn)
    layers: dict[str, tuple[Floats, dict[str, Any]]] = {
        "data": (observed, {"fill": True, "color": "0.78"}),
        "fit": (drawn, {"color": "C0", "linewidth": 1.5}),
        "imputed": (imputed, {"color": "C1", "linewidth": 1.2}),
    }
    return {
        name: axes.stairs(np.histogram(values, edges)[0] / len(values), edges, **style)
        for name, (values, style) in layers.items()
        if len(values)
    }
