"""Axes, text and legends, with no knowledge of the model."""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._compiled.arrays import Floats, evenly

# For text that holds a user's names, in which $, _ and \ are ordinary characters.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_POINTS = 20_000
_LARGEST_DOT = 300
_FEW_VALUES = 25
_JITTER = 0.3  # of the way to the nearest other value


def axes_grid(ax: Any, shape: tuple[int, int], size: tuple[float, float]) -> Any:
    """A grid of axes. One given Axes that has to hold several is divided up."""
    if ax is None:
        return plt.subplots(*shape, figsize=size, squeeze=False, layout="constrained")[1]
    if isinstance(ax, Axes) and shape != (1, 1) and (place := ax.get_subplotspec()):
        figure, cells = ax.figure, place.subgridspec(*shape)
        ax.remove()
        ax = [figure.add_subplot(cells[k]) for k in range(shape[0] * shape[1])]
    if np.size(ax) != shape[0] * shape[1]:
        raise ValueError(f"ax must be a {shape[0]} x {shape[1]} array of Axes; got {np.size(ax)}.")
    return np.reshape(ax, shape)


def one_axes(ax: Any, size: tuple[float, float] = (5, 4)) -> Axes:
    return axes_grid(ax, (1, 1), size)[0, 0]


def shortened(text: str, most: int) -> str:
    """The middle is left out, since long names tend to differ at one end or the other."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def wrapped(text: str, width: int) -> str:
    """In lines that break at spaces, or else after underscores."""
    if len(text) <= width or " " in text.split(" (")[0]:
        return fill(text, width)
    return fill(text.replace("_", "_ "), width).replace("_ ", "_")


def few_values(values: Floats) -> Floats:
    """A column's distinct values if they are few, and each holds several rows; otherwise none."""
    seen = values[np.isfinite(values)]
    distinct = np.unique(seen)
    return distinct if 1 < len(distinct) <= min(_FEW_VALUES, len(seen) / 3) else distinct[:0]


def noise() -> np.random.Generator:
    """The same on every call, and unlike the numbers that a user's simulated table began with."""
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1, 2, 3)))


def jittered(rows: Floats) -> Floats:
    """Spread a column of few values sideways, or its rows would hide each other on a few lines."""
    rows, rng = rows.copy(), noise()
    for column in rows.T:
        if len(distinct := few_values(column)):
            column += _JITTER * np.diff(distinct).min() * rng.uniform(-1, 1, len(column))
    return rows


def dot_areas(rows: Floats, single: float) -> Floats:
    """Larger where rows coincide, or a pile of ties would look like one row."""
    _, which, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    power = min(1, np.log(_LARGEST_DOT / single) / np.log(counts.max(initial=2)))
    return single * counts[which.ravel()] ** power


def scatter_rows(axes: Axes, rows: Floats, most: int = MOST_POINTS, **style: Any) -> Any:
    """The complete rows of two columns, as dots that shrink as they grow many."""
    rows = rows[~np.isnan(rows).any(axis=1)]
    rows = jittered(rows[evenly(len(rows), most)])
    area = dot_areas(rows, float(np.clip(4000 / max(len(rows), 1), 2.5, 12)))
    return axes.scatter(*rows.T, **{"s": area, "linewidths": 0, "color": "0.15", **style})


def fit_scale(axes: Axes, direction: str, values: Floats) -> None:
    """Make the "x" or "y" axis logarithmic if a linear one would crush most values together."""
    values = values[np.isfinite(values)]
    sizes = abs(values[values != 0])
    if len(sizes) == 0 or len(few_values(values)):
        return
    # An axis that is linear around zero is the harder to read, so it must be needed more.
    if np.ptp(values) <= (12 if values.min() > 0 else 50) * np.median(sizes):
        return
    set_scale = getattr(axes, f"set_{direction}scale")
    if values.min() > 0:
        set_scale("log")
    else:  # linear around zero
        set_scale("symlog", linthresh=10 ** np.ceil(np.log10(np.quantile(sizes, 0.1))))


def frame(axes: Axes, rows: Floats) -> None:
    """Set the limits just outside these points, whatever else is drawn."""
    for axis, limit, values in (
        (axes.xaxis, axes.set_xlim, rows[:, 0]),
        (axes.yaxis, axes.set_ylim, rows[:, 1]),
    ):
        scale = axis.get_transform()
        low, high = scale.transform(np.array([np.nanmin(values), np.nanmax(values)]))
        below, above = (high - low) / 15, (high - low) / 10
        if len(distinct := few_values(values)):
            below = above = 0.55 * np.diff(distinct).min()
        limit(*scale.inverted().transform([low - below, high + above]))


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> Any:
    # matplotlib drops a label that starts with an underscore, so the texts are put in afterwards.
    made = axes.legend(handles, ["-"] * len(labels), **{"frameon": False, **options})
    for text, label in zip(made.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)
    return made


def legend_beside(axes: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> Any:
    """Outside the axes if the figure's layout makes room there."""
    if axes.figure.figure.get_layout_engine():
        return legend(axes, handles, labels, loc="upper left", bbox_to_anchor=(1, 1), **options)
    return legend(axes, handles, labels, loc="best", frameon=True, **options)


def legend_above(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """In one line, where a title would be."""
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0.1}
    tight = {"columnspacing": 1, "handlelength": 1.2, "handletextpad": 0.4, "fontsize": "small"}
    legend(axes, handles, labels, ncols=min(len(labels), 4), **place, **tight)


def legend_above_bars(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Raise the top of the axes to make room, or go beside them if that would take too much."""
    made = legend(axes, handles, labels, loc="upper left", fontsize="small")
    share = 1.1 * made.get_window_extent().height / axes.get_window_extent().height + 0.05
    if share > 0.6:
        made.set_bbox_to_anchor((1, 1))
    else:
        axes.set_ylim(0, axes.dataLim.y1 / (1 - share))
