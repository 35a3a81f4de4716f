"""Risk and prediction against exact answers, and their warnings."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from bnpcopula import AssumptionWarning, PseudoObservations
from bnpcopula._posterior.risk.shared_rows import SharedRows
from bnpcopula._posterior.roots import rising_roots
from bnpcopula.copulas import Clayton, Gaussian, Gumbel
from tests.helpers import quick

pytestmark = pytest.mark.filterwarnings("error::bnpcopula.AssumptionWarning")

SINGLE = {"discount": 0, "strength": 0, "n_iter": 900}


@pytest.fixture(scope="module")
def normal():
    """Known normal margins, so that each draw is a normal distribution; and its correlations."""
    rows = stats.norm.ppf(Gaussian(0.5).sample(300, 0))
    model = quick("gaussian", margins=stats.norm(0, 1), **SINGLE).fit(rows)
    return model, model.posterior_.thetas[..., 0].ravel()


@pytest.fixture(scope="module")
def ranked():
    return quick("gumbel", **SINGLE).fit(stats.lognorm(1).ppf(Gumbel(2).sample(200, 0)))


def assert_summarises(found, draws, noise=0.1):
    low, high = np.quantile(draws, [0.025, 0.975])
    assert_allclose(found, [draws.mean(), low, high], atol=noise * (high - low))


@pytest.mark.slow
def test_the_risk_of_a_normal_portfolio(normal):
    model, rho = normal
    spread, score = np.sqrt(5 - 4 * rho), stats.norm.ppf(0.99)
    assert_summarises(model.value_at_risk(0.99, [2, -1]), spread * score)
    assert_summarises(
        model.expected_shortfall(0.99, [2, -1]), spread * stats.norm.pdf(score) / 0.01
    )
    conditional = 3 * rho + np.sqrt(1 - rho**2) * stats.norm.ppf(0.95)
    assert_summarises(model.value_at_risk(0.95, {1: 1}, given={0: 3.0}), conditional)


@pytest.mark.slow
def test_many_portfolios_and_their_contributions(normal):
    model, rho = normal
    weights, score = np.array([[1, 1], [2, -0.5], [-1, 3]]), stats.norm.ppf(0.975)
    covariances = weights[:, None] + rho[:, None] * weights[:, None, ::-1]  # with the sum
    spreads = np.sqrt((covariances * weights[:, None]).sum(axis=2, keepdims=True))
    parts = weights[:, None] * covariances / spreads * stats.norm.pdf(score) / 0.025
    values, shortfalls = (
        model.value_at_risk(0.975, weights),
        model.expected_shortfall(0.975, weights),
    )
    for k in range(3):
        assert_summarises(np.array(values)[:, k], score * spreads[k], noise=0.15)
        assert_summarises(np.array(shortfalls)[:, k], parts[k].sum(axis=1), noise=0.15)
    table = model.risk_contributions(0.975, weights[1])
    assert table["mean"].sum() == pytest.approx(shortfalls.mean[1], rel=1e-9)
    assert_allclose(table["mean"], parts[1].mean(axis=0), atol=0.02)
    assert_summarises(table.loc[1], parts[1, :, 1], noise=0.15)


def test_the_forms_of_many_portfolios(ranked):
    one = ranked.value_at_risk(0.9, [1, 2])
    for many in ([[1, 2]], [{1: 2, 0: 1}, {0: 1}], pd.DataFrame({1: [2, 0], 0: [1, 1]})):
        assert_allclose(np.array(ranked.value_at_risk(0.9, many))[:, 0], one)


@pytest.mark.parametrize("index", [1.05, 1.25, 3])
def test_the_mean_of_a_heavy_tail_is_not_cut_short(index):
    law = stats.pareto(index)
    model = quick("gumbel", margins=law, **SINGLE).fit(law.ppf(Gumbel(2).sample(500, 0)))
    exact = law.isf(0.001) * index / (index - 1)
    with pytest.warns(AssumptionWarning, match="in doubt") if index < 1.1 else nullcontext():
        assert_allclose(model.expected_shortfall(0.999, {0: 1}), exact, rtol=0.005)
        # Far out, one column of this copula is high only if the other is above its median.
        found = model.expected_shortfall(0.998, {0: 1}, given={1: (law.median(), None)})
        assert found.mean == pytest.approx(exact, rel=0.08)
        assert 0.9 * 2 * exact < model.expected_shortfall(0.999).mean < 2 * exact


def test_a_tail_that_has_no_mean_gives_infinity():
    laws, rows = [stats.cauchy(), stats.norm()], Gaussian(0.3).sample(200, 0)
    rows = np.column_stack([law.ppf(u) for law, u in zip(laws, rows.T, strict=True)])
    model = quick("gaussian", margins=laws, **SINGLE).fit(rows)
    with pytest.warns(AssumptionWarning, match="infinite: the tail of column 0"):
        assert model.expected_shortfall(0.99, [-1, 1]) == (np.inf,) * 3
    with pytest.warns(AssumptionWarning, match="infinite"):
        assert np.isinf(model.risk_contributions(0.99)["mean"]).tolist() == [True, False]


def test_a_share_of_the_tail_as_the_level_shows_the_call_that_was_meant(normal):
    with pytest.warns(AssumptionWarning, match=r"expected_shortfall\(0.95, weights=\[-2, 0\]\)"):
        normal[0].expected_shortfall(0.05, {0: 2})


@pytest.mark.parametrize("margins", ["pareto", stats.genextreme], ids=["pareto", "fitted"])
@pytest.mark.parametrize(("tail", "sign"), [("high", 1), ("low", -1)])
def test_inverse_questions_agree_on_a_short_record(margins, tail, sign):
    rows = stats.genextreme(-0.2, 100, 20).ppf(Gumbel(2).sample(60, 1))
    model = quick("gumbel", margins=margins, n_iter=1200).fit(rows)
    mean, *ends = model.return_level(50, 1, events_per_year=2, tail=tail)
    mild, severe = ends[::sign]
    periods = model.return_period(
        np.c_[np.full(3, -sign * np.inf), [mean, mild, severe]], events_per_year=2, tail=tail
    )
    assert_allclose([periods.mean[0], periods.high[1], periods.low[2]], 50, rtol=0.005)
    value = sign * model.value_at_risk(0.99, {1: sign}).mean
    assert model.return_period({1: value}, tail=tail).mean == pytest.approx(100, rel=0.005)


def test_low_tails_are_the_high_tails_of_a_mirrored_table(normal):
    model, rho = normal
    opposed = [stats.norm.sf(1) - Gaussian(r).cdf(stats.norm.cdf([-1, 0.5])) for r in rho]
    found = model.exceedance_probability([-1, 0.5], tail={0: "low"})
    assert_summarises(found, np.array(opposed), noise=0.02)
    either = model.exceedance_probability([-1, 0.5], "any", tail={0: "low"}).mean
    assert either == pytest.approx(stats.norm.sf([1, 0.5]).sum() - found.mean)
    assert model.exceedance_probability({1: -2}, tail="low").mean == pytest.approx(
        model.cdf({1: -2})
    )
    assert_allclose(
        model.return_level([10, 1e6], 0, tail="low").mean, stats.norm.ppf([0.1, 1e-6]), atol=1e-3
    )
    for how in ("all", "any"):
        low = model.design_event(100, how, tail="low")
        assert_allclose(low, -model.design_event(100, how), rtol=0.01)
        mixed = model.design_event(100, how, tail={1: "low"})
        assert model.return_period(mixed, how, tail={1: "low"}).mean == pytest.approx(100, rel=0.01)


def test_the_interval_of_a_design_event_is_that_of_each_draws_own(normal):
    model, rho = normal
    ends = [
        optimize.brentq(lambda x, r=r: Gaussian(r).cdf(stats.norm.sf([x, x])) - 0.01, 0, 4)
        for r in np.quantile(rho, [0.5, 0.025, 0.975])
    ]
    event = model.design_event(100, interval=True)
    assert [each.mean for each in event] == model.design_event(100).tolist()
    assert_allclose(event.tolist(), [ends, ends], atol=0.02)


def test_a_low_level_that_is_a_pile_is_not_called_rare():
    rows = np.maximum(stats.norm.ppf(Gumbel(2).sample(300, 0)) + 0.5, 0)
    with pytest.warns(AssumptionWarning, match="No level of column 0 .* once in 3"):
        assert quick("gumbel").fit(rows).return_level(100, 0, tail="low").mean == 0


def test_draws_that_cannot_share_rows_are_simulated_one_by_one(monkeypatch):
    model = quick("gumbel", margins="pareto", **SINGLE).fit(
        stats.norm.ppf(Gumbel(2).sample(500, 0))
    )
    value, parts = model.value_at_risk(0.9), model.risk_contributions(0.9)
    monkeypatch.setattr(SharedRows, "can_be_shared", lambda shared: False)
    assert_allclose(model.value_at_risk(0.9), value, atol=0.2 * (value.high - value.low))
    assert_allclose(model.risk_contributions(0.9), parts, atol=0.2 * (parts.high - parts.low).max())


def test_predictions_of_a_normal_pair(normal):
    model, rho = normal
    rows = np.array([[-2.0, 0.3], [0.0, -1.0], [2.5, 3.0]])

    def cdf(values):
        return stats.norm.cdf(values, rho[:, None] * rows[:, 0], (1 - rho[:, None] ** 2) ** 0.5)

    assert_allclose(model.conditional_cdf(rows, 1), cdf(rows[:, 1]).mean(axis=0), atol=0.005)
    for q in (1e-4, 0.5, 0.95):
        assert_allclose(
            cdf(model.conditional_quantile(rows, 1, q)).mean(axis=0), q, rtol=0.1, atol=0
        )


def test_the_design_event_is_where_the_density_is_highest():
    laws = [stats.expon(), stats.genpareto(0.5)]
    u = Gaussian(0.3).sample(3000, 0)
    rows = np.column_stack([law.ppf(column) for law, column in zip(laws, u.T, strict=True)])
    model = quick("gaussian", margins=laws, **SINGLE).fit(rows)
    copula, first = Gaussian(model.thetas_[0]), np.geomspace(0.011, 0.9, 150)
    second = [optimize.brentq(lambda s, p=p: copula.cdf([p, s]) - 0.01, 1e-9, 1) for p in first]
    x, y = laws[0].isf(first), laws[1].isf(second)
    best = np.argmax(copula.pdf(np.c_[first, second]) * laws[0].pdf(x) * laws[1].pdf(y))
    assert_allclose(model.design_event(100), [x[best], y[best]], rtol=0.04)


def test_far_levels_keep_their_digits():
    rows = stats.expon.ppf(Clayton(2).sample(200, 0))
    model = quick("clayton", margins=stats.expon(), **SINGLE).fit(rows)
    p, corner = np.exp(-23.0), 1 + model.posterior_.thetas[..., 0].mean()  # Clayton's density there
    assert model.exceedance_probability([23, 23]).mean == pytest.approx(
        corner * p**2, rel=1e-3, abs=0
    )
    assert model.exceedance_probability([23, 23], "any").mean == pytest.approx(
        2 * p, rel=1e-4, abs=0
    )


@pytest.mark.parametrize("likelihood", ["rank", "pseudo"])
def test_one_ranked_column_has_the_uncertainty_of_its_count(likelihood):
    rows = np.random.default_rng(0).normal(size=(99, 2))
    model = quick(likelihood=likelihood, n_iter=2000).fit(rows)
    found, exact = model.exceedance_probability({0: np.sort(rows[:, 0])[89]}), stats.beta(10, 90)
    assert_allclose(found, [exact.mean(), *exact.interval(0.95)], atol=0.012)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.value_at_risk(0.995),
        lambda model: model.expected_shortfall(0.95),
        lambda model: model.return_period([500, 500]),
        lambda model: model.design_event(1000),
        lambda model: model.return_level(1000, 0),
        lambda model: model.return_level(150, 1, tail="low"),
        lambda model: model.return_period({0: 1e-3}, tail="low"),
        lambda model: model.conditional_quantile([[9.0, np.nan]], 1, 0.9999),
        lambda model: model.sample_conditional({0: (500, None)}),
    ],
)
def test_questions_past_the_record_warn_under_ranks(ranked, ask):
    with pytest.warns(AssumptionWarning, match="margins='pareto'") as seen:
        ask(ranked)
    assert seen[0].filename == __file__


def test_pareto_tails_answer_past_the_record(ranked):
    rows = ranked._posterior.table.values
    model = quick("gumbel", margins="pareto", **SINGLE).fit(rows)
    assert model.value_at_risk(0.9999).mean > rows.max(axis=0).sum()
    assert (model.design_event(10_000) > rows.max(axis=0)).all()
    assert model.sample_conditional({0: 2 * rows.max()}, 99, 0)[0][:, 1].mean() > rows[:, 1].max()
    tail = model.margin_summary()["mean"][1, "upper tail"]
    assert (rows[:, 1] > tail["threshold"]).sum() == tail["rows beyond"]


@pytest.mark.parametrize("margins", ["pareto", stats.gumbel_r], ids=["pareto", "fitted"])
def test_the_tails_of_dependent_columns_are_drawn_together(margins):
    def correlation(theta):
        rows = stats.gumbel_r.ppf(Gumbel(theta).sample(1000, 0))
        drawn = quick("gumbel", margins=margins).fit(rows)._posterior.margins
        return stats.spearmanr(drawn.quantiles(np.full(2, 0.9999), np.arange(1000))).statistic

    assert abs(correlation(1.0)) < 0.2 and correlation(15.0) > 0.8


def test_a_tail_without_a_mean_is_flagged():
    rows = stats.genpareto([1.1, 0.0]).ppf(Gumbel(2).sample(500, 0))
    model = quick("gumbel", margins="pareto", **SINGLE).fit(rows)
    with pytest.warns(AssumptionWarning, match="mean is in doubt"):
        assert model.expected_shortfall(0.99).high == np.inf
        share = model.risk_contributions(0.99)["mean"][1]
    assert np.isfinite(own := model.expected_shortfall(0.99, {1: 1})).all()
    assert share < own.mean


def test_a_row_far_outside_the_training_range_is_flagged(ranked):
    rows = ranked._posterior.table.values
    pipeline = make_pipeline(PseudoObservations(), quick("gumbel")).fit(rows)
    for model in (ranked, pipeline):
        assert np.isfinite(model.score_samples([1.1 * rows.max(axis=0)])).all()
        with pytest.warns(AssumptionWarning, match="far outside .* BayesianCopulaMixture"):
            model.score_samples([1000 * rows.max(axis=0)])


def test_roots_of_steep_flat_and_unreachable_functions():
    functions = [lambda x: np.tanh(50 * (x - 3)), lambda x: np.sign(x + 2), lambda x: np.exp(x) + 1]

    def evaluate(points, which):
        return np.array([functions[k](x) for x, k in zip(points, which, strict=True)])

    assert_allclose(rising_roots(evaluate, np.zeros(3), 1.0, 8.0, 1e-3), [3, -2, -8], atol=1e-3)


@pytest.mark.parametrize("labels", [[1, 2, 3], [("a", 1), ("a", 2), ("b", 1)], [0.5, 1.5, 2.5]])
def test_keys_that_are_labels_name_their_own_columns(labels):
    frame = pd.DataFrame(Gumbel(2, 3).sample(99, 0) * [2, 20, 200], columns=pd.Index(labels))
    model, free = quick("gumbel").fit(frame), [1.0, -np.inf, -np.inf]
    assert model.exceedance_probability({labels[0]: 1.0}) == model.exceedance_probability(free)
    assert model.cdf(frame.median()[::-1]) == model.cdf(frame.median().tolist())
    assert (model.sample_conditional({labels[1]: 9.0}, 3)[0][:, 1] == 9).all()
    assert model.design_event(5).index.tolist() == labels[:2]
    assert model.conditional_quantile(frame[:1], labels[0], 0.5) < 2


@pytest.mark.filterwarnings("ignore::bnpcopula.AssumptionWarning")
def test_metadata_routing():
    rows = 10 * Gumbel(3).sample(150, 0)
    censored = np.zeros(rows.shape)
    censored[::10, 0] = 1
    pipeline = make_pipeline(PseudoObservations(), quick("gumbel"))
    expected = quick("gumbel").fit(rows, censored=censored)
    with config_context(enable_metadata_routing=True):
        assert pipeline.fit(rows).score(rows) == pipeline.score_samples(rows).mean()
        families = {"archimedeanpdmixture__family": ["frank", "gumbel"]}
        search = GridSearchCV(pipeline, families, cv=2, error_score="raise").fit(rows)
        assert search.best_index_ == 1
        alone = make_pipeline("passthrough", quick("gumbel"))
        assert alone.fit(rows, censored=censored)[-1].lpml_ == expected.lpml_
        assert (alone.fit_predict(rows, censored=censored) == expected.labels_).all()
        assert alone[-1].lpml_ == expected.lpml_ != quick("gumbel").fit(rows).lpml_
    first = expected.score(rows, sample_weight=np.arange(150) < 9, censored=censored)
    assert first == pytest.approx(expected.score(rows[:9], censored=censored[:9]))


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("value_at_risk", (99.5,), "level must be a number strictly between 0 and 1"),
        ("value_at_risk", (0.9, [1, 2, 3]), "weights must hold 2 values"),
        ("expected_shortfall", (0.9, [0, 0]), "not all 0"),
        ("value_at_risk", (0.9, None, {0: (2, 1)}), r"ranges \(low, high\)"),
        ("return_period", ([1, 1], "both"), "how must be one of 'all', 'any'"),
        ("return_period", ([1, 1], "all", 0), "events_per_year must be a positive"),
        ("design_event", (0.5,), "period .* must be longer"),
        ("cdf", ([[1, np.nan]],), "missing .* column 1"),
        ("return_level", (10, 0, 1, None, "upper"), "tail must be 'high', 'low', or a dict"),
        ("return_level", (10, 0, 1, {0: 1.0}), "given fixes column 0"),
        ("cdf", ([1, 1], {1: 1.0}), "given fixes column 1"),
        ("kendall_tau", ((0, 1), {0: 1.0}), "given fixes column 0"),
        ("tail_dependence", ((0, 1), {0: (1, 2)}), "limits a column of the pair"),
        ("dependence_matrix", ("tau", {0: 1.0}), "needs two columns"),
        ("value_at_risk", (0.9, [[1, 2], [0, 0]]), "In row 1, weights must be finite"),
        ("risk_contributions", (0.9, np.eye(2)), "one portfolio"),
        ("cdf", (3.0,), "must hold 2 values"),
        ("conditional_quantile", ([[1, 1]], 0, [0.5, 1]), "q must be"),
        ("conditional_cdf", ([[1, 1]], "flow"), "'flow', which is not a column"),
        ("sample_replicates", (10, 0), "n_draws"),
        ("score", ([[1, 1]], None, [-1]), "sample_weight"),
    ],
)
def test_bad_arguments(ranked, method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(ranked, method)(*arguments)


@pytest.mark.parametrize("known", [False, True], ids=["fitted", "known"])
def test_whole_numbers_with_zeros_under_a_gamma_margin(known):
    law = stats.gamma(0.7, scale=10)
    rows = law.ppf(Gumbel(2).sample(1000, 0)).round()
    model = quick("gumbel", margins=law if known else stats.gamma, **SINGLE).fit(rows)
    assert_allclose(model.value_at_risk(0.99, {0: 1}), law.ppf(0.99), atol=0.5 if known else 5.5)
    assert model.cdf({0: 0}) == pytest.approx(law.cdf(0.5), abs=0.02)
