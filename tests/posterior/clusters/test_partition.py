import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import mutual_info_score

from bnpcopula._posterior.clusters import partition
from bnpcopula._posterior.clusters.partition import salso
from bnpcopula.copulas import Frank
from tests.helpers import partitions


def expected_loss(labels, draws, loss):
    if loss == "binder":
        return np.mean((draws[:, :, None] == draws[:, None]) != (labels[:, None] == labels))

    def entropy(codes):
        shares = np.unique(codes, return_counts=True)[1] / len(codes)
        return -shares @ np.log(shares)

    return np.mean([2 * entropy(100 * labels + d) - entropy(labels) - entropy(d) for d in draws])


def noisy_draws(rng, n, n_draws, noise):
    truth = rng.integers(3, size=n)
    scrambled = rng.random((n_draws, n)) < noise
    return np.where(scrambled, rng.integers(4, size=(n_draws, n)), truth).astype(np.uint16)


def test_the_reference_loss_is_the_variation_of_information():
    a, b = np.array([0, 0, 1, 1, 2]), np.array([0, 1, 1, 1, 0])
    entropies = stats.entropy(np.bincount(a)) + stats.entropy(np.bincount(b))
    assert expected_loss(a, b[None], "vi") == pytest.approx(entropies - 2 * mutual_info_score(a, b))


@pytest.mark.parametrize("loss", ["binder", "vi"])
@pytest.mark.parametrize("seed", range(6))
def test_matches_brute_force(loss, seed):
    draws = noisy_draws(np.random.default_rng(seed), 7, 9, noise=0.3 + 0.1 * seed)
    least = min(expected_loss(labels, draws, loss) for labels in partitions(7))
    assert expected_loss(salso(draws, loss, seed), draws, loss) == pytest.approx(least)


@pytest.mark.parametrize("loss", ["binder", "vi"])
def test_never_loses_to_a_sampled_partition(loss):
    for seed in range(4):
        draws = noisy_draws(np.random.default_rng(seed), 60, 15, noise=0.3 * seed)
        sampled = min(expected_loss(labels, draws, loss) for labels in draws)
        assert expected_loss(salso(draws, loss, seed), draws, loss) <= sampled + 1e-12


def test_runs_on_a_sample_of_many_rows_find_the_same_clusters(monkeypatch):
    draws = noisy_draws(np.random.default_rng(0), 600, 30, noise=0.3)
    whole = salso(draws, "binder", 0)
    monkeypatch.setattr(partition, "_ROWS_OF_A_RUN", 50)
    found = salso(draws, "binder", 0)
    # Past the three real clusters come a few doubtful rows, which many partitions suit alike.
    assert_array_equal(np.minimum(found, 3), np.minimum(whole, 3))
    losses = [expected_loss(labels, draws, "binder") for labels in (found, whole)]
    assert losses[0] == pytest.approx(losses[1], rel=1e-4)


def test_partition_of_a_fit(cross):
    _, truth, model = cross
    labels = model.partition()
    assert np.mean(labels == truth) > 0.8
    assert (np.diff(np.bincount(labels)) <= 0).all()
    assert_array_equal(labels, model.partition("binder"))
    with pytest.raises(ValueError, match="loss must be one of 'binder', 'vi'"):
        model.partition("zero-one")


def test_summary_given_a_partition_matches_quadrature(cross):
    frame, truth, model = cross
    table = model.summary(partition=np.where(truth, "negative", "positive"))
    assert list(table.index) == ["positive", "negative"]
    grid = np.linspace(-15, 15, 1200)
    for k, line in enumerate(table.itertuples()):
        logs = np.array([Frank(t).logpdf(frame[truth == k]).sum() - t**2 / 32 for t in grid])
        posterior = np.exp(logs - logs.max())
        quantiles = np.interp([0.025, 0.975], posterior.cumsum() / posterior.sum(), grid)
        assert line.theta == pytest.approx(np.average(grid, weights=posterior), abs=0.1)
        assert_allclose([line.theta_low, line.theta_high], quantiles, atol=0.25)
        a, b = model.posterior_.discount, model.posterior_.strength
        assert line.weight == pytest.approx(np.mean(((truth == k).sum() - a) / (b + 600)))
    honest = model.summary()
    assert (
        (table.theta_high - table.theta_low).values < (honest.theta_high - honest.theta_low).values
    ).all()


def test_summary_takes_a_lone_row_and_refuses_a_wrong_length(cross):
    model = cross[2]
    assert np.isfinite(model.summary(np.arange(600) == 7).select_dtypes("number")).all(axis=None)
    with pytest.raises(ValueError, match="one label for each of the 600"):
        model.summary([0, 1])
