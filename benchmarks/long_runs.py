"""Would a run ten times as long predict held-out rows better than a default fit does?"""

import sys

import numpy as np

from bnpcopula import BayesianCopulaMixture

from .common import show
from .convergence import fitted, tables


def compared(name, rows):
    order = np.random.default_rng(0).permutation(len(rows))
    test, train = np.split(rows[order], [len(rows) // 4])
    usual = fitted(BayesianCopulaMixture, train, 0)
    longer = fitted(BayesianCopulaMixture, train, 1, n_iter=10 * usual.n_iter_)
    gains = longer.score_samples(test) - usual.score_samples(test)
    error = gains.std() / len(gains) ** 0.5
    return {"table": name, "sweeps": usual.n_iter_, "gain": gains.mean(), "s.e.": error}


def run(options):
    lines = []
    for each in tables(options.data).items():
        lines.append(compared(*each))
        print(lines[-1], file=sys.stderr, flush=True)  # the whole takes a quarter of an hour
    show("Gain of the longer run in log density a row, on a held-out quarter", lines, digits=3)
