import itertools

import numpy as np
from scipy.special import ndtr


def cube_quadrature(dim, n_nodes):
    """Nodes and weights on the unit cube: the trapezoid rule on normal scores."""
    scores = np.linspace(-5.5, 5.5, n_nodes)
    weights = np.exp(-(scores**2) / 2)
    index = np.indices([n_nodes] * dim).reshape(dim, -1).T
    return ndtr(scores)[index], (weights / weights.sum())[index].prod(axis=1)


def partitions(n):
    """Every partition of n rows, as labels in order of first appearance."""
    found = [[0]]
    for _ in itertools.repeat(None, n - 1):
        found = [[*labels, k] for labels in found for k in range(max(labels) + 2)]
    return np.array(found)
