"""What happens while the package compiles: Ctrl-C, BLAS threads, and a cache that is missing."""

import signal

import numpy as np
import pytest
from llvmlite.binding import ExecutionEngine
from numba.core import caching, event
from threadpoolctl import threadpool_limits

from bnpcopula._compiled import cache, normal_scores, notice, student_scores
from bnpcopula._compiled.jit import entry
from bnpcopula._sampler import precompile


@pytest.fixture
def uncompiled():
    @entry
    def doubled(x):
        return 2 * x

    doubled._cache = caching.NullCache()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield doubled
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_ctrl_c_inside_a_callback_of_llvm_is_not_lost(uncompiled, monkeypatch):
    find = ExecutionEngine._find_module_ptr

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return find(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ExecutionEngine, "_find_module_ptr", interrupted)
        uncompiled(1.5)
    assert uncompiled(1.5) == 3


def test_ctrl_c_does_not_wait_for_the_end_of_a_compilation(uncompiled):
    class Interrupting(event.RecordingListener):
        def on_end(self, ended):
            signal.raise_signal(signal.SIGINT)

    with (
        event.install_listener("numba:run_pass", Interrupting()),
        pytest.raises(KeyboardInterrupt),
    ):
        uncompiled(1.5)
    assert not uncompiled.signatures
    assert uncompiled(1.5) == 3


def test_tables_in_compiled_code_do_not_depend_on_the_threads_of_blas():
    found = []
    for threads in 1, 2:
        with threadpool_limits(threads):
            found.append((student_scores._tables.__wrapped__(), normal_scores._mills_series()))
    assert all(map(np.array_equal, *found))


def test_without_a_cache_no_second_process_starts_and_the_notice_says_so(monkeypatch):
    assert cache.can_cache()
    monkeypatch.setattr(caching.CompileResultCacheImpl, "_locator_classes", [])
    assert not cache.can_cache()
    started, said = [], []
    monkeypatch.setattr(precompile, "ProcessPoolExecutor", started.append)

    def compile_anew(model=None):
        def same(x):
            return x

        same.__module__ = cache.__name__
        entry(same)(1.0)

    monkeypatch.setattr(precompile, "compile_sweeps", compile_anew)
    precompile.compile_in_parallel(None)
    assert not started
    with notice.announce_compiling(said.append):
        compile_anew()
    assert "NUMBA_CACHE_DIR" in said[0]
