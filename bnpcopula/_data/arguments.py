"""Checks of scalar arguments, shared by every public class."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

# The coefficients of a generator's d-th derivative grow like d!, and must fit a float.
MAX_COLUMNS = 150
MOST_OF_ANYTHING = 10**10  # cells, draws or sweeps: more would exhaust any memory or patience


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_integer(name: str, value: Any, minimum: int, maximum: int = MOST_OF_ANYTHING) -> int:
    if not is_integer(value) or value < minimum:
        raise ValueError(f"{name} must be an integer, {minimum} or more; got {value!r}.")
    if value > maximum:
        raise ValueError(f"{name} can be at most {maximum:,}; got {value:,}. Lower it.")
    return int(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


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
