"""Many rows of numbers, categories and gaps: does time grow with the rows, and keep to max_time?"""

import warnings

import numpy as np
import pandas as pd

from bnpcopula import BayesianCopulaMixture

from .common import show, timed


def mixed_table(n):
    """Three groups in six numbers and four categories, with 3% of the cells missing."""
    rng = np.random.default_rng(0)
    groups = rng.integers(3, size=n)
    z = rng.normal(size=(6, n)) + rng.normal(size=n) + np.outer([2, -2, 0, 2, 0, 0], groups)
    numbers = (
        z[0].round(2),
        np.exp(z[1] / 2),
        rng.poisson(np.exp(z[2] / 3 + 1)),
        z[3],
        z[4].round(1),
    )
    table = pd.DataFrame(np.column_stack([*numbers, np.digitize(z[5], [-1, 0, 1, 2])]))
    for j, count in enumerate((2, 3, 5, 12), 6):
        codes = np.where(rng.random(n) < 0.4, groups % count, rng.integers(count, size=n))
        table[j] = pd.Categorical(codes)
    return table.mask(rng.random(table.shape) < 0.03)


def seconds(n, **options):
    table, model = mixed_table(n), BayesianCopulaMixture(n_jobs=2, random_state=0, **options)
    return {"rows": n, "fit": timed(model.fit, table)[0], "impute": timed(model.impute, table)[0]}


def run(options):
    warnings.simplefilter("ignore")  # the runs are short on purpose
    seconds(300, n_iter=20)  # compiles
    show("Seconds for 300 sweeps", [seconds(n, n_iter=300) for n in (1000, 10_000)])
    show("Seconds with max_time=5", [seconds(100_000, max_time=5)])
