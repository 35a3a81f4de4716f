import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from bnpcopula._kernels.evaluation import log_mixture
from bnpcopula._kernels.layout import correlation_matrices, has_own_margins, scales_of
from bnpcopula._sampler.component.base_measure import base_nodes
from bnpcopula._sampler.component.columns import describe_columns
from bnpcopula._sampler.grouped.chain import GroupedChain
from bnpcopula._sampler.grouped.start import make_chain
from bnpcopula._sampler.model import Cells
from bnpcopula._sampler.recorder import COMPONENT, SIZE
from bnpcopula._sampler.task import Task

from .invariants import broken_invariants
from .test_exactness import TRIPLE, UNIFORM

ROWS = np.random.default_rng(0).normal(size=(400, 3)) @ np.triu(np.full((3, 3), 0.6))


def silent(sweeps):
    pass


def started(model, ranked=False):
    rows = ROWS if model.own_margins else ndtr(ROWS)
    cells = Cells(ROWS.round(1), ROWS.round(1), True) if ranked else None
    cells = Cells(rows, rows, False) if model.own_margins else cells
    columns = describe_columns(cells) if model.own_margins else None
    chain = make_chain(Task(rows, cells, model, None, columns), np.random.default_rng(1), silent)
    chain.warm_up(10, silent)
    return rows, chain


@pytest.mark.parametrize("model", [TRIPLE, UNIFORM], ids=["own margins", "uniform margins"])
def test_a_draw_holds_its_own_likelihood_and_labels(model):
    rows, chain = started(model._replace(strength=3.0))
    chain.settings["n_candidates"] = np.inf
    segment = chain.sample(6, 2, 6, silent)
    draws = np.split(segment.atoms, segment.traces[:-1, 0].cumsum().astype(int))
    for atoms, trace, labels in zip(draws, segment.traces, segment.labels, strict=True):
        assert_array_equal(np.bincount(labels), atoms[:, SIZE])
        logs = log_mixture(atoms[:, COMPONENT:], atoms[:, SIZE] / len(rows), rows)
        assert_allclose(trace[3], logs.sum(), rtol=1e-8)


def test_the_likelihood_of_the_candidates_is_close_to_that_of_all_components():
    rows, cells = ROWS, Cells(ROWS, ROWS, False)
    columns, model = describe_columns(cells), TRIPLE._replace(strength=5.0)
    rng = np.random.default_rng(1)
    chain = GroupedChain.with_transforms(cells, columns, columns.first_transforms, model, rng)
    chain.begin(np.zeros(len(rows), np.int64))  # the pilots would leave any number of components
    chain.warm_up(10, silent)
    segment = chain.sample(20, 1, 1, silent)
    draws = np.split(segment.atoms, segment.traces[:-1, 0].cumsum().astype(int))
    exact = [log_mixture(a[:, COMPONENT:], a[:, SIZE] / len(rows), rows).sum() for a in draws]
    gaps = np.abs(segment.traces[:, 3] - exact) / len(rows)
    assert 1e-6 < gaps.max() < 0.03


@pytest.mark.parametrize(("model", "ranked"), [(TRIPLE, False), (UNIFORM, True)])
def test_draws_depend_neither_on_pickling_nor_on_how_calls_are_cut(model, ranked):
    chain = started(model, ranked)[1]
    twin = pickle.loads(pickle.dumps(chain))
    twin.sweeps_a_call = 1
    first, second = (each.sample(10, 2, 3, silent) for each in (chain, twin))
    for ours, theirs in zip(first[:4], second[:4], strict=True):
        assert_array_equal(ours, theirs)
    assert broken_invariants(chain) == []


def test_slots_grow_in_the_middle_of_a_relabelling():
    chain = started(TRIPLE._replace(discount=0.5, strength=1e5))[1]
    assert chain.now["n_atoms"] > 100
    assert broken_invariants(chain) == []


@pytest.mark.parametrize("model", [TRIPLE, UNIFORM], ids=["own margins", "uniform margins"])
def test_the_nodes_of_the_prior_are_valid_and_bounded(model):
    nodes, weights = base_nodes(model)
    assert weights.sum() == pytest.approx(1)
    assert has_own_margins(nodes) == model.own_margins
    assert scales_of(nodes).max() <= 1.6
    whole = nodes[np.ptp(nodes[:, -3:], axis=1) > 0]
    assert len(whole) > 30
    assert np.linalg.eigvalsh(correlation_matrices(whole)).min() > 0
