"""Dates, times and durations, coded as a count of the longest unit that they all are whole in."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from ..._compiled.arrays import Floats
from .cells import content_of, dates_of_text, without_categories
from .codings import Coding

_UNITS = ("D", "h", "m", "s", "ms", "us", "ns")
_MONTH_SHIFTS = {"month start": 0, "month end": 1}  # the days from such a date to a first
_EPOCH, _DAY = np.datetime64(0, "D"), np.timedelta64(1, "D")
_FORMS = {
    "instant": "dates",
    "date": "dates",
    "period": "periods",
    "time": "times of day",
    "duration": "durations",
}


def _read(column: pd.Series, label: Any) -> tuple[str, pd.Series]:
    """The form of the cells, and they themselves in one of pandas' own dtypes of time."""
    column = without_categories(column)
    if content_of(column) == "text":
        return "instant", dates_of_text(column, label)
    first = column.dropna().iloc[0]
    if isinstance(first, datetime.time):
        spans = column.astype(object).map(
            lambda t: t.replace(tzinfo=None).isoformat(), na_action="ignore"
        )
        return "time", pd.to_timedelta(spans)
    if isinstance(first, datetime.timedelta | np.timedelta64):
        return "duration", column if isinstance(
            column.dtype, np.dtype
        ) and column.dtype.kind == "m" else pd.to_timedelta(column.astype(object))
    if isinstance(first, pd.Period):
        return "period", column.astype(pd.PeriodDtype(first.freq))
    if not isinstance(first, datetime.date | np.datetime64):
        raise ValueError(
            f"Column {label!r} holds {first} where a date is expected. Convert it with "
            "pandas.to_datetime."
        )
    if not isinstance(first, datetime.datetime | np.datetime64):
        days = column.astype(object).where(column.notna(), None).tolist()
        return "date", pd.Series(np.array(days, "datetime64[us]"))
    if isinstance(column.dtype, pd.ArrowDtype) or column.dtype == object:
        zone = getattr(first, "tzinfo", None)
        column = pd.to_datetime(column.astype(object), utc=zone is not None)
        return "instant", column.dt.tz_convert(zone) if zone else column
    return "instant", column


def _zone_name(zone: Any) -> str:
    try:
        return str(pd.Timestamp(0, tz=str(zone)).tz)
    except (KeyError, ValueError):  # it has no name to be found by
        return "UTC"


