"""Do 95% intervals hold the truth on data as people have it: skewed, tied, capped, with gaps?"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from bnpcopula import ArchimedeanPDMixture
from bnpcopula.copulas import Clayton, Frank, Gumbel, Mixture, Rotated

from .common import show

SAMPLES = 100
RUN = {"n_iter": 4000, "burn_in": 1000, "n_chains": 1}  # as many draws as an easy default fit
LONGER_RUN = {"n_iter": 4000, "burn_in": 1000, "n_chains": 1}
MARGIN = stats.lognorm(1.2, scale=100)
LEVEL = 0.8  # the quantile that all columns are to exceed
TRUTHS = {
    "Clayton(4)": (300, [Clayton(4)]),
    "Gumbel(2), 4 columns": (300, [Gumbel(2, 4)]),
    "Frank(12, -6)": (400, [Frank(12), Frank(-6)]),
    "Gumbel(1.3, 6), 4 columns": (400, [Gumbel(1.3, 4), Gumbel(6, 4)]),
}


def with_gaps(u, rng):
    """A fifth of the second column is missing, the more often the larger the first is."""
    gone = np.zeros(u.shape, bool)
    gone[:, 1] = rng.random(len(u)) < 0.4 * u[:, 0]
    return np.where(gone, np.nan, MARGIN.ppf(u))


# Each gives the table, and what LEVEL is in its units.
DATA = {
    "continuous": (lambda u, _: MARGIN.ppf(u), MARGIN.ppf(LEVEL)),
    "70% zeros": (
        lambda u, _: np.maximum(MARGIN.ppf(u) - MARGIN.ppf(0.7), 0),
        MARGIN.ppf(LEVEL) - MARGIN.ppf(0.7),
    ),
    "five levels": (lambda u, _: np.ceil(5 * u) ** 2, 16),
    "cap at 90%": (lambda u, _: MARGIN.ppf(np.minimum(u, 0.9)), MARGIN.ppf(LEVEL)),
    "20% missing": (with_gaps, MARGIN.ppf(LEVEL)),
}


def holds(estimate, truth):
    return estimate[1] <= truth <= estimate[2]


def fitted(components, rows, seed, **run):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        family = type(components[0]).__name__
        return ArchimedeanPDMixture(family, random_state=seed, **run).fit(rows)


def one_sample(n, components, data, tau, exceedance, seed):
    rng, (observe, level) = np.random.default_rng(seed), DATA[data]
    model = fitted(components, observe(Mixture(components).sample(n, rng), rng), seed, **RUN)
    result = {"count right": model.n_components_ == len(components), "theta": np.nan}
    if result["count right"]:
        table, truth = model.summary().sort_values("theta"), sorted(c.theta for c in components)
        result["theta"] = np.mean((table.theta_low <= truth) & (table.theta_high >= truth))
    result["tau"] = holds(model.kendall_tau(), tau)
    result["exceedance"] = holds(
        model.exceedance_probability([level] * components[0].dim), exceedance
    )
    return result


def coverage(name, data, n_jobs=-1):
    n, components = TRUTHS[name]
    truth = Mixture(components)
    answers = truth.kendall_tau(), Rotated(truth, range(truth.dim)).cdf([1 - LEVEL] * truth.dim)
    results = Parallel(n_jobs)(
        delayed(one_sample)(n, components, data, *answers, seed) for seed in range(SAMPLES)
    )
    means = {key: 100 * np.nanmean([r[key] for r in results]) for key in results[0]}
    return {"truth": name, "rows": n, "data": data, **means}


def tau_is_held(copula, seed):
    model = fitted([copula], MARGIN.ppf(copula.sample(100, seed)), seed, **LONGER_RUN)
    return holds(model.kendall_tau(), copula.kendall_tau())


def at_the_ends(family, n_jobs=-1):
    line = {"family": family.__name__}
    for tau in (0.05, 0.9):
        held = Parallel(n_jobs)(
            delayed(tau_is_held)(family.from_tau(tau), s) for s in range(SAMPLES)
        )
        line[f"tau {tau}"] = 100 * np.mean(held)
    return line


def run(options):
    lines = [coverage(name, data) for name in TRUTHS for data in DATA]
    show(f"Coverage of 95% intervals over {SAMPLES} samples, in percent", lines, digits=0)
    lines = [at_the_ends(family) for family in (Frank, Gumbel)]
    show(
        "Coverage of tau's interval with 100 raw rows, in percent",
        lines,
        digits=0,
    )
