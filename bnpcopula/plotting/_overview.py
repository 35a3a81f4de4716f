"""Several plots in one figure."""

from __future__ import annotations

from typing import Any

from .._data.table.labels import DEFAULT_PAIR
from ._canvas import axes_grid
from ._chains import plot_autocorrelation, plot_trace
from ._clusters import plot_clusters
from ._components import plot_n_components, plot_theta
from ._density import plot_density
from ._view import View


def plot_overview(
    model: Any, *, pair: tuple[Any, Any] = DEFAULT_PAIR, scale: str = "auto", ax: Any = None
) -> Any:
    """Clusters and density of one pair, the posterior, and convergence, on 2 x 3 axes.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    pair : two labels or positions, default=the first two columns
    scale : {"auto", "data", "uniform", "normal"}, default="auto"
        Of the clusters and the density. "auto" is "data" for `BayesianCopulaMixture`; otherwise
        it is "uniform" for the clusters and "normal" for the density.
    ax : Axes, or array of shape (2, 3), default=None
    """
    view = View(model)
    of_density = view.scale(scale, shared="normal")
    view.pair_on(pair, of_density)  # a bad argument must not leave half a figure behind
    grid = axes_grid(ax, (2, 3), (13, 7))
    plot_clusters(model, columns=pair, scale=scale, ax=grid[0, 0])
    plot_density(model, pair=pair, scale=of_density, ax=grid[0, 1])
    if view.has_copulas:
        plot_theta(model, ax=grid[0, 2])
    else:
        grid[0, 2].set_axis_off()
    plot_n_components(model, ax=grid[1, 0])
    plot_trace(model, ax=grid[1, 1])
    plot_autocorrelation(model, ax=grid[1, 2])
    return grid
