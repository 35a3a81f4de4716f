"""Gaps drawn at random, and the probabilities of a discrete cell's values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bnpcopula._posterior.prediction import cells
from bnpcopula._posterior.prediction.predictive import capped
from bnpcopula.copulas import Gumbel

from ...helpers import quick, short


def table(n=300, seed=0):
    u = Gumbel(2, 4).sample(n, seed)
    columns = {
        "loss": stats.lognorm(0.5, scale=100).ppf(u[:, 0]),
        "size": stats.norm(50, 10).ppf(u[:, 1]),
        "visits": stats.poisson(1.5).ppf(u[:, 2]),
        "open": 1.0 * (u[:, 3] > 0.6),
    }
    return pd.DataFrame(columns, index=np.arange(n)[::-1])


@pytest.fixture(scope="module")
def gaps():
    return table().mask(np.random.default_rng(0).random((300, 4)) < 0.2)


@pytest.fixture(scope="module", params=["ranks", "own margins"])
def model(request, gaps):
    ranks = quick("gumbel", n_iter=400, n_chains=1, thin=1)
    return (ranks if request.param == "ranks" else short()).fit(gaps)


def test_only_the_gaps_are_drawn_and_a_seed_repeats_them(model, gaps):
    before, tables = gaps.copy(), model.sample_imputations(gaps, 3, random_state=0)
    pd.testing.assert_frame_equal(gaps, before)
    assert len(tables) == 3 and not tables[0].equals(tables[1])
    for filled, again in zip(tables, model.sample_imputations(gaps, 3, 0), strict=True):
        pd.testing.assert_frame_equal(filled.where(gaps.notna()), gaps)
        pd.testing.assert_frame_equal(filled, again)
        assert filled.notna().all(axis=None) and set(filled["open"]) == {0, 1}
        assert (filled["visits"] % 1 == 0).all()
    assert model.sample_imputations(table(5), 2)[1].equals(table(5))
    with pytest.raises(ValueError, match="n_draws"):
        model.sample_imputations(gaps, 0)


def test_drawn_gaps_follow_their_conditional_law_and_each_other(model):
    rows = pd.DataFrame(
        {"loss": np.nan, "size": [62, np.nan], "visits": [np.nan, 0], "open": [1, 0]}
    )
    tables = model.sample_imputations(rows.iloc[[0, 1] * 30], 50, random_state=0)
    drawn, q = pd.concat(tables), [0.1, 0.5, 0.9]
    for i, quantiles in enumerate(model.conditional_quantile(rows, "loss", q)):
        losses = drawn.loc[i, "loss"].to_numpy()
        assert_allclose((losses[:, None] <= quantiles).mean(axis=0), q, atol=0.05)
    assert drawn.loc[1, ["loss", "size"]].corr("spearman").iloc[0, 1] > 0.1


def test_tables_differ_by_more_than_the_noise_of_their_cells(model):
    empty = pd.DataFrame(np.nan, range(3000), table().columns)
    means = [filled["size"].mean() for filled in model.sample_imputations(empty, 40, 0)]
    assert np.std(means) == pytest.approx(10 / 260**0.5, rel=0.45)  # cells alone give a third


def test_the_probabilities_of_levels_agree_with_the_cdf(model):
    rows, posterior = table(40, 1).mask(np.eye(40, 4, dtype=bool)), model._posterior
    closed = model.conditional_cdf(rows.assign(open=0.0), "open")
    masses = posterior.conditional_masses(rows.to_numpy(), 3, np.array([0.0, 1.0]))
    assert_allclose(masses, np.column_stack([closed, 1 - closed]), atol=1e-9)


def test_a_row_is_filled_alike_whatever_comes_with_it(model, gaps):
    alone = pd.concat([model.impute(gaps.iloc[[i]]) for i in range(12)])
    assert_allclose(alone, model.impute(gaps)[:12], rtol=1e-9)
    assert_array_equal(model.impute(gaps), model.impute(gaps))


@pytest.mark.filterwarnings("ignore::bnpcopula.AssumptionWarning")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_gap_goes_past_the_record_only_as_far_as_is_sure(sign):
    z, loose, tight = np.random.default_rng(0).normal(size=(3, 300))
    rows = sign * np.column_stack([z, np.exp(z + loose), z + 0.05 * tight])
    model, new = short("gaussian").fit(rows), sign * np.array([[7.0, np.nan, np.nan]])
    filled, ends = sign * model.impute(new)[0], (sign * rows).max(axis=0)
    sure, median = sign * model.conditional_quantile(new, 1, [0.5 - sign * 0.4, 0.5])[0]
    assert filled[1] == pytest.approx(max(sure, ends[1])) and filled[1] < 0.7 * median
    assert filled[2] == pytest.approx(sign * model.conditional_quantile(new, 2, 0.5).item())
    assert filled[2] > ends[2] + 1


def test_a_row_that_rests_on_few_components_is_asked_of_the_finer_mixture(gaps):
    posterior = short(["gaussian"]).fit(gaps)._posterior
    usual, rows = posterior._small_mixture, posterior.table.values
    few = capped(usual, 3)._replace(finer=usual.finer)
    assert len(usual.finer.weights) > 1.5 * len(usual.weights)
    for ask in (
        lambda mixture: cells.impute(mixture, rows),
        lambda mixture: cells.conditional_cdf(mixture, rows, 0),
        lambda mixture: cells.conditional_masses(mixture, rows, 3, np.arange(2)),
    ):
        assert_allclose(ask(few), ask(usual.finer), rtol=1e-9)
        same = np.isclose(ask(usual), ask(usual._replace(finer=None)), rtol=1e-9, equal_nan=True)
        assert same.mean() > 0.9  # an ordinary row costs nothing more
