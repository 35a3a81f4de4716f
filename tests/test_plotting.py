import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from bnpcopula import PseudoObservations, plotting
from tests.helpers import quick


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", sorted(set(plotting.__all__) - {"plot_overview"}))
def test_draws_on_the_given_axes_and_returns_them(cross, name):
    ax = plt.subplots()[1]
    assert getattr(plotting, name)(cross[2], ax=ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()


def test_clusters_show_each_row_once_under_its_label(cross):
    frame, _, model = cross
    ax = plotting.plot_clusters(model)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("rain", "flow")
    for label, points in enumerate(ax.collections):
        assert_allclose(points.get_offsets(), frame[model.labels_ == label])


def test_a_pair_grid_beyond_two_columns(rich):
    for ax in (None, plt.subplots()[1], plt.subplots(2, 2)[1]):
        grid = plotting.plot_clusters(rich[2], ax=ax)
        assert [cell.get_xlabel() for cell in grid[1]] == ["a", "b"]
        assert [cell.get_ylabel() for cell in grid[:, 0]] == ["b", "c"]
    with pytest.raises(ValueError, match="2 x 2 array"):
        plotting.plot_clusters(rich[2], ax=plt.subplots(3)[1])


def test_density_is_the_predictive_with_the_first_column_across(rich, monkeypatch):
    ax, drawn = plt.subplots()[1], []
    contourf = ax.contourf
    monkeypatch.setattr(
        ax, "contourf", lambda *args, **kw: drawn.extend(args) or contourf(*args, **kw)
    )
    plotting.plot_density(rich[2], pair=("c", "b"), scale="normal", ax=ax)
    ticks, _, density, _ = drawn
    across, up = np.meshgrid(ticks, ticks)
    mass = density * (ticks[1] - ticks[0]) ** 2
    assert mass.sum() == pytest.approx(1, abs=0.01)
    rows = rich[2].sample(50_000, 0)[0]
    assert mass[up > across].sum() + np.trace(mass) / 2 == pytest.approx(
        np.mean(rows[:, 1] > rows[:, 2]), abs=0.01
    )


def test_bars_are_the_posterior_of_the_count(cross):
    bars = plotting.plot_n_components(cross[2]).patches
    assert bars[0].get_height() == pytest.approx(np.mean(cross[2].posterior_.n_components == 2))


def test_overview_works_with_every_option_and_takes_names_from_a_pipeline(rich, cross):
    assert all(ax.has_data() for ax in plotting.plot_overview(rich[2], pair=("a", "c")).flat)
    pipeline = make_pipeline(PseudoObservations(), quick(discount=0, strength=0)).fit(cross[0])
    assert plotting.plot_overview(pipeline)[0, 0].get_xlabel() == "rain"
