"""From a training column and what the user declares of it, to its `Description`."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from ..arguments import is_integer
from ..exceptions import warn
from ..table.cells import (
    FLOAT_INTEGERS,
    MOST_LABELS,
    content_of,
    counts_of,
    gaps_of,
    meaning_of_text,
    whole_number,
)
from ..table.codings import Coding, Levels, Numbers, long_integers
from ..table.dates import Dates
from ..table.dtypes import plain_dtype
from ..table.periods import refuse_text_periods
from ..table.spellings import spells_a_number_twice, without_slips
from .column import Column
from .description import Description, shown_cell
from .inference import MOST_LEVELS, Facts, infer_support

_FEWEST_IDENTIFIERS = 8


def _is_identifier(column: pd.Series) -> bool:
    return column.nunique() >= max(_FEWEST_IDENTIFIERS, column.count() // 2 + 1)


def _sorted(levels: Any) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:  # text among numbers
        return sorted(levels, key=str)


def keeps_spellings(column: pd.Series, declared: Column) -> bool:
    """A category that is declared, in columns or by its dtype, has its levels as written."""
    named = declared.kind == "category" or declared.levels is not None
    return named or isinstance(column.dtype, pd.CategoricalDtype)


def _seen_levels(column: pd.Series, declared: Column, label: Any) -> list[Any]:
    """Sorted, whatever the dtype."""
    counts = counts_of(column)
    if keeps_spellings(column, declared):
        return _sorted(counts)
    levels, merged = without_slips({level: counts[level] for level in _sorted(counts)})
    if merged:
        warn(
            f"Column {label!r} has levels that differ only in case or spaces, such as "
            f"{merged[0]!r} and {merged[1]!r}. They are read as one. To keep them apart, "
            "declare the column a 'category' in columns."
        )
    return _sorted(levels)


def _content(column: pd.Series, declared: Column) -> str:
    """`content_of`, with text as what it stands for."""
    content = content_of(column)
    if content != "text" or declared.levels is not None or declared.kind == "category":
        return content
    content = meaning_of_text(column)
    few = content == "numbers" and column.nunique() <= MOST_LEVELS
    return "labels" if few and spells_a_number_twice(counts_of(column)) else content


def _kind(column: pd.Series, content: str, declared: Column, label: Any, unordered: bool) -> str:
    """``unordered``: whether the estimator can take a category."""
    if declared.kind or declared.levels is not None:
        return declared.kind or "ordinal"
    categorical = isinstance(column.dtype, pd.CategoricalDtype) and not declared._is_numeric
    if categorical and column.dtype.ordered:
        return "ordinal"
    if content == "dates":
        return "date"
    if content == "numbers" and categorical and not _is_identifier(column):
        if unordered:
            return "category"
        if column.nunique() > 2:
            warn(
                f"Column {label!r} is an unordered category of numbers, and is read as those "
                "numbers. If their order means nothing, use BayesianCopulaMixture; if it does, "
                "declare the column 'ordinal' in columns."
            )
    return "real" if content == "numbers" or declared._is_numeric else "category"


def _levels(column: pd.Series, content: str, kind: str, declared: Column, label: Any) -> list[Any]:
    if declared.levels is not None:
        return list(declared.levels)
    if kind == "ordinal" and isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return list(column.cat.categories)
    if kind == "ordinal" and content == "labels" and content_of(column) == "text":
        raise ValueError(
            f"Column {label!r} is declared ordinal, but its text has no order. Give its levels, "
            "the lowest first, as in Column('ordinal', levels=['low', 'mid', 'high'])."
        )
    if not declared.kind and _is_identifier(column):
        refuse_text_periods(column, label)
        raise ValueError(
            f"Column {label!r} looks like an identifier or free text: its {column.count():,} "
            f"cells hold {column.nunique():,} different values, such as "
            f"{shown_cell(column.dropna().iloc[0])}. Drop it, or make it the index. If these are "
            "levels, declare it a 'category' in columns."
        )
    levels = _seen_levels(column, declared, label)
    if kind == "ordinal" and content == "numbers":
        return sorted(levels, key=lambda level: whole_number(level) or float(level))
    return levels


def _are_increasing_numbers(levels: list[Any]) -> bool:
    numbers = all(isinstance(v, Real | np.bool_) and float(v) == v for v in levels)
    return numbers and bool((np.diff(np.array(levels, float)) > 0).all())


def _of_numbers(
    column: pd.Series, declared: Column, label: Any
) -> tuple[str, Coding, Floats | None]:
    """Whole numbers that are too long for a float keep their digits, if they are close or recur."""
    wholes = long_integers(column, label)
    if wholes and wholes[-1] - wholes[0] < FLOAT_INTEGERS:
        return "real", Numbers(wholes[0]), None
    are_codes = any(float(v) != v for v in wholes) and len(wholes) <= column.count() // 2
    if are_codes and declared == Column():
        return "ordinal", Levels.of(wholes), np.arange(len(wholes), dtype=float)
    return "real", Numbers(), None


def coding_of(
    column: pd.Series, declared: Column, label: Any, unordered: bool
) -> tuple[str, Coding, Floats | None]:
    """The column's kind, its coding, and the codes of its levels if it has any."""
    content = _content(column, declared)
    kind = _kind(column, content, declared, label, unordered)
    if kind == "date" or (kind == "real" and content == "dates" and content_of(column) == "dates"):
        return "date", Dates.of(column, label), None
    if kind == "real":
        return _of_numbers(column, declared, label)
    levels = _levels(column, content, kind, declared, label)
    if kind == "category" and not unordered and content != "booleans":
        refuse_text_periods(column, label)
        raise ValueError(
            f"Column {label!r} holds {'text' if content_of(column) == 'text' else 'levels'} in no "
            f"order, such as {levels[0]!r}, and a copula needs an order. Use "
            "BayesianCopulaMixture, which takes categories; or give the order, as in "
            f"columns={{{label!r}: Column('ordinal', levels=[...])}}."
        )
    if (kind == "ordinal" or len(levels) == 2 or not unordered) and _are_increasing_numbers(levels):
        return kind, Numbers(), np.array(levels, float)
    return kind, Levels.of(levels), np.arange(len(levels), dtype=float)


