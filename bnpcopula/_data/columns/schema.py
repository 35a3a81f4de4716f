"""The descriptions of all of a table's columns: the door between the user's table and the model's.

Cells become *codes*, a float for each. The model's rows are those codes, except that a category of
several levels is a sequence of yes/no columns: the first in its own place, and the others after all
of the user's columns.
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
from ..table.codings import Numbers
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

    @classmethod
    def of_numbers(cls, labels: list[Any], n_rows: int) -> Schema:
        """Columns of floats, of which nothing more is known."""
        dtype = {"name": "float64"}
        return cls(
            tuple(Description(c, "real", Numbers(), Support(), dtype) for c in labels), n_rows
        )

    @property
    def labels(self) -> list[Any]:
        """The user's."""
        return [column.label for column in self.columns]

    @cached_property
    def places(self) -> list[list[int]]:
        """For each of the user's columns, the model's columns that stand for it."""
        places, width = [], len(self.columns)
        for j, column in enumerate(self.columns):
            extra = column.sequence.width - 1 if column.sequence else 0
            places.append([j, *range(width, width + extra)])
            width += extra
        return places

    @cached_property
    def owners(self) -> list[int]:
        """For each of the model's columns, the user's column that it belongs to."""
        extras = (j for j, places in enumerate(self.places) for _ in places[1:])
        return [*range(len(self.columns)), *extras]

    @property
    def ordered(self) -> list[int]:
        """The columns that are the same to the user and to the model."""
        return [j for j, column in enumerate(self.columns) if column.is_ordered]

    @property
    def model_labels(self) -> list[Any]:
        extras = (
            f"{self.labels[j]} ({k})"
            for j, p in enumerate(self.places)
            for k in range(2, len(p) + 1)
        )
        return [*self.labels, *extras]

    @property
    def model_supports(self) -> list[Support]:
        owners = (self.columns[j] for j in self.owners)
        return [column.sequence.support if column.sequence else column.support for column in owners]

    def without_guesses(self, places: Any, low: float = -np.inf, high: float = np.inf) -> Schema:
        """In these columns, if they are undeclared numbers, any value in that range can occur."""
        columns = list(self.columns)
        for j in places:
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

    def expanded(self, codes: Floats) -> Floats:
        """The model's rows. An unseen level is a missing cell."""
        rows = np.empty((*codes.shape[:-1], len(self.owners)))
        for j, column in enumerate(self.columns):
            own = np.where(column.is_unseen(codes[..., j]), np.nan, codes[..., j])
            rows[..., self.places[j]] = (
                column.sequence.answers(own) if column.sequence else own[..., None]
            )
        return rows

    def contracted(self, rows: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The codes of the model's rows, each a value that can occur.

        Rare levels that the model does not tell apart are drawn by their shares, if there is an
        ``rng``; otherwise the commonest stands for them.
        """
        codes = np.empty((*rows.shape[:-1], len(self.columns)))
        for j, column in enumerate(self.columns):
            if column.sequence:
                codes[..., j] = column.sequence.codes(rows[..., self.places[j]], rng)
            else:
                codes[..., j] = column.support.nearest(rows[..., j])
        return codes

    def log_shares(self, codes: Floats) -> Floats:
        """For each row, the log of the part that its rare levels have of their shared groups."""
        own = (c.sequence.log_shares(codes[:, j]) for j, c in enumerate(self.columns) if c.sequence)
        return sum(own, np.zeros(len(codes)))

    def log_terms(self, codes: Floats) -> Floats:
        """What each row's score has beyond that of the model's row."""
        terms = self.log_shares(codes)
        for column, own in zip(self.columns, codes.T, strict=True):
            if (outside := column.support.excludes(own) | column.is_unseen(own)).any():
                support, values = column.support, own[outside]
                halves = np.abs(values / 2 - support.nearest(values) / 2) * ~column.is_unseen(
                    values
                )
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
                changed[j] = with_cells(old, gaps, cells, column.places)
        return containers.with_columns(X, changed)

    def fields(self) -> dict[str, Any]:
        return {"columns": [column.fields() for column in self.columns], "n_rows": self.n_rows}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Schema:
        return cls(tuple(map(Description.from_fields, fields["columns"])), fields["n_rows"])
