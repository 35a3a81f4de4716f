import pickle

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from bnpcopula import ArchimedeanPDMixture, BayesianCopulaMixture
from bnpcopula._estimators import fitting
from bnpcopula._sampler import chain, run, warmup
from bnpcopula._sampler.convergence import Verdict
from bnpcopula._sampler.model import Model, Schedule
from bnpcopula._sampler.progress import Monitor
from bnpcopula.copulas import Frank, Gumbel, Mixture
from tests.helpers import ANY_ERROR, assert_same_fit, quick

RAW = np.ceil(Gumbel(2).sample(200, 0) * 30)


ESTIMATORS = pytest.mark.parametrize("estimator", [ArchimedeanPDMixture, BayesianCopulaMixture])


def errors_of_answers(model):
    table = model.diagnostics().loc[:"log_likelihood"][:-1]
    negligible = np.select(  # the floors of the manual
        [table.index.str.contains("component"), table.index.str.startswith("tau")],
        [0.05, 0.003],
        np.maximum(0.01 * np.minimum(table["mean"], 1 - table["mean"]), 1e-4),
    )
    return table.mc_error / table.sd.clip(lower=negligible / 0.1)


@pytest.mark.parametrize(
    ("estimator", "small"),
    [
        (ArchimedeanPDMixture, 0.03),
        pytest.param(BayesianCopulaMixture, 0.05, marks=pytest.mark.slow),
    ],
)
def test_auto_stops_when_the_answers_are_within_tol_and_later_for_a_smaller_one(estimator, small):
    usual, fine = (estimator("gumbel", tol=tol, random_state=0).fit(RAW) for tol in (0.15, small))
    for model in (usual, fine):
        assert model.converged_ and errors_of_answers(model).max() <= model.tol
    assert 1.5 * usual.n_iter_ < fine.n_iter_
    assert quick(n_iter=77).fit(RAW).n_iter_ == 77


def test_a_run_that_cannot_pass_warns_once_at_the_cap_with_bounded_draws(monkeypatch):
    monkeypatch.setattr(run, "judge", lambda *_: Verdict(0, 0.12, False, 0.0))
    with pytest.warns(ConvergenceWarning, match=r"tau\(0, 1\) is .* error of 0.12") as caught:
        model = ArchimedeanPDMixture(random_state=0).fit(Frank(3).sample(20, 0))
    assert len(caught) == 1 and not model.converged_
    assert model.n_iter_ == pytest.approx(run.sweep_cap(40, 0.1), rel=0.02)
    assert 400 < model.posterior_.strength.size <= 1300
    assert 300 < len(model._posterior.label_draws) <= run.MAX_LABEL_DRAWS + 20


@ESTIMATORS
def test_the_remedy_for_a_short_run_works(estimator):
    with pytest.warns(ConvergenceWarning, match="pass n_iter='auto'"):
        model = estimator("gumbel", n_iter=30, thin=1, random_state=0).fit(RAW)
    assert not model.converged_
    assert model.set_params(n_iter="auto").fit(RAW).converged_


@ESTIMATORS
def test_a_warm_start_carries_the_chains_on_also_after_saving(estimator):
    model = estimator("gumbel", n_iter=90, tol=ANY_ERROR, warm_start=True, random_state=0).fit(RAW)
    first, opened = model.posterior_.strength, pickle.loads(pickle.dumps(model))
    assert model.fit(RAW).n_iter_ == 180
    assert_array_equal(model.posterior_.strength[:, : first.shape[1]], first)
    assert_array_equal(opened.fit(RAW).posterior_.strength, model.posterior_.strength)
    assert model.set_params(n_iter="auto", tol=0.1).fit(RAW).n_iter_ > 180 and model.converged_
    assert model.set_params(n_iter=90, tol=ANY_ERROR).fit(RAW[1:]).n_iter_ == 90  # other rows


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("more", [{"max_time": 600}, {"n_iter": 800}], ids=str)
def test_a_warm_start_adds_starts_to_a_run_that_has_restarted(more, monkeypatch):
    monkeypatch.setattr(run, "_SLOW_SWEEPS", 0)
    monkeypatch.setattr(run, "sweep_cap", lambda *_: 800)
    monkeypatch.setattr(Verdict, "passes", lambda *_: False)
    model = BayesianCopulaMixture("gaussian", warm_start=True, random_state=0).fit(RAW[:60])
    before = next(iter(model._posterior.answers.values())).shape
    after = next(iter(model.set_params(**more).fit(RAW[:60])._posterior.answers.values())).shape
    assert model.n_chains < before[0] < after[0] and after[1] <= before[1]


