import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bnpcopula._kernels.draws.elliptical import to_normal, to_student

SCORES = np.array([0, 1e-9, 0.3, 1, 2.5, 7, 20, 38.5, 39, 60, 1e3])


@pytest.mark.parametrize("df", [1, 1.7, 4, 30, 900])
def test_t_scores_have_the_tail_areas_of_their_normal_scores(df):
    dfs = np.full(len(SCORES), float(df))
    x, shifts = to_student(dfs, -SCORES[:, None], 1)
    with mp.workdps(40):
        squares = [
            mp.mpf(a) ** 2 * mp.exp(b) for a, b in zip(x.ravel(), shifts.ravel(), strict=True)
        ]
        tails = [mp.betainc(df / 2, 0.5, 0, df / (df + s), regularized=True) / 2 for s in squares]
        actual, expected = [mp.log(t) for t in tails], [mp.log(mp.ncdf(-z)) for z in SCORES]
    assert_allclose(np.array(actual, float), np.array(expected, float), rtol=3e-11)
    assert_allclose(to_normal(dfs, x, shifts).ravel(), -SCORES, rtol=3e-11)
