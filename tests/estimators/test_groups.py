"""What one group's answers may not depend on, and groups that are easy to miss."""

import numpy as np
import pytest
from scipy import stats

from bnpcopula import BayesianCopulaMixture
from bnpcopula.copulas import Gaussian, Gumbel
from tests.helpers import short

Z = stats.norm.ppf(Gumbel(2).sample(1000, random_state=0))


def counted_bound(rows):
    """The top of the 95% interval for P(Z > 3) that counting alone gives."""
    return stats.binomtest(int((rows[:, 0] > 3).sum()), len(Z)).proportion_ci().high


@pytest.mark.parametrize("distance", [15, 300, 1e6])
def test_a_far_group_leaves_spreads_and_tails_alone(distance):
    model = short().fit(Z + distance * (np.arange(1000) >= 500)[:, None])
    drawn = model.sample(20_000, random_state=0)[0][:, 0]
    assert model.n_components_ == 2
    for group in (drawn[drawn < distance / 2], drawn[drawn > distance / 2]):
        assert stats.iqr(group, scale="normal") == pytest.approx(1, abs=0.1)
    _, low, high = model.exceedance_probability({0: distance + 3})
    assert low < stats.norm.sf(3) / 2 < high < counted_bound(Z[500:])


def test_two_near_groups_stay_two_beside_a_far_one():
    assert short().fit(Z + np.resize([0, 8, 300], 1000)[:, None]).n_components_ == 3


def test_a_few_codes_leave_the_tail_alone():
    rows = Z.copy()
    rows[:5, 0] = -9999
    _, low, high = short().fit(rows).exceedance_probability({0: 3})
    assert low < stats.norm.sf(3) < high < counted_bound(Z)


@pytest.mark.parametrize("seed", [0, 1])
def test_groups_that_differ_in_dependence_alone_are_found_among_all_families(seed):
    parts = Gaussian(0.8).sample(500, seed), Gaussian(-0.8).sample(400, seed + 50)
    rows = stats.norm.ppf(np.vstack(parts))
    every, normal = (
        BayesianCopulaMixture(f, random_state=0).fit(rows) for f in ("all", "gaussian")
    )
    assert every.n_components_ == 2
    assert every.lpml_ > normal.lpml_ - 5


@pytest.mark.slow
def test_intervals_far_in_a_tail_allow_for_the_unknown_scale():
    """With the scale as a point estimate, about half of these held the truth."""
    law, held = stats.lognorm(0.2), 0
    for seed in range(30):
        model = short(n_iter=600, thin=2).fit(law.ppf(Gumbel(2).sample(100, seed)))
        _, low, high = model.exceedance_probability({0: law.ppf(0.999)})
        held += low < 0.001 < high
    assert held >= 25
