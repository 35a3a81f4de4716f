"""Column labels, and the one lookup from a user's keys to columns."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import is_integer

# The first two columns, whatever their labels. It is known by identity, so pass it on as it is:
# an equal pair from a user is looked up like any other.
DEFAULT_PAIR: tuple[Any, Any] = tuple(range(2))  # type: ignore[assignment]


def plain_label(label: Any) -> Any:
    """An equal built-in value if there is one, so that a saved model names no library's class."""
    if isinstance(label, tuple):
        return tuple(map(plain_label, label))
    if isinstance(label, np.datetime64 | pd.Timestamp):
        label = pd.Timestamp(label)
        return label if label.nanosecond else label.to_pydatetime()
    if isinstance(label, np.timedelta64 | pd.Timedelta):
        label = pd.Timedelta(label)
        return label if label.nanoseconds else label.to_pytimedelta()
    return label.item() if isinstance(label, np.generic) else label


def same_label(first: Any, second: Any) -> bool:
    first, second = plain_label(first), plain_label(second)
    if isinstance(first, bool) != isinstance(second, bool):
        return False
    if (first == second) is True:
        return True
    # Format 1 kept all labels but integers as text, and its users gave that text as keys.
    return not (is_integer(first) or is_integer(second)) and _text(first) == _text(second)


def _text(label: Any) -> str:
    return str(pd.Timedelta(label) if isinstance(label, datetime.timedelta) else label)


def same_labels(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(same_label, first, second))


def column_indices(name: str, keys: Iterable[Any], labels: Sequence[Any]) -> list[int]:
    """The positions of all the columns that one argument names.

    If every key is a label, the keys are labels. Otherwise the integers among them are positions.
    """
    keys, dim = list(keys), len(labels)
    if same_labels(keys, labels):
        return list(range(dim))
    matches = [[j for j in range(dim) if same_label(key, labels[j])] for key in keys]
    all_labels = all(len(found) == 1 for found in matches)
    columns = []
    for key, found in zip(keys, matches, strict=True):
        if is_integer(key) and not all_labels:
            if not -dim <= key < dim:
                raise _no_column(name, key, labels, found)
            columns.append(int(key) % dim)
        elif len(found) == 1:
            columns.append(found[0])
        else:
            raise _no_column(name, key, labels, found)
    return columns


def _no_column(name: str, key: Any, labels: Sequence[Any], found: list[int]) -> ValueError:
    positions = f"a position from 0 to {len(labels) - 1}"
    if len(found) > 1:
        return ValueError(f"{name} holds {key!r}, the label of several columns. Give {positions}.")
    if found:
        return ValueError(
            f"{name} mixes the label {key!r} with keys that are not labels. Give only labels, "
            f"from {list(labels)}, or for each column {positions}."
        )
    by_name = f", or a name from {list(labels)}"
    if same_labels(labels, range(len(labels))):
        by_name = ""
        if isinstance(key, str) and not isinstance(labels, range):
            by_name = '. For names, fit a data frame; in a Pipeline, set_output(transform="pandas")'
    return ValueError(f"{name} holds {key!r}, which is not a column. Give {positions}{by_name}.")


def by_position(name: str, choices: Any, labels: Sequence[Any]) -> dict[int, Any]:
    """An argument's dict or Series by label or position, with positions as its keys."""
    columns = column_indices(name, choices.keys(), labels)
    if len(set(columns)) < len(columns):
        raise ValueError(f"{name} names a column twice: {choices!r}. Give each column once.")
    return dict(zip(columns, (choice for _, choice in choices.items()), strict=True))


def one_for_each(name: str, choices: Any, labels: Sequence[Any], default: Any) -> Sequence[Any]:
    """A parameter's dict by column, or its list, as an entry for each column."""
    if isinstance(choices, Mapping):
        chosen = by_position(name, choices, labels)
        return [chosen.get(j, default) for j in range(len(labels))]
    if len(choices) != len(labels):
        raise ValueError(
            f"{name} has {len(choices)} entries, but X has {len(labels)} columns. "
            "Give one for each, or a dict by column."
        )
    return choices


def column_index(name: str, key: Any, dim: int, labels: Any = None) -> int:
    """`column_indices`, for an argument that names just one column."""
    return column_indices(name, [key], range(dim) if labels is None else labels)[0]


def column_pair(pair: Any, dim: int, labels: Any = None) -> tuple[int, int]:
    if dim < 2:
        raise ValueError("This question is about a pair of columns, and the model has only one.")
    if pair is DEFAULT_PAIR:
        return 0, 1
    if not isinstance(pair, str) and hasattr(pair, "__len__") and len(pair) == 2:
        first, second = column_indices("pair", pair, range(dim) if labels is None else labels)
        if first != second:
            return first, second
    raise ValueError(f"pair must be two different columns, such as (0, 1); got {pair!r}.")
