"""What the user declares about a column."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import check_choice
from ..table.labels import one_for_each

KINDS = ("real", "ordinal", "category", "date")


@dataclass(frozen=True, repr=False)
class Column:
    """What you know about one column, for the ``columns`` parameter of an estimator.

    Whatever is left as None is inferred from the training rows, and `column_summary` shows the
    result. What you declare is strict: a value against it is an error. In place of a `Column` you
    may write a kind, or "positive" (``low=0``), "share" (``low=0, high=1``) or "count"
    (``low=0, step=1``).

    Parameters
    ----------
    kind : {"real", "ordinal", "category", "date"}, default=None
        Numbers; levels in an order; levels in no order; or dates, times and durations.
    low, high : number or date, default=None
        The least and the greatest value that can occur. An infinite one says that there is none.
    step : number or duration, default=None
        The distance between neighbouring values, such as 0.01 for cents, or "7D". 0 says that the
        column is not rounded.
    heaps : sequence, default=None
        Values that hold far more rows than their neighbours, such as a 40-hour week. An empty
        sequence says that there are none.
    levels : sequence, default=None
        Every level of an ordinal column, the lowest first, or of a category. Without a ``kind``,
        they make the column ordinal.

    Examples
    --------
    >>> Column("ordinal", levels=["low", "mid", "high"])
    Column(kind='ordinal', levels=('low', 'mid', 'high'))
    >>> Column(low=0, step=0.01, heaps=[0, 100])
    Column(low=0, step=0.01, heaps=(0, 100))
    """

    kind: str | None = None
    low: Any = None
    high: Any = None
    step: Any = None
    heaps: Sequence[Any] | None = None
    levels: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_choice("kind", self.kind, KINDS)
        if self.heaps is not None:
            several = pd.api.types.is_list_like(self.heaps)
            object.__setattr__(self, "heaps", _plain(self.heaps if several else [self.heaps]))
        if self.levels is not None:
            if not pd.api.types.is_list_like(self.levels, allow_sets=self.kind == "category"):
                raise ValueError(f"levels must be a list, the lowest first; got {self.levels!r}.")
            levels = _plain(self.levels)
            if len(set(levels)) < max(len(levels), 2) or any(map(pd.isna, levels)):
                raise ValueError(
                    f"levels must hold two or more different values, none missing; got {levels}."
                )
            object.__setattr__(self, "levels", levels)
        if self.levels is not None and self.kind in ("real", "date"):
            raise ValueError(f"A {self.kind} column has no levels. Make it 'ordinal'.")
        if self._is_numeric and (self.levels is not None or self.kind in ("ordinal", "category")):
            raise ValueError("A column of levels has no low, high, step or heaps. Leave them out.")

    @property
    def _is_numeric(self) -> bool:
        """Whether any fact is declared that only numbers and dates can have."""
        return any(fact is not None for fact in (self.low, self.high, self.step, self.heaps))

    @property
    def _declared(self) -> dict[str, Any]:
        """The fields that are not None."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in given.items() if value is not None}

    def __repr__(self) -> str:
        return f"Column({', '.join(f'{k}={v!r}' for k, v in self._declared.items())})"


def _plain(values: Any) -> tuple[Any, ...]:
    return tuple(
        v.item()
        if isinstance(v, np.number | np.bool_ | np.str_) and not isinstance(v, np.timedelta64)
        else v
        for v in values
    )


SHORTHANDS = {kind: Column(kind) for kind in KINDS} | {
    "positive": Column("real", low=0),
    "share": Column("real", low=0, high=1),
    "count": Column("real", low=0, step=1),
}


def _column(choice: Any, label: Any) -> Column:
    if choice is None or isinstance(choice, Column):
        return choice or Column()
    if isinstance(choice, str) and choice in SHORTHANDS:
        return SHORTHANDS[choice]
    raise ValueError(
        f"columns holds {choice!r} for column {label!r}. Give a Column, None, or one of "
        f"{', '.join(map(repr, SHORTHANDS))}."
    )


def declarations(columns: Any, labels: list[Any]) -> list[Column]:
    """The ``columns`` parameter, as one `Column` for each label."""
    if not isinstance(columns, Mapping | list | tuple | None):
        raise ValueError(
            "columns must be a dict by label or position, such as {'visits': 'count'}, or a list "
            f"with an entry for each column; got {columns!r}."
        )
    chosen = one_for_each("columns", {} if columns is None else columns, labels, None)
    return list(map(_column, chosen, labels))
