import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bnpcopula import AssumptionWarning
from bnpcopula._kernels.draws.simulation import draw_rows
from bnpcopula._posterior.prediction.predictive import _capped
from bnpcopula.copulas import Clayton, Frank, Gaussian, Gumbel, Mixture
from bnpcopula.datasets import make_copula_mixture
from tests.helpers import cube_quadrature, quick


@pytest.mark.parametrize(
    "options",
    [{"family": name} for name in ("amh", "clayton", "frank", "gumbel", "joe", "gaussian")]
    + [
        {"strength": 5.0},
        {"family": "all", "rotations": True, "asymmetric": True, "strength": 1.0},
    ],
    ids=str,
)
def test_density_integrates_to_one_after_ten_rows(options):
    model = quick(**options).fit(Frank(3).sample(10, 0))
    nodes, weights = cube_quadrature(2, 150)
    assert weights @ np.exp(model.score_samples(nodes)) == pytest.approx(1, abs=0.003)


def test_density_is_the_mean_of_the_urn_scheme():
    model = quick(strength=1.0, theta_prior=(0, 4)).fit(Frank(6).sample(20, 0))
    points = Frank(-3).sample(9, 1)
    thetas = stats.norm(0, 4).ppf((np.arange(2000) + 0.5) / 2000)
    new, draws, total = Mixture([Frank(t) for t in thetas]).pdf(points), model.posterior_, 0
    for index in np.ndindex(draws.discount.shape):
        a, m = draws.discount[index], draws.n_components[index]
        seen = sum(
            (draws.sizes[index][k] - a) * Frank(draws.thetas[index][k]).pdf(points)
            for k in range(m)
        )
        total += (seen + (1 + a * m) * new) / 21 / draws.discount.size
    assert_allclose(model.score_samples(points), np.log(total), atol=1e-4)


def test_samples_cdf_and_exceedance_agree(rich):
    _, frame, model = rich
    rows, labels = model.sample(100_000, random_state=0)
    levels = pd.DataFrame(
        [[0.3, 0.5, 0.9], [0.8, 0.7, 0.6], [0.5, 0.0, 1.0]], columns=frame.columns
    )
    assert_allclose(
        model.cdf(levels), (rows[:, None] <= levels.values).all(axis=2).mean(axis=0), atol=0.005
    )
    mean, low, high = model.exceedance_probability(levels)
    assert_allclose(mean, (rows[:, None] > levels.values).all(axis=2).mean(axis=0), atol=0.005)
    assert (low[:2] < mean[:2]).all() and (mean[:2] < high[:2]).all()
    some = model.exceedance_probability({"c": 0.6, 0: 0.8})
    assert some == pytest.approx(model.exceedance_probability([0.8, 0.0, 0.6]))
    assert model.exceedance_probability(levels.iloc[1, ::-1]).mean == pytest.approx(mean[1])
    assert_allclose(np.bincount(labels) / len(labels), model.weights_, atol=0.01)
    assert abs(np.corrcoef(labels[1:], labels[:-1])[0, 1]) < 0.02  # rows are not grouped


@pytest.mark.parametrize("given", [{"b": 0.85}, {"c": 0.3, "a": 0.75}], ids=str)
def test_conditional_samples_match_a_slice_of_free_samples(rich, given):
    _, frame, model = rich
    (components, weights), rng = model._posterior.predictive, np.random.default_rng(0)
    chosen = components[rng.choice(len(weights), 1_000_000, p=weights)]
    free = pd.DataFrame(draw_rows(chosen, rng), columns=frame.columns)
    near = free[(abs(free[list(given)] - pd.Series(given)) < 0.02 * len(given) ** 0.5).all(axis=1)]
    drawn = pd.DataFrame(model.sample_conditional(given, 4000, 1)[0], columns=frame.columns)
    for name in frame:
        if name in given:
            assert (drawn[name] == given[name]).all()
        else:
            assert stats.ks_2samp(drawn[name], near[name]).statistic < 0.05


def test_conditional_samples_of_a_gaussian_copula():
    model = quick("gaussian", discount=0, strength=0, n_iter=600).fit(
        Gaussian(0.7, 3).sample(3000, 0)
    )
    rho, scores = (
        model.thetas_[0],
        stats.norm.ppf(model.sample_conditional({1: 0.9}, 20_000, 0)[0][:, [0, 2]]),
    )
    assert_allclose(scores.mean(axis=0), rho * stats.norm.ppf(0.9), atol=0.02)
    assert_allclose(np.cov(scores.T), [[1, rho], [rho, 1]] - np.square(rho), atol=0.02)


