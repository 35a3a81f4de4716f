"""What must hold of a grouped chain between sweeps. Raw pointers would make a slip silent."""

from __future__ import annotations

import numpy as np

from bnpcopula._kernels.evaluation import log_each
from bnpcopula._kernels.layout import DF, FAMILY, correlation_matrices, reflections_of, scales_of
from bnpcopula._kernels.transforms import transformed
from bnpcopula._sampler.component.base_measure import DF_RANGE
from bnpcopula._sampler.component.prior import prior_df_range
from bnpcopula._sampler.grouped.chain import GroupedChain
from bnpcopula._sampler.grouped.state import PRIOR_FACTOR, TYPICAL


def broken_invariants(chain: GroupedChain) -> list[str]:
    """The names of those that do not hold."""
    state, now, components, dim = chain.state, chain.now, chain.components, chain.model.dim
    count, priors = len(components), state.priors[components[:, FAMILY].astype(int)]
    atoms, elliptical = state.atoms[:count], priors["archimedean"] == 0
    sizes = np.bincount(state.labels, minlength=count)
    logs = log_each(components, chain.rows)[state.labels, np.arange(len(state.labels))]
    whiteners = state.whiteners[:count].reshape(count, dim, dim)
    diagonal = np.eye(dim) * (whiteners if chain.model.own_margins else 1.0)
    factors = np.linalg.inv(np.where(elliptical[:, None, None], whiteners, diagonal))
    scales = np.linalg.norm(factors, axis=2)
    matrices = factors @ factors.swapaxes(1, 2) / (scales[:, :, None] * scales[:, None])
    typical, prior_factor = state.shared[[TYPICAL, PRIOR_FACTOR], : dim * dim].reshape(2, dim, dim)
    dfs, rows = components[:, DF], state.rows[0, :, : state.bounds.shape[2]]
    holds = {
        "sizes count the labels": np.array_equal(sizes, atoms["n_rows"]) and sizes.all(),
        "likelihoods are up to date": np.allclose(
            np.bincount(state.labels, logs), atoms["log_likelihood"], rtol=1e-7, atol=1e-6
        ),
        "families are the model's": (priors["probability"] > 0).all(),
        "correlations are the whiteners'": np.allclose(
            correlation_matrices(components)[elliptical], matrices[elliptical]
        ),
        "scales are the whiteners'": np.allclose(
            scales_of(components), scales if chain.model.own_margins else 1
        ),
        "elliptical components are unreflected": not reflections_of(components)[elliptical].any(),
        "df is in range": np.where(
            priors["has_df"], (dfs >= DF_RANGE[0]) & (dfs <= DF_RANGE[1]), np.isinf(dfs)
        ).all(),
        "the prior's factor is up to date": np.allclose(
            prior_factor @ prior_factor.T, now["prior_df"] * typical
        ),
        "prior_df is in range": np.clip(now["prior_df"], *prior_df_range(dim)) == now["prior_df"],
        "bounds are the transformed cells": not chain.model.own_margins
        or np.allclose(
            (state.bounds + (state.levels.offsets if chain.has_levels else 0)).swapaxes(1, 2),
            (transformed(state.ends.swapaxes(1, 2), *chain.transforms) - state.columns["centre"])
            / state.columns["unit"],
        ),
        "cells are within their bounds": (
            (state.bounds[0] <= rows) & (rows <= state.bounds[1])
        ).all(),
    }
    if chain.has_levels:
        levels = state.levels
        effects = levels.effects[levels.cells["code"] + levels.categories["first_level"]]
        holds["offsets are the levels' effects"] = np.allclose(effects.sum(1).T, levels.offsets[0])
    return [name for name, held in holds.items() if not held]
