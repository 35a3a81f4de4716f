"""Questions given a value, a range or a level, against closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bnpcopula import AssumptionWarning
from bnpcopula._posterior.risk.shared_rows import SharedRows
from bnpcopula.copulas import Clayton, Elliptical, Gaussian, Gumbel, Khoudraji, Rotated
from tests.helpers import quick, short
from tests.posterior.risk.test_risk import SINGLE, assert_summarises

FEW_DRAWS = SINGLE | {"n_iter": 300}  # so that every question uses them all
MATRIX = [[1, 0.6, 0.5], [0.6, 1, 0.3], [0.5, 0.3, 1]]


def elliptical(family, truth):
    """A fit with known normal margins; each draw's slopes on column 2, and partial correlation."""
    model = quick(family, correlation="full", margins=stats.norm(0, 1), **FEW_DRAWS)
    model.fit(stats.norm.ppf(truth.sample(400, 0)))
    between, *slopes = model.posterior_.correlations[:, :, 0].reshape(-1, 3).T
    slopes = np.array(slopes)
    return model, slopes, (between - slopes.prod(axis=0)) / np.sqrt(1 - slopes**2).prod(axis=0)


@pytest.fixture(scope="module")
def normal():
    return elliptical("gaussian", Elliptical(MATRIX))


def test_concordance_is_that_of_the_partial_correlation(normal, monkeypatch):
    model, _, partial = normal
    tau = model.kendall_tau(given={2: 1.5})
    assert_summarises(tau, 2 / np.pi * np.arcsin(partial))
    assert_summarises(model.spearman_rho((1, 0), {2: -1}), 6 / np.pi * np.arcsin(partial / 2))
    assert_allclose(model.dependence_matrix(given={2: 1.5}), [[1, tau.mean], [tau.mean, 1]])
    monkeypatch.setattr(SharedRows, "can_be_shared", lambda shared: False)
    assert_summarises(model.kendall_tau(given={2: 1.5}), 2 / np.pi * np.arcsin(partial), 0.15)


def test_extremes_are_those_of_the_conditional_normal(normal):
    (model, slopes, partial), given = normal, {2: 1.0}
    first, second = (stats.norm(slope, np.sqrt(1 - slope**2)) for slope in slopes)
    assert_summarises(model.exceedance_probability({0: 2}, given=given), first.sf(2), 0.01)
    level = model.return_level(100, 1, given=given, tail="low")
    assert second.cdf(level.mean).mean() == pytest.approx(0.01, rel=0.01)
    assert_allclose(level[1:], np.quantile(second.ppf(0.01), [0.025, 0.975]), atol=0.005)
    event = model.design_event(50, given=given)
    rarities = np.c_[first.sf(event[0]), second.sf(event[1])]
    joint = [Gaussian(r).cdf(each) for r, each in zip(partial[::9], rarities[::9], strict=True)]
    assert np.mean(joint) == pytest.approx(0.02, rel=0.05)
    assert rarities[:, 0].mean() == pytest.approx(rarities[:, 1].mean(), rel=0.1)  # by symmetry


def test_a_range_may_be_on_a_column_that_is_asked_about(normal):
    model, given = normal[0], {0: (0, 1)}
    share = (stats.norm.cdf(1) - stats.norm.cdf(0.5)) / (stats.norm.cdf(1) - 0.5)
    levels = np.c_[[-1, 0.5, 1, 2], np.full((4, 2), -np.inf)]
    assert_allclose(model.exceedance_probability(levels, given=given).mean, [1, share, 0, 0])
    rows = model.sample_conditional(given, 40_000, 0)[0]
    expected = stats.kendalltau(rows[:, 0], rows[:, 1]).statistic
    assert model.kendall_tau(given=given).mean == pytest.approx(expected, abs=0.012)


def test_given_a_value_a_t_copula_gains_a_degree_of_freedom():
    model, _, partial = elliptical("t", Elliptical(MATRIX, df=3))
    df = model.posterior_.dfs[..., 0].ravel() + 2
    exact = 2 * stats.t.sf(np.sqrt(df * (1 - partial) / (1 + partial)), df)
    for found in model.tail_dependence(given={2: 0.5}):
        assert_summarises(found, exact)


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (Clayton(3, 3), {"family": "clayton"}),
        (Gumbel(2, 3), {"family": "gumbel"}),
        (Rotated(Gumbel(2, 3), [2]), {"family": "gumbel", "rotations": True}),
        (Khoudraji(Gumbel(4, 3), [0.6, 0.6, 1]), {"family": "gumbel", "asymmetric": True}),
        (Elliptical(MATRIX, df=2), {"family": "t", "correlation": "full"}),
    ],
    ids=["clayton", "gumbel", "reflected", "asymmetric", "t"],
)
def test_tail_dependence_is_the_limit_of_the_conditional_probabilities(truth, options):
    model = quick(margins="uniform", **options, **SINGLE | {"n_iter": 200}).fit(
        truth.sample(500, 0)
    )
    for given in ({2: 0.4}, {2: (0.6, None)}, {2: (None, 0.6)}):
        for tail, found in zip(("low", "high"), model.tail_dependence(given=given), strict=True):
            levels = {j: model.return_level(1e6, j, given=given, tail=tail).mean for j in (0, 1)}
            far = 1e6 * model.exceedance_probability(levels, given=given, tail=tail).mean
            assert found.mean == pytest.approx(far, abs=0.04), (given, tail)


@pytest.fixture(scope="module")
def seasons():
    rng, n = np.random.default_rng(0), 600
    phase = rng.choice(["warm", "neutral", "cool"], n, p=[0.3, 0.45, 0.25])
    rho, (x, noise) = np.where(phase == "warm", 0.9, 0.0), rng.normal(size=(2, n))
    return pd.DataFrame(
        {
            "phase": phase,
            "rain": np.exp(6 + 0.3 * x - 0.6 * (phase == "warm")).round(),
            "heat": 30 + rho * x + np.sqrt(1 - rho**2) * noise,
            "day": pd.date_range("2000-01-01", periods=n),
        }
    )


@pytest.mark.slow
def test_levels_and_dates_as_conditions(seasons):
    model, pair = short().fit(seasons), ("rain", "heat")
    given = {"phase": "warm", "day": ("2000-06-01", None)}
    rows = model.sample_conditional(given, 30_000, 0, as_frame=True)[0]
    tau = model.kendall_tau(pair, given).mean
    assert tau == pytest.approx(stats.kendalltau(rows["rain"], rows["heat"]).statistic, abs=0.02)
    assert tau > model.kendall_tau(pair, {"phase": "cool", "day": "2001-01-01"}).mean + 0.4
    found = model.exceedance_probability({"rain": 250, "heat": 30}, "all", given, {"rain": "low"})
    assert found.mean == pytest.approx(
        ((rows["rain"] <= 250) & (rows["heat"] > 30)).mean(), rel=0.1
    )
    level = model.return_level(20, "rain", given=given).mean
    assert level == round(level) == pytest.approx(rows["rain"].quantile(0.95), rel=0.02)
    assert list(model.dependence_matrix()) == ["rain", "heat", "day"]
    assert list(model.risk_contributions(0.9, {"rain": 1, "heat": 9}).index) == list(seasons)
    assert model.return_level(2, "day").mean.year == 2000
    assert not any("phase" in check for check in model.goodness_of_fit().index)
    with pytest.warns(AssumptionWarning, match="'day' above the range of the training data"):
        model.kendall_tau(pair, {"day": "2001-10-01"})
