"""What a default fit costs with own margins or whole matrices."""

import tracemalloc

import numpy as np

from bnpcopula import ArchimedeanPDMixture, BayesianCopulaMixture
from bnpcopula.copulas import Elliptical

from .clustering import peer, three_groups
from .common import show, timed


def report(model, rows):
    seconds = timed(model.fit, rows)[0]
    return {
        "seconds": seconds,
        "sweeps": model.n_iter_,
        "components": model.n_components_,
        "converged": model.converged_,
    }


def against_peer(n, dim):
    rows = three_groups(n, dim)[0]
    theirs = timed(peer().fit, rows)[0]
    ours = report(BayesianCopulaMixture(random_state=0), rows)
    return {"rows": n, "columns": dim, "peer": theirs, **ours, "ratio": ours["seconds"] / theirs}


def memory(n):
    rows = three_groups(n, 2)[0]
    tracemalloc.start()
    BayesianCopulaMixture(n_iter=30, n_chains=1, random_state=0).fit(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"rows": n, "peak MB": peak / 1e6}


def thirty_columns():
    """A t copula with three factors and five degrees of freedom."""
    loads = 0.6 * np.random.default_rng(0).normal(size=(30, 3)) + [0.8, 0, 0]
    covariance = loads @ loads.T + np.eye(30) / 2
    scales = np.sqrt(np.diag(covariance))
    return Elliptical(covariance / np.outer(scales, scales), df=5).sample(2000, random_state=0)


def full(**options):
    return ArchimedeanPDMixture("all", correlation="full", random_state=0, **options)


def run(options):
    for dim in (2, 5):  # compile
        BayesianCopulaMixture(n_iter=30).fit(three_groups(100, dim)[0])
    full(n_iter=30).fit(three_groups(100, 5)[0])
    sizes = ((1000, 2), (1000, 5), (100_000, 2))
    show("Seconds beside BayesianGaussianMixture", [against_peer(*size) for size in sizes])
    show("Memory of one chain of 30 sweeps", [memory(n) for n in (20_000, 200_000)], digits=0)
    lines = [
        {
            "likelihood": likelihood,
            **report(full(likelihood=likelihood, n_jobs=2), thirty_columns()),
        }
        for likelihood in ("pseudo", "rank")
    ]
    show('correlation="full" on 2,000 rows of thirty columns, two cores', lines)
