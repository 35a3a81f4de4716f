import gc
import sys

import numpy as np
import pytest
from numba.core import config

from bnpcopula._compiled import cache
from bnpcopula._compiled.arrays import evenly
from bnpcopula._compiled.jit import entry
from tests.helpers import quick


@entry
def draw(rng):
    return rng.random() + rng.standard_normal()


def test_a_call_draws_from_the_generator_and_keeps_no_reference():
    rng, twin = np.random.default_rng(0), np.random.default_rng(0)
    assert draw(rng) == twin.random() + twin.standard_normal()
    gc.collect()
    before = sys.getrefcount(rng), sys.getrefcount(rng.bit_generator)
    for _ in range(10):
        draw(rng)
    after = sys.getrefcount(rng), sys.getrefcount(rng.bit_generator)
    assert after == before


def test_a_fit_leaves_no_generator_behind():
    def generators_after_a_fit():
        quick().fit(np.random.default_rng(0).random((30, 2))).sample(3)
        gc.collect()
        return sum(type(each) is np.random.Generator for each in gc.get_objects())

    assert generators_after_a_fit() >= generators_after_a_fit()


def test_each_processor_has_its_own_cache_files(monkeypatch):
    assert cache._machine() in draw._cache._impl.filename_base
    names = {cache._machine()}
    for setting, value in ("CPU_NAME", "another"), ("CPU_FEATURES", "+another"):
        monkeypatch.setattr(config, setting, value)
        names.add(cache._machine.__wrapped__())
    assert len(names) == 3


def test_evenly_does_not_rely_on_the_default_integer(monkeypatch):
    arange = np.arange
    monkeypatch.setattr(np, "arange", lambda stop, dtype=np.int32: arange(stop, dtype=dtype))
    assert evenly(10**6, 5000).tolist() == list(range(0, 10**6, 200))


@entry
def three_draws(rng):
    return rng.random(), rng.standard_normal(), rng.random()


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_a_generator_is_lent_without_running_python_code(bits):
    """A KeyboardInterrupt that was raised in such code crashed the process."""
    ours, numpys, called = np.random.Generator(bits(0)), np.random.Generator(bits(0)), []
    assert three_draws(ours) == three_draws.py_func(numpys)
    sys.setprofile(lambda frame, *_: called.append(frame.f_code.co_name))
    try:
        three_draws(ours)
    finally:
        sys.setprofile(None)
    assert "cast" not in called
