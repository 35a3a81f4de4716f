"""Hand-made draws with categories, against the sum over every combination of levels."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp, softmax

from bnpcopula._data.columns.support import Support
from bnpcopula._data.margins.codes import Codes
from bnpcopula._data.margins.joint import Margins
from bnpcopula._data.margins.line import Line
from bnpcopula._kernels import layout
from bnpcopula._kernels.boxes.events import log_each_box
from bnpcopula._kernels.boxes.two_levels import latent_concordance
from bnpcopula._kernels.families.registry import family_code
from bnpcopula._kernels.forest import ROOT
from bnpcopula._kernels.links import learn_forest
from bnpcopula._posterior.categories.levels import Levels
from bnpcopula._posterior.dependence import conditional, information
from bnpcopula._posterior.mixtures import Mixtures
from bnpcopula._posterior.prediction import cells, scenarios
from bnpcopula._posterior.prediction.imputations import sample_imputations
from bnpcopula._sampler.model import CategoryDraws

nan, inf = np.nan, np.inf
# The columns are a region, x, a flag, y, a town in the region, and a street in the town.
PLACES, NUMBERS, N_LEVELS = np.array([0, 2, 4, 5]), [1, 3], np.array([3, 2, 6, 18])
COMBINATIONS = np.array(list(itertools.product(*map(range, N_LEVELS))))
LINE = Line(Support()._asdict(), np.empty(0), np.empty(0))


def codes_margin(count):
    return Codes.of(Support(levels=np.arange(count, dtype=float)))


def normalised(values, forest):
    totals = np.add.reduceat(values, forest.first_entries[:-1], axis=-1)
    return values / totals[..., forest.entry_tables]


@pytest.fixture(scope="module")
def mixture():
    """Two draws of a Gaussian, a t and a Clayton component, as one mixture."""
    rng, street = np.random.default_rng(0), np.arange(90) % 18
    codes = np.column_stack([street // 6, street % 2, street // 3, street])
    forest = learn_forest(PLACES, codes, N_LEVELS, np.array([ROOT, ROOT, 0, 2]))
    families = [family_code(name) for name in ("gaussian", "t", "clayton")] * 2
    components = layout.pack(families, [0.7, -0.4, 2.0] * 2, 2, df=[inf, 5, inf] * 2)
    layout.locations_of(components)[:] = rng.normal(size=(6, 2))
    layout.scales_of(components)[:] = rng.uniform(0.4, 0.8, (6, 2))
    skews, tails = layout.transforms_of(components)
    skews[3:], tails[3:] = 0.1, 0.15
    size = len(forest.prior)
    draws = CategoryDraws(
        np.float32(rng.poisson(4, (6, size)) * (forest.entry_levels >= 0)),
        np.float32(normalised(rng.uniform(1, 2, (2, size)), forest)),
        np.float32(rng.uniform(1, 5, (2, 4))),
        np.float32(rng.normal(0, 0.5, (N_LEVELS.sum(), 2)) + rng.normal(0, 0.05, (2, 29, 2))),
    )
    levels = Levels.of(forest, draws, np.arange(6), np.repeat([0, 1], 3))
    region, flag, town, street = map(codes_margin, N_LEVELS)
    margins = Margins((region, LINE, flag, LINE, town, street))
    weights, bounds = np.array([3, 1, 2, 2, 1, 1]) / 10, np.array([0, 6])
    return Mixtures(components, weights, bounds, margins, np.array([0]), None, levels)


def log_chances(levels, counts):
    """Shape (component, combination)."""
    forest, draws, logs = levels.forest, levels.draws, 0.0
    for j, (entries, parts) in enumerate(forest.lookups):
        prior = draws.concentrations[levels.owners, j, None] * draws.pooled[levels.owners]
        tables = normalised(counts + prior.astype(float), forest)[:, entries] * parts
        above = 0 if forest.parents[j] == ROOT else COMBINATIONS[:, forest.parents[j]]
        logs = logs + np.log(tables[:, above, COMBINATIONS[:, j]])
    return logs


def log_joint(mixture, low, high=None):
    """Of one box in the data's units, NaN where it is free, with each combination of levels."""
    low, high, levels = np.array(low), np.array(low if high is None else high), mixture.categories
    components = np.repeat(mixture.components, len(COMBINATIONS), axis=0)
    effects = levels.draws.effects[:, levels.forest.first_levels[:-1] + COMBINATIONS].sum(axis=2)
    layout.locations_of(components)[:] += effects[levels.owners].reshape(-1, 2)
    box = (np.where(np.isnan(a), end, a)[None, NUMBERS] for a, end in ((low, -inf), (high, inf)))
    logs = log_each_box(components, *box).reshape(6, -1) + log_chances(levels, levels.draws.counts)
    allowed = ((low[PLACES] == COMBINATIONS) | np.isnan(low[PLACES])).all(axis=1)
    return np.where(allowed, logsumexp(logs, 0, mixture.weights[:, None]), -inf)


