"""The dependence of every pair of columns."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from .._compiled.arrays import evenly
from .._data.table.labels import DEFAULT_PAIR
from ._canvas import LITERAL, one_axes, shortened
from ._view import View

_TITLES = {
    "tau": "Kendall's tau",
    "rho": "Spearman's rho",
    "lower": "lower tail dependence",
    "upper": "upper tail dependence",
    "information": "dependence by mutual information",
}
_MOST_WITH_NUMBERS, _MOST_NAMES = 14, 50


def plot_dependence(model: Any, measure: str = "tau", *, ax: Axes | None = None) -> Axes:
    """`dependence_matrix` in colour, with its values written in for up to 14 columns.

    Only "information" shows categories, since their levels have no order.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    measure : {"tau", "rho", "lower", "upper", "information"}, default="tau"
        Kendall's tau, Spearman's rho, lower or upper tail dependence, or mutual information.
    ax : Axes, default=None
    """
    view = View(model)
    shown = range(len(view.names)) if measure == "information" else view.schema.ordered
    if len(shown) < 2:
        view.pair(DEFAULT_PAIR, "Dependence")  # raises
    matrix = view.mixture.dependence_matrix(measure).to_numpy()
    dim, signed = len(matrix), measure in ("tau", "rho")
    ticks = evenly(dim, _MOST_NAMES)
    names = [shortened(view.name(shown[j]), 40) for j in ticks]
    side = min(3 + 0.4 * dim, 10) + 0.07 * max(map(len, names))
    axes = one_axes(ax, (side + 1, side))
    colours = Normalize(-1 if signed else 0, 1)
    image = axes.imshow(matrix, cmap="RdBu" if signed else "Blues", norm=colours)
    axes.figure.colorbar(image, ax=axes, label=_TITLES[measure], shrink=0.6)
    axes.set_xticks(ticks, names, rotation=45, ha="right", rotation_mode="anchor", **LITERAL)
    axes.set_yticks(ticks, names, **LITERAL)
    if dim <= _MOST_WITH_NUMBERS:
        for (i, j), value in np.ndenumerate(matrix):
            ink = "white" if abs(value) > 0.6 else "black"
            text = f"{round(value, 2) + 0:.2f}"  # adding 0 drops the sign of -0.00
            axes.text(j, i, text, ha="center", va="center", color=ink, fontsize="small")
    return axes
