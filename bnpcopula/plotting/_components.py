"""The posterior of the components: how many there are, and how strong each is."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._kernels.layout import reflections_of
from .._sampler.model import least_counted_size
from ._canvas import legend_above_bars, one_axes, shortened
from ._view import View


def plot_n_components(model: Any, *, ax: Axes | None = None) -> Axes:
    """The posterior number of components, with and without small ones, and the number reported.

    The reported number need not be the tallest bar. It leaves out small components, of under
    sqrt(n_samples) / 2 rows. `ArchimedeanPDMixture` then reports the lowest count at least half as
    likely as the likeliest, and `BayesianCopulaMixture` joins components into clusters.
    """
    posterior, axes = View(model).posterior, one_axes(ax)
    sizes = posterior.arrays["sizes"]
    least = least_counted_size(posterior.draws.n_rows)
    without_small_components = np.maximum((sizes >= least).sum(axis=-1), 1)
    handles: list[Any] = []
    for counts, shift, colour in (
        (posterior.arrays["n_components"], -0.2, "0.7"),
        (without_small_components, 0.2, "tab:blue"),
    ):
        values, times = np.unique(counts, return_counts=True)
        handles.append(axes.bar(values + shift, times / times.sum(), 0.4, color=colour))
    reported = len(posterior.weights)
    handles += axes.plot([reported] * 2, [0, axes.dataLim.y1], color="black", linestyle=":")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="number of components", ylabel="posterior probability")
    last = np.quantile(posterior.arrays["n_components"], 0.998, method="higher")
    axes.set_xlim(axes.dataLim.x0 - 0.5, last + 0.9)
    labels = [
        "all components",
        f"those of {int(np.ceil(least))} rows or more",
        "clusters, each of one or more components"
        if posterior.aligned is None
        else "the number that is reported",
    ]
    legend_above_bars(axes, handles, labels)
    axes.set_yticks([tick for tick in axes.get_yticks() if tick <= min(1, axes.get_ylim()[1])])
    return axes


def plot_theta(model: Any, *, ax: Axes | None = None) -> Axes:
    """The posterior of each cluster's strength of dependence, with areas equal to the weights.

    It shows theta where all components have one family. Otherwise, and for whole correlation
    matrices, thetas cannot be compared, and it shows the Kendall's tau of `summary`.
    """
    view = View(model)
    if not view.has_copulas:
        raise ValueError(
            "A cluster's copula ties its numeric columns, and this table has fewer than two. Use "
            "plot_dependence(model, 'information')."
        )
    posterior, axes = view.posterior, one_axes(ax)
    parts = posterior.reported
    as_tau = len(posterior.model.families) > 1 or posterior.model.full
    as_tau |= any(part.is_mixture for part in parts)
    values = [part.taus() if as_tau else part.thetas() for part in parts]
    # Shared bins: on its own, a sharply known theta is a hair that dwarfs all the others.
    together = np.concatenate(values)
    edges = np.histogram_bin_edges(
        together, min(int(2 * len(together) ** 0.5), 40 * min(len(parts), 2))
    )
    handles, labels = [], []
    for k, (part, weight) in enumerate(zip(parts, posterior.weights, strict=True)):
        label = f"{k}: {part.family}, weight {weight:.2f}"
        flags = () if part.is_mixture else reflections_of(part.typical)
        if reflected := list(compress(part.columns, flags)):
            names = ", ".join(map(view.name, reflected))
            brief = len(names) <= 24 or len(reflected) == 1
            label += f"\nreflects {shortened(names, 24) if brief else f'{len(reflected)} columns'}"
        height = weight * np.histogram(values[k], edges, density=True)[0]
        handles.append(axes.stairs(height, edges, fill=True, alpha=0.7, color=f"C{k}", label=label))
        labels.append(label)
    tau = "Kendall's tau" + ", mean over pairs" * (
        posterior.model.full and len(parts[0].columns) > 2
    )
    tau += "\nof the levels' yes/no columns" * (not parts[0].has_pair)
    axes.set(xlabel=tau if as_tau else "theta", ylabel="weight x posterior density")
    legend_above_bars(axes, handles, labels)
    return axes
