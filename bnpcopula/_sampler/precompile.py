"""On a first fit with several jobs, compile the kernels in a second process.

numba compiles on one thread. The grouped sampler and the kernels that it calls take about as long
as each other, and share nothing but the cache on disk, through which the kernels come back.
"""

from __future__ import annotations

from concurrent.futures import Future
from contextlib import ExitStack, suppress

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

from .._compiled.cache import can_cache
from .._compiled.notice import announce_compiling, off_the_clock
from .._kernels.boxes.rows import log_rows
from .._kernels.draws.simulation import draw_rows
from .._kernels.own_margins import scale_ends
from .answers import BOTH_ABOVE, Question, answer
from .component.base_measure import base_nodes
from .grouped.chain import compile_sweeps, kernels_for
from .model import Model


def _compile_kernels(model: Model) -> None:
    kernels_for(model)
    nodes, weights = base_nodes(model)
    answer([Question(BOTH_ABOVE, (0, 1), (0.5, 0.5))], nodes, weights, np.array([len(nodes)]))
    low = draw_rows(nodes, np.random.default_rng(0))[:2]
    high = low.copy()
    high[0, 0] = scale_ends(nodes)[1]
    log_rows(nodes, weights, [0, len(nodes)], low, high)


def compile_in_parallel(model: Model) -> None:
    """It starts no process if the sampler is in the cache, or if there can be no cache. If that
    process fails, the kernels are simply compiled here when they are needed."""
    if not can_cache():
        return
    pending: list[Future] = []
    with off_the_clock(), ExitStack() as stack:

        def start(_: str) -> None:
            with suppress(Exception):
                executor = ProcessPoolExecutor(1)
                stack.callback(executor.shutdown, kill_workers=True)
                pending.append(executor.submit(_compile_kernels, model))

        with announce_compiling(start):
            compile_sweeps(model)
        for future in pending:
            future.exception()