def scores(mixture, rows):
    return mixture.log_rows(*mixture.margins.boxes(np.array(rows, float)))[0]


FEW = [  # ways to fill the missing levels
    [1, 0.3, 0, -0.5, 2, 7],
    [0, 0.3, 1, nan, 5, 1],  # a town and a street that no row has there
    [nan, 1.2, nan, 0.4, 3, 10],
    [2, nan, 1, 0.4, 4, nan],
    [nan, nan, 1, nan, nan, 4],
]
MANY = [[nan, 0.3, nan, -0.5, nan, nan], [1, nan, 0, 2.0, nan, nan], [nan, -1.0, nan, 0.5, nan, 3]]


def test_scores_sum_over_the_missing_levels(mixture):
    exact = [logsumexp(log_joint(mixture, row)) for row in FEW + MANY]
    found = scores(mixture, FEW + MANY)
    assert_allclose(found[: len(FEW)], exact[: len(FEW)], atol=1e-3)
    assert_allclose(found[len(FEW) :], exact[len(FEW) :], atol=0.15)
    assert_allclose(found, [scores(mixture, [row])[0] for row in FEW + MANY], atol=1e-9)


def test_levels_alone_have_their_exact_probability_however_many_are_missing(mixture):
    rows = [[nan] * 6, [nan] * 5 + [11], [2, nan, 1, nan, nan, nan]]
    assert_allclose(
        scores(mixture, rows), [logsumexp(log_joint(mixture, r)) for r in rows], atol=1e-6
    )


def test_a_row_is_left_out_of_its_own_counts(mixture):
    levels, row = mixture.categories, np.array([[1, 0.0, 1, 0.0, 2, 7]])
    own = np.zeros(len(levels.forest.prior))
    for (entries, _), cell in zip(
        levels.forest.lookups, [(0, 1), (0, 1), (1, 2), (2, 7)], strict=True
    ):
        own[entries[cell]] = 1
    held = np.flatnonzero((levels.draws.counts >= own).all(axis=1))
    counts, place = levels.draws.counts, COMBINATIONS.tolist().index([1, 1, 2, 7])
    gain = log_chances(levels, np.maximum(counts - own, 0)) - log_chances(levels, counts)
    found = levels.log_left_out(held[:, None], *mixture.margins.boxes(row))
    assert len(held) > 2
    assert_allclose(found[:, 0], gain[held, place], atol=1e-5)


@pytest.mark.parametrize(("row", "error"), [(FEW[2], 0.002), (FEW[4], 0.002), (MANY[1], 0.04)])
def test_a_number_given_the_rest_of_its_row(mixture, row, error):
    free, q = np.where(np.arange(6) == 1, nan, row), np.array([0.05, 0.5, 0.9])
    total = logsumexp(log_joint(mixture, free))
    for share, x in zip(q, cells.conditional_quantiles(mixture, free[None], 1, q)[0], strict=True):
        at = np.where(np.arange(6) == 1, x, row)
        assert np.exp(logsumexp(log_joint(mixture, free, at)) - total) == pytest.approx(
            share, abs=error
        )
        assert cells.conditional_cdf(mixture, at[None], 1) == pytest.approx(share, abs=0.002)


def test_a_level_given_the_rest_of_its_row(mixture):
    rows = np.array(FEW[:3])
    found = cells.conditional_masses(mixture, rows, 4, np.arange(6.0))
    for row, chances in zip(rows, found, strict=True):
        joint = softmax(log_joint(mixture, np.where(np.arange(6) == 4, nan, row)))
        assert_allclose(chances, np.bincount(COMBINATIONS[:, 2], joint), atol=1e-3)
    flags = cells.conditional_masses(mixture, rows, 2, np.arange(2.0))
    assert_allclose(cells.conditional_cdf(mixture, rows, 2), [flags[0, 0], 1, nan])
    medians = cells.conditional_quantiles(mixture, rows, 2, np.array([0.5]))
    assert_array_equal(medians[:, 0], flags.argmax(axis=1))


def test_missing_levels_are_filled_with_their_likeliest_combination(mixture):
    for row, filled in zip(FEW + MANY, cells.impute(mixture, np.array(FEW + MANY)), strict=True):
        assert_array_equal(filled[PLACES], COMBINATIONS[log_joint(mixture, row).argmax()])
        assert not np.isnan(filled).any()