def _declared_codes(values: Any, name: str, coding: Coding, label: Any) -> list[float]:
    try:
        codes = [
            float(v)
            if isinstance(v, float) and math.isinf(v)
            else coding.encode(pd.Series([v]), label)[0]
            for v in values
        ]
    except (TypeError, ValueError):
        codes = [math.nan]
    if np.isnan(codes).any():
        raise ValueError(
            f"columns gives column {label!r} {name}={values if name == 'heaps' else values[0]!r}, "
            "which is not a "
            f"{'date like its own' if isinstance(coding, Dates) else 'number'}."
        )
    return codes


def _declared_step(step: Any, coding: Coding, label: Any) -> float:
    try:
        length = coding.length(step) if isinstance(coding, Dates) else float(step)
    except (TypeError, ValueError):
        length = math.nan
    if not 0 <= length < math.inf:
        raise ValueError(
            f"columns gives column {label!r} step={step!r}. Give a positive number, or for dates a "
            "duration such as '7D'; or 0 if the column is not rounded."
        )
    return length


def _facts(declared: Column, coding: Coding, label: Any) -> Facts:
    low, high = (
        None if end is None else _declared_codes([end], name, coding, label)[0]
        for name, end in (("low", declared.low), ("high", declared.high))
    )
    heaps = declared.heaps and tuple(_declared_codes(declared.heaps, "heaps", coding, label))
    step = None if declared.step is None else _declared_step(declared.step, coding, label)
    least, most = -math.inf if low is None else low, math.inf if high is None else high
    if not least < most or not all(least <= h <= most and math.isfinite(h) for h in heaps or ()):
        raise ValueError(
            f"columns gives column {label!r} {declared!r}, but low must be below high, with any "
            "heaps between them."
        )
    facts = Facts(low, high, step, heaps, real=declared.kind == "real")  # type: ignore[arg-type]
    if isinstance(coding, Dates) and coding.form == "time":
        midnight = coding.length("1D")
        high = midnight - (step or 1.0) if high is None else high
        return facts._replace(low=low or 0.0, high=high)
    if isinstance(coding, Dates) and coding.form == "duration":
        return facts._replace(natural=(0.0,))
    return facts if coding.is_identity else facts._replace(natural=())


def _check_codes(column: pd.Series, codes: Floats, sides: Any, label: Any) -> None:
    seen = ~np.isnan(codes)
    if codes[seen].min() == codes[seen].max():
        raise ValueError(
            f"Column {label!r} is constant ({shown_cell(column[seen].iloc[0])}), so it has no "
            "ranks. Drop it."
        )
    if sides is not None and len(np.unique(codes[seen & (sides == 0)])) < 2:
        raise ValueError(
            f"Column {label!r} has fewer than two distinct values that are not censored. "
            "Drop it, or check that censored is 0 where a value is exact."
        )


def check_finite(codes: Floats, label: Any) -> None:
    if (bad := np.isinf(codes)).any():
        raise ValueError(
            f"Column {label!r} is infinite (inf) in row {bad.argmax()}; {bad.sum()} of "
            f"{len(codes)} rows hold such values. Drop those rows, or replace the values with NaN "
            "to treat them as missing."
        )


def describe(
    column: pd.Series, label: Any, declared: Column, sides: Any, unordered: bool, native: bool
) -> tuple[Description, Floats]:
    """The description, and the column's codes. ``native``: it comes from pandas."""
    if gaps_of(column).all():
        raise ValueError(f"Column {label!r} has no observed value: all are missing. Drop it.")
    kind, coding, levels = coding_of(column, declared, label, unordered)
    codes, facts = coding.encode(column, label), _facts(declared, coding, label)
    check_finite(codes, label)
    if np.isnan(codes).all():
        raise ValueError(f"Column {label!r} has no observed value: all are missing. Drop it.")
    if levels is not None and declared.levels is None:  # a dtype may list levels that never occur
        levels = np.unique(codes[~np.isnan(codes)])
    # Filtering a table often leaves a category with one level, and that does no harm.
    must_vary = not (unordered and kind == "category")
    if levels is None:
        _check_codes(column, codes, sides, label)
    support = infer_support(codes, sides, facts._replace(levels=levels))
    worded = isinstance(coding, Levels) and not all(map(is_integer, coding.plain))
    textual = content_of(column) == "text" and not worded
    few_texts = textual and declared == Column() and column.nunique() <= MOST_LABELS
    if isinstance(coding, Numbers) and (levels is not None or few_texts):
        coding = replace(coding, labelled=True)
    kind = "ordinal" if kind == "real" and support.levels is not None else kind
    dtype, stated = plain_dtype(column, native), tuple(declared._declared)
    shares = float(np.isnan(codes).mean()), 0.0 if sides is None else float(np.mean(sides != 0))
    described = Description(label, kind, coding, support, dtype, stated, textual, *shares)
    codes = support.snapped(codes)
    described.check(column, codes, True if sides is None else sides == 0)
    if must_vary:
        _check_codes(column, codes, sides, label)
    if described.censored and kind == "category" and len(support.levels) != 2:
        raise ValueError(
            f"censored marks cells of column {label!r}, whose levels have no order to be above or "
            "below in. Make those cells missing, or declare the column 'ordinal'."
        )
    return described, codes
