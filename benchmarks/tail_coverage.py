"""BayesianCopulaMixture's far tails: do intervals hold the truth, and do seeds agree?"""

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from bnpcopula import BayesianCopulaMixture
from bnpcopula.copulas import Gaussian, Gumbel

from .common import show
from .remedies import doubts

LAWS = {
    "normal": stats.norm(),
    "lognormal(1)": stats.lognorm(1),
    "gamma(2)": stats.gamma(2),
    "t(4)": stats.t(4),
    "Pareto(2.5)": stats.pareto(2.5),
}
LEVELS, SAMPLES = np.array([0.99, 0.999]), {100: 100, 500: 40, 2000: 30}


def covered(n, seed):
    """Shape (level, law), from a table with a column for each law."""
    uniforms = Gaussian(0.5, len(LAWS)).sample(n, seed)
    X = np.column_stack([law.ppf(u) for law, u in zip(LAWS.values(), uniforms.T, strict=True)])
    model = BayesianCopulaMixture(n_iter=400, n_chains=2, tol=1000, random_state=seed).fit(X)
    marks = np.transpose([law.ppf(LEVELS) for law in LAWS.values()])
    asked = np.where(np.eye(len(LAWS)), marks[:, None], -np.inf).reshape(-1, len(LAWS))
    _, low, high = np.reshape(model.exceedance_probability(asked), (3, *marks.shape))
    return (low <= 1 - LEVELS[:, None]) & (1 - LEVELS[:, None] <= high)


def coverage():
    for n, count in SAMPLES.items():
        hits = Parallel(-1)(delayed(covered)(n, 1000 + seed) for seed in range(count))
        for level, shares in zip(LEVELS, 100 * np.mean(hits, axis=0), strict=True):
            yield {
                "rows": n,
                "samples": count,
                "quantile": str(level),
                **dict(zip(LAWS, shares, strict=True)),
            }


def shortfalls():
    """Of the sum of three costs, each 0 in 70% of 2,000 rows, under four seeds of the fit."""
    for name in ("lognormal(1)", "gamma(2)", "Pareto(2.5)"):
        shares = (Gumbel(1.5, 3).sample(1_000_000, 0) - 0.7) / 0.3
        costs = np.where(shares > 0, 200 * LAWS[name].ppf(shares.clip(0)), 0.0)
        models = [BayesianCopulaMixture(random_state=seed).fit(costs[:2000]) for seed in range(4)]
        found = [model.expected_shortfall(0.99).mean for model in models]
        yield {
            "costs": name,
            "true": np.sort(costs.sum(axis=1))[-10_000:].mean(),
            "in the rows": np.sort(costs[:2000].sum(axis=1))[-20:].mean(),
            "least": min(found),
            "greatest": max(found),
            "warned": sum(bool(doubts(model.expected_shortfall, 0.99)) for model in models),
        }


def run(options):
    show("Percent of samples in which the 95% interval held the truth", list(coverage()), digits=0)
    show("The 99% expected shortfall", list(shortfalls()), digits=0)
