"""How the cells of a column become floats, called its *codes*, and how codes become cells again."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from .cells import FLOAT_INTEGERS, content_of, gaps_of, numbers_of, whole_number, words_in
from .dtypes import plain_level, restored_level
from .spellings import positions_among

UNSEEN = -1e100  # the code of a level that the column was not known to have
CODINGS: dict[str, type[Coding]] = {}


@dataclass(frozen=True, eq=False)
class Coding(ABC):
    """A frozen dataclass that is saved as built-in values. NaN is a missing cell."""

    name: ClassVar[str]  # that saved models know it by

    def __init_subclass__(cls) -> None:
        CODINGS[cls.name] = cls

    @abstractmethod
    def encode(self, column: pd.Series, label: Any) -> Floats: ...

    @abstractmethod
    def decode(self, codes: Floats) -> pd.Series: ...

    def as_text(self, cells: pd.Series) -> pd.Series:
        """For a column that held its numbers or dates as text."""
        return cells.map(str, na_action="ignore").astype(object)

    def as_text_like(self, cells: pd.Series, neighbours: pd.Series) -> pd.Series:
        """For cells that will stand beside these texts."""
        return self.as_text(cells)

    @property
    def is_identity(self) -> bool:
        """Whether the codes are the user's own numbers."""
        return False

    def fields(self) -> dict[str, Any]:
        return {"name": self.name, **vars(self)}


def coding_from(fields: dict[str, Any]) -> Coding:
    """The inverse of `Coding.fields`."""
    return CODINGS[fields["name"]](**{k: v for k, v in fields.items() if k != "name"})


def long_integers(column: pd.Series, label: Any) -> list[int]:
    """The distinct cells, in order, if all are whole and some are too long for a float."""
    if column.dtype.kind == "f" or not (abs(numbers_of(column, label)) >= FLOAT_INTEGERS).any():
        return []
    wholes: list[Any] = list(map(whole_number, column[~gaps_of(column)].astype(object).unique()))
    return [] if None in wholes else sorted(set(wholes))


def _written(number: float | int) -> str:
    """Whole numbers in full, and others without the last bits that arithmetic leaves."""
    return str(int(number)) if number % 1 == 0 and abs(number) < 1e40 else f"{number:.15g}"


@dataclass(frozen=True, eq=False)
class Numbers(Coding):
    offset: int = 0  # taken from whole numbers that are too long for a float to tell apart
    labelled: bool = False  # they serve as the names of levels, so "4+" is a new level, no error

    name = "numbers"

    @property
    def is_identity(self) -> bool:
        return not self.offset

    def encode(self, column: pd.Series, label: Any) -> Floats:
        words = words_in(column) if self.labelled else np.zeros(len(column), bool)
        numbers = numbers_of(column.astype(object).mask(words) if words.any() else column, label)
        if self.offset:
            finite, cells = np.isfinite(numbers), column.astype(object).to_numpy()
            pairs = zip(cells[finite], numbers[finite], strict=True)
            numbers[finite] = [(whole_number(c) or int(near)) - self.offset for c, near in pairs]
        numbers[words] = UNSEEN
        return numbers

    def decode(self, codes: Floats) -> pd.Series:
        if not self.offset:
            return pd.Series(codes, dtype=np.float64)
        cells = [self.offset + round(c) if np.isfinite(c) else c for c in codes.tolist()]
        return pd.Series(cells, dtype=object)

    def as_text(self, cells: pd.Series) -> pd.Series:
        return cells.map(_written, na_action="ignore").astype(object)

    def as_text_like(self, cells: pd.Series, neighbours: pd.Series) -> pd.Series:
        """A number is spelled as it is among its neighbours, or else with their decimals."""
        texts = [t for t in neighbours[~words_in(neighbours)].unique() if isinstance(t, str)]
        known = dict(zip(self.decode(self.encode(pd.Series(texts), None)), texts, strict=True))
        decimals = {len(text.strip().partition(".")[2]) for text in texts}
        fixed = decimals.pop() if len(decimals) == 1 else 0

        def written(number: float | int) -> str:
            fits = fixed and float(f"{number:.{fixed}f}") == number
            return known.get(number, f"{number:.{fixed}f}" if fits else _written(number))

        return cells.map(written).astype(object)


@dataclass(frozen=True, eq=False)
class Levels(Coding):
    """The code of a level is its position."""

    plain: tuple[Any, ...]  # the levels, in built-in values

    name = "levels"

    @classmethod
    def of(cls, levels: Any) -> Levels:
        return cls(tuple(map(plain_level, levels)))

    @property
    def levels(self) -> list[Any]:
        return list(map(restored_level, self.plain))

    def encode(self, column: pd.Series, label: Any) -> Floats:
        if content_of(column) == "numbers":
            numbers_of(column, label)  # refuses cells that hold several values
        positions, distinct = pd.factorize(column.astype(object).to_numpy())
        codes = [UNSEEN if k is None else k for k in positions_among(self.levels, distinct)]
        return np.where(gaps_of(column), np.nan, np.array([*codes, np.nan])[positions])

    def decode(self, codes: Floats) -> pd.Series:
        floats = all(type(v) in (int, float) and abs(v) < FLOAT_INTEGERS for v in self.plain)
        cells = pd.Series([*self.levels, np.nan], dtype=float if floats else object)
        positions = np.clip(np.round(codes), 0, len(self.plain) - 1)
        return cells.take(np.nan_to_num(positions, nan=-1).astype(np.intp)).reset_index(drop=True)

    def as_text(self, cells: pd.Series) -> pd.Series:
        return Numbers().as_text(cells) if content_of(cells) == "numbers" else cells
