"""How often do BayesianCopulaMixture's 95% intervals hold the true probability of a far tail?"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from bnpcopula import BayesianCopulaMixture
from bnpcopula.copulas import Gumbel

from .common import show

LAWS = {
    "normal": stats.norm(),
    "lognormal(0.2)": stats.lognorm(0.2),
    "lognormal(1)": stats.lognorm(1),
    "gamma(2)": stats.gamma(2),
    "t(4)": stats.t(4),
}
LEVELS, COPULA = np.array([0.9, 0.99, 0.999]), Gumbel(2)


def covered(law, n, seed):
    """For one column and then for both, whether each level's interval holds the truth."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = BayesianCopulaMixture(random_state=seed).fit(law.ppf(COPULA.sample(n, seed)))
        marks = law.ppf(LEVELS)
        asked = np.r_[np.c_[marks, np.full(3, -np.inf)], np.c_[marks, marks]]
        _, low, high = model.exceedance_probability(asked)
    truth = np.r_[1 - LEVELS, 1 - 2 * LEVELS + COPULA.cdf(np.c_[LEVELS, LEVELS])]
    return (low <= truth) & (truth <= high)


def coverage(name, n, seeds, n_jobs=-1):
    hits = Parallel(n_jobs)(delayed(covered)(LAWS[name], n, seed) for seed in seeds)
    titles = [f"{kind} {level}" for kind in ("one", "both") for level in LEVELS]
    return {"columns": name, "rows": n, **dict(zip(titles, 100 * np.mean(hits, 0), strict=True))}


def run(options):
    lines = [coverage(name, n, range(1000, 1100)) for name in LAWS for n in (100, 1000)]
    show("Percent of 100 samples in which the interval held the truth", lines, digits=0)
