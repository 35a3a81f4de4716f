"""How much of an interaction survives multiple imputation of one of its factors."""

import numpy as np
import pandas as pd

from bnpcopula import BayesianCopulaMixture

from .common import show


def coefficient(table):
    x, z = table["x"], table["z"].astype(float)
    design = np.column_stack([np.ones(len(table)), x, z, x * z])
    return np.linalg.lstsq(design, table["y"], rcond=None)[0][-1]


def one_table(other, seed, n=1000, missing=0.35):
    """y = x + z + x z + noise, with x missing completely at random."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, n))
    z = z if other == "number" else z > 0
    whole = pd.DataFrame({"x": x, "z": z, "y": x + z + x * z + noise})
    gappy = whole.assign(x=whole["x"].mask(rng.random(n) < missing))
    model = BayesianCopulaMixture(random_state=seed).fit(gappy)
    pooled = np.mean([coefficient(table) for table in model.sample_imputations(gappy, 20, seed)])
    return coefficient(whole), pooled


def run(options, seeds=range(6)):
    rows = []
    for other in "number", "yes or no":
        whole, pooled = np.transpose([one_table(other, seed) for seed in seeds])
        rows.append(
            {
                "the other factor": other,
                "without gaps": whole.mean(),
                "imputed": pooled.mean(),
                "error of their difference": (pooled - whole).std(ddof=1) / len(seeds) ** 0.5,
            }
        )
    show("An interaction of 1, with 35% of one factor missing", pd.DataFrame(rows))
