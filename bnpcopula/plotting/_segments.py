"""How many clusters to take, and what sets them apart."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from scipy.stats import rankdata

from .._compiled.arrays import Floats, Integers
from .._data.arguments import check_integer
from .._posterior.clusters.centres import has_named_levels
from ._canvas import LITERAL, legend_above, one_axes, shortened
from ._view import View

_LEVELS_A_COLUMN = 3


def plot_cluster_tree(model: Any, *, most: int = 8, ax: Axes | None = None) -> Axes:
    """The clusters that each ``n_clusters`` gives: every line splits one of the line above.

    A bar's length is the cluster's share of the rows, and its shade and number are its stability.
    Hatched bars are parts of a larger cluster, whose border is a cut and not a gap. Pass your
    choice to `BayesianCopulaMixture.recluster`. For `ArchimedeanPDMixture`, the plot shows only how
    steadily its components hold their rows.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    most : int, default=8
        The last line has this many clusters, or those of "auto" or of the model if they are more.
    ax : Axes, default=None
    """
    posterior, most = View(model).posterior, check_integer("most", most, 1)
    hierarchy, can_cut = posterior.hierarchy, posterior.model.own_margins
    most = max(most, hierarchy.tree.n_auto, len(posterior.weights))
    most = most if can_cut else min(most, len(hierarchy.tree.levels))
    levels = [hierarchy.level(count) for count in range(1, most + 1)]
    levels = [level for k, level in enumerate(levels) if len(level.group) > k]
    # Larger clusters come first, each within its parent.
    keys = [key for each in levels for key in (-np.bincount(each.labels)[each.labels], each.labels)]
    order, axes = np.lexsort(keys[::-1]), one_axes(ax, (7, 1.8 + 0.35 * len(levels)))
    shades = ScalarMappable(Normalize(0, 1), colormaps["Blues"])
    for count, level in enumerate(levels, 1):
        _, starts, sizes = np.unique(level.labels[order], return_index=True, return_counts=True)
        each = zip(
            starts / len(order), sizes / len(order), level.stability, level.is_cut, strict=True
        )
        for start, share, stability, is_cut in each:
            colour, ink = shades.to_rgba(stability), "white" if stability > 0.6 else "black"
            style: dict[str, Any] = {
                "color": colour,
                "edgecolor": "0.25",
                "hatch": "//" * int(is_cut),
            }
            axes.barh(count, share, 0.9, start, **style)
            if share > 0.06:
                box = {"facecolor": colour, "linewidth": 0, "pad": 1}
                place = start + share / 2, count, f"{stability:.2f}"
                axes.text(*place, ha="center", va="center", color=ink, size="small", bbox=box)
    counts = range(1, len(levels) + 1)
    axes.set_yticks(
        counts, ['"auto" = ' * (can_cut and k == hierarchy.tree.n_auto) + str(k) for k in counts]
    )
    axes.set(xlim=(0, 1), ylim=(len(levels) + 0.5, 0.5), xlabel="share of the rows")
    axes.set_ylabel("number of clusters")
    axes.figure.colorbar(shades, ax=axes, label="stability")
    handles = [Patch(facecolor="white", edgecolor="0.25", hatch=hatch) for hatch in ("", "////")]
    legend_above(axes, handles, ["set apart by the model", "cut from a larger cluster"])
    return axes


class _Line(NamedTuple):
    name: str
    differences: Floats  # of the whole table and of each cluster, in the column's own deviations
    texts: list[str]


def _differences(values: Floats, parts: list[Any]) -> Floats:
    standard = (values - values.mean()) / (values.std() or 1.0)
    return np.array([standard[own].mean() if own.any() else np.nan for own in parts])


def _lines(view: View, column: int, labels: Integers) -> list[_Line]:
    """One for a numeric column, and one for each of a category's most telling levels."""
    units, name = view.units[column], shortened(view.name(column), 30)
    seen = ~np.isnan(units.training)
    values, count = units.training[seen], len(view.posterior.weights)
    parts = [seen[seen], *(labels[seen] == k for k in range(count))]
    if not has_named_levels(units.column):
        texts = [units.text(np.median(values[own])) if own.any() else "" for own in parts]
        name += f" [{units.note}]" * bool(units.note)
        return [_Line(name, _differences(rankdata(values), parts), texts)]
    lines, levels = [], np.unique(values)
    for level in levels[1:] if len(levels) == 2 else levels:
        marks = 1.0 * (values == level)
        texts = [f"{marks[own].mean():.0%}" if own.any() else "" for own in parts]
        lines.append(_Line(f"{name} = {units.text(level)}", _differences(marks, parts), texts))
    sizes = np.sum(parts, axis=1)
    return sorted(lines, key=lambda line: -np.nansum(sizes * line.differences**2))[
        :_LEVELS_A_COLUMN
    ]


def plot_cluster_profile(model: Any, *, most: int = 12, ax: Axes | None = None) -> Axes:
    """Each cluster beside the whole table, in the columns that set the clusters apart the most.

    A cell holds a column's median, or the share of the rows that have a level. Its colour says how
    far the cluster's mean rank, or that share, lies above or below the whole table's.

    Parameters
    ----------
    model : fitted mixture or Pipeline
    most : int, default=12
        The columns to show, in the order of `cluster_profile`.
    ax : Axes, default=None
    """
    view, most = View(model), check_integer("most", most, 1)
    labels, count = view.posterior.labels, len(view.posterior.weights)
    columns = np.argsort(-view.posterior.separations, kind="stable")[:most]
    lines = [line for j in columns for line in _lines(view, j, labels)]
    longest = max(len(text) for line in lines for text in line.texts)
    width = 0.085 * (max(len(line.name) for line in lines) + (count + 1) * max(longest + 2, 8))
    axes = one_axes(ax, (2 + width, max(1.2 + 0.32 * len(lines), 3.2)))
    differences = np.array([line.differences for line in lines])
    image = axes.imshow(differences, cmap="RdBu_r", norm=Normalize(-2, 2), aspect="auto")
    axes.figure.colorbar(image, ax=axes, label="standard deviations from the table")
    for (i, k), difference in np.ndenumerate(differences):
        style: dict[str, Any] = {"color": "white" if abs(difference) > 1.2 else "black", **LITERAL}
        axes.text(k, i, lines[i].texts[k], ha="center", va="center", size="small", **style)
    shares = np.bincount(labels, minlength=count) / len(labels)
    axes.set_xticks(range(count + 1), ["all", *(f"{k}\n{s:.0%}" for k, s in enumerate(shares))])
    axes.set_yticks(range(len(lines)), [line.name for line in lines], **LITERAL)
    axes.axvline(0.5, color="black", linewidth=0.8)
    axes.set(xlabel="cluster, and its share of the rows", ylabel="column")
    return axes