@dataclass(frozen=True, eq=False)
class Dates(Coding):
    form: str  # a key of _FORMS
    unit: Any = "D"  # one of _UNITS or _MONTH_SHIFTS; for periods, their frequency
    origin: int = 0  # the day that code 0 stands for, counted from 1970
    zone: str | None = None
    by_clock: bool = False  # local midnights are a day apart, even when the clocks change

    name = "dates"

    @classmethod
    def of(cls, column: pd.Series, label: Any) -> Dates:
        form, cells = _read(column, label)
        cells = cells.dropna()
        if form == "period":
            return cls(form, cells.iloc[0].freqstr)
        coding = cls(form)
        if (zone := getattr(cells.dtype, "tz", None)) is not None:
            local = cells.dt.tz_convert(name := _zone_name(zone)).dt.tz_localize(None)
            coding = cls(form, zone=name, by_clock=local.equals(local.dt.normalize()))
        spans = coding._spans(cells, label)
        unit = next(u for u in _UNITS if (spans.astype(f"m8[{u}]") == spans).all())
        if form in ("time", "duration"):
            return replace(coding, unit=unit)
        for name, shift in _MONTH_SHIFTS.items():
            days = _EPOCH + spans + shift * _DAY
            if (days.astype("M8[M]") == days).all():
                return replace(coding, unit=name)
        return replace(coding, unit=unit, origin=int(spans.min() // _DAY))

    def _spans(self, cells: pd.Series, label: Any) -> Any:
        """As numpy's durations; for dates, the time since the origin."""
        if cells.dtype.kind == "m":
            return cells.to_numpy()
        if cells.dt.tz is not None and self.zone is None:
            raise ValueError(
                f"Column {label!r} has a time zone, but had none in training. Drop it with "
                ".dt.tz_localize(None)."
            )
        if self.zone is not None:
            if cells.dt.tz is None:
                cells = self._localised(cells)
            cells = cells.dt.tz_convert(self.zone if self.by_clock else "UTC").dt.tz_localize(None)
        return cells.to_numpy() - (_EPOCH + self.origin)

    def _localised(self, cells: pd.Series) -> pd.Series:
        first = np.ones(len(cells), bool)
        return cells.dt.tz_localize(self.zone, ambiguous=first, nonexistent="shift_forward")

    def encode(self, column: pd.Series, label: Any) -> Floats:
        if column.isna().all():
            return np.full(len(column), np.nan)
        if content_of(column) == "text" and self.form in ("time", "duration"):
            column = pd.to_timedelta(column.astype(object))
        elif content_of(column) == "text" and self.form == "period":
            column = column.astype(pd.PeriodDtype(self.unit))
        form, cells = _read(column, label)
        if self.form == "period" and cells.dtype.kind == "M":
            cells = cells.dt.to_period(self.unit)
        elif _FORMS[form] != _FORMS[self.form] and (self.form, form) != ("time", "duration"):
            raise ValueError(
                f"Column {label!r} holds {_FORMS[form]}, but held {_FORMS[self.form]} in training."
            )
        if self.form == "period":
            return np.where(cells.isna(), np.nan, cells.array.asfreq(self.unit).asi8)
        spans = self._spans(cells, label)
        if self.unit not in _MONTH_SHIFTS:
            return spans / np.timedelta64(1, self.unit)
        days = _EPOCH + spans + _MONTH_SHIFTS[self.unit] * _DAY
        months = days.astype("M8[M]")
        start, stop = months.astype("M8[D]"), (months + np.timedelta64(1, "M")).astype("M8[D]")
        return months.astype(np.int64) + (days - start) / (stop - start)

    def length(self, step: Any) -> float:
        """A duration in this column's units. A number is in them already."""
        if isinstance(step, int | float) or self.form == "period":
            return float(step)
        month = self.unit in _MONTH_SHIFTS
        found = pd.Timedelta(step) / pd.Timedelta(1, "D" if month else self.unit)
        return round(found / 30.44) if month else found

    def duration(self, length: float) -> Any:
        """The inverse of `length`, to be read."""
        if self.unit in _MONTH_SHIFTS:
            return pd.DateOffset(months=round(length))
        return length if self.form == "period" else length * pd.Timedelta(1, self.unit)

    def decode(self, codes: Floats) -> pd.Series:
        known = np.isfinite(codes)
        codes = np.where(known, codes, 0.0)
        if self.form == "period":
            periods = pd.PeriodIndex.from_ordinals(np.round(codes).astype(np.int64), freq=self.unit)
            return pd.Series(periods).where(known)
        unit = self.unit
        if unit in _MONTH_SHIFTS:
            months = np.floor(codes.clip(-23_000, 96_000)).astype(np.int64)
            start, stop = (
                (months + k).astype("M8[M]").astype("M8[D]").astype(float) for k in (0, 1)
            )
            codes, unit = start + codes % 1 * (stop - start) - _MONTH_SHIFTS[unit], "D"
        tick: Any = "ns" if unit == "ns" else "us"
        ticks = np.timedelta64(1, unit) // np.timedelta64(1, tick)
        most = (4e18 if tick == "ns" else 5e16) / ticks  # over a century, and a millennium
        whole, part = np.divmod(codes.clip(-most, most), 1.0)
        counts = whole.astype(np.int64) * ticks + np.round(part * ticks).astype(np.int64)
        spans: Any = np.where(known, counts.astype(f"m8[{tick}]"), np.timedelta64("NaT", tick))
        if self.form == "duration":
            return pd.Series(spans)
        cells = pd.Series(_EPOCH + self.origin + spans)
        if self.form != "instant":
            return cells.dt.date if self.form == "date" else cells.dt.time
        if self.zone is None:
            return cells
        return (
            self._localised(cells)
            if self.by_clock
            else cells.dt.tz_localize("UTC").dt.tz_convert(self.zone)
        )

    def as_text(self, cells: pd.Series) -> pd.Series:
        return cells.astype(str).astype(object).where(cells.notna())

    def as_text_like(self, cells: pd.Series, example: str) -> pd.Series:
        """pandas reads a column in the format of its first cell, and refuses any other."""
        pattern = guess_datetime_format(example.strip()) if cells.dtype.kind == "M" else None
        if pattern is None or ("%z" in pattern) != (self.zone is not None):
            return self.as_text(cells)
        return cells.dt.strftime(pattern).astype(object)
