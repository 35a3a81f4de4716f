"""The chains of the monitored quantities."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._data.arguments import check_choice, check_integer
from .._sampler.convergence import autocovariance, monitored
from ._canvas import legend_above, one_axes
from ._view import View

_MOST_IN_LEGEND = 8


def _chains(model: Any, quantity: str) -> Any:
    posterior = View(model).posterior
    check_choice("quantity", quantity, tuple(monitored(posterior.model)))
    return np.asarray(posterior.arrays[quantity], dtype=float)


def _name_chains(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        legend_above(axes, handles[:_MOST_IN_LEGEND], labels[:_MOST_IN_LEGEND])


def plot_trace(model: Any, quantity: str = "log_likelihood", *, ax: Axes | None = None) -> Axes:
    """The kept draws of one row of `diagnostics`, a line a chain. They should overlap."""
    chains, axes = _chains(model, quantity), one_axes(ax)
    for k, chain in enumerate(chains):
        axes.plot(chain, linewidth=0.6, alpha=0.8, label=f"chain {k}")
    axes.set(xlabel="draw", ylabel=quantity)
    _name_chains(axes)
    return axes


def plot_autocorrelation(
    model: Any, quantity: str = "log_likelihood", *, max_lag: int = 40, ax: Axes | None = None
) -> Axes:
    """The autocorrelation of one row of `diagnostics`, a line a chain, in kept draws."""
    lags = check_integer("max_lag", max_lag, 1) + 1
    covariances, axes = autocovariance(_chains(model, quantity))[:, :lags], one_axes(ax)
    for k, covariance in enumerate(covariances):
        if covariance[0] > 0:  # a constant chain has no autocorrelation
            axes.plot(covariance / covariance[0], linewidth=1, color=f"C{k}", label=f"chain {k}")
    axes.axhline(0, color="0.5", linewidth=0.6)
    axes.set(xlabel="lag, in draws", ylabel=f"autocorrelation of {quantity}")
    _name_chains(axes)
    return axes
