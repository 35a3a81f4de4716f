"""All that is known of one column: what its cells are, and which values it can hold."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from ..table.codings import UNSEEN, Coding, Levels, Numbers, coding_from
from ..table.dates import Dates
from ..table.dtypes import cast_if_safe, restored_dtype
from .support import Support

_MOST_SHOWN = 12  # levels in a message


class Description(NamedTuple):
    label: Any
    kind: str  # one of `column.KINDS`
    coding: Coding
    support: Support  # of the codes
    dtype: dict[str, Any]  # see `plain_dtype`
    declared: tuple[str, ...] = ()  # the fields of the user's `Column`
    textual: bool = False  # its numbers or dates came as text
    missing: float = 0.0  # these two are shares of the training rows
    censored: float = 0.0

    @property
    def is_ordered(self) -> bool:
        """Two levels count as ordered: the other order changes only a sign."""
        return self.kind != "category" or len(self.support.levels) == 2

    @property
    def is_categorical(self) -> bool:
        """Whether a component gives each level a probability, with no place on a line."""
        two = self.support.levels is not None and len(self.support.levels) == 2
        return (two or self.kind == "category") and not self.censored

    @property
    def is_number(self) -> bool:
        """Whether its codes are the user's own numbers, which can be added up."""
        return self.coding.is_identity

    def values(self, codes: Any) -> pd.Series:
        """Codes as the user's numbers, levels or dates."""
        cells = self.coding.decode(np.atleast_1d(np.asarray(codes, float)))
        numbered = cells.dtype == float and self.kind != "real" and not self.textual
        return self.typed(cells) if numbered else cells

    def array(self, codes: Floats) -> np.ndarray:
        """`values` in the shape of the codes. Numbers stay floats."""
        return (
            codes if self.is_number else self.values(codes.ravel()).to_numpy().reshape(codes.shape)
        )

    def typed(self, cells: pd.Series) -> pd.Series:
        """Decoded cells in the training dtype, if it can hold them."""
        cells = self.coding.as_text(cells) if self.textual else cells
        return cast_if_safe(cells, restored_dtype(self.dtype))

    @property
    def levels(self) -> list[Any] | None:
        return None if self.support.levels is None else self.values(self.support.levels).tolist()

    def shown(self, code: float) -> str:
        return f"{code:.7g}" if self.is_number else repr(str(self.values(code).iloc[0]))

    @property
    def shown_levels(self) -> str:
        levels = self.levels or []
        more = ", ..." * (len(levels) > _MOST_SHOWN)
        return f"[{', '.join(map(repr, levels[:_MOST_SHOWN]))}{more}]"

    @property
    def what_it_holds(self) -> str:
        return f"Its levels are {self.shown_levels}." if self.levels else "It holds numbers."

    def ranking(self, cells: pd.Series) -> Floats:
        """Where these cells lie in the column's order; NaN for those that have no place."""
        try:
            codes = self.encode(cells)
        except ValueError:  # the unused categories of a dtype can be anything
            return np.full(len(cells), np.nan)
        return np.where(self.is_unseen(codes), np.nan, codes)

    def encode(self, column: pd.Series) -> Floats:
        return self.support.snapped(self.coding.encode(column, self.label))

    def code_of(self, value: Any) -> float | None:
        """One value in a question. None if it is not of this column's kind."""
        takes_text = not self.is_number or self.textual or self._has_named_levels
        if isinstance(value, Real | np.bool_) and not isinstance(value, np.timedelta64):
            if self.is_number or not math.isfinite(value):
                code = float(self.support.snapped(np.array(value, float)))
                return None if math.isnan(code) else code
        elif np.ndim(value) or pd.isna(value) or not takes_text:
            return None
        code = float(self.encode(pd.Series([value]))[0])
        self.check_seen(value, code)
        return None if math.isnan(code) else code

    def check_seen(self, value: Any, code: float) -> None:
        if self.is_unseen(np.array(code)):
            raise ValueError(
                f"Column {self.label!r} has no level {shown_cell(value)}. {self.what_it_holds}"
            )

    def check(self, column: pd.Series, codes: Floats, exact: Any = True) -> None:
        """Refuse a value against a declared fact. A censored cell need not lie on the grid."""
        support = self.support
        for fact in self.declared:
            if fact == "levels":
                wrong, rule = support.excludes(codes), f"have the levels {self.shown_levels}"
            elif fact == "step" and support.step:
                wrong = support.off_grid(codes) & exact
                step = f"{self.step:g}" if self.is_number else self.step
                rule = f"go in steps of {step} from {self.shown(support.origin)}"
            elif fact == "low":
                wrong, rule = codes < support.low, f"be at least {self.shown(support.low)}"
            elif fact == "high":
                wrong, rule = codes > support.high, f"be at most {self.shown(support.high)}"
            else:
                continue
            if wrong.any():
                row = int(wrong.argmax())
                raise ValueError(
                    f"Column {self.label!r} holds {shown_cell(column.iloc[row])} in row {row}, but "
                    f"is declared to {rule}. Correct the value, make it missing, or change columns."
                )

    @property
    def step(self) -> Any:
        step = self.support.step
        return self.coding.duration(step) if isinstance(self.coding, Dates) else step

    @property
    def _has_named_levels(self) -> bool:
        coding = self.coding
        return coding.labelled if isinstance(coding, Numbers) else isinstance(coding, Levels)

    def is_unseen(self, codes: Floats) -> Any:
        """Whether each cell is a level that nothing is known of, not even a place in an order."""
        if self.kind == "category":
            return self.support.excludes(codes)
        return (codes == UNSEEN) & self._has_named_levels

    def fields(self) -> dict[str, Any]:
        parts = {"coding": self.coding.fields(), "support": self.support._asdict()}
        return self._asdict() | parts

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Description:
        whole: dict[str, Any] = {
            "coding": coding_from(fields["coding"]),
            "support": Support(**fields["support"]),
        }
        return cls(**fields | whole)


def shown_cell(cell: Any) -> str:
    return repr(cell) if isinstance(cell, str) else str(cell)
