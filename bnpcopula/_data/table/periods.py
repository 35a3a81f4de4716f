"""Tell the user how to convert quarters, months and weeks that are held as text."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

_QUARTERS = {
    r"\d{4}\W?Q[1-4]": "{0}.str[:4] + {0}.str[-2:]",
    r"Q[1-4]\W?\d{4}": "{0}.str[-4:] + {0}.str[:2]",
}
_WEEK = r"\d{4}\W?W[0-5]\d"


def _month_formats(text: str) -> list[str]:
    """The formats that a text with a year and a month might have."""
    layout = re.sub(r"\d{4}", "%Y", text)
    if not re.search(r"[A-Za-z]{3}", layout):
        return [re.sub(r"\d\d?", "%m", layout)] if "%Y" in layout else []
    return [re.sub(r"[A-Za-z]{3,}", name, re.sub(r"\d\d", "%y", layout)) for name in ("%b", "%B")]


def _conversion(texts: pd.Series, column: str) -> str | None:
    for pattern, joined in _QUARTERS.items():
        if texts.str.fullmatch(pattern, case=False).all():
            return f"pandas.PeriodIndex({joined.format(column)}, freq='Q')"
    if texts.str.fullmatch(_WEEK).all():
        return f"pandas.to_datetime({column}.str[:4] + {column}.str[-2:] + '1', format='%G%V%u')"
    for layout in _month_formats(texts.iloc[0]):
        parts = sorted(re.findall(r"%(.?)", layout.lower()))
        if parts not in (["b", "y"], ["m", "y"]):
            continue
        if pd.to_datetime(texts, format=layout, errors="coerce").notna().all():
            return f"pandas.to_datetime({column}, format={layout!r})"
    return None


def refuse_text_periods(column: pd.Series, label: Any) -> None:
    texts = pd.Series([t for t in column.dropna().unique() if isinstance(t, str) and t.strip()])
    if len(texts) and (conversion := _conversion(texts, f"X[{label!r}]")):
        raise ValueError(
            f"Column {label!r} holds periods as text, such as {texts.iloc[0]!r}. Convert them with "
            f"{conversion}, or drop the column."
        )
