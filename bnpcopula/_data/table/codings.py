"""How the cells of a column become floats, called its *codes*, and how codes become cells again."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats
from .cells import content_of, gaps_of, numbers_of, spelling, without_categories
from .dtypes import plain_level, restored_level

UNSEEN = -1.0  # the code of a level that the column was not known to have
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

    def as_text_like(self, cells: pd.Series, example: str) -> pd.Series:
        """For cells that will stand beside this one."""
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


@dataclass(frozen=True, eq=False)
class Numbers(Coding):
    offset: int = 0  # taken from whole numbers that are too long for a float to tell apart

    name = "numbers"

    @classmethod
    def of(cls, column: pd.Series) -> Numbers:
        if column.dtype.kind in "iu" and len(seen := column.dropna()):
            least, most = int(seen.min()), int(seen.max())
            if max(-least, most) > 2**53 > most - least:
                return cls(least)
        return cls()

    @property
    def is_identity(self) -> bool:
        return not self.offset

    def encode(self, column: pd.Series, label: Any) -> Floats:
        numbers = numbers_of(column, label)
        if self.offset:
            finite, cells = np.isfinite(numbers), without_categories(column).to_numpy(object)
            numbers[finite] = [int(cell) - self.offset for cell in cells[finite]]
        return numbers

    def decode(self, codes: Floats) -> pd.Series:
        if not self.offset:
            return pd.Series(codes, dtype=np.float64)
        cells = [self.offset + round(c) if np.isfinite(c) else c for c in codes.tolist()]
        return pd.Series(cells, dtype=object)

    def as_text(self, cells: pd.Series) -> pd.Series:
        return cells.map(lambda cell: f"{cell:.15g}", na_action="ignore").astype(object)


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
        """A cell that is no level as it stands may be one in another case, spacing or dtype."""
        if content_of(column) == "numbers":
            numbers_of(column, label)  # refuses cells that hold several values
        levels = self.levels
        exact = {level: code for code, level in enumerate(levels)}
        loose = {spelling(level): code for code, level in reversed(list(enumerate(levels)))}
        places, distinct = pd.factorize(column.to_numpy(object))
        codes = [exact.get(cell, loose.get(spelling(cell), UNSEEN)) for cell in distinct]
        return np.where(gaps_of(column), np.nan, np.array([*codes, np.nan])[places])

    def decode(self, codes: Floats) -> pd.Series:
        floats = all(type(level) in (int, float) and abs(level) < 2**53 for level in self.plain)
        cells = pd.Series([*self.levels, np.nan], dtype=float if floats else object)
        places = np.clip(np.round(codes), 0, len(self.plain) - 1)
        return cells.take(np.nan_to_num(places, nan=-1).astype(np.intp)).reset_index(drop=True)

    def as_text(self, cells: pd.Series) -> pd.Series:
        return Numbers().as_text(cells) if cells.dtype == float else cells
