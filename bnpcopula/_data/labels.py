"""The one lookup from a user's key to a column."""

from __future__ import annotations

from typing import Any

from .arguments import is_integer


def column_index(name: str, column: Any, dim: int, names: Any = None) -> int:
    """The position of a column given by position or by name."""
    known = [] if names is None else list(names)
    if is_integer(column) and -dim <= column < dim:
        return int(column) % dim
    if isinstance(column, str) and column in known:
        return known.index(column)
    by_name = f", or a name from {known}" if any(isinstance(k, str) for k in known) else ""
    if isinstance(column, str) and known and not by_name:
        by_name = '. For names, fit a data frame; in a Pipeline, set_output(transform="pandas")'
    raise ValueError(
        f"{name} holds {column!r}, which is not a column. "
        f"Give a position from 0 to {dim - 1}{by_name}."
    )


def column_pair(pair: Any, dim: int, names: Any = None) -> tuple[int, int]:
    if not isinstance(pair, str) and hasattr(pair, "__len__") and len(pair) == 2:
        first, second = (column_index("pair", column, dim, names) for column in pair)
        if first != second:
            return first, second
    raise ValueError(f"pair must be two different columns, such as (0, 1); got {pair!r}.")
