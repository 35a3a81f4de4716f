"""The rank likelihood of five rows, beside the mean of the copula likelihood over all latents
that obey the data. Those are drawn by rejection, and the partitions are listed."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from bnpcopula._data.margins.positions import stored_positions
from bnpcopula._kernels.evaluation import log_each
from bnpcopula._sampler.latent import state as latent_state
from bnpcopula._sampler.model import Cells, Model, Schedule
from bnpcopula._sampler.run import sample_posterior
from tests.helpers import partitions

from . import exact
from .invariants import obeys
from .planted import errors_with_faults

FREE, INF = (-np.inf, np.inf), np.inf
TABLES = {
    "plain": [[1, 2], [2, 1], [3, 3], [4, 5], [5, 4]],
    "ties": [[0, 0], [0, 0], [0, 1], [1, 1], [1, 2]],
    "all kinds": [[0, (-INF, 1)], [0, 1], [FREE, 2], [(0.5, INF), 2], [3, 4]],
    "triple": [[0, 1, 1], [0, FREE, 2], [1, 2, (2, INF)], [2, 2, 3], [(1, INF), 3, 3]],
    "fixed": [[0.1, (0, 0.3)], [(0, 1), 0.9], [(0.6, 1), (0.5, 0.8)], [0.4, 0.5], [0.8, 0.2]],
}
# Strong enough to pull on the latents, and bounded enough for the reference's mean to settle.
PRIORS = {"frank": ((5.0, 2.0), stats.norm(5, 2)), "gumbel": ((8.0, 8.0), stats.gamma(8, 1, 1 / 8))}
MIXING = {"discount": 0.2, "strength": 0.6}
# Each is about four standard errors of the chain and the reference together.
TOLERANCES = {"counts": 0.012, "together": 0.015, "shape": 0.008, "latents": 0.004}


def cells_of(name):
    ends = np.array([[np.broadcast_to(c, 2) for c in row] for row in TABLES[name]], float)
    return Cells(ends[..., 0], ends[..., 1], name != "fixed")


def prior_latents(cells, count, rng):
    if not cells.ranked:
        return cells.low + rng.random((count, *cells.low.shape)) * (cells.high - cells.low)
    columns, orders = [], np.argsort(rng.random((20_000, len(cells.low))))
    for low, high in zip(cells.low.T, cells.high.T, strict=True):
        allowed = np.unique(orders[obeys(orders, low, high)], axis=0)
        ranks = allowed[rng.integers(len(allowed), size=count)]
        columns.append(np.take_along_axis(np.sort(rng.random(ranks.shape)), ranks, axis=1))
    return np.stack(columns, axis=-1)


def order_statistics(latents, cells):
    """Those of the exact cells. Inside a tie of three only the ends are kept."""
    parts = []
    for j in range(cells.low.shape[1] if cells.ranked else 0):
        known = cells.low[:, j] == cells.high[:, j]
        values, ordered = np.sort(cells.low[known, j]), np.sort(latents[:, known, j])
        assert len(stored_positions(values)) == len(values)
        inner = 1 + np.flatnonzero(values[:-2] == values[2:])
        ordered[:, inner] = (ordered[:, inner - 1] + ordered[:, inner + 1]) / 2
        parts.append(ordered)
    return np.hstack([np.empty((len(latents), 0)), *parts])


@cache
def solve(table, model, law):
    cells, rng, a, b = cells_of(table), np.random.default_rng(0), model.discount, model.strength
    all_nodes, all_weights = exact.base_nodes(model, law)
    labels, totals = partitions(len(cells.low)), 0.0
    groups = [[tuple(np.flatnonzero(z == k)) for k in range(z.max() + 1)] for z in labels]
    priors = [
        np.prod(
            [special.poch(1 - a, len(g) - 1) * (b + j * a if j else 1) for j, g in enumerate(gs)]
        )
        for gs in groups
    ]
    stride = len(all_nodes) // 16
    for batch in range(100):
        latents, which = prior_latents(cells, 8000, rng), slice(batch * 37 % stride, None, stride)
        nodes, weights = all_nodes[which], all_weights[which] / all_weights[which].sum()
        densities = np.exp(log_each(nodes, latents.swapaxes(0, 1).reshape(-1, model.dim)))
        densities, features = (
            densities.reshape(len(nodes), len(cells.low), -1),
            exact.describe(nodes),
        )
        mass, shape = {}, {}
        for group in {g for gs in groups for g in gs}:
            joint = weights[:, None] * densities[:, group].prod(axis=1)
            mass[group] = joint.sum(axis=0)
            shape[group] = len(group) * (joint / mass[group]).T @ features / len(cells.low)
        joint = [
            p * np.prod([mass[g] for g in gs], axis=0) for p, gs in zip(priors, groups, strict=True)
        ]
        shapes = sum(w @ shape[g] for w, gs in zip(joint, groups, strict=True) for g in gs)
        kept = np.sum(joint, axis=0) @ order_statistics(latents, cells)
        totals = totals + np.r_[np.sum(joint, axis=1), shapes, kept]
    posterior, shapes, kept = np.split(
        totals / totals[: len(labels)].sum(), [len(labels), len(labels) + len(shapes)]
    )
    return {
        "counts": np.bincount(labels.max(axis=1), posterior),
        "together": np.tensordot(posterior, labels[:, :, None] == labels[:, None], axes=1),
        "shape": shapes,
        "latents": kept,
    }


def errors(table, family, n_sweeps=100_000, **options):
    cells, (parameters, law) = cells_of(table), PRIORS[family]
    model = Model(cells.low.shape[1], (family,), theta_prior=parameters, **MIXING, **options)
    rows = np.where(cells.ranked, 0.5, (cells.low.clip(0, 1) + cells.high.clip(0, 1)) / 2)
    schedule, rng = Schedule(n_sweeps, 1000, n_sweeps // 50_000, 2), np.random.default_rng(0)
    sample = sample_posterior(rows, model, schedule, rng, max_label_draws=10**6, cells=cells)
    counts = sample.traces["n_components"].astype(int).ravel()
    found = {
        "counts": np.bincount(counts - 1, minlength=len(rows)) / len(counts),
        "together": (sample.labels[:, :, None] == sample.labels[:, None]).mean(axis=0),
        "shape": np.average(exact.describe(sample.components), axis=0, weights=sample.sizes),
        "latents": sample.latents.mean(axis=0),
    }
    truth = solve(table, model, law)
    return {
        name: float(np.abs(found[name] - truth[name]).max(initial=0) / tolerance)
        for name, tolerance in TOLERANCES.items()
    }


# Gumbel's corner in three columns gives the reference an infinite variance.
@pytest.mark.parametrize(
    ("table", "family"),
    [(table, "frank") for table in TABLES]
    + [pytest.param(t, "gumbel", marks=pytest.mark.slow) for t in TABLES if t != "triple"],
)
def test_the_chain_has_the_exact_posterior(table, family):
    found = errors(table, family)
    assert max(found.values()) < 1, found


@pytest.mark.slow
def test_with_reflections_and_exponents():
    found = errors("all kinds", "gumbel", rotations=True, asymmetric=True)
    assert max(found.values()) < 1, found


@pytest.mark.slow
@pytest.mark.parametrize("frequencies", [(4.0, 0.0, 1.0), (0.3, 6.0, 1.0)], ids=["stretch", "warp"])
def test_each_move_made_often(frequencies, monkeypatch):
    monkeypatch.setattr(latent_state, "latent_frequencies", lambda *_: frequencies)
    found = errors("all kinds", "frank", 400_000)  # one move alone mixes more slowly
    assert max(found.values()) < 1, found


@pytest.mark.slow
def test_a_stretch_that_forgets_its_knot_in_the_jacobian_is_caught(tmp_path):
    fault = 'p * math.log(tile["low_slope"])', '(p - 1) * math.log(tile["low_slope"])'
    call = "from tests.sampler.test_latents import errors", "[errors('all kinds', 'frank')]"
    assert min(errors_with_faults(tmp_path, [("latent/stretches.py", *fault)], *call)) > 2
