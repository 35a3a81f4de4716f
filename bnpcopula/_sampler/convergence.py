"""Are the answers steady? Their errors, R-hat and effective sizes (Vehtari and others, 2021)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special, stats

from .._compiled.arrays import Floats, Integers, evenly
from .._kernels.families.registry import kernel_tau
from .._kernels.layout import dim_of, exponents_of, reflections_of
from .model import Model

QUANTITIES = ("log_likelihood", "n_components", "mean_tau", "discount", "strength")
_SLIGHT_CLIMB = 0.01  # in the log likelihood of a row


def monitored(model: Model) -> list[str]:
    """The label-free quantities that this model does not fix."""
    fixed = {
        "n_components": model.is_single_copula,
        "discount": model.discount is not None,
        "strength": model.strength is not None,
    }
    return [name for name in QUANTITIES if not fixed.get(name)]


def mean_pair_factor(components: Floats) -> Floats:
    """How reflections and exponents scale tau, on average over pairs of columns.

    The exponents' factor is exact at perfect dependence (Marshall-Olkin), and close elsewhere.
    """
    if not reflections_of(components).any() and (exponents_of(components) == 1).all():
        return np.ones(len(components))
    pairs = np.array(np.triu_indices(dim_of(components), 1))
    sign, alpha, total = 1 - 2 * reflections_of(components).T, exponents_of(components).T, 0.0
    chosen = pairs.T[evenly(pairs.shape[1], 100)]
    for j, k in chosen:
        both = alpha[j] * alpha[k]
        total += sign[j] * sign[k] * both / np.maximum(alpha[j] + alpha[k] - both, 1e-300)
    return np.asarray(total) / len(chosen)


def mean_tau(components: Floats, sizes: Integers, counts: Integers) -> Floats:
    """For draws of ``counts`` components each, the mean over rows of their component's tau."""
    starts = np.cumsum(counts) - counts.ravel()
    total = np.add.reduceat(sizes * kernel_tau(components) * mean_pair_factor(components), starts)
    return (total / np.add.reduceat(sizes, starts)).reshape(counts.shape)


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


def _plain_ess(chains: Floats, cautious: bool = False) -> float:
    """The usual estimate trusts short chains too much, so a ``cautious`` one counts a chain that
    never forgets its start as one draw, and no draw as more than one."""
    if np.ptp(chains) == 0:
        return float(chains.size)
    chains = (chains - chains.min()) / np.ptp(chains)  # the squares of tiny answers would be 0
    length, covariance = chains.shape[1], autocovariance(chains).mean(axis=0)
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + chains.mean(axis=1).var(ddof=1))
    correlation[0] = 1.0
    # Geyer: sum pairs of lags while they are positive, and do not let them rise.
    n_pairs = max((length - 1) // 2, 1)
    pairs = correlation[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    used = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    time = 2 * np.minimum.accumulate(pairs[:used]).sum() - 1 + max(correlation[2 * used], 0.0)
    if cautious:
        time = max(time, 1.0, 2 * length * correlation[2 * n_pairs - 1] * (pairs > 0).all())
    return float(chains.size / max(time, 1 / math.log10(chains.size)))


def ess_bulk(chains: Floats) -> float:
    return _plain_ess(_normal_scores(_halves(chains))) if chains.shape[1] >= 4 else math.nan


def ess_tail(chains: Floats) -> float:
    if chains.shape[1] < 4:
        return math.nan
    return min(_plain_ess(_halves(1.0 * (chains <= q))) for q in np.quantile(chains, [0.05, 0.95]))


def mc_error(chains: Floats) -> float:
    """The Monte Carlo error of the mean. Chains that stay apart count as one draw each."""
    if chains.shape[1] < 4:  # too few to tell, so they count as one
        return float(chains.std())
    return float(chains.std() / math.sqrt(_plain_ess(_halves(chains), cautious=True)))


class Verdict(NamedTuple):
    """On the least steady of the watched answers."""

    worst: int  # its place among them
    error: float  # as a share of its posterior standard deviation
    apart: bool  # whether the chains differ in it far more than each one's two halves do
    climb: float  # of the log likelihood, from one half of the draws to the next, in its spreads

    def is_climbing(self, tol: float) -> bool:
        """The likelihood wanders far more slowly than the answers, so it is allowed more."""
        return self.climb > max(10 * tol, 1.0)

    def passes(self, tol: float) -> bool:
        return self.error <= tol and not self.is_climbing(tol)


def judge(answers: Floats, floors: Floats, log_likelihood: Floats, n_rows: int) -> Verdict:
    """``answers`` has the shape (answer, chain, draw). A spread below its floor counts as that."""
    shares = np.array([mc_error(each) for each in answers])
    shares = np.nan_to_num(shares / np.maximum(answers.std(axis=(1, 2)), floors), nan=1.0)
    worst, count = int(shares.argmax()), answers.shape[1]
    if min(answers.shape[2], log_likelihood.shape[1]) < 4:
        return Verdict(worst, 1.0, False, 0.0)
    early, late = _halves(answers[worst]).mean(axis=1).reshape(2, count)
    apart = count > 1 and np.var(early + late, ddof=1) > 9 * np.mean((late - early) ** 2)
    early, late = _halves(log_likelihood).reshape(2, -1)
    climb = (late.mean() - early.mean()) / max(_SLIGHT_CLIMB * n_rows, late.std())
    return Verdict(worst, float(shares[worst]), bool(apart), float(climb))


def lpml_error(batches: Floats) -> float:
    """From LPML by (chain, batch). Batches of a slow chain agree too well, so chains count too."""
    groups = [values for values in (batches.ravel(), batches.mean(axis=1)) if len(values) > 1]
    return max((float(g.std(ddof=1) / math.sqrt(len(g))) for g in groups), default=math.nan)
