"""Dates, times and durations, coded as a count of the longest unit that they all are whole in."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress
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
_DAY = np.timedelta64(1, "D")
_CALENDAR = (-719_162, 2_932_896)  # the first day of year 1 and the last of 9999, from 1970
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
        is_native = isinstance(column.dtype, np.dtype) and column.dtype.kind == "m"
        return "duration", column if is_native else pd.to_timedelta(column.astype(object))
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


def _per_day(unit: Any) -> int:
    return int(_DAY // np.timedelta64(1, unit))


def _days_and_rest(cells: pd.Series) -> tuple[Any, Any]:
    """Whole days, from 1970 for dates, and the nanoseconds beyond. One count could overflow."""
    values = cells.to_numpy()
    per_day = _per_day(np.datetime_data(values.dtype)[0])
    days, rest = np.divmod(values.view(np.int64), per_day)
    return days, rest * (_per_day("ns") // per_day)


def _first_day(months: Any) -> Any:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _clock(cells: pd.Series, zone: Any) -> pd.Series:
    return cells.dt.tz_convert(zone).dt.tz_localize(None)


def _zone_names(cells: pd.Series) -> Iterator[str]:
    """Names that the cells' zone may have, the likeliest first."""
    yield re.sub(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", r"dateutil/\1", str(cells.dt.tz))
    yield str(datetime.timezone(cells.iloc[0].utcoffset()))
    yield from sorted(zoneinfo.available_timezones())


def _zone_name(cells: pd.Series) -> str:
    """A name that a saved model can find a zone by, whose clocks agree with the cells'."""
    clock = cells.dt.tz_localize(None)
    for name in _zone_names(cells):
        with suppress(KeyError, ValueError, TypeError, OSError):
            if _clock(cells[:1], name).equals(clock[:1]) and _clock(cells, name).equals(clock):
                return name
    return "UTC"


def _follows_clock(clock: pd.Series) -> bool:
    """Whether these local times lie on a grid that is coarser than a change of the clocks."""
    rest = _days_and_rest(clock)[1]
    return bool(np.gcd.reduce(np.r_[rest - rest[0], _per_day("ns")]) > _per_day("ns") // 24)


@dataclass(frozen=True, eq=False)
class Dates(Coding):
    form: str  # a key of _FORMS
    unit: Any = "D"  # one of _UNITS or _MONTH_SHIFTS; for periods, their frequency
    origin: int = 0  # the day that code 0 stands for, counted from 1970
    zone: str | None = None
    by_clock: bool = False  # local midnights are a day apart, even when the clocks change
    reach: tuple[int, int] = _CALENDAR  # the first and the last day that a code can stand for

    name = "dates"

    @classmethod
    def of(cls, column: pd.Series, label: Any) -> Dates:
        form, cells = _read(column, label)
        cells = cells.dropna()
        if form == "period":
            return cls(form, cells.iloc[0].freqstr)
        coding = cls(form)
        if getattr(cells.dtype, "tz", None) is not None:
            zone = _zone_name(cells)
            coding = cls(form, zone=zone, by_clock=_follows_clock(_clock(cells, zone)))
        days, rest = _days_and_rest(coding._without_zone(cells, label))
        unit = next(u for u in _UNITS if not (rest % (_per_day("ns") // _per_day(u))).any())
        margin = int(coding.zone is not None)  # another zone's day may be outside the calendar
        first, last = _CALENDAR[0] + margin, _CALENDAR[1] - margin
        reach = int(days.min(initial=first)), int(days.max(initial=last))
        coding = replace(coding, unit=unit, reach=reach)
        if form in ("time", "duration"):
            return coding
        for name, shift in _MONTH_SHIFTS.items():
            dates = (days + shift).astype("M8[D]")
            if unit == "D" and (dates.astype("M8[M]") == dates).all():
                return replace(coding, unit=name)
        # From the median, since a far placeholder as the origin would cost the others their digits.
        return replace(coding, origin=int(np.median(days)))

    def _without_zone(self, cells: pd.Series, label: Any) -> pd.Series:
        if cells.dtype.kind == "m":
            return cells
        if cells.dt.tz is not None and self.zone is None:
            raise ValueError(
                f"Column {label!r} has a time zone, but had none in training. Drop it with "
                ".dt.tz_localize(None)."
            )
        if self.zone is None:
            return cells
        cells = self._localised(cells) if cells.dt.tz is None else cells
        return _clock(cells, self.zone if self.by_clock else "UTC")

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
        days, rest = _days_and_rest(self._without_zone(cells, label))
        known = cells.notna().to_numpy()
        if self.unit not in _MONTH_SHIFTS:
            per_day = _per_day(self.unit)
            codes = (days - self.origin) * float(per_day) + rest / (_per_day("ns") // per_day)
            return np.where(known, codes, np.nan)
        days = np.where(known, days, 0) + _MONTH_SHIFTS[self.unit]
        months = days.astype("M8[D]").astype("M8[M]").astype(np.int64)
        start, stop = _first_day(months), _first_day(months + 1)
        codes = months + (days - start + rest / _per_day("ns")) / (stop - start)
        return np.where(known, codes, np.nan)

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

    def _ticks(self, codes: Floats, tick: str) -> Any:
        """Counted from 1970 for dates, and kept within `reach` and within 64 bits."""
        unit = self.unit
        if unit in _MONTH_SHIFTS:
            months = np.floor(codes.clip(*self.reach)).astype(np.int64)
            start, stop = _first_day(months), _first_day(months + 1)
            codes, unit = start + codes % 1 * (stop - start) - _MONTH_SHIFTS[unit], "D"
        per_day, per_unit = _per_day(tick), _per_day(tick) // _per_day(unit)
        first, last = self.reach if self.form != "duration" else (-np.inf, np.inf)
        widest = np.iinfo(np.int64).max
        least, most = max(first * per_day, -widest), min((last + 1) * per_day - per_unit, widest)
        start = self.origin * per_day
        low, high = (least - start) / per_unit, (most - start) / per_unit
        whole, part = np.divmod(np.where((low < codes) & (codes < high), codes, 0.0), 1.0)
        days, units = (each.astype(np.int64) for each in np.divmod(whole, _per_day(unit)))
        rest = units * per_unit + np.round(part * per_unit).astype(np.int64)
        ticks = (self.origin + days) * per_day + rest
        return np.select([codes <= low, codes >= high], [least, most], ticks)

    def decode(self, codes: Floats) -> pd.Series:
        known = np.isfinite(codes)
        codes = np.where(known, codes, 0.0)
        if self.form == "period":  # the code of 15 minutes is their last minute
            ordinals = np.round(codes).astype(np.int64) - (pd.PeriodDtype(self.unit).freq.n - 1)
            return pd.Series(pd.PeriodIndex.from_ordinals(ordinals, freq=self.unit)).where(known)
        tick = "ns" if self.unit == "ns" else "us"
        dtype = f"{'m' if self.form == 'duration' else 'M'}8[{tick}]"
        cells = pd.Series(self._ticks(codes, tick).view(dtype)).where(known)
        if self.form == "duration":
            return cells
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

    def as_text_like(self, cells: pd.Series, neighbours: pd.Series) -> pd.Series:
        """pandas reads a column in the format of its first cell, and refuses any other."""
        example = str(neighbours.iloc[0]).strip()
        example = re.sub(r"^\d{4}-", "2000-", example)  # it guesses nothing from year 1
        pattern = guess_datetime_format(example) if cells.dtype.kind == "M" else None
        if pattern is None or ("%z" in pattern) != (self.zone is not None):
            return self.as_text(cells)
        texts = [cell.strftime(pattern.replace("%Y", f"{cell.year:04}")) for cell in cells]
        return pd.Series(texts, dtype=object)
