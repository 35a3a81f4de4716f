"""Answers given a covariate t, along which a correlation drifts, beside the truth."""

import numpy as np
import pandas as pd
from scipy import stats

from bnpcopula import BayesianCopulaMixture
from bnpcopula.copulas import Gaussian

from .common import show

SAMPLES, FIRST_SEED, ROWS, RARITY = 4, 7000, 1500, 0.1
QUANTILES = np.linspace(0.1, 0.9, 5)
# The distribution of t, and the correlation at each of its quantiles.
DRIFTS = {
    "uniform t, 0.1 to 0.9": (stats.uniform(), lambda q: 0.1 + 0.8 * q),
    "uniform t, -0.6 to 0.8": (stats.uniform(1950, 70), lambda q: -0.6 + 1.4 * q),
    "normal t, tanh(0.6 + 0.4 t)": (stats.norm(), lambda q: np.tanh(0.6 + 0.4 * stats.norm.ppf(q))),
}


def simulate(law, drift, seed):
    rng = np.random.default_rng(seed)
    shares, (x, noise) = rng.random(ROWS), rng.normal(size=(2, ROWS))
    y = drift(shares) * x + np.sqrt(1 - drift(shares) ** 2) * noise
    return pd.DataFrame({"x": x, "y": np.exp(y / 2), "t": law.ppf(shares)})


def answers(law, drift, seed):
    model = BayesianCopulaMixture(random_state=seed).fit(simulate(law, drift, seed))
    score = stats.norm.isf(RARITY)
    for share in QUANTILES:
        given, rho = {"t": law.ppf(share)}, drift(share)
        yield "tau", 2 / np.pi * np.arcsin(rho), *model.kendall_tau(given=given)
        both = model.exceedance_probability({"x": score, "y": np.exp(score / 2)}, given=given)
        yield "both in their top 10%", Gaussian(rho).cdf([RARITY, RARITY]), *both
        yield "20-year level of x", stats.norm.isf(0.05), *model.return_level(20, "x", given=given)


def table(samples=SAMPLES):
    lines = [
        (name, *line)
        for k, (name, drift) in enumerate(DRIFTS.items())
        for seed in FIRST_SEED + 100 * k + np.arange(samples)
        for line in answers(*drift, int(seed))
    ]
    found = pd.DataFrame(lines, columns=["drift", "answer", "truth", "mean", "low", "high"])
    found["error"] = (found["mean"] - found["truth"]).abs()
    found["covered"] = 100 * found["truth"].between(found["low"], found["high"])
    summaries = {
        "mean error": ("error", "mean"),
        "largest error": ("error", "max"),
        "covered, %": ("covered", "mean"),
    }
    return found.groupby(["answer", "drift"], sort=False).agg(**summaries)


def run(options):
    show(f"{SAMPLES} samples of {ROWS} rows, each at five quantiles of t", table(), digits=3)
