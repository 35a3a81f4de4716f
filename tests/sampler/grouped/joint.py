"""Draws of parameters and rows together, straight from the model, and what sweeps do to them.

Such parameters are an exact draw from the posterior of those rows. A correct sampler therefore
leaves the distribution of every statistic of the two unchanged (Geweke, 2004). The replicates are
independent, so each mean change has a plain standard error.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bnpcopula._kernels import layout
from bnpcopula._kernels.draws.simulation import draw_rows
from bnpcopula._kernels.evaluation import log_runs
from bnpcopula._kernels.transforms import untransformed
from bnpcopula._sampler.component import prior
from bnpcopula._sampler.component.base_measure import base_measure
from bnpcopula._sampler.component.columns import Columns
from bnpcopula._sampler.grouped.chain import GroupedChain
from bnpcopula._sampler.grouped.state import PRIOR_FACTOR, TYPICAL
from bnpcopula._sampler.model import Cells

from . import joint_levels

MOST_GROUPS = 12
TRANSFORM_WIDTH, STEEPEST_TRANSFORM = (
    0.2,
    0.6,
)  # steeper ones would send far components past any float


NODES = np.linspace(-1.5, 2, 8)


def columns_for(dim):
    """Fixed ones: what the prior takes from the table must not depend on the simulated rows."""
    nodes = np.array([NODES, np.full(8, 1 / 8)])
    matrix = prior.LOCATION_VARIANCE * (0.3 * np.eye(dim) + 0.7)
    scores = np.tile([0.1, 0.9], (dim, 1))
    return Columns(
        np.tile(nodes, (dim, 1, 1)), scores, np.ones(dim, bool), None, np.linalg.cholesky(matrix)
    )


def draw_transform(rng):
    while True:
        skew, tail = TRANSFORM_WIDTH * rng.standard_normal(2) / abs(rng.standard_normal())
        if tail > prior.LEAST_TAIL * abs(skew) and np.hypot(skew, tail) < STEEPEST_TRANSFORM:
            cauchy = -1.5 * np.log1p((skew**2 + tail**2) / TRANSFORM_WIDTH**2)
            if (
                np.log(rng.random())
                < prior.log_transform_prior(skew, tail, TRANSFORM_WIDTH, NODES, 8) - cauchy
            ):
                return skew, tail


class Truth(NamedTuple):
    labels: np.ndarray
    components: np.ndarray
    z: np.ndarray
    whiteners: np.ndarray
    typical: np.ndarray
    scalars: dict
    transforms: np.ndarray
    levels: joint_levels.Truth | None = None


def urn_labels(n, discount, strength, rng):
    sizes, labels = [1], [0]
    for _ in range(n - 1):
        weights = np.r_[np.array(sizes) - discount, strength + discount * len(sizes)]
        labels.append(int(np.searchsorted(weights.cumsum(), rng.random() * weights.sum())))
        sizes = np.bincount(labels)
    return np.array(labels)


def wishart(df, factor, rng):
    """With scale matrix factor factor', by the textbook's decomposition."""
    dim = len(factor)
    lower = np.tril(rng.standard_normal((dim, dim)), -1)
    root = factor @ (lower + np.diag(np.sqrt(rng.chisquare(df - np.arange(dim)))))
    return root @ root.T


def draw_truth(model, n, forms, rng):
    dim, (p, q), (shape, rate) = model.dim, model.discount_prior, model.strength_prior
    while True:  # the penalty, by rejection; see `chain_at` for the one group that is free
        a = rng.beta(p, q) if model.discount is None else model.discount
        c = rng.gamma(shape, 1 / rate) if model.strength is None else model.strength + a
        labels = urn_labels(n, a, c - a, rng)
        cost = model.penalty * n * sum(range(labels.max() + 1))
        if not model.penalty or rng.random() < np.exp(-cost):
            break
    components, z = (part[: labels.max() + 1].copy() for part in forms)
    components = layout.widened(components) if model.full else components
    df = dim + prior.TYPICAL_EXTRA_DF
    typical = wishart(df, np.eye(dim) * np.sqrt(prior.TYPICAL_VARIANCE / df), rng)
    prior_df = np.exp(rng.uniform(*np.log(prior.prior_df_range(dim))))
    root, whiteners = np.linalg.cholesky(np.linalg.inv(prior_df * typical)), []
    for k, component in enumerate(components):
        if base_measure(model).priors[int(component[layout.FAMILY])]["archimedean"]:
            scales = np.sqrt(prior_df * typical.diagonal() / rng.chisquare(prior_df, dim))
            flags = layout.reflections_of(components)[k]
            if model.own_margins and flags.sum() != dim / 2:
                fewer = rng.random() < prior.FEWER_REFLECTIONS
                flags[:] = flags if (flags.sum() < dim / 2) == fewer else 1 - flags
            factor = np.diag(scales)
        else:
            covariance = np.linalg.inv(wishart(dim - 1 + prior_df, root, rng))
            factor, scales = np.linalg.cholesky(covariance), np.sqrt(np.diag(covariance))
            correlations = covariance / np.outer(scales, scales)
            component[layout.THETA], layout.reflections_of(components)[k] = correlations[1, 0], 0
            if model.full:
                layout.set_correlations(components, k, correlations)
        locations = columns_for(dim).location_factor @ rng.standard_normal(dim)
        locations /= np.sqrt(rng.chisquare(prior.LOCATION_DF) / prior.LOCATION_DF)
        whiteners.append(np.linalg.inv(factor).ravel() * np.tri(dim).ravel())
        own = model.own_margins
        layout.locations_of(components)[k] = locations if own else 0
        layout.scales_of(components)[k] = scales if own else 1
    scalars = {"discount": a, "discount_plus_strength": c}
    scalars |= {"prior_df": prior_df}
    transforms = np.transpose([draw_transform(rng) for _ in range(dim)])
    return Truth(labels, components, z, np.array(whiteners), typical, scalars, transforms)


def coarsened(rows):
    """Column 0 has a floor and is rounded; column 1 is missing in every third row."""
    low, high = rows.copy(), rows.copy()
    low[:, 0] = np.where(rows[:, 0] < -0.3, -np.inf, np.floor(rows[:, 0] / 0.3) * 0.3)
    high[:, 0] = np.where(rows[:, 0] < -0.3, -0.3, low[:, 0] + 0.3)
    low[::3, 1], high[::3, 1] = -np.inf, np.inf
    return Cells(low, high, False)


def chain_at(truth, rows, model, rng, coarse=False):
    """``rows`` are real numbers."""
    levels = truth.levels
    if model.own_margins:
        columns = columns_for(model.dim)
        rows = rows + levels.offsets if levels else rows
        centres, units = columns.standardisers(*truth.transforms)
        given = untransformed(centres + units * rows, *truth.transforms)
        # How a chain tunes its moves may depend on the cells, but not on the true transforms.
        cells, straight = coarsened(given) if coarse else Cells(given, given, False), [[0], [0.01]]
        chain = GroupedChain.with_transforms(
            cells, columns, np.tile(straight, model.dim), model, rng, levels and levels.given
        )
        chain.state.columns["skew"], chain.state.columns["tail"] = truth.transforms
        chain.settings["transform_width"], chain.settings["steepest_transform"] = (
            TRANSFORM_WIDTH,
            STEEPEST_TRANSFORM,
        )
    else:
        chain = GroupedChain(stats.norm.cdf(rows), None, model, rng)
    if model.penalty:  # so few rows then behave as a crowd of components does in a large table
        chain.settings["free_groups"], chain.settings["block"], chain.settings["n_candidates"] = (
            1,
            3,
            1,
        )
    chain._make_room(MOST_GROUPS + len(rows))
    state, count, square = chain.state, len(truth.z), model.dim**2
    state.rows[0], state.labels[:], state.scalars["n_atoms"] = rows.T, truth.labels, count
    state.components[:count], state.whiteners[:count] = truth.components, truth.whiteners
    state.atoms["z"][:count], state.atoms["n_rows"][:count] = truth.z, np.bincount(truth.labels)
    for name, value in truth.scalars.items():
        state.scalars[name] = value
    state.shared[TYPICAL, :square] = truth.typical.ravel()
    factor = np.linalg.cholesky(truth.scalars["prior_df"] * truth.typical)
    state.shared[PRIOR_FACTOR, :square] = factor.ravel()
    if levels:
        joint_levels.install(levels, chain)
    state.settings["thin"] = 10**9  # it neither adapts nor keeps draws
    return chain


def snapshot(chain):
    state, now, first = chain.state, chain.now, chain.state.labels[0]
    sizes, dim = np.bincount(state.labels), chain.model.dim
    typical = state.shared[TYPICAL, : dim * dim].reshape(dim, dim)
    whitener = state.whiteners[first].reshape(dim, dim)
    numbers = {
        "groups": len(sizes),
        "singletons": (sizes == 1).sum(),
        "largest": sizes.max(),
        "together": (state.labels == first).mean(),
        "discount": now["discount"],
        "strength": np.sqrt(now["discount_plus_strength"]),
        "prior_df": np.log(now["prior_df"]),
        "typical variance": np.log(typical[0, 0]),
        "typical determinant": np.linalg.slogdet(typical)[1],
        "whitener": np.arcsinh(whitener[-1, -1])
        * (state.priors[int(chain.components[first, 0])]["archimedean"] == 0),
    }
    if chain.model.own_margins:
        skews, tails = chain.transforms
        numbers |= {"skew": skews[0], "skews": (skews**2).mean(), "tails": tails.mean()}
        factor = columns_for(dim).location_factor
        white = np.linalg.solve(factor, layout.locations_of(chain.components).T)
        numbers["distance of the locations"] = np.log1p((white**2).sum(axis=0)).sum()
        numbers |= {"skew by row": skews[0] * np.arcsinh(state.ends[1, 0]).mean()}
    if chain.has_levels:
        numbers |= joint_levels.snapshot(chain)
    return numbers, chain.components[state.labels], chain.rows.copy()


def statistics(snapshots):
    """For each replicate; those of components are means over its rows."""
    numbers, components, rows = zip(*snapshots, strict=True)
    components, rows, count = np.vstack(components), np.vstack(rows), len(numbers)
    logs = log_runs(components, np.ones(len(rows), np.int64), rows, rows.shape[1])
    scores = (rows - layout.locations_of(components)) / layout.scales_of(components)
    by_row = {
        "likelihood": logs.clip(-30),
        "theta": np.arcsinh(components[:, layout.THETA]),
        "theta squared": np.arcsinh(components[:, layout.THETA]) ** 2,
        "inverse df": 1 / components[:, layout.DF],
        "reflection": layout.reflections_of(components)[:, 0],
        "reflections agree": np.ptp(layout.reflections_of(components), axis=1),
        "exponent": layout.exponents_of(components).mean(axis=1),
        "symmetric": (layout.exponents_of(components) == 1).all(axis=1),
        "location": np.arcsinh(layout.locations_of(components) ** 2).mean(axis=1),
        "scale": np.log(layout.scales_of(components)).mean(axis=1),
        "scale squared": (np.log(layout.scales_of(components)) ** 2).mean(axis=1),
        "correlation": (layout.correlations_of(components) ** 2).sum(axis=1),
        **{f"score {j}": scores[:, j] for j in range(2)},
        **{f"score {j} squared": np.arcsinh(scores[:, j] ** 2) for j in range(2)},
        **{f"family {code}": components[:, layout.FAMILY] == code for code in range(7)},
    }
    return {name: np.array([each[name] for each in numbers], float) for name in numbers[0]} | {
        name: values.reshape(count, -1).mean(axis=1) for name, values in by_row.items()
    }


def replicates(model, n, count, rng, levels=False):
    components, z = base_measure(model).draw(count * n, rng)
    forms = zip(components.reshape(count, n, -1), z.reshape(count, n), strict=True)
    truths = [draw_truth(model, n, each, rng) for each in forms]
    if levels:
        truths = [t._replace(levels=joint_levels.draw(t.labels, model.dim, rng)) for t in truths]
    rows = draw_rows(np.vstack([truth.components[truth.labels] for truth in truths]), rng)
    return zip(truths, rows.reshape(count, n, -1), strict=True)


def drifts(model, n, count, n_sweeps, coarse=False, tamper=None, seed=0, levels=False):
    """Each statistic's mean change in standard errors, and the moves tried and accepted."""
    rng, before, after, moves = np.random.default_rng(seed), [], [], 0
    for truth, rows in replicates(model, n, count, rng, levels):
        chain = chain_at(truth, rows, model, rng, coarse)
        if tamper:
            tamper(chain)
        before.append(snapshot(chain))
        chain.sweeps_a_call = n_sweeps
        chain.advance(n_sweeps, lambda sweeps: None)
        after.append(snapshot(chain))
        moves += np.array(chain.state.moves[["tried", "accepted"]].tolist())
    old, new = statistics(before), statistics(after)
    changes = {name: new[name] - old[name] for name in old}
    errors = {name: change.std() / np.sqrt(count) for name, change in changes.items()}
    return {name: changes[name].mean() / errors[name] for name in old if errors[name] > 0}, moves
