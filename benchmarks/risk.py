"""Do the intervals of risk measures cover the truth, also past the record?"""

import warnings
from dataclasses import replace

import numpy as np
from scipy import optimize, stats

from bnpcopula import ArchimedeanPDMixture
from bnpcopula.copulas import Gumbel

from .common import show

SAMPLES, FIRST_SEED, ROWS, LEVEL, PERIOD = 100, 5000, 500, 0.995, 200
COPULA, LAWS = Gumbel(2), (stats.genpareto(0.4), stats.t(3, scale=2))
RARITY = 1 / (4 * ROWS)  # of each level by itself, so most samples never reach it
LOW, SHORT = 0.02, {"n_iter": 900, "thin": 2, "n_chains": 1}


def simulate(n, seed):
    uniform = COPULA.sample(n, seed)
    return np.column_stack([law.ppf(u) for law, u in zip(LAWS, uniform.T, strict=True)])


def both_above(first, second):
    return first + second - 1 + COPULA.cdf([1 - first, 1 - second])


def true_design_event():
    first = np.geomspace(1.001 / PERIOD, 0.9, 600)
    second = [optimize.brentq(lambda s, p=p: both_above(p, s) - 1 / PERIOD, 1e-9, 1) for p in first]
    x, y = LAWS[0].isf(first), LAWS[1].isf(second)
    best = np.argmax(COPULA.pdf(1 - np.c_[first, second]) * LAWS[0].pdf(x) * LAWS[1].pdf(y))
    return x[best], y[best]


def truths():
    rows = simulate(8_000_000, 0)
    value = np.quantile(rows.sum(axis=1), LEVEL)
    parts, event = rows[rows.sum(axis=1) > value].mean(axis=0), true_design_event()
    return {
        "value at risk of the sum": value,
        "expected shortfall": parts.sum(),
        "first column's contribution": parts[0],
        "second column's contribution": parts[1],
        "joint return period, high": 1 / both_above(RARITY, RARITY),
        "joint return period, low": 1 / COPULA.cdf([LOW, LOW]),
        "return level": LAWS[0].isf(1 / PERIOD),
        "design event, first column": event[0],
        "design event, second column": event[1],
    }


def one_sample(seed):
    """In the order of `truths`."""
    model = ArchimedeanPDMixture("gumbel", margins="pareto", random_state=seed, **SHORT)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the runs are short on purpose
        model.fit(simulate(ROWS, seed))
        return [
            model.value_at_risk(LEVEL),
            model.expected_shortfall(LEVEL),
            *model.risk_contributions(LEVEL).to_numpy(),
            model.return_period([law.isf(RARITY) for law in LAWS]),
            model.return_period([law.ppf(LOW) for law in LAWS], tail="low"),
            model.return_level(PERIOD, 0),
            *model.design_event(PERIOD, interval=True),
        ]


def coverage(samples=SAMPLES):
    found = np.array([one_sample(FIRST_SEED + k) for k in range(samples)])
    return [
        {
            "quantity": name,
            "truth": truth,
            "covered, %": 100 * np.mean((low <= truth) & (truth <= high)),
            "median low": np.median(low),
            "median estimate": np.median(mean),
            "median high": np.median(high),
        }
        for (name, truth), (mean, low, high) in zip(
            truths().items(), found.transpose(1, 2, 0), strict=True
        )
    ]


def noise():
    """Repeat the simulation for one fit, under other seeds."""
    rows, lines = simulate(ROWS, 0), []
    for name, margins in (("pareto", "pareto"), ("known", list(LAWS))):
        model = ArchimedeanPDMixture("gumbel", margins=margins, random_state=0, **SHORT).fit(rows)
        runs = []
        for seed in range(6):
            model._fitted_posterior = replace(model._posterior, seed=seed)
            runs.append(model.value_at_risk(LEVEL))
        mean, low, high = np.transpose(runs)
        spread = 100 * mean.std(ddof=1) / np.mean(high - low)
        lines.append(
            {
                "margins": name,
                "sd, % of the interval": spread,
                "sd, % of the value": 100 * mean.std(ddof=1) / mean.mean(),
            }
        )
    return lines


def run(options):
    show(f"95% intervals over {SAMPLES} samples of {ROWS} rows", coverage(), digits=1)
    show("Simulation noise in the value at risk", noise(), digits=1)
