"""Are the reported components the true ones, and are their intervals honest?"""

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment

from bnpcopula import ArchimedeanPDMixture
from bnpcopula.copulas import Clayton, Frank, Gumbel, Joe
from bnpcopula.datasets import make_copula_mixture

from .common import STUDY_3_WEIGHTS, show

SAMPLES = 100
SETTINGS = {
    "Frank (-5, 5)": (500, [Frank(-5), Frank(5)], (0.5, 0.5)),
    "Joe (2, 10)": (500, [Joe(2), Joe(10)], (0.5, 0.5)),
    "Clayton (1, 5, 15), 4 columns": (1000, [Clayton(t, 4) for t in (1, 5, 15)], STUDY_3_WEIGHTS),
    "Frank (5)": (500, [Frank(5)], (1.0,)),
    "Gumbel (2)": (500, [Gumbel(2)], (1.0,)),
    "Clayton (3), 4 columns": (500, [Clayton(3, 4)], (1.0,)),
}


def one_sample(n, components, weights, seed):
    rows, labels = make_copula_mixture(n, components, weights, random_state=seed)
    model = ArchimedeanPDMixture(type(components[0]).__name__, random_state=seed).fit(rows)
    terms = np.log(weights)[:, None] + [component.logpdf(rows) for component in components]
    # Accuracy counts every sample, under the best one-to-one naming of the clusters.
    overlap = np.zeros((model.n_components_, len(components)))
    np.add.at(overlap, (model.labels_, labels), 1)
    result = {
        "count right": model.n_components_ == len(components),
        "accuracy": overlap[linear_sum_assignment(-overlap)].sum() / n,
        "accuracy, true parameters": np.mean(terms.argmax(axis=0) == labels),
        "theta covered": np.nan,
        "weight covered": np.nan,
    }
    if result["count right"]:
        table = model.summary().sort_values("theta")
        for name, truth in (("theta", [c.theta for c in components]), ("weight", weights)):
            covered = (table[f"{name}_low"] <= truth) & (table[f"{name}_high"] >= truth)
            result[f"{name} covered"] = covered.mean()
    return result


def run(options):
    lines = []
    for name, setting in SETTINGS.items():
        results = Parallel(n_jobs=-1)(delayed(one_sample)(*setting, s) for s in range(SAMPLES))
        means = {key: 100 * np.nanmean([r[key] for r in results]) for key in results[0]}
        lines.append({"truth": name, "rows": setting[0], **means})
    show(f"Recovery over {SAMPLES} samples each, in percent", lines, digits=1)
