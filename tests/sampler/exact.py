"""The posterior of a few rows, by listing every partition. It shares no code with the sampler."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bnpcopula._kernels.evaluation import log_each
from bnpcopula._kernels.families.registry import FAMILIES, family_code
from bnpcopula._kernels.layout import DF, FAMILY, THETA, exponents_of, pack, reflections_of
from tests.helpers import partitions

CLASSES = {family._name: family for family in FAMILIES}
PAPER_PRIORS = {
    "amh": stats.uniform(-1, 2),
    "clayton": stats.gamma(4, loc=-1),
    "frank": stats.norm(0, 4),
    "gumbel": stats.gamma(4, loc=1),
    "joe": stats.gamma(4, loc=1),
    "gaussian": stats.uniform(-1, 2),
    "t": stats.uniform(-1, 2),
}


class Answers(NamedTuple):
    counts: np.ndarray  # P(1), P(2), ... components
    together: np.ndarray  # co-clustering probabilities
    lpml: float
    discount: float
    strength: float
    shape: np.ndarray  # the mean over rows of `describe` of the row's component
    lone_fit: float  # the mean of f / (1 + f), for a row alone in a component of density f


def describe(components):
    """Label-free features of a component: bounded theta, family, reflections, exponents."""
    theta, families = components[:, [THETA]], components[:, [FAMILY]] == np.arange(len(CLASSES))
    parts = [
        theta / (1 + abs(theta)),
        families,
        2 / components[:, [DF]],
        reflections_of(components),
        exponents_of(components),
    ]
    return np.hstack(parts)


def base_nodes(model, prior=None):
    """G0 as weighted components: midpoints in theta, and a Sobol sequence for any shape."""
    dim, plain = model.dim, not (model.rotations or model.asymmetric)
    points = stats.qmc.Sobol(2 + 2 * dim, seed=1).random(2**12 if plain else 2**14)
    levels = (np.arange(len(points)) + 0.5) / len(points) if plain else points[:, 0]
    nodes, weights = [], []
    for name in model.families:
        family = CLASSES[name]
        if len(model.families) == 1:
            law, (low, high) = prior or PAPER_PRIORS[name], family._theta_range(dim)
        else:
            law, (low, high) = stats.beta(2, 2, -1, 2), family._tau_range(dim)
            low = 0 if model.rotations and dim == 2 else low
        below, above = law.cdf([low, high])
        values = law.ppf(below + levels * (above - below))
        theta = values if len(model.families) == 1 else family._theta(values)
        reflections = points[:, 1 : 1 + dim] < 0.5 * model.rotations
        free = model.asymmetric and name not in ("gaussian", "t")
        exponents = np.minimum(2 * points[:, 1 + dim : -1], 1) if free else 1.0
        df = 2 * 30 ** points[:, -1] if name == "t" else np.inf
        nodes.append(pack(family_code(name), theta, dim, reflections, exponents, df))
        weights.append(np.full(len(theta), above - below))
        if model.flat_share:
            low, high = np.clip(family._tau_range(dim), -0.999, 0.999)
            theta = family._theta(low + levels * (high - low))
            nodes.append(pack(family_code(name), theta, dim, reflections, exponents))
            weights.append(weights[-1] * model.flat_share / (1 - model.flat_share))
    weights = np.concatenate(weights)
    return np.vstack(nodes), weights / weights.sum()


def hyperparameter_nodes(model):
    levels, weights = np.polynomial.legendre.leggauss(60)
    levels, weights = (levels + 1) / 2, weights / 2
    a, weight_a = np.array([model.discount or 0.0]), np.ones(1)
    if model.discount is None:
        law = stats.beta(*model.discount_prior)
        cut = law.cdf(-(model.strength or 0.0))
        a, weight_a = law.ppf(cut + (1 - cut) * levels), weights
    if model.strength is not None:
        return a, np.full(len(a), model.strength), weight_a
    shape, rate = model.strength_prior
    total = stats.gamma(shape, scale=1 / rate).ppf(levels)
    return np.repeat(a, 60), (total - a[:, None]).ravel(), np.outer(weight_a, weights).ravel()


def solve(rows, model, prior=None):
    n, (nodes, node_weights) = len(rows), base_nodes(model, prior)
    densities, features = np.exp(log_each(nodes, rows)), describe(nodes)
    a, b, weights = hyperparameter_nodes(model)

    @cache
    def cluster(members):
        joint = node_weights * densities[:, members].prod(axis=1)
        return joint.sum(), joint @ features / joint.sum()

    @cache
    def prior_mass(sizes):
        """The partition's prior probability, and the same times a and times b."""
        mass = weights / special.poch(b + 1, sum(sizes) - 1)
        for j, size in enumerate(sizes):
            mass = mass * special.poch(1 - a, size - 1) * (b + j * a if j else 1)
        return np.array([mass.sum(), mass @ a, mass @ b])

    def enumerate_rows(kept):
        labels = partitions(len(kept))
        groups = [[tuple(kept[z == k]) for k in range(z.max() + 1)] for z in labels]
        likelihood = np.array([np.prod([cluster(g)[0] for g in gs]) for gs in groups])
        priors = np.array([prior_mass(tuple(sorted(map(len, gs)))) for gs in groups])
        return labels, groups, likelihood[:, None] * priors

    labels, groups, joint = enumerate_rows(np.arange(n))
    evidence = joint[:, 0].sum()
    posterior = joint[:, 0] / evidence
    without = [enumerate_rows(np.delete(np.arange(n), i))[2][:, 0].sum() for i in range(n)]
    alone = posterior @ ((labels[:, :, None] == labels[:, None]).sum(axis=2) == 1)
    fits = node_weights @ (densities**2 / (1 + densities)) / (node_weights @ densities)
    return Answers(
        counts=np.bincount(labels.max(axis=1), posterior),
        together=np.tensordot(posterior, labels[:, :, None] == labels[:, None], axes=1),
        lpml=np.log(evidence / np.array(without)).sum(),
        discount=joint[:, 1].sum() / evidence,
        strength=joint[:, 2].sum() / evidence,
        shape=posterior @ [sum(len(g) * cluster(g)[1] for g in gs) / n for gs in groups],
        lone_fit=alone @ fits / alone.sum() if alone.any() else 0.0,
    )
