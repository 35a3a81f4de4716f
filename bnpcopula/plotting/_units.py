"""One column on an axis: its numbers, its levels by name, its dates, or its lengths of time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from .._compiled.arrays import Floats, evenly
from .._data.columns.description import Description
from .._data.table.dates import Dates
from .._posterior.clusters.centres import has_named_levels
from ._canvas import LITERAL, few_values, fit_scale, shortened

_SECONDS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_MANY_LEVELS, _MOST_LEVELS, _MOST_TICKS = 8, 25, 6
_LONGEST_LEVEL = 18


class Units:
    """Turns a column's codes into the numbers that matplotlib draws, and marks them."""

    def __init__(self, column: Description, training: Floats) -> None:
        self.column, coding = column, column.coding
        self.form = coding.form if isinstance(coding, Dates) else None
        self.is_date = self.form in ("instant", "date", "period")
        self.note = ""  # the unit, if the ticks do not show it
        if self.form == "time":
            self.unit, self.note = "hours", "hour of the day"
        elif self.form == "duration":
            longest = np.nanmax(abs(column.values(training).dt.total_seconds()))
            long_enough = (name for name, size in _SECONDS.items() if longest >= 3 * size)
            self.unit = self.note = next(long_enough, "seconds")
        elif offset := getattr(coding, "offset", 0):
            self.note = f"less {offset}"
        self.training = self.positions(training)

    @property
    def is_banded(self) -> bool:
        """Whether its values are separate things, with nothing between them."""
        return has_named_levels(self.column) or len(few_values(self.training)) > 0

    def positions(self, codes: Floats) -> Floats:
        if self.form is None:
            return codes
        if self.form in ("time", "duration"):
            step = self.column.coding.duration(1.0)  # type: ignore[attr-defined]
            return codes * (step / pd.Timedelta(seconds=_SECONDS[self.unit]))
        cells = self.column.values(codes)
        cells = cells.dt.to_timestamp() if self.form == "period" else pd.to_datetime(cells)
        return np.asarray(dates.date2num(cells.dt.tz_localize(None).to_numpy()))

    def text(self, position: float) -> str:
        """One value, briefly."""
        if has_named_levels(self.column):
            return shortened(str(self.column.values(position).iloc[0]), _LONGEST_LEVEL)
        if self.is_date:
            span = np.nanmax(self.training) - np.nanmin(self.training)
            return dates.num2date(position).strftime("%Y-%m-%d" if span > 3 else "%d %b %H:%M")
        return f"{position:,.0f}" if 100 <= abs(position) < 1e9 else f"{position:.3g}"

    def mark(self, axis: Axis, direction: str) -> None:
        """Scale and tick an axis that is in these units."""
        if has_named_levels(self.column):
            levels = np.unique(self.training[~np.isnan(self.training)])
            levels = levels[evenly(len(levels), _MOST_LEVELS)]
            self.name_ticks(axis, direction, levels, list(map(self.text, levels)))
        elif self.is_date:
            locator = dates.AutoDateLocator(minticks=2, maxticks=5)
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif 0 < len(distinct := few_values(self.training)) <= _MOST_TICKS:
            axis.set_ticks(distinct)
        elif len(distinct) and (distinct % 1 == 0).all():
            axis.set_major_locator(MaxNLocator(_MOST_TICKS, integer=True))
        else:
            fit_scale(axis.axes, direction, self.training)

    @staticmethod
    def name_ticks(axis: Axis, direction: str, ticks: Floats, texts: list[str]) -> None:
        """Slanted if they would run into each other."""
        style: dict[str, Any] = {"fontsize": "x-small"} if len(texts) > _MANY_LEVELS else {}
        if direction == "x" and len(texts) > _MANY_LEVELS:
            style["rotation"] = 90
        elif direction == "x" and max(map(len, texts)) * len(texts) > 24:
            style = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        axis.set_ticks(ticks, texts, **style, **LITERAL)