@pytest.mark.parametrize("ties", ["average", "random"])
def test_everything_is_on_the_scale_of_raw_data(ties):
    rows = stats.expon.ppf(Gumbel(2).sample(500, 0)) * [10, 1000]
    rows[rows[:, 0] < 2, 0] = 0.0  # a block of ties, all of which are "not above 0"
    model = quick("gumbel", ties=ties, n_iter=600).fit(rows)
    drawn = model.sample(200_000, random_state=0)[0]
    assert (drawn >= rows.min(axis=0)).all() and (drawn <= rows.max(axis=0)).all()
    for level in ([0.0, 900.0], [15.0, 1500.0]):
        assert model.cdf([level])[0] == pytest.approx(
            (drawn <= level).all(axis=1).mean(), abs=0.006
        )
        assert model.exceedance_probability(level).mean == pytest.approx(
            (drawn > level).all(axis=1).mean(), abs=0.006
        )
    high = model.sample_conditional({0: 30.0}, 500, random_state=0)[0]
    assert (high[:, 0] == 30).all() and np.median(high[:, 1]) > 2000
    dry = model.sample_conditional({0: 0.0}, 40_000, random_state=1)[0]
    assert stats.ks_2samp(dry[:, 1], drawn[drawn[:, 0] == 0, 1]).statistic < 0.015
    assert_array_equal(model.predict(rows), model.labels_)


def test_a_given_tie_stands_for_its_whole_block_of_ranks():
    rows = np.ceil(Clayton(6, 3).sample(2000, 0) * [2, 3, 1000])
    model = quick("clayton", ties="random", n_iter=300).fit(rows)
    free = model.sample(100_000, random_state=0)[0]
    drawn = model.sample_conditional({1: 2, 0: 1}, 5000, random_state=0)[0]
    slab = free[(free[:, :2] == [1, 2]).all(axis=1)]
    assert stats.ks_2samp(drawn[:, 2], slab[:, 2]).statistic < 0.03


@pytest.mark.parametrize(
    ("method", "level", "side"),
    [
        ("exceedance_probability", 1e6, "at or above"),
        ("exceedance_probability", 10 * Frank(3).sample(50, 0)[:, 1].max(), "at or above"),
        ("cdf", -1e6, "below"),
        ("sample_conditional", 1e6, "at or above"),
        ("sample_conditional", -1e6, "below"),
    ],
)
def test_a_level_beyond_the_training_range_is_flagged_at_the_call(method, level, side):
    model = quick().fit(10 * Frank(3).sample(50, 0))
    with pytest.warns(AssumptionWarning, match=f"column 1 is {side} every training") as seen:
        getattr(model, method)({1: level})
    assert seen[0].filename == __file__


def test_levels_come_in_the_same_forms_everywhere():
    frame = pd.DataFrame(Gumbel(2, 3).sample(99, 0) * [1, 10, 100], columns=[2, 0, 1])
    model, series = quick().fit(frame), frame.quantile(0.7)
    for ask in (model.cdf, lambda levels: model.exceedance_probability(levels).mean):
        expected = ask([series.tolist()])[0]
        for levels in (series, series[::-1], series.tolist(), series.to_dict()):
            assert ask(levels) == pytest.approx(expected)
    assert model.cdf({0: frame[0].median()}) == model.cdf([np.inf, frame[0].median(), np.inf])
    assert (model.sample_conditional(series.iloc[:1], 3)[0][:, 0] == series[2]).all()


def test_a_row_outside_every_components_support_still_gets_probabilities():
    rows, _ = make_copula_mixture(500, [Clayton(-0.45), Clayton(-0.9)], random_state=0)
    model = quick("clayton", n_iter=1500).fit(rows)
    assert (model.thetas_ < 0).all()
    assert_allclose(model.predict_proba([[1e-9, 1e-9]]), [model.weights_])
    assert np.isfinite(model.score_samples([[1e-9, 1e-9]])).all()


def test_a_capped_mixture_keeps_its_heavy_components_and_its_mass():
    weights = np.r_[np.full(500, 0.0004), 0.5, 0.3]
    kept, shares = _capped(weights, 22)
    assert kept[:2].tolist() == [500, 501]
    assert_allclose(shares, np.r_[0.5, 0.3, np.full(20, 0.01)])


def test_sampling_is_seeded(cross):
    model = cross[2]
    assert_array_equal(model.sample(5, 3)[0], model.sample(5, 3)[0])
    assert not np.array_equal(model.sample(5)[0], model.sample(5)[0])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "one or more columns"),
        ({"snow": 0.5}, "'snow', which is not a column"),
        ({"rain": 0.5, 0: 0.4}, "twice"),
        ({"rain": 1.5}, "Column 'rain' holds 1.5"),
        ({"rain": np.nan}, "finite"),
        ({"rain": 0.5, "flow": 0.5}, "Leave at least one"),
    ],
)
def test_bad_conditions(cross, given, message):
    with pytest.raises(ValueError, match=message):
        cross[2].sample_conditional(given)
