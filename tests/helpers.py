import subprocess
import sys
import textwrap

import numpy as np
from numpy.testing import assert_array_equal
from scipy.special import ndtr

from bnpcopula import ArchimedeanPDMixture, BayesianCopulaMixture

ANY_ERROR = 1000.0  # the tol of a fit that is cut short on purpose


def cube_quadrature(dim, n_nodes):
    """Nodes and weights on the unit cube: the trapezoid rule on normal scores."""
    scores = np.linspace(-5.5, 5.5, n_nodes)
    weights = np.exp(-(scores**2) / 2)
    index = np.indices([n_nodes] * dim).reshape(dim, -1).T
    return ndtr(scores)[index], (weights / weights.sum())[index].prod(axis=1)


def partitions(n):
    """Every partition of n rows, as labels in order of first appearance."""
    found = [[0]]
    for _ in range(n - 1):
        found = [[*labels, k] for labels in found for k in range(max(labels) + 2)]
    return np.array(found)


def quick(*arguments, **options):
    """A fit too short to converge, for tests of everything but the posterior."""
    run = {"n_iter": 60, "thin": 2, "n_chains": 2, "random_state": 0, "tol": ANY_ERROR}
    return ArchimedeanPDMixture(*arguments, **{**run, **options})


def short(*arguments, **options):
    run = {"n_iter": 300, "n_chains": 2, "random_state": 0, "tol": ANY_ERROR}
    return BayesianCopulaMixture(*arguments, **{**run, **options})


def assert_same_fit(first, second):
    for name, values in first.posterior_.items():
        assert_array_equal(second.posterior_[name], values, err_msg=name)
    assert_array_equal(second.log_cpo_, first.log_cpo_)
    assert_array_equal(second.labels_, first.labels_)


def python(script, *arguments, **options):
    """Run a script in a new process, and return what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=1200,  # only against a hang: a slow machine needs minutes to compile and sample
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