@pytest.mark.parametrize("row", [FEW[2], MANY[0]])
def test_drawn_levels_follow_their_law_given_the_row(mixture, row):
    rng, joint, row = np.random.default_rng(0), softmax(log_joint(mixture, row)), np.array(row)
    given = scenarios.Given(*(np.where(np.isnan(row), end, row) for end in (-inf, inf)))
    imputed = sample_imputations(mixture, np.tile(row, (1500, 1)), 1, rng)[0]
    many = mixture._replace(
        components=np.tile(mixture.components, (30, 1)),
        weights=np.tile(mixture.weights, 30),
        bounds=np.array([0, 180]),
        categories=mixture.categories.select(np.tile(np.arange(6), 30)),
    )
    for drawn in (imputed, scenarios.sample(many, 1500, rng, given)[0]):
        for j, place in enumerate(PLACES):
            shares = np.bincount(drawn[:, place].astype(int), minlength=N_LEVELS[j]) / 1500
            assert_allclose(shares, np.bincount(COMBINATIONS[:, j], joint), atol=0.04)


EVENTS = [
    ([nan, 2.5, nan, nan, nan, nan], [nan] * 6),
    ([nan, 1.5, nan, 1.5, nan, nan], [nan] * 6),
    ([nan, nan, 1, nan, nan, 4], [nan, nan, 1, -1.0, nan, 4]),
    ([2, 0.5, 0, nan, nan, nan], [2, 0.5, 0, 0.0, nan, nan]),
]


@pytest.mark.parametrize(("low", "high"), EVENTS)
def test_events_have_their_probability(mixture, low, high):
    ends = np.array([low]), np.array([high])
    box = mixture.margins.bottoms(ends[0]), mixture.margins.tops(ends[1])
    box = (np.where(np.isnan(a), end, a) for a, end in zip(box, (-inf, inf), strict=True))
    found = mixture.log_boxes(*box)[0, 0]
    assert found == pytest.approx(logsumexp(log_joint(mixture, low, high)), abs=0.03)


def test_samples_and_summed_out_categories_agree(mixture):
    rng = np.random.default_rng(0)
    rows = scenarios.sample(mixture, 100_000, rng)[0]
    combinations = np.ravel_multi_index(rows[:, PLACES].astype(int).T, N_LEVELS)
    shares = np.bincount(combinations, minlength=len(COMBINATIONS)) / len(rows)
    assert_allclose(shares, np.exp(log_joint(mixture, [nan] * 6)), atol=0.002)
    tau = stats.kendalltau(rows[:, 3], rows[:, 1]).statistic
    for plain in (mixture.on([3, 1]), mixture.embedded([3, 1, 2])):
        assert plain.categories is None
        others = scenarios.sample(plain, 100_000, rng)[0]
        assert stats.ks_2samp(others[:, 0], rows[:, 3]).statistic < 0.02
        assert stats.kendalltau(*others[:, :2].T).statistic == pytest.approx(tau, abs=0.02)
    assert others[:, 2].mean() == pytest.approx(rows[:, 2].mean(), abs=0.01)
    assert conditional.concordance(0, mixture, (3, 1), None, 0) == pytest.approx(tau, abs=0.01)


@pytest.mark.parametrize("two_level", [(True, False), (False, True), (True, True)])
def test_two_levels_have_the_tau_of_the_normal_pair_behind_them(two_level):
    scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 200_000)
    rows = np.where(two_level, codes_margin(2).point(1.0 * (scores > [1, -0.3])), np.exp(scores))
    found = latent_concordance(rows, two_level, np.ones((1, len(rows))))[:, 0]
    assert_allclose(found, [2 / np.pi * np.arcsin(-0.6), 6 / np.pi * np.arcsin(-0.3)], atol=0.008)


@pytest.mark.parametrize("correlation", [0.0, -0.3, 0.95])
def test_information_is_the_size_of_a_normal_pairs_correlation(correlation):
    components = layout.pack(family_code("gaussian"), [correlation], 2)
    layout.scales_of(components)[:] = 1.0
    pair = Mixtures(components, np.ones(1), np.array([0, 1]), Margins((LINE, LINE)), np.array([0]))
    found = information.pair_values(pair, [0, 1], None, 0)[0]
    assert found == pytest.approx(abs(correlation), abs=0.005 if correlation else 0.02)


def test_information_of_two_categories(mixture):
    joint = np.zeros((3, 18))
    np.add.at(
        joint, (COMBINATIONS[:, 0], COMBINATIONS[:, 3]), np.exp(log_joint(mixture, [nan] * 6))
    )
    exact = stats.entropy(joint.ravel(), np.outer(joint.sum(1), joint.sum(0)).ravel())
    found = information.pair_values(mixture, [0, 5], None, 0)[0]
    assert found == pytest.approx(np.sqrt(1 - np.exp(-2 * exact)), abs=0.005)
