"""The categories of `joint`: their parameters and levels, drawn straight from the model."""

from typing import NamedTuple

import numpy as np

from bnpcopula._kernels.forest import MISSING, ROOT
from bnpcopula._kernels.layout import locations_of
from bnpcopula._kernels.links import learn_forest
from bnpcopula._sampler.grouped.categories.probabilities import CONCENTRATION_RANGE
from bnpcopula._sampler.grouped.categories.spreads import SPREAD_RANGE
from bnpcopula._sampler.grouped.categories.step import update_categories
from bnpcopula._sampler.model import Categories

# A child that comes before its parent, some of whose levels share an entry, and a lone root.
_SEEN = np.array([[0, 0, 0], [1, 0, 1], [1, 1, 0], [2, 1, 1], [3, 1, 0], [0, 1, 0], [3, 2, 1]])
FOREST = learn_forest(np.arange(3), _SEEN, np.array([4, 3, 2]), np.array([1, ROOT, ROOT]))
FOREST.prior[:] = 0.3 + np.arange(len(FOREST.prior)) % 3 / 2
OWNERS = np.searchsorted(FOREST.first_tables, FOREST.entry_tables, "right") - 1
LOADINGS = np.array([[0.9, 0.7, -0.8], [0.3, -0.6, 0.1]])


class Truth(NamedTuple):
    codes: np.ndarray
    pooled: np.ndarray
    concentrations: np.ndarray
    effects: np.ndarray
    spreads: np.ndarray

    @property
    def offsets(self):
        return self.effects[self.codes + FOREST.first_levels[:-1]].sum(axis=1)

    @property
    def given(self):
        """Rows lack the child, its parent, both, or all three."""
        codes = self.codes.copy()
        codes[::3, 0] = codes[::2, 1] = codes[::6, 2] = MISSING
        return Categories(FOREST, codes, LOADINGS[:, : self.effects.shape[1]])


def dirichlet(shapes, rng):
    logs = np.log(rng.gamma(shapes + 1)) + np.log(rng.random(len(shapes))) / shapes
    totals = np.logaddexp.reduceat(logs, FOREST.first_entries[:-1])
    return np.exp(logs - totals[FOREST.entry_tables]) + 1e-100


def draw(labels, dim, rng):
    least, most = CONCENTRATION_RANGE
    concentrations = np.exp(rng.uniform(np.log(least), np.log(most * FOREST.n_levels)))
    spreads = np.exp(rng.uniform(*np.log(SPREAD_RANGE), (3, dim + len(LOADINGS))))
    parts = rng.normal(scale=np.repeat(spreads, FOREST.n_levels, axis=0))
    effects = parts @ np.vstack([np.eye(dim), LOADINGS[:, :dim]])
    pooled, codes = dirichlet(FOREST.prior, rng), np.zeros((len(labels), 3), np.int64)
    own = np.array([dirichlet(concentrations[OWNERS] * pooled, rng) for _ in np.unique(labels)])
    for j in FOREST.order:
        above = codes[:, FOREST.parents[j]] * (FOREST.parents[j] != ROOT)
        entries, parts = (each[above] for each in FOREST.lookups[j])
        reach = (own[labels[:, None], entries] * parts).cumsum(axis=1)
        codes[:, j] = (reach[:, :-1] < rng.random((len(labels), 1))).sum(axis=1)
    return Truth(codes, pooled, concentrations, effects, spreads)


def install(truth, chain):
    levels = chain.state.levels
    levels.cells["code"], levels.entries["pooled"] = truth.codes, truth.pooled
    levels.categories["concentration"] = truth.concentrations
    levels.effects[:], levels.spreads[:] = truth.effects, truth.spreads
    update_categories(chain.state, True, chain.rng)


def snapshot(chain):
    levels, labels = chain.state.levels, chain.state.labels
    cells, together = levels.cells, labels[:, None] == labels
    alike = cells["code"][:, None] == cells["code"]
    logs = np.log(levels.categories["concentration"])
    directions = np.vstack([np.eye(chain.model.dim), levels.loadings])
    covariances = np.einsum("jk,ka,kb->jab", levels.spreads**2, directions, directions)
    factors = np.repeat(np.linalg.cholesky(covariances), FOREST.n_levels, axis=0)
    scores = np.linalg.solve(factors, levels.effects[..., None])
    places = locations_of(chain.components)[labels]
    numbers = {
        "pooled": np.sqrt(levels.entries["pooled"]).sum(),
        "pooled chance": np.log(levels.entries["pooled"][cells["entry"]]).mean(),
        "spreads": np.log(levels.spreads).sum(),
        "factors' spreads": np.log(levels.spreads[:, chain.model.dim :]).sum(),
        "effects": (scores**2).sum(),
        "offsets": np.arcsinh(levels.offsets**2).sum(),
        "offsets by locations": np.arcsinh(levels.offsets[0].T * places).sum(),
        "offsets by residuals": np.arcsinh(levels.offsets[0].T * (chain.rows - places)).sum(),
    }
    for j in range(3):
        numbers[f"concentration {j}"] = logs[j]
        numbers[f"levels {j}"] = cells["code"][:, j].mean()
        numbers[f"alike {j}"] = alike[..., j].mean()
        numbers[f"alike together {j}"] = (alike[..., j] & together).mean() - (
            alike[..., j].mean() * together.mean()
        )
    return numbers
