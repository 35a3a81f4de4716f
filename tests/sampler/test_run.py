import numpy as np
import pytest
from joblib import parallel_config
from sklearn.exceptions import ConvergenceWarning

from bnpcopula import ArchimedeanPDMixture, BayesianCopulaMixture
from bnpcopula._sampler import run
from bnpcopula._sampler.convergence import QUANTITIES, is_curable
from bnpcopula._sampler.model import Model
from bnpcopula.copulas import Frank, Gumbel, Mixture
from tests.helpers import assert_same_fit, quick

RAW = np.ceil(Gumbel(2).sample(200, 0) * 30)


def test_auto_stops_when_the_diagnostics_pass_and_later_on_a_harder_fit():
    easy = ArchimedeanPDMixture("gumbel", random_state=0).fit(Gumbel(2).sample(200, 0))
    hard = ArchimedeanPDMixture("gumbel", random_state=0).fit(np.ceil(Gumbel(6).sample(200, 0) * 3))
    for table in (easy.diagnostics(), hard.diagnostics()):
        assert table.r_hat.max() < 1.01 and table[["ess_bulk", "ess_tail"]].min().min() > 400
    assert 1.5 * easy.n_iter_ < hard.n_iter_
    assert quick(n_iter=77).fit(RAW).n_iter_ == 77


def test_a_run_that_cannot_pass_ends_at_the_cap_with_bounded_draws(monkeypatch):
    monkeypatch.setattr(run, "shortfall", lambda *_: 100.0)
    model = ArchimedeanPDMixture(random_state=0).fit(Frank(3).sample(20, 0))
    assert model.n_iter_ == pytest.approx(run.sweep_cap(40), rel=0.02)
    assert 1500 < model.posterior_.strength.size <= 4100
    assert 300 < len(model._posterior.label_draws) <= run.MAX_LABEL_DRAWS


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_one_seed_gives_one_run_under_any_backend(backend):
    serial = ArchimedeanPDMixture("gumbel", n_chains=3, random_state=0).fit(RAW)
    with parallel_config(backend=backend):
        parallel = ArchimedeanPDMixture("gumbel", n_chains=3, n_jobs=2, random_state=0).fit(RAW)
    assert_same_fit(serial, parallel)
    assert parallel.n_iter_ == serial.n_iter_


@pytest.mark.parametrize(("n_jobs", "expected"), [(None, 2), (1, 1)])
def test_a_configured_number_of_jobs_is_used(n_jobs, expected, monkeypatch):
    asked, parallel = [], run.Parallel
    monkeypatch.setattr(run, "Parallel", lambda **how: asked.append(how) or parallel(**how))
    with parallel_config(n_jobs=2):
        quick(n_jobs=n_jobs).fit(RAW)
    assert asked[0]["n_jobs"] == expected


def test_the_bar_of_an_automatic_run_ends_full(capsys):
    sweeps = 4 * ArchimedeanPDMixture(verbose=1, random_state=0).fit(RAW).n_iter_
    assert f"{sweeps}/{sweeps}" in capsys.readouterr().err


def test_many_pairs_agree_in_few_sweeps_through_the_surrogate():
    rows = Mixture([Frank(8), Frank(-5)], [0.7, 0.3]).sample(20_000, 0)
    model = ArchimedeanPDMixture(random_state=0).fit(rows)
    assert model.thetas_ == pytest.approx([8, -5], abs=0.3)
    assert model.acceptance_rates_["stand-in"] > 0.7 and model.n_iter_ < 1500


def test_a_short_run_is_told_to_go_on():
    with pytest.warns(ConvergenceWarning, match="Raise n_iter from 30 to 120"):
        quick(n_iter=30, thin=1, n_chains=4).fit(RAW)


@pytest.mark.parametrize(("nearly", "sweeps"), [(False, 1000), (True, 3000)])
def test_a_grouped_run_passes_its_cap_only_while_that_can_help(nearly, sweeps, monkeypatch):
    monkeypatch.setattr(run, "shortfall", lambda *_: 100.0)
    monkeypatch.setattr(run, "is_curable", lambda *_: nearly)
    monkeypatch.setattr(run, "sweep_cap", lambda _, grouped=False: 1000 if grouped else 3000)
    model = BayesianCopulaMixture("gaussian", burn_in=0, random_state=0).fit(RAW[:30])
    assert model.n_iter_ == pytest.approx(sweeps, rel=0.02)


@pytest.mark.parametrize(("gap", "nearly"), [(0.0, False), (0.7, True), (3.0, False)])
def test_own_margins_are_curable_only_if_they_nearly_agree(gap, nearly):
    chains = np.random.default_rng(0).normal(size=(4, 1000)) + gap * np.c_[[0, 0, 1, 1]]
    traces, model = dict.fromkeys(QUANTITIES, chains), Model(2, ("frank",))
    assert is_curable(traces, model._replace(own_margins=True)) == nearly
    assert is_curable(traces, model) == (gap > 0)
