"""A question warns of what the fit misses, names the columns, and is silent once that is mended."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, norm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bnpcopula import AssumptionWarning, PseudoObservations
from bnpcopula._estimators.checks import misfit
from bnpcopula._posterior.checks.predictive_check import PredictiveCheck
from bnpcopula.copulas import Frank, Gaussian, Gumbel
from tests.helpers import quick, short

pytestmark = pytest.mark.filterwarnings("error::bnpcopula.AssumptionWarning")

CLAIMS = pd.DataFrame(np.exp(3 * Gumbel(2).sample(1500, 0)), columns=["loss", "costs"])
HIGH = CLAIMS.quantile(0.98)


def silently(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)


@pytest.fixture(scope="module")
def fits():
    return {name: silently(quick(name, n_iter=300).fit, CLAIMS) for name in ("frank", "all")}


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.exceedance_probability(HIGH),
        lambda model: model.return_period(HIGH, "any"),
        lambda model: model.design_event(50),
        lambda model: model.value_at_risk(0.98),
        lambda model: model.return_level(10, "costs", given={"loss": (HIGH["loss"], None)}),
        lambda model: model.tail_dependence(),
        lambda model: model.dependence_matrix("upper"),
    ],
)
def test_a_joint_tail_that_the_family_cannot_hold(fits, ask):
    message = "family='frank' .*'loss' in its top .*'costs' .*too low. Pass family='all'.$"
    with pytest.warns(AssumptionWarning, match=message) as seen:
        ask(fits["frank"])
    assert seen[0].filename == __file__
    ask(fits["all"])


def test_other_questions_of_that_fit_are_silent(fits):
    model = fits["frank"]
    assert 0.25 < model.exceedance_probability(CLAIMS.median()).mean < 0.5
    assert 25 < model.return_period({"loss": HIGH["loss"]}).mean < 100
    assert model.kendall_tau().mean == pytest.approx(0.5, abs=0.04)


def test_a_family_without_joint_extremes_is_not_doubted_where_it_is_right():
    doubted = 0
    for seed in range(10):
        model = silently(quick("frank", n_iter=150).fit, Frank(5).sample(500, seed))
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            model.exceedance_probability([0.99, 0.99])
        doubted += len(seen)
    assert doubted <= 2


@pytest.mark.parametrize("first", [StandardScaler(), PseudoObservations()], ids=repr)
def test_a_pipeline_that_passes_frames_has_the_names_in_warnings(first):
    first.set_output(transform="pandas")
    with pytest.warns(AssumptionWarning, match="'loss' and 'costs' .* family='amh'"):
        make_pipeline(first, make_pipeline("passthrough", quick("amh"))).fit(CLAIMS)
    pipeline = make_pipeline(first, quick("frank", n_iter=600))
    silently(pipeline.fit, CLAIMS)
    with pytest.warns(AssumptionWarning, match="'loss' in its top"):
        pipeline[-1].tail_dependence()


def test_a_covariate_that_the_fit_does_not_follow():
    time, (x, noise) = np.linspace(0, 1, 1000), np.random.default_rng(0).normal(size=(2, 1000))
    X = pd.DataFrame({"x": x, "y": 0.9 * time * x + np.sqrt(1 - 0.81 * time**2) * noise, "t": time})
    model = silently(quick("gaussian", correlation="full", discount=0, strength=0).fit, X)
    message = "condition on 't', the dependence of columns 'x' and 'y' is clearly higher"
    with pytest.warns(AssumptionWarning, match=f"{message}.*'gaussian'. Use BayesianCopulaMixture"):
        model.kendall_tau(given={"t": 0.9})
    assert model.kendall_tau(given={"t": 0.5}).mean == pytest.approx(0.3, abs=0.05)


def test_every_answer_that_rests_on_a_missed_column_is_in_doubt():
    uniforms = Frank(3).sample(2000, 0)
    rows = pd.DataFrame({"even": 10 * uniforms[:, 0] - 5, "bell": norm.ppf(uniforms[:, 1])})
    with pytest.warns(AssumptionWarning, match="misses column 'even'.*stats.norm.*'pareto'"):
        two_bells = quick(margins=norm).fit(rows)
    for ask in (
        lambda: two_bells.exceedance_probability({"even": 4.8}),
        lambda: two_bells.return_level(50, "even", tail="low"),
        lambda: two_bells.value_at_risk(0.99),
        lambda: two_bells.sample(5),
        lambda: two_bells.sample_imputations(rows[:2] * [np.nan, 1]),
    ):
        with pytest.warns(AssumptionWarning, match="in doubt. The fit misses column 'even'"):
            ask()
    assert two_bells.exceedance_probability({"bell": 2}).mean == pytest.approx(0.023, abs=0.006)
    table = two_bells.column_fit()
    assert table.p_value["even"] < 0.01 < table.p_value["bell"]
    assert table.distance["even"] == pytest.approx(kstest(rows["even"], norm(0, 2.89).cdf)[0], 0.25)
    assert table.observed["even"] == pytest.approx(
        (rows["even"] <= table.value["even"]).mean(), 0.3
    )
    mended = quick(margins="pareto").fit(rows).exceedance_probability({"even": 4.8})
    assert mended.low < 0.02 < mended.high


def test_a_joint_tail_of_three_columns_is_counted_as_it_is_asked():
    """Each pair is independent, so no check of pairs can see it."""
    rows = np.random.default_rng(0).random((2000, 3))
    rows[:, 2] = (0.98 + rows[:, 0] - rows[:, 1]) % 1
    model = silently(quick(n_iter=200).fit, 10 * rows)
    with pytest.warns(AssumptionWarning, match="top 10% and column 1 .* and column 2 .*too low"):
        model.exceedance_probability(np.quantile(10 * rows, 0.9, axis=0))


@pytest.mark.parametrize("method", ["value_at_risk", "expected_shortfall", "risk_contributions"])
def test_a_sum_of_percentiles_is_called_one(method):
    ranked = make_pipeline(PseudoObservations(), quick("gumbel")).fit(CLAIMS)[-1]
    with pytest.warns(AssumptionWarning, match=f"{method} adds up percentiles.*raw columns"):
        getattr(ranked, method)(0.9)


def test_gaps_limits_and_ties_are_no_misfit_of_a_column():
    scores = norm.ppf(Gaussian(0.7, 3).sample(1500, 0))
    rows = np.column_stack([scores[:, 0].round(), scores[:, 1], scores[:, 2].clip(None, 0.5)])
    rows[(scores[:, 0] > 0.5) & (np.arange(1500) % 4 > 0), 1] = np.nan
    model = short().fit(rows, censored=(scores > [np.inf, np.inf, 0.5]) * 1)
    for column, level, truth in (0, 1, 1.5), (1, 1, 1), (2, 0.3, 0.3):
        chance = model.exceedance_probability({column: level}).mean
        assert chance == pytest.approx(norm.sf(truth), abs=0.03)
    assert model.column_fit().p_value.min() > 0.05


def test_cells_that_do_not_apply_are_no_misfit():
    """Nothing tells their level's effect, so draws differ widely on three quarters of the rows."""
    rng = np.random.default_rng(0)
    smokes = rng.random(400) < 0.25
    rows = pd.DataFrame({"smokes": smokes, "a day": np.where(smokes, rng.gamma(4, 4, 400), np.nan)})
    posterior = silently(short(n_iter=1000).fit, rows)._posterior
    for first in range(0, 200, 20):
        draws = posterior.mixtures.select(np.arange(first, posterior.mixtures.count))
        assert PredictiveCheck(draws, posterior.table, 40, first).columns.worst() is None


