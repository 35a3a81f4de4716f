"""Checks of scalar arguments, shared by every public class."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_integer(name: str, value: Any, minimum: int) -> int:
    if not is_integer(value) or value < minimum:
        raise ValueError(f"{name} must be an integer, {minimum} or more; got {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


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


def make_generator(random_state: Seed) -> np.random.Generator:
    """A generator for this seed. None takes fresh entropy, never numpy's global state."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    if is_integer(random_state) and random_state >= 0:
        return np.random.default_rng(int(random_state))
    raise ValueError(
        "random_state must be None, an integer of 0 or more, a numpy Generator or a RandomState; "
        f"got {random_state!r}."
    )
