"""Format 3 gave a category up to eight yes/no columns of the components.

Its levels were put in groups, the commonest first, and rare ones shared the last. Column k answers
"is it in group k, given that it is in no earlier one?", so those after the first yes are missing.
The first has the category's own position, and the others follow all of the user's columns.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Flags, Floats, Integers
from ..._data.columns.support import Support
from ..._data.margins.codes import SPACING, Codes
from ..._kernels.boxes.cells import pieces
from ..._kernels.forest import MISSING
from ..._kernels.layout import margin
from ..._posterior.categories.categorical import Atoms, Cases, Categorical
from ..._posterior.prediction.cells import level_chances


class Questions(NamedTuple):
    """Of one category."""

    place: int  # among the table's columns
    columns: list[int]  # among the components'
    cuts: Floats  # of each of those, above which it says yes
    groups: Integers  # for each level
    shares: Floats  # of each level within its group

    def cells(self, codes: Integers) -> tuple[Floats, Floats]:
        groups = np.where(codes == MISSING, -1, self.groups[codes])[..., None]
        asked = np.arange(len(self.cuts))
        low = np.where(asked == groups, self.cuts, -np.inf)
        return low, np.where(asked < groups, self.cuts, np.inf)

    def codes(self, points: Floats, rng: np.random.Generator) -> Integers:
        groups = np.c_[points[:, self.columns] > self.cuts, np.ones(len(points))].argmax(axis=1)
        order = np.argsort(self.groups, kind="stable")
        reach = np.cumsum(self.shares[order])[:-1]  # each group takes up a length of 1
        return order[np.searchsorted(reach, groups + rng.random(len(groups)))]


@dataclass(frozen=True, eq=False)
class YesNoColumns(Categorical):
    questions: list[Questions]
    width: int  # of the table

    kind = "yes/no"
    has_effects = False

    @property
    def positions(self) -> Integers:  # type: ignore[override]
        return np.array([each.place for each in self.questions], np.int64)

    @property
    def numbers(self) -> Integers:  # type: ignore[override]
        return np.delete(np.arange(self.width), self.positions)

    @property
    def n_levels(self) -> Integers:
        return np.array([len(each.groups) for each in self.questions], np.int64)

    def fields(self) -> dict[str, Any]:
        return {"questions": list(map(tuple, self.questions)), "width": self.width}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> YesNoColumns:
        return cls([Questions(*each) for each in fields["questions"]], fields["width"])

    def select(self, chosen: Integers, new: Flags | None = None) -> YesNoColumns:
        return self

    def drawn(self, rng: np.random.Generator) -> YesNoColumns:
        return self

    def on(self, columns: Any) -> tuple[Integers, YesNoColumns | None]:
        inner, kept = list(columns), []
        for each in (each for each in self.questions if each.place in columns):
            place, extras = inner.index(each.place), each.columns[1:]
            own = [place, *range(len(inner), len(inner) + len(extras))]
            kept.append(each._replace(place=place, columns=own))
            inner += extras
        return np.array(inner), YesNoColumns(kept, len(columns)) if kept else None

    def numeric_boxes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        codes, extras = self.codes(low, high)[0], sum(len(q.cuts) - 1 for q in self.questions)
        low, high = (np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, extras)]) for a in (low, high))
        for j, each in enumerate(self.questions):
            low[..., each.columns], high[..., each.columns] = each.cells(codes[..., j])
        return low, high

    def cases(
        self, components: Floats, low: Floats, high: Floats, rng: Any = None
    ) -> Iterator[Cases]:
        codes, possible = self.codes(low, high)
        for part in pieces(possible.sum(), components.size // 8, 2**22):
            rows = np.flatnonzero(possible)[part]
            own = zip(self.questions, codes[rows].T, strict=True)
            logs = sum(np.log(np.r_[each.shares, 1.0][levels]) for each, levels in own)
            found = np.broadcast_to(codes[rows], (len(components), *codes[rows].shape))
            boxes = self.numeric_boxes(low[rows], high[rows])
            yield Cases(rows, np.arange(len(rows)), *boxes, np.atleast_2d(logs), None, found)

    def likeliest(self, mixture: Any, low: Floats, high: Floats) -> Integers:
        """Each category by itself."""
        codes = self.codes(low, high)[0]
        for own, place in zip(codes.T, self.positions.tolist(), strict=True):
            if (gaps := own == MISSING).any():
                chances, lost = level_chances(mixture, low[gaps], high[gaps], place)
                own[gaps] = np.where(lost, MISSING, chances.argmax(axis=1))
        return codes

    def atoms(self, components: Floats, codes: Integers, columns: Integers) -> Atoms:
        own = zip(self.questions, codes, strict=True)
        share = np.prod([np.r_[each.shares, 1.0][level] for each, level in own])
        count = len(components)
        return Atoms(margin(components, columns), np.full(count, share), np.arange(count))

    def embedded(self, components: Floats) -> Atoms:
        return self.atoms(components, np.full(len(self.questions), MISSING), np.arange(self.width))

    def draw_levels(self, chosen: Integers, rng: np.random.Generator) -> Integers:
        return np.full((len(chosen), len(self.questions)), MISSING)

    def moved(self, components: Floats, chosen: Integers, codes: Integers) -> Floats:
        return components[chosen]

    def rows(self, codes: Integers, points: Floats, rng: np.random.Generator) -> Floats:
        rows = points[:, : self.width].copy()
        for each, own in zip(self.questions, codes.T, strict=True):
            rows[:, each.place] = SPACING * np.where(own == MISSING, each.codes(points, rng), own)
        return rows


def plain_schema(described: dict[str, Any]) -> dict[str, Any]:
    columns = [{k: v for k, v in c.items() if k != "sequence"} for c in described["columns"]]
    return described | {"columns": columns}


def with_user_columns(posterior: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Posterior`, with a table and margins that have only the user's columns."""
    table, margins = dict(posterior["table"]), list(posterior["margins"]["columns"])
    codes, columns, questions = table.pop("own_codes", None), table["described"]["columns"], []
    width = end = len(columns)
    for j, column in enumerate(columns):
        if sequence := column.get("sequence"):
            own = [j, *range(end, end + sequence["groups"].max() - 1)]
            cuts = np.array([margins[k]["cuts"][-2] for k in own])
            questions.append((j, own, cuts, sequence["groups"], sequence["shares"]))
            margins[j], end = Codes.of(Support(**column["support"])).fields(), end + len(own) - 1
    table["described"] = plain_schema(table["described"])
    if not questions:
        return posterior | {"table": table}
    censored = None if table["censored"] is None else table["censored"][:, :width]
    categories = YesNoColumns.kind, {"questions": questions, "width": width}
    return posterior | {
        "table": table | {"values": codes, "censored": censored},
        "margins": posterior["margins"] | {"columns": margins[:width]},
        "draws": posterior["draws"] | {"categories": categories},
    }
