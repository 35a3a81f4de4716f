"""Pareto tails and scipy's distributions, each on one column."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bnpcopula._data.columns.inference import infer_support
from bnpcopula._data.margins.choice import Law, fitted_margin, margin_specs
from bnpcopula._data.margins.ensemble import Cells
from bnpcopula._data.margins.margin import margin_from
from bnpcopula._data.margins.ranked import Ranked
from bnpcopula._data.margins.tail import pareto_draws
from bnpcopula._estimators.saving.persistence import plain_parameter, restored_parameter

pytestmark = pytest.mark.filterwarnings("error")

DRAWS = np.arange(1021)[:, None]


def margin_of(choice, values, censored=None):
    exact = np.sort(values if censored is None else values[censored == 0])
    support = infer_support(values, censored)
    ranked = Ranked(exact, values.min(), values.max(), support.is_discrete, facts=support._asdict())
    spec = margin_specs(choice, ["x"])[0]
    return fitted_margin(spec, ranked, values, censored, "x", np.random.default_rng(0))


def upper_tail(margin):
    return next(tail for tail in margin.tails if tail["side"] == 1)


def test_the_draws_of_a_tail_match_its_posterior_on_a_grid():
    values = stats.genpareto(0.4).rvs(300, random_state=0)
    tail = upper_tail(margin_of("pareto", values))
    excess = values[values > tail["threshold"]] - tail["threshold"]
    assert len(excess) == tail["count"] == int(300 ** (2 / 3))
    shape, log_scale = np.meshgrid(np.linspace(-0.9, 2.5, 150), np.linspace(-2, 3, 150))
    logs = stats.genpareto.logpdf(excess[:, None, None], shape, 0, np.exp(log_scale)).sum(axis=0)
    weights = np.exp(logs - logs.max()) * stats.norm(0.25, 0.6).pdf(shape)
    for draws, grid in ((tail["shapes"], shape), (np.log(tail["scales"]), log_scale)):
        mean = np.average(grid, weights=weights)
        spread = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert draws.mean() == pytest.approx(mean, abs=0.2 * spread)
        assert draws.std() == pytest.approx(spread, rel=0.15)


def test_the_draws_of_a_normal_match_its_exact_posterior():
    values = stats.norm(1e6, 30).rvs(15, random_state=0)
    margin, error = margin_of(stats.norm, values), stats.sem(values)
    assert stats.kstest(margin.parameters[:, 0], stats.t(14, values.mean(), error).cdf)[0] < 0.07
    predictive = stats.t(14, values.mean(), error * 4)
    levels = np.array([0.02, 0.5, 0.9])
    assert_allclose(margin.top(predictive.ppf(levels)), levels, atol=0.012)


@pytest.mark.parametrize(
    "truth",
    [
        stats.genextreme(-0.2, 900, 120),
        stats.genpareto(0.3, 50, 10),
        stats.gamma(0.7, scale=1e-4),
        stats.lognorm(0.8, 100, 5),
        stats.weibull_min(1.5, scale=7),
        stats.t(4, 0.001, 0.02),
        stats.beta(2, 5),
        stats.pareto(2.5, scale=3),
        stats.uniform(-3, 5),
        stats.skewnorm(4, 10, 3),
        stats.exponnorm(2),
        stats.loguniform(0.01, 100),
        stats.truncpareto(1.5, 40, scale=3),
        stats.vonmises(2),
        stats.poisson(4),
        stats.nbinom(2, 0.2),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_fitted_distribution_brackets_the_true_quantiles(truth):
    margin = margin_of(truth.dist, 1.0 * truth.rvs(400, random_state=1))
    levels = np.array([0.01, 0.5, 0.999])
    low, high = np.quantile(margin.quantile(levels, DRAWS), [0.001, 0.999], axis=0)
    assert (low <= truth.ppf(levels)).all() and (truth.ppf(levels) <= high).all()
    assert truth.cdf(high[1]) - truth.cdf(low[1]) < 0.25


@pytest.mark.parametrize(
    ("choice", "values"),
    [
        ("pareto", stats.t(3).rvs(500, random_state=0)),
        ("pareto", stats.lognorm(1).rvs(500, random_state=0)),
        ("pareto", 1.0 * stats.nbinom(1, 0.1).rvs(500, random_state=0)),
        ("pareto", stats.norm(20, 3).rvs(500, random_state=0).round(1)),
        (stats.gumbel_r, stats.gumbel_r.rvs(size=99, random_state=0)),
        (stats.gamma, stats.gamma(0.7, scale=10).rvs(500, random_state=0).round()),
        (stats.skewnorm, stats.skewnorm(3).rvs(99, random_state=0)),
        (stats.poisson(3), 1.0 * stats.poisson(3).rvs(99, random_state=0)),
    ],
    ids=["t", "positive", "counts", "rounded", "fitted", "grid", "tables", "known"],
)
@pytest.mark.parametrize("draws", [None, np.arange(0, 3000, 97)[:, None]], ids=["point", "draws"])
def test_quantiles_invert_the_cdf_and_pass_the_record(choice, values, draws):
    margin = margin_from(pickle.loads(pickle.dumps(margin_of(choice, values).fields())))
    levels = np.array([1e-7, 1e-3, 0.03, 0.4, 0.93, 0.999, 1 - 1e-7])
    found = margin.quantile(levels, draws)
    assert (margin.bottom(found, draws) <= levels + 1e-9).all()
    assert (margin.top(found, draws) >= levels - 1e-9).all()
    assert (np.diff(found) >= 0).all() and found[..., -1].mean() > values.max()
    assert values.min() < 0 or found.min() >= 0
    if (values == values.round(1)).all():
        assert_allclose(found, found.round(1), atol=1e-9)
    assert_array_equal(margin.top(np.array([-np.inf, np.inf, np.nan])), [0, 1, np.nan])


@pytest.mark.parametrize(
    ("truth", "record"),
    [
        (stats.gamma(0.7, scale=10), np.round),
        (stats.gamma(0.4, scale=10), lambda x: x.round(2)),
        (stats.weibull_min(0.8, scale=3), lambda x: x.round(1)),
        (stats.weibull_min(0.8, scale=3), lambda x: np.where(x < 0.2, 0, x)),
        (stats.lognorm(1.5), np.round),
        (stats.beta(0.5, 0.7), lambda x: np.where(x < 0.02, 0, np.where(x > 0.98, 1, x))),
        (stats.norm(20, 1), lambda x: 2 * np.round(x / 2)),
        (stats.skewnorm(4, 0, 2), np.round),
    ],
    ids=["whole", "cents", "tenths", "zeros", "lognormal", "both ends", "coarse", "tables"],
)
def test_a_rounded_value_or_a_zero_is_an_interval(truth, record):
    values = record(truth.rvs(2000, random_state=0))
    fitted, levels = margin_of(truth.dist, values), np.array([0.5, 0.9, 0.99])
    found = truth.cdf(fitted.unrounded(levels))
    assert (np.abs(found - levels) < 3.5 * np.sqrt(levels * (1 - levels) / 2000)).all()
    for margin in (fitted, margin_of(truth, values)):
        low, high = margin.interval(np.array([values.min()]))
        assert high - low == pytest.approx(np.mean(values == values.min()), abs=0.03)
        drawn = margin.quantile(np.linspace(0.001, 0.999, 999))
        assert_allclose(record(drawn), drawn)


@pytest.mark.parametrize(
    "truth",
    [stats.skewnorm(8, 5, 2), stats.foldnorm(1), stats.argus(2), stats.exponnorm(3, 1e6, 10)],
    ids=lambda law: law.dist.name,
)
def test_tables_of_a_density_have_scipys_tails(truth):
    margin, rare = margin_of(truth, truth.rvs(50, random_state=0)), np.array([1e-6, 1e-3, 0.2])
    assert_allclose(truth.cdf(margin.quantile(rare)), rare, rtol=0.01)
    assert_allclose(1 - margin.top(truth.isf(rare)), rare, rtol=0.01)


@pytest.mark.parametrize("start", [-np.pi, 0.0])
def test_angles_may_wrap_around(start):
    angles = start + (stats.vonmises(2, start + 0.3).rvs(500, random_state=0) - start) % (2 * np.pi)
    margin, levels = margin_of(stats.vonmises, angles), start + np.arange(7.0)
    assert_allclose(margin.top(levels), (angles[:, None] <= levels).mean(axis=0), atol=0.05)
    assert (np.abs(margin.quantile(np.array([1e-9, 1 - 1e-9])) - start - np.pi) <= np.pi).all()
    with pytest.raises(ValueError, match="'x' spans more than one turn"):
        margin_of(stats.vonmises, np.degrees(angles))


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="scipy before 1.15")
def test_scipys_newer_classes_are_the_same_distributions():
    newer = [stats.Normal(), stats.Normal(mu=1, sigma=2), stats.Uniform(a=1, b=4), stats.Normal]
    older = [stats.norm(0, 1), stats.norm(1, 2), stats.uniform(1, 3), stats.norm]
    for form in (newer, restored_parameter(plain_parameter(newer))):
        assert margin_specs(form, list("abcd")) == margin_specs(older, list("abcd"))


def test_the_point_estimate_of_a_tail_is_the_mean_over_draws():
    margin, far = margin_of("pareto", stats.t(4).rvs(200, random_state=0)), np.array([3.0, 30.0])
    assert_allclose(1 - margin.top(far), 1 - margin.top(far, DRAWS).mean(axis=0), rtol=0.05)


def test_a_tail_that_ends_at_zero_at_a_cap_or_abruptly_is_not_extended():
    rain = np.maximum(stats.expon.rvs(size=1000, random_state=0) - 1.2, 0)
    ends = np.array([1e-12, 1 - 1e-12])
    assert_array_equal(margin_of("pareto", np.minimum(rain, 2)).quantile(ends), [0, 2])
    low, high = margin_of("pareto", rain).quantile(ends)
    assert low == 0 and high > rain.max()
    assert not margin_of("pareto", np.random.default_rng(0).uniform(-1, 1, 3000)).tails


@pytest.mark.parametrize("choice", ["pareto", stats.genpareto])
def test_censored_cells_count_as_beyond_their_limit(choice):
    truth = stats.genpareto(0.4)
    values, limit = truth.rvs(20_000, random_state=0), truth.isf(0.01)
    margin = margin_of(choice, np.minimum(values, limit), (values > limit).astype(np.int8))
    shapes = upper_tail(margin)["shapes"] if choice == "pareto" else margin.parameters[:, 0]
    assert abs(shapes.mean() - 0.4) < 3 * shapes.std() < 0.4


def test_ranks_without_latents_get_the_uncertainty_of_order_statistics():
    margin = margin_of("rank", np.arange(99) + 0.5)
    levels = margin.top(np.array([49.5, 98.5]), DRAWS)
    exact = stats.beta([50, 99], [50, 1])
    assert_allclose(levels.mean(axis=0), exact.mean(), atol=1e-3)
    assert_allclose(levels.std(axis=0), exact.std(), rtol=0.15)


def test_a_distribution_that_does_not_suit_its_column():
    values = stats.lognorm(1).rvs(300, random_state=0)
    for choice in (stats.beta(2, 2), stats.poisson):
        with pytest.raises(ValueError, match=r"Column 'x' holds .* cannot take"):
            margin_of(choice, values)


def test_the_forms_of_the_parameter():
    labels, choice = ["a", "b", "c"], {"c": stats.gamma(2, scale=3), "a": stats.genextreme}
    expected = [Law("genextreme", None), "rank", Law("gamma", (2, 0, 3))]
    assert margin_specs(choice, labels) == expected
    for form in (choice, [choice["a"], "rank", choice["c"]], choice["c"], "pareto"):
        saved = pickle.dumps(plain_parameter(form))
        assert b"_distn" not in saved
        restored = restored_parameter(pickle.loads(saved))
        assert margin_specs(restored, labels) == margin_specs(form, labels)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("normal", "margins must be one of"),
        (["rank"], "1 entries, but X has 2 columns"),
        ({"z": "rank"}, "'z', which is not a column"),
        (["rank", stats.norm(0, -1)], "valid parameters.* for column 'b'"),
        (stats.rv_histogram(([1], [0, 1])), "margins must be one of"),
        (stats.levy_stable, "too slowly"),
        (stats.binom, r"Give its parameters, as in stats\.binom\(n, p\)"),
    ],
)
def test_bad_margins(choice, message):
    with pytest.raises(ValueError, match=message):
        margin_specs(choice, ["a", "b"])


@pytest.mark.parametrize("shape_spread", [0.03, 0.5])
def test_a_tail_of_a_few_rounded_cells_matches_its_posterior(shape_spread):
    def log_prior(log_scale, shape):
        return -(log_scale**2) - (shape / shape_spread) ** 2 / 2

    lows, highs, counts = np.array([[0, 1, 2], [1, 2, np.inf], [3, 1, 1]])
    cells = Cells(np.empty(0), np.empty(0), lows, highs, counts)
    scales, shapes = pareto_draws(cells, log_prior, np.random.default_rng(0))
    shape, log_scale = np.meshgrid(np.linspace(-5, 5, 150) * shape_spread, np.linspace(-3, 3, 150))
    law = stats.genpareto(shape[..., None], 0, np.exp(log_scale)[..., None])
    masses = law.sf(lows) - law.sf(highs)
    weights = np.prod(masses**counts, axis=2) * np.exp(log_prior(log_scale, shape))
    for draws, grid in ((shapes, shape), (np.log(scales), log_scale)):
        mean = np.average(grid, weights=weights)
        spread = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert draws.mean() == pytest.approx(mean, abs=0.15 * spread)
        assert draws.std() == pytest.approx(spread, rel=0.15)
