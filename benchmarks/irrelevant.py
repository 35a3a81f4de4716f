"""Do clusters survive columns that have nothing to do with them, and are latent classes found?"""

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score

from bnpcopula import BayesianCopulaMixture

from .clustering import further_sets, labelled_sets
from .common import in_parallel, show

# Rows, items, levels of an item, and classes.
SURVEYS = [(300, 12, 2, 3), (600, 16, 2, 4), (500, 8, 4, 3)]


def rand_index(rows, truth, seed=0):
    return adjusted_rand_score(truth, BayesianCopulaMixture(random_state=seed).fit_predict(rows))


def with_random_categories(name, rows, truth):
    rows = pd.DataFrame(rows).rename(columns=str)
    levels = np.random.default_rng(0).choice(list("abcde"), (6, len(rows)))
    more = rows.assign(**{f"random {j}": own for j, own in enumerate(levels)})
    return {"set": name, "alone": rand_index(rows, truth), "with six": rand_index(more, truth)}


def among_noise(seed):
    """Two groups that are 6 standard deviations apart in one of 20 columns."""
    rng = np.random.default_rng(seed)
    rows, truth = rng.normal(size=(500, 20)), rng.integers(2, size=500)
    rows[:, 3] += 6 * truth
    return {"seed": seed, "ours": rand_index(rows, truth, seed)}


def latent_class_model(marks, count, rng):
    """The likeliest of ten runs of EM. ``marks`` has the axes row, item and level."""
    runs = []
    for _ in range(10):
        members = rng.dirichlet(np.ones(count), len(marks))
        for _ in range(100):
            counts = np.einsum("nk,njl->kjl", members, marks) + 0.1
            logs = np.einsum("njl,kjl->nk", marks, np.log(counts / counts.sum(2, keepdims=True)))
            logs += np.log(members.mean(axis=0))
            totals = logsumexp(logs, axis=1, keepdims=True)
            members = np.exp(logs - totals)
        runs.append((totals.sum(), members.argmax(axis=1).tolist()))
    return max(runs)[1]


def latent_classes(n, n_items, n_levels, count, seed):
    """Each class has a favourite level of each item, at random, which 85% of its rows give."""
    rng = np.random.default_rng(seed)
    truth, favourites = rng.integers(count, size=n), rng.integers(n_levels, size=(count, n_items))
    others = rng.integers(1, n_levels, (n, n_items)) * (rng.random((n, n_items)) > 0.85)
    codes = (favourites[truth] + others) % n_levels
    told = latent_class_model(np.eye(n_levels)[codes], count, rng)
    return {
        "survey": f"{n} rows, {n_items} items of {n_levels} levels, {count} classes",
        "ours": rand_index(pd.DataFrame(codes).astype("category"), truth),
        "a latent class model, told the number": adjusted_rand_score(truth, told),
    }


def run(options):
    sets = [(name, *each) for name, each in (labelled_sets() | further_sets()).items()]
    table = pd.DataFrame(in_parallel(with_random_categories, sets)).set_index("set")
    table.loc["mean"] = table.mean()
    show("Adjusted Rand index, with categories of five random levels", table)
    show("Among 19 columns of noise", in_parallel(among_noise, [(0,), (1,)]))
    lines = in_parallel(latent_classes, [(*each, seed) for each in SURVEYS for seed in range(4)])
    show("Latent classes, in four samples", pd.DataFrame(lines).groupby("survey").mean())
