"""Which moves a chain makes and how often, by the model and the number of rows."""

from __future__ import annotations

import math

import numpy as np

from ..._compiled.arrays import Records
from ..component.base_measure import base_measure
from ..mixing.pitman_yor import prior_settings, starting_scalars
from ..model import USUAL_THIN, Cells, Model
from ..steps import TUNING
from .state import MOVES, SCALARS, SETTINGS

_MANY_ROWS, _FEWEST_BINNED_ROWS, _MOST_ROWS = 10_000, 12_000, 250_000


def screen(n: int) -> tuple[int, float]:
    """The rows that can veto a proposal early, and their margin; see `_likelihood_agrees`."""
    return (0 if n < 400 else 16 * round(n / 128)), 3.0


def binning(model: Model, n: int) -> tuple[float, int]:
    """The first width of a surrogate's bins, and its steps a sweep; none where it would not pay."""
    if model.dim > 2 or n < _FEWEST_BINNED_ROWS or model.is_single_copula:
        return 1.0, 0
    return 1.8 * n**-0.125, int(np.clip(n / 350, 130, 900))


def pace(model: Model, cells: Cells | None, n: int) -> tuple[int, int]:
    """The least burn-in and the thinning of a run of automatic length."""
    if model.is_grouped:
        # Every such chain has had a pilot. Beside a sweep of many rows, a draw costs little.
        return 60, 1 if n >= _MANY_ROWS else 2
    if binning(model, n)[1]:
        # The many steps on a surrogate give an almost independent draw, unless latents lag behind.
        # On the most rows the errors of the margins are below what anyone reads.
        return (20, 1) if cells is None else (60, 2) if n < _MOST_ROWS else (40, 1)
    thin = int(np.clip(5000 / (n * model.dim), 2, USUAL_THIN))  # on few cells a sweep costs nothing
    return 50 * thin, thin


def first_settings(model: Model, n: int) -> Records:
    settings = np.zeros(1, SETTINGS)
    prior_settings(settings, model)
    settings["dim"], settings["n_families"] = model.dim, len(model.families)
    settings["rotations"], settings["asymmetric"] = model.rotations, model.asymmetric
    settings["sharpest"] = math.inf
    settings["n_rows"] = n
    settings["screen_rows"], settings["screen_margin"] = screen(n)
    return settings


def move_frequencies(model: Model, n: int) -> dict[str, float]:
    """Attempts a sweep; see `scan`. Chosen for effective samples a second."""
    mixture = not model.is_single_copula
    # On a surrogate there are steps to spare, and the number of components is what lags.
    many = {"weight": 1.5, "ridge": 1.0, "birth": 8.0, "split": 5.0} if binning(model, n)[1] else {}
    return {
        "theta": 1.0,
        "df": 0.5 * base_measure(model).priors["has_df"].any(),
        "family": (0.3 + 0.5 * model.asymmetric) * (len(model.families) > 1),
        "reflection": 0.2 * model.rotations,
        "exponent": 0.3 * min(model.dim, 10) * model.asymmetric,
        "symmetry": 0.15 * min(model.dim, 10) * model.asymmetric,
        "reform": 0.5 * model.asymmetric,
        "weight": 0.7 * mixture,
        "ridge": 0.07 * mixture,
        "birth": (0.5 if n < 1000 else 2.0) * mixture,
        "split": (1.0 if n < 1000 else 2.0) * mixture,
    } | many


def first_tuning(model: Model, n: int) -> Records:
    tuning = np.zeros(len(MOVES), TUNING)
    tuning["step"] = 2.0
    for name, frequency in move_frequencies(model, n).items():
        tuning["frequency"][MOVES.index(name)] = frequency
    return tuning


def first_scalars(model: Model) -> Records:
    scalars = np.zeros(1, SCALARS)
    starting_scalars(scalars, model)
    return scalars
