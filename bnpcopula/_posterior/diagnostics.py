"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, special, stats

from .._compiled.arrays import Floats
from .._sampler.model import Model

# Each label-free quantity, and the moves whose mean acceptance rate is shown beside it.
_MOVES = {
    "log_likelihood": ("theta", "weight", "ridge", "exponent"),
    "n_components": ("birth", "death", "split", "merge"),
    "mean_tau": ("theta",),
    "discount": ("discount",),
    "strength": ("strength",),
}


def monitored(model: Model) -> list[str]:
    """The label-free quantities that this model does not fix."""
    fixed = {
        "n_components": model.is_single_copula,
        "discount": model.discount is not None,
        "strength": model.strength is not None,
    }
    return [name for name in _MOVES if not fixed.get(name)]


def _halves(chains: Any) -> Any:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    ranks = stats.rankdata(chains).reshape(chains.shape)
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _plain_r_hat(chains: Floats) -> float:
    length, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within))


def r_hat(chains: Floats) -> float:
    """The worse of the bulk and the folded statistic; NaN for a constant or under four draws."""
    if chains.shape[1] < 4 or np.ptp(chains) == 0:
        return math.nan
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves))
    return float(
        np.fmax(_plain_r_hat(_normal_scores(halves)), _plain_r_hat(_normal_scores(folded)))
    )


def autocovariance(chains: Floats) -> Floats:
    length = chains.shape[1]
    size = fft.next_fast_len(2 * length)
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), size)
    return fft.irfft(np.abs(spectrum) ** 2, size)[:, :length] / length


def _plain_ess(chains: Floats) -> float:
    if np.ptp(chains) == 0:
        return float(chains.size)
    length, covariance = chains.shape[1], autocovariance(chains).mean(axis=0)
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + chains.mean(axis=1).var(ddof=1))
    correlation[0] = 1.0
    # Geyer: sum pairs of lags while they are positive, and do not let them rise.
    n_pairs = max((length - 1) // 2, 1)
    pairs = correlation[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    used = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    time = 2 * np.minimum.accumulate(pairs[:used]).sum() - 1 + max(correlation[2 * used], 0.0)
    return float(chains.size / max(time, 1 / math.log10(chains.size)))


def ess_bulk(chains: Floats) -> float:
    return _plain_ess(_normal_scores(_halves(chains))) if chains.shape[1] >= 4 else math.nan


def ess_tail(chains: Floats) -> float:
    if chains.shape[1] < 4:
        return math.nan
    return min(_plain_ess(_halves(1.0 * (chains <= q))) for q in np.quantile(chains, [0.05, 0.95]))


def diagnostic_table(
    arrays: Mapping[str, Any], model: Model, acceptance: Mapping[str, float]
) -> pd.DataFrame:
    lines = {}
    for name in monitored(model):
        chains = np.asarray(arrays[name], dtype=float)
        rates = [acceptance[move] for move in _MOVES[name] if move in acceptance]
        lines[name] = {
            "mean": chains.mean(),
            "sd": chains.std(),
            "r_hat": r_hat(chains),
            "ess_bulk": ess_bulk(chains),
            "ess_tail": ess_tail(chains),
            "acceptance_rate": np.mean(rates) if rates else math.nan,
        }
    return pd.DataFrame.from_dict(lines, orient="index")
