"""Every question agrees with the model's own samples, whichever the estimator and margins."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from bnpcopula import ArchimedeanPDMixture, AssumptionWarning, BayesianCopulaMixture
from bnpcopula.copulas import Gumbel
from tests.helpers import ANY_ERROR

SHORT = {"n_iter": 400, "n_chains": 1, "thin": 1, "tol": ANY_ERROR, "random_state": 0}
MODELS = {
    "pareto": ArchimedeanPDMixture("gumbel", margins="pareto", **SHORT),
    "full": ArchimedeanPDMixture("t", correlation="full", **SHORT | {"n_iter": 1500}),
    "own margins": BayesianCopulaMixture(**SHORT),
}


def table(n=400, seed=0):
    """Skewed amounts, rain that is mostly zero, and a flag."""
    u = Gumbel(2, 3).sample(n, seed)
    return pd.DataFrame(
        {
            "loss": stats.lognorm(0.5, scale=100).ppf(u[:, 0]),
            "rain": np.maximum(stats.expon(scale=10).ppf(u[:, 1]) - 7, 0),
            "open": u[:, 2] > 0.6,
        }
    )


@pytest.fixture(
    scope="module", params=["pareto", pytest.param("full", marks=pytest.mark.slow), "own margins"]
)
def model(request):
    frame = table()
    frame.loc[::9, "rain"] = np.nan
    return MODELS[request.param].fit(frame)


@pytest.fixture(scope="module")
def drawn(model):
    rows = model.sample_replicates(500, 400, random_state=0).reshape(-1, 3)
    return pd.DataFrame(rows, columns=table().columns)


def test_samples_take_only_values_that_can_occur(model):
    frame = model.sample(3000, random_state=0, as_frame=True)[0]
    assert frame.dtypes.to_dict() == table().dtypes.to_dict()
    assert_array_equal(frame.to_numpy(float), model.sample(3000, random_state=0)[0])
    assert frame["rain"].min() == 0
    assert (frame["rain"] == 0).mean() == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize(
    "levels",
    [{"loss": 150}, {"rain": 0, "open": False}, {"loss": 120, "rain": 5, "open": 0.3}],
    ids=str,
)
def test_probabilities_agree_with_samples(model, drawn, levels):
    above = drawn[list(levels)] > pd.Series(levels, dtype=float)
    assert model.cdf(levels) == pytest.approx(1 - above.any(axis=1).mean(), abs=0.006)
    for how in ("all", "any"):
        mean, low, high = model.exceedance_probability(levels, how)
        assert mean == pytest.approx(getattr(above, how)(axis=1).mean(), abs=0.006)
        # No model can be much surer than a count of the 400 rows, and none need be less sure.
        assert 0.5 < (high - low) / (3.92 * np.sqrt(mean * (1 - mean) / 400)) < 1.4
        assert model.return_period(levels, how, 4) == pytest.approx(
            0.25 / np.array([mean, high, low])
        )


def test_infinite_levels_and_the_top_of_a_flag_leave_a_column_free(model):
    alone = model.cdf({"loss": 100})
    assert model.cdf([100, np.inf, np.inf]) == model.cdf({"loss": 100, "open": True}) == alone
    assert model.exceedance_probability([100, np.inf, np.inf], "any").mean == pytest.approx(
        1 - alone
    )
    assert model.exceedance_probability([100, np.inf, 0]).high == 0


def test_replicates_differ_by_more_than_their_noise(model):
    shares = (model.sample_replicates(4000, 150, random_state=0)[..., 0] > 150).mean(axis=1)
    _, low, high = model.exceedance_probability({"loss": 150})
    assert shares.std() == pytest.approx((high - low) / 3.92, rel=0.35)


@pytest.mark.parametrize(
    "given",
    [{"open": True}, {"rain": 0}, {"loss": (140, None)}, {"rain": (2, 9), "open": False}],
    ids=str,
)
def test_conditions_agree_with_a_slice_of_samples(model, drawn, given):
    def satisfied(frame):
        ranges = {k: v if isinstance(v, tuple) else (v, v) for k, v in given.items()}
        inside = [frame[k].between(a, np.inf if b is None else b) for k, (a, b) in ranges.items()]
        return np.all(inside, axis=0)

    found = model.sample_conditional(given, 3000, random_state=0, as_frame=True)[0]
    assert satisfied(found).all()
    for name in found:
        assert stats.ks_2samp(1.0 * found[name], drawn[name][satisfied(drawn)]).statistic < 0.04


@pytest.mark.parametrize(
    "given", [None, pytest.param({"rain": (5, None)}, marks=pytest.mark.slow)], ids=str
)
def test_risk_agrees_with_samples(model, drawn, given):
    weights = {"loss": 1, "rain": 3}
    losses = (drawn["loss"] + 3 * drawn["rain"])[drawn["rain"] >= (5 if given else 0)]
    value, shortfall = (
        model.value_at_risk(0.9, weights, given),
        model.expected_shortfall(0.9, weights, given),
    )
    assert value.low < value.mean < value.high < shortfall.high
    assert value.mean == pytest.approx(losses.quantile(0.9), rel=0.015)
    assert shortfall.mean == pytest.approx(losses[losses > losses.quantile(0.9)].mean(), rel=0.03)


def test_the_interval_of_a_quantile_is_that_of_the_cdf(model):
    _, low, high = model.value_at_risk(0.1, {"loss": -1})
    assert model.exceedance_probability({"loss": -low}).high == pytest.approx(0.1, abs=0.01)
    assert model.exceedance_probability({"loss": -high}).low == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("how", ["all", "any"])
def test_a_design_event_has_its_return_period(model, how):
    event = model.design_event(5, how, ("rain", "loss"), events_per_year=4)
    assert list(event.index) == ["rain", "loss"]
    assert model.return_period(event, how, 4).mean == pytest.approx(5, rel=0.01)


def test_predictions_agree_with_a_slice_of_samples(model, drawn):
    rows = pd.DataFrame({"loss": 110.0, "rain": [0, np.nan, np.nan], "open": [0, 1, np.nan]})
    slices = [(drawn["rain"] == 0) & (drawn["open"] == 0), drawn["open"] == 1, drawn["open"] < 2]
    q = [0.9, 0.05, 0.5]
    quantiles = model.conditional_quantile(rows, "loss", q)
    for cdf, found, chosen in zip(
        model.conditional_cdf(rows, "loss"), quantiles, slices, strict=True
    ):
        losses = drawn["loss"][chosen].to_numpy()
        assert cdf == pytest.approx((losses <= 110).mean(), abs=0.02)
        assert_allclose((losses[:, None] <= found).mean(axis=0), q, atol=0.02)
    assert np.isnan(model.conditional_cdf(rows, "rain")).tolist() == [False, True, True]


def test_conditional_quantiles_invert_the_conditional_cdf(model):
    rows = table(60, 1)
    for q in (0.02, 0.6):
        found = model.conditional_quantile(rows, "loss", q)
        inside = ~np.isin(found, table()["loss"])  # under ranks, a quantile stops at the record
        assert_allclose(model.conditional_cdf(rows.assign(loss=found), 0)[inside], q, atol=0.003)


def test_impute_fills_only_the_gaps_and_keeps_the_container(model):
    whole = table(90, 1).astype(float).set_axis(range(100, 190))
    gaps = whole.mask(np.random.default_rng(0).random(whole.shape) < 0.3)
    before, filled = gaps.copy(), model.impute(gaps)
    pd.testing.assert_frame_equal(gaps, before)
    pd.testing.assert_frame_equal(filled.where(gaps.notna()), gaps)
    assert set(filled["open"]) == {0, 1} and filled.notna().all(axis=None)
    missing = gaps["loss"].isna()
    assert_allclose(filled["loss"][missing], model.conditional_quantile(gaps[missing], "loss", 0.5))
    errors = (filled - whole)["loss"][missing], (whole["loss"].median() - whole["loss"])[missing]
    assert errors[0].abs().mean() < errors[1].abs().mean()
    polars = model.impute(pl.DataFrame(gaps.to_dict("list")).fill_nan(None))
    assert isinstance(polars, pl.DataFrame)
    assert_allclose(polars.to_numpy(), filled)


def test_scores_use_the_observed_cells(model):
    rows = pd.DataFrame({"loss": 130.0, "rain": 4.0, "open": [0, 1, np.nan]})
    closed, opened, either = np.exp(model.score_samples(rows))
    if isinstance(model, ArchimedeanPDMixture):  # a copula's score is the mean over the interval
        share = table()["open"].mean()
        closed, opened = closed * (1 - share), opened * share
    assert closed + opened == pytest.approx(either, rel=0.03)
    nothing = rows * np.nan
    assert_allclose(model.score_samples(nothing), 0, atol=1e-9)
    assert_allclose(model.predict_proba(nothing)[0], model.weights_, atol=0.02)
    training = pd.DataFrame(model._posterior.table.values, columns=rows.columns)
    assert_array_equal(model.predict(training), model.labels_)


def test_a_saved_model_gives_the_same_answers(model):
    copy = pickle.loads(pickle.dumps(model))
    assert copy.value_at_risk(0.8, [1, 0, 0]) == model.value_at_risk(0.8, [1, 0, 0])
    assert copy.return_period({"rain": 9}) == model.return_period({"rain": 9})
    assert_array_equal(copy.sample(5, 0)[0], model.sample(5, 0)[0])


def test_a_frame_may_lack_the_column_to_predict(model):
    frame = table(5, seed=1)
    assert_array_equal(
        model.conditional_quantile(frame.drop(columns="rain"), "rain", [0.5, 0.9]),
        model.conditional_quantile(frame, "rain", [0.5, 0.9]),
    )


def test_predicting_from_a_far_value_warns(model):
    row = pd.DataFrame({"loss": [1e6], "rain": [np.nan], "open": [True]})
    for ask in (model.impute, lambda row: model.conditional_quantile(row, "rain", 0.5)):
        with pytest.warns(AssumptionWarning, match="far outside.*'loss'"):
            ask(row)


def test_own_margins_warn_of_a_far_condition_but_score_it_quietly():
    model = clone(MODELS["own margins"]).fit(table())
    with pytest.warns(AssumptionWarning, match="is a guess"):
        model.sample_conditional({"loss": 1e6})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.score_samples(table(5) * [1e4, 1, 1])
        model.sample_conditional({"loss": 500})


@pytest.mark.parametrize("estimator", [ArchimedeanPDMixture, BayesianCopulaMixture])
def test_flags_passed_as_y_are_pointed_out(estimator):
    frame = table(40)[["loss", "rain"]]
    with pytest.warns(AssumptionWarning, match=r"fit\(X, censored="):
        estimator(n_iter=10, tol=ANY_ERROR).fit(frame, frame > 150)
