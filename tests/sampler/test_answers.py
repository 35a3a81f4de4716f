"""The answers that a run watches are those that a user gets, and their errors are honest."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from bnpcopula._kernels.draws.simulation import draw_mixture
from bnpcopula._kernels.layout import locations_of, scales_of
from bnpcopula._sampler import answers
from bnpcopula._sampler.convergence import judge, mc_error
from bnpcopula.copulas import Clayton, Gumbel, Mixture, Rotated, StudentT
from tests.helpers import short


@pytest.mark.parametrize("own_margins", [False, True])
def test_a_draws_answers_are_those_of_its_rows(own_margins):
    parts = [Rotated(Gumbel(2), [1]), StudentT(0.7, 4), Clayton(3), Gumbel(4)]
    components, weights = Mixture(parts, [0.5, 0.3, 0.197, 0.003])._parts()
    if own_margins:
        locations_of(components)[:] = [[0, 0], [1, 2], [2, -1], [5, 5]]
        scales_of(components)[:] = [[1, 0.5], [0.7, 1], [0.3, 0.4], [1, 1]]
    rng, marks = np.random.default_rng(0), (0.7, 0.6)
    rows = draw_mixture(components, rng.choice(4, 200_000, p=weights), rng)
    expected = {
        answers.Question(answers.TAU, (0, 1)): (stats.kendalltau(*rows.T)[0], 0.012),
        answers.Question(answers.BOTH_ABOVE, (0, 1), marks): ((rows > marks).all(1).mean(), 0.004),
        answers.Question(answers.BOTH_BELOW, (0, 1), marks): ((rows < marks).all(1).mean(), 0.004),
    }
    if own_margins:
        expected[answers.Question(answers.ABOVE, (1,), (0.6,))] = (rows[:, 1] > 0.6).mean(), 0.004
    found = answers.answer(list(expected), components, weights, np.array([4]))[:, 0]
    for value, (truth, tolerance) in zip(found, expected.values(), strict=True):
        assert value == pytest.approx(truth, abs=tolerance)


def test_the_watched_answers_of_a_fit_are_named_as_a_user_would_ask_them():
    rows = np.floor(np.exp(1 + 0.5 * stats.norm.ppf(Gumbel(2).sample(300, 0))))
    model = short().fit(rows)
    table = model.diagnostics()
    assert table.loc["tau(0, 1)", "mean"] == pytest.approx(model.kendall_tau().mean, abs=0.01)
    names = [name for name in table.index if name.startswith("P(0 > ")]
    assert len(names) == 3
    for name in names:
        asked = model.exceedance_probability({0: float(name[6:-1])}).mean
        assert table.loc[name, "mean"] == pytest.approx(asked, abs=0.005)


@pytest.mark.parametrize(("memory", "apart"), [(0.0, 0.0), (0.9, 0.0), (0.5, 1.0)])
def test_the_monte_carlo_error_is_the_spread_of_the_mean(memory, apart):
    rng = np.random.default_rng(0)
    runs = lfilter([1], [1, -memory], rng.normal(size=(300, 4, 400)))
    runs += apart * rng.normal(size=(300, 4, 1))
    claimed = np.sqrt(np.mean([mc_error(chains) ** 2 for chains in runs]))
    assert claimed == pytest.approx(runs.mean(axis=(1, 2)).std(), rel=0.25)


def test_a_verdict_sees_a_climb_and_chains_apart_and_spares_a_certain_answer():
    noise = np.random.default_rng(0).normal(size=(3, 4, 400))
    steady, floors = noise[:2], np.full(2, 0.002)
    assert judge(steady, floors, noise[2], 100).passes(0.1)
    assert not judge(steady, floors, noise[2] + np.linspace(0, 20, 400), 100).passes(0.1)
    steady[1, 0] += 2
    verdict = judge(steady, floors, noise[2], 100)
    assert (verdict.worst, verdict.apart, verdict.passes(0.1)) == (1, True, False)
    assert judge(steady * [[[1]], [[1e-5]]], floors, noise[2], 100).passes(0.1)


def test_an_answer_too_small_to_square_or_not_a_number_does_not_end_a_fit():
    noise = np.random.default_rng(0).random((3, 4, 400))
    assert mc_error(noise[0] * 1e-165) < 1e-160
    assert judge(noise[:2] * 1e-165, np.full(2, 0.001), noise[2], 100).passes(0.1)
    noise[0, 0, 0] = np.nan
    assert judge(noise[:2], np.full(2, 0.001), noise[2], 100)[:2] == (0, 1.0)
