import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

from bnpcopula._compiled import vector_math as vector
from bnpcopula._compiled.linking import Entry
from bnpcopula._compiled.normal_scores import normal_scores
from bnpcopula._compiled.pointers import pointer_to

RNG = np.random.default_rng(0)
MAGNITUDES = np.r_[10.0 ** RNG.uniform(-323, 308, 20_000), 10.0 ** RNG.uniform(-3, 3, 20_000)]
VALUES = np.r_[
    MAGNITUDES, -MAGNITUDES, 1 + RNG.normal(0, 1e-8, 99), 0, 1, -1, np.inf, -np.inf, np.nan
]


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_matches_numpy_and_compiles_to_vector_instructions(name):
    function = getattr(vector, name)

    @numba.njit(error_model="numpy", pipeline_class=Entry)
    def loop(values, out):
        for i in range(len(values)):
            out[i] = function(values[i])

    values = VALUES[~((abs(VALUES) > 708) & (abs(VALUES) < 746))]  # exp's documented ends
    out = np.empty_like(values)
    loop(values, out)
    with np.errstate(all="ignore"):
        assert_allclose(out, getattr(np, name)(values), rtol=2e-15, atol=1e-323)
    assert " x double>" in loop.inspect_llvm(loop.signatures[0])


def test_normal_scores():
    small = 10.0 ** np.r_[RNG.uniform(-323, 0, 20_000), RNG.uniform(-13, 0, 20_000)]
    u = np.r_[small, 1 - small, RNG.random(20_000), 0.5 + RNG.normal(0, 1e-9, 99), 0.075, 0.5, 0]
    out = np.empty_like(u)
    normal_scores(u, out)
    assert_allclose(out, ndtri(u), rtol=2e-15)


def test_sum_of_logs():
    total = numba.njit(pipeline_class=Entry)(
        lambda values: vector.sum_of_logs(pointer_to(values), len(values))
    )
    values = 10.0 ** RNG.uniform(-300, 300, 1000)
    assert total(values) == pytest.approx(np.log(values).sum(), abs=1e-9)
    for unusable in (0.0, np.inf, np.nan):
        assert total(np.r_[values[:40], unusable]) == -np.inf