@pytest.mark.parametrize(("tol", "n_starts"), [(0.1, 2), (0.001, 1)])
def test_no_restart_is_made_if_the_cap_leaves_it_hopeless(tol, n_starts, monkeypatch):
    monkeypatch.setattr(run, "sweep_cap", lambda *_: 800)
    monkeypatch.setattr(run.Run, "verdict", lambda _: Verdict(0, 0.15, True, 0.0))
    with pytest.warns(ConvergenceWarning, match="pass n_chains=|pass n_iter="):
        model = BayesianCopulaMixture("gaussian", tol=tol, random_state=0).fit(RAW[:60])
    assert model.n_iter_ == 380 * n_starts and not model.converged_


def test_a_warm_start_says_so_if_the_chains_were_not_saved():
    model = pickle.loads(pickle.dumps(quick().fit(RAW))).set_params(warm_start=True)
    with pytest.warns(UserWarning, match="starts afresh"):
        assert model.fit(RAW).n_iter_ == 60


@ESTIMATORS
@pytest.mark.parametrize("n_iter", ["auto", 100_000])
def test_max_time_ends_a_run_on_a_clock_that_counts_sweeps(estimator, n_iter, monkeypatch):
    clock, report = [0.0], Monitor.__call__

    def tick(monitor, sweeps):
        clock[0] += 0.001 * sweeps
        report(monitor, sweeps)

    monkeypatch.setattr(Monitor, "__call__", tick)
    for module in (run, warmup, fitting):
        monkeypatch.setattr(module, "working_seconds", lambda: clock[0])
    monkeypatch.setattr(chain, "_SECONDS_A_CALL", 0.0)
    with pytest.warns(ConvergenceWarning, match="ran out of time: pass max_time="):
        model = estimator("gumbel", n_iter=n_iter, tol=0.001, max_time=2, random_state=0).fit(RAW)
    assert 1 < clock[0] <= 2 and not model.converged_
    assert model.kendall_tau().mean == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    "setting", [{"tol": 0}, {"tol": "0.1"}, {"max_time": -1}, {"warm_start": "yes"}], ids=str
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        quick(**setting).fit(RAW)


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


def test_the_bar_never_falls_and_is_full_only_at_the_end():
    class Bar:
        n, shown = 0.0, ()

        def update(self, step):
            self.n += step
            self.shown += (self.n,)

    bar, rng = Bar(), np.random.default_rng(0)
    chains = run.Run(Gumbel(2).sample(200, 0), None, Model(2, ("gumbel",)), 4, rng, [0, 1])
    chains.carry_on(Schedule(None, None, None, 4, tol=0.02), bar=bar)
    assert len(chains.stages) > 2 and np.diff(bar.shown).min() > -1e-12
    assert max(bar.shown[:-1]) < 0.999 and bar.n == pytest.approx(1)


def test_many_pairs_agree_in_few_sweeps_through_the_surrogate():
    rows = Mixture([Frank(8), Frank(-5)], [0.7, 0.3]).sample(20_000, 0)
    model = ArchimedeanPDMixture(random_state=0).fit(rows)
    assert model.thetas_ == pytest.approx([8, -5], abs=0.3)
    assert model.acceptance_rates_["stand-in"] > 0.7 and model.n_iter_ < 1500
