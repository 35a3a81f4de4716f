import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from matplotlib.dates import date2num
from matplotlib.path import Path
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bnpcopula import (
    AssumptionWarning,
    PseudoObservations,
    plotting,
)
from bnpcopula.copulas import Frank, Gumbel
from tests.helpers import ANY_ERROR, quick, short


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "name",
    sorted(
        set(plotting.__all__) - {"plot_overview", "plot_fit", "plot_dependence", "plot_columns"}
    ),
)
def test_draws_on_the_given_axes_and_returns_them(cross, name):
    ax = plt.subplots()[1]
    assert getattr(plotting, name)(cross[2], ax=ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()


def test_columns_are_drawn_on_the_given_axes(cross):
    axes = plt.subplots(1, 2)[1]
    assert list(plotting.plot_columns(cross[2], ax=axes)) == list(axes)
    assert all(ax.has_data() and ax.get_xlabel() for ax in axes) and axes[0].get_ylabel()


def test_clusters_show_each_row_once_under_its_label(cross):
    frame, _, model = cross
    ax = plotting.plot_clusters(model)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("rain", "flow")
    (dots,) = ax.collections
    points, colours = np.array(dots.get_offsets()), dots.get_facecolors()
    for label in range(model.n_components_):
        own = points[(colours == to_rgba(f"C{label}")).all(axis=1)]
        assert_allclose(np.sort(own, axis=0), np.sort(frame[model.labels_ == label], axis=0))


def test_no_cluster_is_drawn_on_top_of_the_others(cross):
    labels = np.arange(len(cross[0])) >= 0.8 * len(cross[0])
    colours = plotting.plot_clusters(cross[2], labels=labels).collections[0].get_facecolors()
    assert 0.05 < (colours[-60:] == to_rgba("C1")).all(axis=1).mean() < 0.4


def test_the_tree_shows_what_recluster_gives(mixed):
    bars = [bar for bar in plotting.plot_cluster_tree(mixed[1]).patches if 3 < bar.get_y() < 4]
    summary = mixed[1].recluster(4).summary()
    widths = sorted(bar.get_width() for bar in bars)
    assert_allclose(widths, np.sort(summary["n_rows"]) / len(mixed[0]), atol=0.02)
    assert sum(bool(bar.get_hatch()) for bar in bars) == (summary["border"] == "cut").sum()


def test_the_profile_shows_each_clusters_levels_and_medians(mixed):
    table, model = mixed[0], mixed[1].recluster(2)
    ax = plotting.plot_cluster_profile(model)
    names = [label.get_text() for label in ax.get_yticklabels()]
    cells = dict(zip(names, np.reshape([t.get_text() for t in ax.texts], (-1, 3)), strict=True))
    west, own = table["region"] == "west", model.labels_ == 1
    assert cells["region = west"][[0, 2]].tolist() == [f"{w.mean():.0%}" for w in (west, west[own])]
    assert cells["joined"][2] == str(table["joined"][own].median().date())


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
    assert plotting.plot_overview(pipeline)[0, 0].get_xlabel() == "rain (rank)"


def skewed(frame):
    return np.exp(10 * frame)


def test_the_datas_own_units_and_axes_that_say_when_they_show_ranks(cross):
    raw = skewed(cross[0])
    for model in quick().fit(raw), make_pipeline(PseudoObservations(), quick()).fit(raw):
        assert plotting.plot_clusters(model).get_ylabel() == "flow (rank)"
        ax = plotting.plot_density(model, scale="data")
        assert (ax.get_ylabel(), ax.get_yscale()) == ("flow", "log")
        assert_allclose(ax.collections[-1].get_offsets(), raw)


def test_regions_in_the_datas_units_hold_their_probability(cross):
    model = quick().fit(skewed(cross[0]))
    regions = plotting.plot_density(model, scale="data").collections[0]
    rows = model.sample(4000, random_state=0)[0]
    shares = [np.mean(inside(band, rows)) for band in regions.get_paths()]
    assert_allclose(np.cumsum(shares), regions.levels[1:], atol=0.03)


@pytest.mark.parametrize("estimator", [quick, short])
def test_piles_of_counts_lie_inside_the_regions(estimator):
    rows = stats.poisson([0.3, 1.2]).ppf(Frank(4).sample(300, random_state=0))
    model = estimator(n_iter=150, n_chains=1, tol=ANY_ERROR).fit(rows)
    bands = plotting.plot_density(model, scale="data").collections[0].get_paths()
    shares = np.cumsum([np.mean(inside(band, rows)) for band in bands])
    assert shares[1] > 0.3 and shares[-1] > 0.95


def inside(path, rows):
    return sum(Path(ring).contains_points(rows) for ring in path.to_polygons()) % 2


def test_a_narrow_ridge_is_not_drawn_as_beads():
    model = quick(discount=0, strength=0, theta_prior=(200, 10)).fit(Frank(200).sample(300, 0))
    bands = plotting.plot_density(model).collections[0].get_paths()
    assert max(len(band.to_polygons()) for band in bands) <= 4


@pytest.mark.parametrize("name", plotting.__all__)
def test_a_users_text_stays_text(rich, name):
    names = ["_cost in $^$", r"$\bad$", "_$_$"]
    model = quick("clayton", rotations=True).fit(rich[1].set_axis(names, axis=1))
    np.ravel(getattr(plotting, name)(model))[0].figure.canvas.draw()


def test_labels_that_start_with_an_underscore_stay_in_the_legend(cross):
    ax = plotting.plot_clusters(cross[2], labels=np.array(["_wet", "$^$"])[cross[1]])
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$^$", "_wet"]


def test_the_default_pair_is_the_first_two_columns_and_any_other_is_looked_up(rich):
    model = quick().fit(rich[1].set_axis([1, 0, 2], axis=1))
    for options, expected in ({}, "column 1"), ({"pair": (0, 1)}, "column 0"):
        clusters, density, _ = plotting.plot_overview(model, **options)[0]
        assert clusters.get_xlabel() == expected and density.get_xlabel().startswith(expected)


def test_tau_replaces_theta_where_families_differ(cross, rich):
    assert plotting.plot_theta(cross[2]).get_xlabel() == "theta"
    ax = plotting.plot_theta(rich[2])
    assert ax.get_xlabel() == "Kendall's tau"
    for bars, row in zip(ax.patches, rich[2].summary().itertuples(), strict=True):
        heights, edges, _ = bars.get_data()
        areas = heights * np.diff(edges)
        assert areas.sum() == pytest.approx(row.weight)
        assert row.tau_low < np.average(edges[1:], weights=areas) < row.tau_high


@pytest.mark.parametrize("name", ["plot_theta", "plot_n_components"])
def test_no_legend_covers_the_bars(rich, name):
    ax = getattr(plotting, name)(rich[2])
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert not any(box.overlaps(bars.get_window_extent()) for bars in ax.patches)


def test_the_bars_without_small_components_explain_the_reported_number(rich):
    bars = plotting.plot_n_components(rich[2]).containers[1]
    enough = [round(bar.get_x()) for bar in bars if 2 * bar.get_height() >= max(bars.datavalues)]
    assert min(enough) == rich[2].n_components_


def curves(grid):
    """The levels, the data's curve, and the band's upper edge at those levels."""
    ax = grid[1, 1]
    levels, observed = ax.lines[0].get_data()
    outline = ax.collections[0].get_paths()[0].vertices
    return levels, observed, np.array([outline[outline[:, 0] == q, 1].max() for q in levels])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_datas_curve_leaves_the_band_of_a_wrong_family_only(sign):
    rows = Gumbel(2).sample(1500, random_state=0)
    rows[:, 1] = (sign * rows[:, 1]) % 1
    single = {"discount": 0, "strength": 0, "rotations": True, "n_iter": 300}
    for family, wrong in ("frank", True), ("gumbel", False):
        levels, observed, top = curves(plotting.plot_fit(quick(family, **single).fit(rows)))
        upper = levels > 0.9
        exact = (1 - 2 * levels + Gumbel(2).cdf(np.column_stack([levels] * 2))) / (1 - levels)
        assert_allclose(observed[upper][:-3], exact[upper][:-3], atol=0.1)
        assert (np.mean(observed[upper] > top[upper]) > 0.5) == wrong


def test_replicates_have_the_datas_values_in_other_pairs(cross):
    raw = skewed(cross[0])
    grid = plotting.plot_fit(quick().fit(raw), scale="data")
    data, first, second = (np.array(ax.collections[0].get_offsets()) for ax in grid.flat[:3])
    assert set(map(tuple, data)) == set(map(tuple, raw.to_numpy())) != set(map(tuple, first))
    assert_allclose(np.sort(second, axis=0), np.sort(data, axis=0))


@pytest.mark.parametrize("how", ["all", "any"])
def test_contours_have_their_return_period_and_carry_the_design_event(cross, how):
    model, options = quick().fit(skewed(cross[0])), {"how": how, "events_per_year": 4}
    ax = plotting.plot_return_periods(model, [2, 10], pair=("flow", "rain"), **options)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("flow", "rain")
    for period, line, dot in zip([2, 10], ax.lines[::2], ax.lines[1::2], strict=True):
        levels = pd.DataFrame(line.get_xydata()[::40, ::-1], columns=["rain", "flow"])
        chances = model.exceedance_probability(levels, how=how).mean
        assert_allclose(chances, 1 / (4 * period), rtol=0.1)
        event = model.design_event(period, pair=("flow", "rain"), **options)
        assert_allclose(dot.get_xydata()[0], event)


def test_the_arms_of_a_rare_contour_pass_every_row(cross):
    rows = skewed(cross[0])
    ax = plotting.plot_return_periods(quick(margins="pareto").fit(rows), 10**4)
    assert (ax.lines[0].get_xydata().min(axis=0) <= rows.min()).all()


def test_a_period_beyond_the_record_is_not_drawn_in_silence(cross):
    with pytest.warns(AssumptionWarning, match="margins='pareto'"):
        ax = plotting.plot_return_periods(quick().fit(skewed(cross[0])), 10**6)
    assert not ax.lines


@pytest.mark.parametrize("measure", ["tau", "upper"])
def test_the_matrix_is_drawn_with_its_names_and_values(rich, measure):
    ax, matrix = plotting.plot_dependence(rich[2], measure), rich[2].dependence_matrix(measure)
    assert_allclose(ax.images[0].get_array(), matrix)
    assert_allclose([float(text.get_text()) for text in ax.texts], np.ravel(matrix), atol=0.005)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b", "c"]


def test_a_pile_of_ties_is_a_larger_dot():
    rows = np.maximum(Frank(8).sample(200, random_state=0) - 0.5, 0)
    dots = plotting.plot_density(quick().fit(rows), scale="data").collections[-1]
    piled = (np.array(dots.get_offsets()) == 0).all(axis=1)
    assert dots.get_sizes()[piled].min() > 10 * dots.get_sizes()[~piled].max()


@pytest.fixture(scope="module")
def gappy():
    """Two groups in three skewed, rounded columns, with a tenth of the cells missing."""
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((300, 3)) + rng.standard_normal((300, 1))
    scores[:100] += [5, -5, 0]
    rows = np.where(rng.random(scores.shape) < 0.1, np.nan, np.exp(2 + scores / 4).round(1))
    return pd.DataFrame(rows, columns=pd.Index([("rain", 1), ("rain", 2), ("flow", 1)]))


@pytest.fixture(scope="module")
def own_margins(gappy):
    return short().fit(gappy)


@pytest.fixture(scope="module")
def whole_matrices(gappy):
    return quick("t", correlation="full").fit(gappy, censored=gappy >= gappy.quantile(0.97))


@pytest.mark.parametrize("name", plotting.__all__)
@pytest.mark.parametrize("model", ["own_margins", "whole_matrices"])
def test_every_plot_draws_with_gaps_and_every_kind_of_component(request, model, name):
    drawn = np.ravel(getattr(plotting, name)(request.getfixturevalue(model)))
    drawn[0].figure.canvas.draw()
    assert all(ax.has_data() and np.isfinite(ax.axis()).all() for ax in drawn if ax.axison)


def test_own_margins_are_drawn_in_the_datas_units(gappy, own_margins):
    regions, dots = plotting.plot_density(own_margins).collections
    assert_allclose(dots.get_offsets(), gappy.iloc[:, :2].dropna())
    rows = own_margins.sample(4000, random_state=0)[0][:, :2]
    shares = [np.mean(inside(band, rows)) for band in regions.get_paths()]
    assert_allclose(np.cumsum(shares), regions.levels[1:], atol=0.03)


def test_own_margins_have_a_copula_density_with_uniform_margins(own_margins, monkeypatch):
    ax, drawn = plt.subplots()[1], []
    contourf = ax.contourf
    monkeypatch.setattr(ax, "contourf", lambda *a, **kw: drawn.extend(a) or contourf(*a, **kw))
    plotting.plot_density(own_margins, scale="uniform", ax=ax)
    tenths = drawn[2].reshape(10, -1, len(drawn[2]))
    assert_allclose(tenths.mean(axis=(1, 2)), 1, atol=0.1)
    quartiles = np.quantile(np.array(ax.collections[-1].get_offsets()), [0.25, 0.75], axis=0)
    assert_allclose(quartiles.T, [[0.25, 0.75]] * 2, atol=0.07)


def test_a_pair_that_is_never_observed_together(gappy):
    apart = gappy.copy()
    apart.iloc[::2, 0] = apart.iloc[1::2, 1] = np.nan
    with pytest.raises(ValueError, match="not observed together"):
        plotting.plot_fit(quick().fit(apart))


LONG = "Total annual household income before tax, in thousands of US dollars, as last reported"


@pytest.fixture(scope="module")
def mixed():
    """A table with a column of each kind, and its fit."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=(240, 6)) + rng.normal(size=(240, 1))
    table = pd.DataFrame(
        {
            "region": np.array(["north", "$outh$", "west"])[z[:, :3].argmax(axis=1)],
            LONG: np.exp(z[:, 0]),
            "smoker": 1 * (z[:, 3] > 0),
            "joined": pd.Timestamp("2021-06-01") + pd.to_timedelta((99 * z[:, 4]).round(), "D"),
            "wait": pd.to_timedelta((3600 * np.exp(z[:, 5] / 2)).round(), "s"),
            "member": z[:, 1] > 0,
        }
    )
    return table, short(n_iter=90).fit(table)


@pytest.mark.parametrize("name", plotting.__all__)
def test_every_plot_of_a_mixed_table_has_a_legend_and_clips_no_text(mixed, name):
    figure = np.ravel(getattr(plotting, name)(mixed[1]))[0].figure
    figure.canvas.draw()
    assert any(ax.get_legend() or ax.get_label() == "<colorbar>" for ax in figure.axes)
    for ax in figure.axes:
        assert figure.bbox.padded(1).count_contains(ax.get_tightbbox().corners()) == 4


def test_axes_speak_in_levels_dates_and_lengths_of_time(mixed):
    table, model = mixed
    grid = plotting.plot_clusters(model, columns=["region", "joined", "member", "wait"])
    ticks = [label.get_text() for label in grid[2, 0].get_xticklabels()]
    assert ticks == sorted(set(table["region"]))
    assert [label.get_text() for label in grid[1, 0].get_yticklabels()] == ["False", "True"]
    assert grid[2, 0].get_ylabel() == "wait [hours]"
    dots = np.sort(np.array(grid[2, 1].collections[0].get_offsets()), axis=0)
    assert_allclose(dots[:, 0], np.sort(date2num(table["joined"])))
    assert_allclose(dots[:, 1], np.sort(table["wait"] / pd.Timedelta(hours=1)))


def test_the_rows_of_a_0_1_column_do_not_hide_each_other(mixed):
    table, model = mixed
    ax = plotting.plot_density(model, pair=("smoker", "member"))
    dots = np.array(ax.collections[-1].get_offsets())
    assert len(np.unique(dots, axis=0)) == len(table)
    assert_allclose(dots.round(), table[["smoker", "member"]].astype(float))
    assert ax.viewLim.count_contains(dots) == len(table)


def test_the_regions_of_a_category_hold_their_probability(mixed):
    regions = plotting.plot_density(mixed[1], pair=("region", LONG)).collections[0]
    rows = mixed[1].sample(4000, random_state=0, as_frame=True)[0]
    rows = np.column_stack([pd.factorize(rows["region"], sort=True)[0], rows[LONG]])
    shares = [np.mean(inside(band, rows)) for band in regions.get_paths()]
    assert_allclose(np.cumsum(shares), regions.levels[1:], atol=0.04)


def test_a_category_is_refused_where_an_order_is_needed(mixed):
    for plot, options in (plotting.plot_fit, {}), (plotting.plot_density, {"scale": "normal"}):
        with pytest.raises(ValueError, match="levels of column 'region' have none"):
            plot(mixed[1], pair=("region", "wait"), **options)
    names = [label.get_text() for label in plotting.plot_dependence(mixed[1]).get_yticklabels()]
    assert names[1:] == ["smoker", "joined", "wait", "member"]


def test_ranks_carry_the_datas_values_through_a_pipeline(mixed):
    table = mixed[0][["joined", "wait"]][:-1]
    ax = plotting.plot_clusters(make_pipeline(PseudoObservations(), quick()).fit(table))
    assert ax.get_xticklabels()[1].get_text() == f"0.5\n({table['joined'].median():%Y-%m-%d})"


def test_information_is_drawn_for_every_column(mixed):
    ax = plotting.plot_dependence(mixed[1], "information")
    assert_allclose(ax.images[0].get_array(), mixed[1].dependence_matrix("information"))
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert (names[0], names[-1]) == ("region", "member")


def test_one_column_may_be_named_without_a_list(mixed):
    (ax,) = plotting.plot_columns(mixed[1], columns="smoker")
    assert ax.get_xlabel() == "smoker"


@pytest.mark.parametrize("columns", [["wait", "region"], ["member", "region"]])
def test_a_table_without_two_numeric_columns_has_an_overview_but_no_theta(mixed, columns):
    model = short(n_iter=30).fit(mixed[0][columns])
    assert sum(ax.has_data() for ax in plotting.plot_overview(model).flat) == 5
    with pytest.raises(ValueError, match="has fewer than two"):
        plotting.plot_theta(model)


def test_a_step_whose_names_take_no_argument_leaves_the_positions(cross):
    class Step(FunctionTransformer):
        def get_feature_names_out(self):
            return ["first", "second"]

        def transform(self, X):
            return X

    pipeline = make_pipeline(Step(), quick()).fit(cross[0].to_numpy())
    assert plotting.plot_clusters(pipeline).get_xlabel() == "column 0"
