"""Tell what a column's cells are, and read numbers and dates that are held as text."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..._compiled.arrays import Floats
from ..arguments import is_integer
from .periods import refuse_text_periods

_DATES = {"datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)|nan", re.IGNORECASE)
_CODE = re.compile(r"0\d+")  # a postcode is no number
_DRESSED_NUMBER = re.compile(
    r"[(<>+\u2212-]?\s?[$€£¥]?\s?-?[.,]?\d[\d.,'\u2019\s]*(e[+-]?\d+)?\s?[%$€£¥)-]?", re.IGNORECASE
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?\s?(Z|[+-]\d\d:?\d\d)?)?")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_OTHER_DATE = re.compile(
    rf"(\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}|\d{{4}}[-/.]\d\d?[-/.]\d"
    rf"|\d\d?[- ]{_MONTH}[- ,]+\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})([T ,].*)?"
    r"|\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?",
    re.IGNORECASE,
)
_NO_VALUE = {"na", "n/a", "#n/a", "n.a.", "null", "none", "missing", "unknown", "?", "-", "--", "."}
MOST_LABELS = 10  # "0", "1", "2", "3+" are levels; with more values, one word is a slip
FLOAT_INTEGERS = 2**53  # a float holds every whole number up to this


def without_categories(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    codes, categories = column.cat.codes.to_numpy(), column.cat.categories
    if categories.dtype.kind in "iu":  # a gap must not turn them into floats
        categories = pd.array(categories.to_numpy())
    return pd.Series(categories).reindex(codes).reset_index(drop=True)


def content_of(column: pd.Series) -> str:
    """ "numbers", "booleans", "dates", "text" or, for any other levels, "labels"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.cat.categories)
    if column.dtype.kind in "fiuc" or column.isna().all():
        return "numbers"
    if column.dtype.kind in "bMm":
        return "booleans" if column.dtype.kind == "b" else "dates"
    cells = column.dropna().to_numpy(object)
    found = infer_dtype(cells)
    if found in _DATES:
        return "dates"
    if found in ("string", "bytes") or (
        "mixed" in found and any(isinstance(c, str) for c in cells)
    ):
        return "text"
    return {"boolean": "booleans", "interval": "labels"}.get(found, "numbers")


def stripped(column: pd.Series) -> tuple[Any, list[str]]:
    """Each cell's position among the distinct texts, and those. A blank cell is missing: -1."""
    positions, distinct = pd.factorize(column.to_numpy(object))
    texts = [
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in distinct
    ]
    blank = np.array([not text for text in texts] + [True])
    return np.where(blank[positions], -1, positions), texts


def gaps_of(column: pd.Series) -> Any:
    return stripped(column)[0] < 0 if content_of(column) == "text" else column.isna().to_numpy()


def counts_of(column: pd.Series) -> dict[Any, int]:
    """The rows of each distinct cell that is not missing."""
    return column[~gaps_of(column)].astype(object).value_counts(sort=False).to_dict()