def test_a_level_that_nothing_is_above():
    rows = pd.DataFrame({"loss": CLAIMS["loss"][:200], "paid": ["no", "yes", "yes", "yes"] * 50})
    model = silently(short().fit, rows)
    with pytest.warns(AssumptionWarning, match="none is above 'yes'.*ask about 'no'"):
        assert model.exceedance_probability({"paid": "yes"}).mean == 0
    assert model.exceedance_probability({"paid": "no"}).mean == pytest.approx(0.75, abs=0.02)
    assert model.cdf({"paid": "yes"}) == pytest.approx(1)


def test_a_missed_pair_leaves_the_others_in_no_doubt_if_each_has_its_own_correlation():
    rows = np.random.default_rng(0).normal(size=(1000, 3))
    rows[:, 1] = np.where(np.arange(1000) % 5, rows[:, 0], -rows[:, 0]) + 0.05 * rows[:, 1]
    model = silently(quick("gaussian", correlation="full", discount=0, strength=0).fit, rows)
    with pytest.warns(AssumptionWarning, match="Columns 0 and 1"):
        model.kendall_tau((0, 1))
    assert model.kendall_tau((0, 2)).mean == pytest.approx(0, abs=0.06)


def test_a_remedy_is_not_the_fit_that_was_made():
    posterior = silently(short(n_iter=20).fit, np.exp(Frank(3, 3).sample(200, 0)))._posterior
    message = misfit._tail_message(posterior, dict.fromkeys(range(3), 0.1), 20, 10)
    assert "alone" not in message and message.startswith("The fit misses")
    assert "alone" in misfit._tail_message(posterior, dict.fromkeys(range(2), 0.1), 20, 10)
