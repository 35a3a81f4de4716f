"""What must hold of a chain between any two sweeps. Raw pointers would make a slip silent."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from bnpcopula._kernels import layout
from bnpcopula._kernels.block import N_FEATURES, transform
from bnpcopula._kernels.evaluation import log_each
from bnpcopula._kernels.families.registry import kernel_tau
from bnpcopula._sampler.component.base_measure import DF_RANGE, base_measure, place_atoms


def check_atoms(chain):
    state, now, model = chain.state, chain.now, chain.model
    assert_array_equal(np.sort(state.slots), np.arange(len(state.slots)))
    assert now["n_staged"] == 0 and now["pool_left"] >= 0
    assert (
        0 <= now["discount"] < 1 and (now["discount_plus_strength"] > 0) != model.is_single_copula
    )
    used = state.slots[: now["n_atoms"]]
    sizes = np.bincount(state.labels.astype(int), minlength=len(state.slots))
    assert_array_equal(sizes[used], state.atoms["n_rows"][used])
    assert sizes[used].min() > 0 and sizes[used].sum() == len(state.labels)

    components, atoms, base = state.components[used], state.atoms[used], base_measure(model)
    placed, placed_atoms = components.copy(), atoms.copy()
    place_atoms(base.priors, base.knots, placed, placed_atoms)
    assert_allclose(placed, components)
    assert_allclose(placed_atoms["log_prior"], atoms["log_prior"])
    assert np.isfinite(atoms["log_prior"]).all()
    assert_allclose(kernel_tau(components), np.tanh(atoms["z"]), atol=1e-3)
    priors, df = base.priors[components[:, layout.FAMILY].astype(int)], components[:, layout.DF]
    assert_array_equal((DF_RANGE[0] <= df) & (df <= DF_RANGE[1]), priors["has_df"] > 0)
    exponents = layout.exponents_of(components)
    assert ((exponents > 0) & (exponents <= 1)).all()
    assert (exponents[priors["archimedean"] * model.asymmetric == 0] == 1).all()
    assert np.isin(layout.reflections_of(components), [0, model.rotations]).all()

    expected = np.exp(log_each(components, chain.rows) - state.log_scale)
    assert_allclose(state.densities[used], expected, rtol=1e-6, atol=1e-200)
    assert (state.densities[state.labels.astype(int), np.arange(len(state.labels))] > 0).all()


def check_latents(chain, cells):
    rows = chain.rows
    assert ((rows > 0) & (rows < 1)).all()
    read = [feature for feature in range(N_FEATURES) if chain.reads >> feature & 1]
    assert_allclose(chain.target.features[read], transform(rows, chain.reads)[read], atol=1e-8)
    if cells is None:
        return
    if not cells.ranked:
        assert ((cells.low <= rows) & (rows <= cells.high)).all()
        return
    for u, low, high in zip(rows.T, cells.low.T, cells.high.T, strict=True):
        assert obeys(u, low, high)


def obeys(u, low, high):
    """Whether latents, along the last axis, are in the order that one ranked column asks for."""
    exact = low == high
    before = high[:, None] < low
    first, second = np.nonzero(before & (exact[:, None] | exact))
    return (u[..., first] < u[..., second]).all(axis=-1)
