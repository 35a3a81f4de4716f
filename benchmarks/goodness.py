"""How often do goodness_of_fit and fit's warnings speak, rightly and wrongly?"""

import numpy as np
from joblib import Parallel, delayed

from bnpcopula import ArchimedeanPDMixture, BayesianCopulaMixture
from bnpcopula.copulas import Clayton, Elliptical, Frank, Gumbel, Mixture, StudentT

from .common import show
from .remedies import doubts

SAMPLES = 20
BLOCKS = Elliptical(np.kron(np.eye(2), np.full((2, 2), 0.3)) + 0.3 + 0.4 * np.eye(4))


def plain(rows, rng):
    return rows, None


def zeros(rows, rng):
    return np.maximum(rows - 0.7, 0), None


def five_levels(rows, rng):
    return np.floor(5 * rows), None


def gaps(rows, rng):
    """The second column is missing more often where the first is high."""
    rows[rng.random(len(rows)) < 0.6 * rows[:, 0] ** 2, 1] = np.nan
    return rows, None


def limits(rows, rng):
    """Each cell of the first column is cut off at a limit of its own."""
    tops = np.column_stack([rng.uniform(0.3, 2, len(rows)), np.ones(len(rows))])
    return np.minimum(rows, tops), rows > tops


# The truth, the family fitted (None for BayesianCopulaMixture), the rows, and what is seen.
RIGHT = {
    "Frank": (Frank(5), "frank", 500, plain),
    "Gumbel, 100 rows": (Gumbel(2), "gumbel", 100, plain),
    "two Franks": (Mixture([Frank(10), Frank(-8)], [0.7, 0.3]), "frank", 500, plain),
    "Clayton, 4 columns": (Clayton(2, 4), "clayton", 300, plain),
    "Gumbel, 70% zeros": (Gumbel(2), "gumbel", 500, zeros),
    "Clayton, five levels": (Clayton(2), "clayton", 500, five_levels),
    "Gumbel, 20% missing": (Gumbel(2), "gumbel", 500, gaps),
    "Gumbel, 14% censored": (Gumbel(2), "gumbel", 500, limits),
    "own margins: Gumbel, 3 columns": (Gumbel(2, 3), None, 500, plain),
    "own margins: Gumbel, 20% missing": (Gumbel(2), None, 500, gaps),
    "own margins: Gumbel, 14% censored": (Gumbel(2), None, 500, limits),
}
WRONG = {
    "Frank on Gumbel, 200 rows": (Gumbel(2), "frank", 200, plain),
    "Frank on Gumbel": (Gumbel(2), "frank", 500, plain),
    "Gumbel on Clayton": (Clayton(2), "gumbel", 500, plain),
    "Clayton on Gumbel, 70% zeros": (Gumbel(2), "clayton", 500, zeros),
    "Frank on t(3), 1,000 rows": (StudentT(0.7, 3), "frank", 1000, plain),
    "one correlation on two blocks": (BLOCKS, "gaussian", 300, plain),
}


def one_sample(truth, family, n, observe, seed):
    rng = np.random.default_rng(seed)
    rows, censored = observe(truth.sample(n, rng), rng)
    make = ArchimedeanPDMixture if family else BayesianCopulaMixture
    model = make(family or "all", n_iter=600, n_chains=2, tol=1000, random_state=seed)
    warned = bool(doubts(lambda: model.fit(np.expm1(3 * rows), censored=censored)))
    p_values = model.goodness_of_fit().p_value
    return [p_values.iloc[0] < 0.05, p_values.min() < 0.05, p_values.min() < 0.01, warned]


def counts(setting):
    results = Parallel(n_jobs=-1)(delayed(one_sample)(*setting, s) for s in range(SAMPLES))
    names = ("distance p < 0.05", "any p < 0.05", "any p < 0.01", "fit warns")
    return dict(zip(names, np.sum(results, axis=0), strict=True))


def run(options):
    for title, settings in (("False alarms", RIGHT), ("Power", WRONG)):
        lines = [{"case": name, **counts(setting)} for name, setting in settings.items()]
        show(f"{title}: samples out of {SAMPLES}", lines, digits=0)
