import warnings

import arviz
import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning

from bnpcopula import ArchimedeanPDMixture
from bnpcopula._sampler.convergence import ess_bulk, ess_tail, r_hat
from bnpcopula.copulas import Clayton
from bnpcopula.datasets import make_copula_mixture
from tests.helpers import quick


@pytest.mark.parametrize("shape", [(4, 500), (2, 333)])
@pytest.mark.parametrize("memory", [-0.5, 0.0, 0.7, 0.99])
@pytest.mark.parametrize("kind", ["plain", "counts", "apart"])
def test_matches_arviz(shape, memory, kind):
    chains = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=shape))
    chains = {
        "plain": chains,
        "counts": chains.round(),
        "apart": chains + np.arange(shape[0])[:, None],
    }[kind]
    assert r_hat(chains) == pytest.approx(arviz.rhat(chains), rel=1e-9)
    assert ess_bulk(chains) == pytest.approx(arviz.ess(chains, method="bulk"), rel=0.01)
    assert ess_tail(chains) == pytest.approx(
        arviz.ess(chains, method="tail", prob=(0.05, 0.95)), rel=0.01
    )


def test_table_and_export(cross):
    model = cross[2]
    table, exported = model.diagnostics(), model.to_arviz()
    assert list(table.index) == [
        "log_likelihood",
        "n_components",
        "mean_tau",
        "discount",
        "strength",
    ]
    assert table.acceptance_rate.between(0.02, 0.5).all()
    theirs = arviz.summary(exported, round_to="none").rename(
        {"total_log_likelihood": "log_likelihood"}
    )
    for column in ("mean", "r_hat", "ess_bulk"):
        assert table[column].to_dict() == pytest.approx(theirs[column].to_dict(), rel=0.01)


def test_fixed_quantities_are_left_out(cross):
    table = quick(discount=0, strength=0).fit(cross[0]).diagnostics()
    assert list(table.index) == ["log_likelihood", "mean_tau"]


def test_warns_when_chains_disagree_and_not_otherwise(cross):
    rows, _ = make_copula_mixture(1000, [Clayton(t, 4) for t in (1, 5, 15)], random_state=0)
    with pytest.warns(ConvergenceWarning, match="Raise n_iter from 30 to 120"):
        ArchimedeanPDMixture("clayton", n_iter=30, thin=1, random_state=0).fit(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ArchimedeanPDMixture(random_state=1).fit(cross[0])


def test_monte_carlo_error_of_lpml_is_its_spread_over_seeds(cross):
    fits = [quick(n_iter=900, random_state=seed).fit(cross[0][:200]) for seed in range(40)]
    claimed = np.sqrt(np.mean([fit.lpml_mcse_**2 for fit in fits]))
    assert np.std([fit.lpml_ for fit in fits]) == pytest.approx(claimed, rel=0.35)
