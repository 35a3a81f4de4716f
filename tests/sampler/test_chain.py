import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

from bnpcopula import ArchimedeanPDMixture
from bnpcopula._kernels.families.registry import kernel_tau
from bnpcopula._sampler import run
from bnpcopula._sampler.component.base_measure import base_measure
from bnpcopula._sampler.marginal import chain as marginal
from bnpcopula._sampler.model import Cells, Model
from bnpcopula._sampler.task import Task
from bnpcopula._sampler.warmup import make_chain
from bnpcopula.copulas import Clayton, Frank, Gumbel
from bnpcopula.datasets import make_copula_mixture
from tests.helpers import ANY_ERROR, assert_same_fit, quick

from .exact import CLASSES, PAPER_PRIORS
from .invariants import check_atoms, check_latents

ROWS = make_copula_mixture(100, random_state=0)[0]


@pytest.mark.parametrize("family", PAPER_PRIORS)
def test_base_measures_are_the_papers_and_are_cut_beyond_two_columns(family):
    law = PAPER_PRIORS[family]
    for dim in (2, 3):
        theta = base_measure(Model(dim, (family,))).draw(20_000, np.random.default_rng(0))[0][:, 1]
        cut = law.cdf(CLASSES[family]._theta_range(dim)[0])
        assert stats.kstest((law.cdf(theta) - cut) / (1 - cut), "uniform").pvalue > 0.001


def test_several_families_have_equal_odds_at_any_tau_that_they_reach():
    components, z = base_measure(Model(2, tuple(CLASSES))).draw(400_000, np.random.default_rng(0))
    tau = kernel_tau(components)
    assert_allclose(tau, np.tanh(z), atol=1e-4)
    weak = components[(tau > 0.05) & (tau < 0.3), 0].astype(int)
    assert_allclose(np.bincount(weak) / len(weak), 1 / len(CLASSES), atol=0.006)


def quiet(sweeps):
    pass


def chain_for(rows, model, cells=None):
    return make_chain(Task(rows, cells, model), np.random.default_rng(0), quiet)


def rough_cells(rows, ranked):
    """Ties, gaps and limits of both kinds."""
    low, high = (np.ceil(rows * 6), np.ceil(rows * 6)) if ranked else (rows.copy(), rows.copy())
    bottom, top = (-np.inf, np.inf) if ranked else (0.0, 1.0)
    low[::7, 0], high[::7, 0], high[::5, 1], low[1::5, 1] = bottom, top, top, bottom
    return Cells(low, high, ranked)


@pytest.mark.parametrize("data", ["exact", "ranked", "bounded"])
@pytest.mark.parametrize(
    ("model", "n_steps"),
    [
        (Model(2, ("frank",), strength=2.0, flat_share=0.05), 0),
        (Model(2, ("clayton",), discount=0.0, strength=0.0), 0),
        (Model(3, tuple(CLASSES), True, True, strength=2.0), 0),
        (Model(2, tuple(CLASSES), True, True, strength=2.0), 10),
    ],
    ids=["one family", "one copula", "all options", "stand-in"],
)
def test_the_invariants_hold_after_every_sweep(model, n_steps, data, monkeypatch):
    monkeypatch.setattr(marginal, "binning", lambda *_: (2.0, n_steps))
    rows = Gumbel(2, model.dim).sample(400, 0)
    cells = None if data == "exact" else rough_cells(rows, data == "ranked")
    chain = chain_for(rows, model, cells)
    for _ in range(40):
        chain.sample(1, 1, 1, quiet)
        check_atoms(chain)
        check_latents(chain, cells)


def test_steps_adapt_in_burn_in_only():
    chain = chain_for(ROWS, Model(2, ("frank",)), rough_cells(ROWS, True))

    def steps():
        return np.r_[chain.state.tuning["step"], chain.latents.tuning["step"]]

    before = steps()
    chain.warm_up(600, quiet)
    tuned = steps()
    chain.sample(300, 1, 1, quiet)
    assert (tuned != before).any()
    assert_array_equal(steps(), tuned)


def test_draws_do_not_depend_on_the_clock(monkeypatch):
    whole = quick(n_iter=3000, strength=2.0).fit(ROWS)
    monkeypatch.setattr("bnpcopula._sampler.chain._SECONDS_A_CALL", 0.0)
    assert_same_fit(whole, quick(n_iter=3000, strength=2.0).fit(ROWS))


def test_room_grows_for_many_components_up_to_a_limit():
    model = quick(strength=100.0, n_iter=300).fit(ROWS)
    # With so weak a likelihood the count stays near its prior mean, about 70.
    assert 60 < model.posterior_.n_components.mean() < 80
    assert (model.posterior_.sizes.sum(axis=2) == len(ROWS)).all()
    with pytest.raises(ValueError, match="Lower strength"):
        quick(strength=1e12).fit(ROWS)


def test_densities_beyond_the_range_of_a_float():
    rows = np.vstack([Gumbel(300, 150).sample(30, 0), Gumbel(1.5, 150).sample(30, 1)])
    model = quick("gumbel", n_iter=600, theta_prior=(1, 0.01), n_chains=1).fit(rows)
    assert_allclose(sorted(model.thetas_), [1.5, 300], rtol=0.05)
    sizes, thetas = model.posterior_.sizes[0, -1], model.posterior_.thetas[0, -1]
    terms = [
        np.log(k / 60) + Gumbel(t, 150).logpdf(rows)
        for k, t in zip(sizes, thetas, strict=True)
        if k
    ]
    assert np.max(terms) > 709
    assert model.posterior_.log_likelihood[0, -1] == pytest.approx(logsumexp(terms, axis=0).sum())
    assert 0 < model.score_samples(rows).sum() - model.lpml_ < 10


def test_many_rows_start_settled_and_store_few_labels(monkeypatch):
    monkeypatch.setattr(run, "_LABEL_CELLS", 200_000)
    rows, _ = make_copula_mixture(40_000, [Clayton(-0.4), Clayton(6)], [0.3, 0.7], random_state=0)
    model = ArchimedeanPDMixture(
        "clayton", n_iter=60, thin=1, n_chains=1, tol=ANY_ERROR, random_state=0
    ).fit(rows)
    assert_allclose(model.thetas_, [6, -0.4], rtol=0.03)
    assert model._posterior.label_draws.shape == (5, 40_000)


def test_sorted_rows_keep_their_own_cpo_and_labels():
    rows = np.vstack([Frank(30).sample(300, 0), Frank(-30).sample(200, 1)])
    model = quick(n_iter=600).fit(rows)
    assert np.corrcoef(model.log_cpo_, model.score_samples(rows))[0, 1] > 0.99
    assert np.mean(model.partition() == (np.arange(500) >= 300)) > 0.85