def is_number_text(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None and not _CODE.match(text)


def whole_number(cell: Any) -> int | None:
    """With all of its digits, if the cell is an integer or the text of one."""
    if isinstance(cell, str | Decimal):
        return int(str(cell)) if re.fullmatch(r"\s*[+-]?\d+\s*", str(cell)) else None
    return int(cell) if is_integer(cell) else None


def _refuse_text(
    label: Any, positions: Any, texts: list[str], fits: Any, remedy: str
) -> ValueError:
    row = int(np.argmax((positions >= 0) & ~fits[positions]))
    return ValueError(
        f"Column {label!r} holds text ({texts[positions[row]]!r} in row {row}){remedy}"
    )


_NOT_A_NUMBER = (
    " where numbers are expected. Correct it, or make such cells missing with "
    "pandas.to_numeric(..., errors='coerce'). If the values are levels, declare the column a "
    "'category' in columns."
)
_DRESSED = (
    " that looks like a number with separators or a sign of its unit. Convert the column to plain "
    "numbers, with the decimal and thousands options of pandas.read_csv for example. If the values "
    "are levels, declare the column a 'category' in columns."
)
_NOT_A_DATE = (
    " where a date is expected, and only dates such as '2020-01-31' are read from text. Convert "
    "the column with pandas.to_datetime(..., format=..., errors='coerce'), or with "
    "pandas.to_timedelta if it holds times of day or durations."
)


def _matches(pattern: re.Pattern[str], texts: list[str]) -> Any:
    return np.array([pattern.fullmatch(text) is not None for text in texts] + [False])


def meaning_of_text(column: pd.Series) -> str:
    """ "numbers", "dates" or "labels". Text that is mostly numbers or dates is never labels."""
    positions, texts = stripped(column)
    void = np.array([text.casefold() in _NO_VALUE for text in texts] + [True])
    seen = positions[~void[positions]]
    if not len(seen) or _matches(_CODE, texts).any():
        return "labels"
    if (_matches(_ISO_DATE, texts) | _matches(_OTHER_DATE, texts))[seen].mean() > 0.5:
        return "dates"
    numbers, dressed = _matches(_NUMBER, texts), _matches(_DRESSED_NUMBER, texts)
    if (numbers | dressed)[seen].mean() <= 0.5:
        return "labels"
    return "numbers" if len(texts) > MOST_LABELS or numbers[seen].all() else "labels"


def dates_of_text(column: pd.Series, label: Any) -> pd.Series:
    positions, texts = stripped(column)
    fits = _matches(_ISO_DATE, texts)
    zoned = any(re.search(r":\d\d.*[Z+-]", text) for text in texts)
    dates = pd.Series(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=zoned))
    fits[:-1] &= dates.notna().to_numpy()
    if not fits[positions[positions >= 0]].all():
        refuse_text_periods(column, label)
        raise _refuse_text(label, positions, texts, fits, _NOT_A_DATE)
    return dates.reindex(positions).reset_index(drop=True)


def _number_texts(column: pd.Series) -> tuple[Any, list[str], Any]:
    """`stripped`, and whether each text is a number."""
    positions, texts = stripped(column)
    texts = [{"true": "1", "false": "0"}.get(text.casefold(), text) for text in texts]
    return positions, texts, _matches(_NUMBER, texts)


def words_in(column: pd.Series) -> Any:
    """Whether each cell is text that is no number."""
    if content_of(column) != "text":
        return np.zeros(len(column), bool)
    positions, _, fits = _number_texts(column)
    return (positions >= 0) & ~fits[positions]


def _numbers_of_text(column: pd.Series, label: Any) -> Floats:
    positions, texts, fits = _number_texts(column)
    if not fits[positions[positions >= 0]].all():
        first = positions[np.argmax((positions >= 0) & ~fits[positions])]
        remedy = _DRESSED if _DRESSED_NUMBER.fullmatch(texts[first]) else _NOT_A_NUMBER
        raise _refuse_text(label, positions, texts, fits, remedy)
    values = [float(text) if fit else np.nan for text, fit in zip([*texts, ""], fits, strict=True)]
    return np.array(values)[positions]


def numbers_of(column: pd.Series, label: Any) -> Floats:
    """A new array of floats, NaN where a cell is missing."""
    column = without_categories(column)
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: take the real part of column {label!r}.")
    if column.dtype.kind in "fiub":
        with np.errstate(over="ignore"):
            if isinstance(column.dtype, np.dtype):
                return column.to_numpy().astype(np.float64)
            return np.array(column.to_numpy(np.float64, na_value=np.nan))
    content = content_of(column)
    if content == "text":
        return _numbers_of_text(column, label)
    numbers = np.full(len(column), np.nan)
    for i, value in column.dropna().items():
        if content == "dates":
            raise ValueError(
                f"Column {label!r} holds dates or times ({value} in row {i}) where numbers are "
                "expected. Convert it, or fit on dates too."
            )
        if np.ndim(value) or (isinstance(value, dict) and column.map(type).nunique() == 1):
            raise ValueError(
                f"Column {label!r} holds several values in each row. Drop it, or unnest it into "
                "columns of numbers."
            )
        try:
            numbers[i] = np.nan if value is np.ma.masked else float(value)
        except TypeError as error:
            raise TypeError(
                f"Column {label!r} holds {value!r} in row {i}; drop or convert it. ({error})"
            ) from None
    return numbers
