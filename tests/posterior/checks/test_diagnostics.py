import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from bnpcopula._sampler.convergence import ess_bulk, ess_tail, mc_error, r_hat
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


@pytest.mark.parametrize("shape", [(8, 8), (60, 20), (64, 10)])
def test_short_chains_that_do_not_move_count_as_one_draw_each(shape):
    rng = np.random.default_rng(0)
    chains = rng.normal(size=(shape[0], 1)) + 1e-3 * rng.normal(size=shape)
    assert mc_error(chains) / chains.std() == pytest.approx(shape[0] ** -0.5, rel=0.02)
    independent = rng.normal(size=shape)
    assert mc_error(independent) / independent.std() > 0.999 * independent.size**-0.5


def test_table_and_export(cross):
    model = cross[2]
    table, exported = model.diagnostics(), model.to_arviz()
    assert list(table.index[:3]) == [
        "tau(rain, flow)",
        "P(rain and flow both high)",
        "P(rain and flow both low)",
    ]
    assert (table.mc_error / table.sd)[:3].max() <= model.tol
    table = table[3:]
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
    assert list(table.index[3:]) == ["log_likelihood", "mean_tau"]


def test_monte_carlo_error_of_lpml_is_its_spread_over_seeds(cross):
    fits = [quick(n_iter=900, random_state=seed).fit(cross[0][:200]) for seed in range(40)]
    claimed = np.sqrt(np.mean([fit.lpml_mcse_**2 for fit in fits]))
    assert np.std([fit.lpml_ for fit in fits]) == pytest.approx(claimed, rel=0.35)
