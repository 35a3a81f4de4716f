"""When two cells that are written differently stand for one level."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

from .cells import is_number_text


def _composed(level: Any) -> str:
    return unicodedata.normalize("NFC", str(level))


def _tidied(level: Any) -> str:
    """Without spare spaces, ligatures, or the ".0" that a float column gives to a whole number."""
    text = " ".join(unicodedata.normalize("NFKC", str(level)).split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def _caseless(level: Any) -> str:
    return _tidied(level).casefold()


def as_number(level: Any) -> str | None:
    """The number that a level is or spells: all digits of a whole one, and else a float32's."""
    if isinstance(level, str) and is_number_text(text := _tidied(level)):
        level = int(text) if text.lstrip("+-").isdigit() else float(text)
    if isinstance(level, bool) or not isinstance(level, Real):
        return None
    whole = isinstance(level, Integral) or float(level).is_integer()
    return str(int(level)) if whole else f"{float(level):.7g}"  # type: ignore[call-overload]


def _groups(levels: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for level in levels:
        groups[key(level)].append(level)
    return groups


def _has_rivals(counts: list[int]) -> bool:
    """Whether two spellings are each common. A slip has at most the root of the other's rows."""
    return len(counts) > 1 and sorted(counts)[-2] ** 2 > max(counts)


def without_slips(counts: dict[Any, int]) -> tuple[list[Any], list[Any] | None]:
    """The levels that these counts of cells mean, and an example of spellings that were merged.

    One pair of common spellings, such as "AA" and "Aa", shows that their kind of difference counts
    in the whole column. Then even a rare "aa" is a level.
    """
    others = [level for level in counts if not isinstance(level, str)]
    counts, example = {level: n for level, n in counts.items() if isinstance(level, str)}, None
    for key in _composed, _tidied, _caseless:
        groups = _groups(counts, key).values()
        if key is not _composed and any(_has_rivals([counts[v] for v in g]) for g in groups):
            break
        example = example or next((group for group in groups if len(group) > 1), None)
        counts = {max(g, key=counts.__getitem__): sum(counts[v] for v in g) for g in groups}
    return [*others, *counts], example


def spells_a_number_twice(counts: dict[str, int]) -> bool:
    """Whether texts such as "3.1" and "3.10" are each common: then they are names, not numbers."""
    return any(
        len(set(map(_tidied, group))) > 1 and _has_rivals([counts[text] for text in group])
        for number, group in _groups(counts, as_number).items()
        if number is not None
    )


def positions_among(levels: list[Any], cells: Iterable[Any]) -> list[int | None]:
    """Each cell's level: itself, or else the only one that it is in another spelling or dtype."""
    exact = {level: code for code, level in enumerate(levels)}
    keys = _composed, _tidied, _caseless
    spelled, numbered = [_groups(levels, key) for key in keys], _groups(levels, as_number)

    def position(cell: Any) -> int | None:
        if cell in exact:
            return exact[cell]
        alike = [groups.get(key(cell), []) for key, groups in zip(keys, spelled, strict=True)]
        if (number := as_number(cell)) is not None:  # as two texts, "3.10" is not "3.1"
            equal = numbered.get(number, [])
            alike.append([v for v in equal if not (isinstance(v, str) and isinstance(cell, str))])
        return next((exact[found[0]] for found in alike if len(found) == 1), None)

    return list(map(position, cells))
