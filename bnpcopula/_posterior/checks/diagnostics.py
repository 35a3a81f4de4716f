"""The table of convergence."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._sampler.convergence import ess_bulk, ess_tail, mc_error, monitored, r_hat
from ..._sampler.model import Model

# Each label-free quantity, and the moves whose mean acceptance rate is shown beside it.
_MOVES = {
    "log_likelihood": ("theta", "weight", "ridge", "exponent"),
    "n_components": ("birth", "death", "split", "merge"),
    "mean_tau": ("theta",),
    "discount": ("discount",),
    "strength": ("strength",),
}


def diagnostic_table(
    answers: Mapping[str, Any] | None,
    arrays: Mapping[str, Any],
    model: Model,
    acceptance: Mapping[str, float],
) -> pd.DataFrame:
    """Models saved before there were ``answers`` keep the table that they had."""
    lines, traces = {}, {name: arrays[name] for name in monitored(model)}
    for name, values in {**(answers or {}), **traces}.items():
        chains = np.asarray(values, dtype=float)
        rates = [acceptance[move] for move in _MOVES.get(name, ()) if move in acceptance]
        lines[name] = {
            "mean": chains.mean(),
            "sd": chains.std(),
            "r_hat": r_hat(chains),
            "ess_bulk": ess_bulk(chains),
            "ess_tail": ess_tail(chains),
            "acceptance_rate": np.mean(rates) if rates else math.nan,
        } | ({"mc_error": mc_error(chains)} if answers else {})
    return pd.DataFrame.from_dict(lines, orient="index")
