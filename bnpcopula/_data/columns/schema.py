"""The descriptions of all of a table's columns: the door between the user's table and the model's.

Cells become *codes*, a float for each, and the model's rows are those codes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from ..exceptions import warn
from ..table import containers
from ..table.cells import content_of, gaps_of
from ..table.dtypes import cast_if_safe, with_cells
from .describing import check_finite
from .description import Description, shown_cell
from .support import Support

# A value that its column was not thought to hold is scored as the nearest that it does, less this,
# less the log of the training rows, and less a power of its distance.
_SURPRISE, _POWER = 10.0, 4.0


@dataclass(frozen=True, eq=False)
class Schema:
    columns: tuple[Description, ...]
    n_rows: int  # in training

    @cached_property
    def labels(self) -> list[Any]:
        return [column.label for column in self.columns]

    @property
    def index(self) -> pd.Index:
        """Of a table that has a row for each column."""
        index = pd.Index(self.labels)
        return index if index.nlevels > 1 else index.rename("column")

    @property
    def ordered(self) -> list[int]:
        return [j for j, column in enumerate(self.columns) if column.is_ordered]

    def without_guesses(self, chosen: Any, low: float = -np.inf, high: float = np.inf) -> Schema:
        """In these columns, if they are undeclared numbers, any value in that range can occur."""
        columns = list(self.columns)
        for j in chosen:
            column = columns[j]
            if column.is_number and not column.declared and "categories" not in column.dtype:
                support = Support(low, high, recurring=column.support.recurring)
                columns[j] = column._replace(kind="real", support=support)
        return replace(self, columns=tuple(columns))

    def check_ordered(self, columns: Any, question: str) -> None:
        """``question`` is what needs an order, such as "Kendall's tau"."""
        for column in (self.columns[j] for j in columns):
            if not column.is_ordered:
                raise ValueError(
                    f"{question} needs an order, and the levels of column {column.label!r} have "
                    "none. Leave that column out, or ask about it with conditional_proba or given. "
                    "If its levels do have an order, declare it 'ordinal' in columns."
                )

    def encode(self, cells: list[Any], exact: Any = True) -> Floats:
        """The codes of these columns; one that is None is missing. ``exact``: not censored."""
        codes = np.full((max(len(own) for own in cells if own is not None), len(cells)), np.nan)
        exact = np.broadcast_to(exact, codes.shape)
        for j, (column, own) in enumerate(zip(self.columns, cells, strict=True)):
            if own is not None:
                codes[:, j] = column.encode(own)
                check_finite(codes[:, j], column.label)
                column.check(own, codes[:, j], exact[:, j])
        return codes

    def warn_of_unseen(self, cells: list[Any], codes: Floats) -> None:
        for j, column in enumerate(self.columns):
            if (unseen := column.is_unseen(codes[:, j])).any():
                warn(
                    f"Column {column.label!r} holds a level that was not seen in training, "
                    f"{shown_cell(cells[j].iloc[unseen.argmax()])}. Such cells ({unseen.sum()}) "
                    f"are taken as missing. {column.what_it_holds}"
                )

    def without_unseen(self, codes: Floats) -> Floats:
        """The model's rows, in which a level that was not seen in training is a missing cell."""
        unseen = [column.is_unseen(codes[..., j]) for j, column in enumerate(self.columns)]
        return np.where(np.stack(unseen, axis=-1), np.nan, codes)

    def nearest(self, rows: Floats) -> Floats:
        """The codes of the model's rows, each a value that can occur."""
        codes = [column.support.nearest(rows[..., j]) for j, column in enumerate(self.columns)]
        return np.stack(codes, axis=-1)

    def log_terms(self, codes: Floats) -> Floats:
        """What each row's score has beyond that of the model's row."""
        terms = np.zeros(len(codes))
        for column, own in zip(self.columns, codes.T, strict=True):
            if (outside := column.support.excludes(own) | column.is_unseen(own)).any():
                support, values = column.support, own[outside]
                halves = np.abs(values / 2 - support.nearest(values) / 2)
                halves[column.is_unseen(values)] = 0.0
                with np.errstate(divide="ignore"):
                    far = np.logaddexp(0.0, np.log(halves) - np.log(support.spread / 2))
                terms[outside] -= _SURPRISE + np.log(self.n_rows) + _POWER * far
        return terms

    def frame(self, codes: Floats) -> pd.DataFrame:
        """With the training labels and dtypes. What its dtype cannot hold stays float64."""
        cells = {j: c.typed(c.coding.decode(codes[:, j])) for j, c in enumerate(self.columns)}
        for j, column in enumerate(self.columns):
            if "dictionary" in column.dtype:
                cells[j] = containers.as_dictionary(cells[j], column.dtype["dictionary"])
        return pd.DataFrame(cells).set_axis(pd.Index(self.labels), axis=1)

    def array(self, codes: Floats) -> np.ndarray:
        """Floats if every column holds numbers, and else objects. The last axis is the column."""
        if all(column.is_number for column in self.columns):
            return codes
        flat = codes.reshape(-1, len(self.columns))
        cells = [
            column.coding.decode(own) for column, own in zip(self.columns, flat.T, strict=True)
        ]
        return containers.as_array(cells).reshape(codes.shape)

    def filled(self, X: Any, codes: Floats) -> Any:
        """A copy of ``X``, in its own container, with its missing cells taken from ``codes``."""
        changed = {}
        for j, (column, old) in enumerate(zip(self.columns, containers.columns_of(X), strict=True)):
            gaps = np.isnan(column.coding.encode(old, column.label)) & ~np.isnan(codes[:, j])
            if gaps.any():
                cells = column.coding.decode(codes[gaps, j])
                if gaps_of(old).all():
                    cells = column.typed(cells)
                elif content_of(old) == "booleans":
                    cells = cast_if_safe(cells, np.dtype(bool))
                elif content_of(old) == "text":
                    cells = column.coding.as_text_like(cells, old[~gaps_of(old)].astype(object))
                changed[j] = with_cells(old, gaps, cells, column.ranking)
        return containers.with_columns(X, changed)

    def fields(self) -> dict[str, Any]:
        return {"columns": [column.fields() for column in self.columns], "n_rows": self.n_rows}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Schema:
        return cls(tuple(map(Description.from_fields, fields["columns"])), fields["n_rows"])
