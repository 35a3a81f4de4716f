"""Time and memory on many rows, with default settings, beside pyvinecopulib's point estimate."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pyvinecopulib as pv

from bnpcopula import ArchimedeanPDMixture
from bnpcopula.copulas import Frank, Mixture

from .common import show, timed

TRUTHS = {
    2: Mixture([Frank(8), Frank(-5)], [0.7, 0.3]),
    5: Mixture([Frank(8, 5), Frank(2, 5)], [0.7, 0.3]),
}
CASES = [
    *((n, 2, raw) for raw in (False, True) for n in (100_000, 1_000_000)),
    *((n, 5, False) for n in (10_000, 100_000)),
]


def measure(n, dim, raw):
    rows = TRUTHS[dim].sample(n, random_state=0)
    rows = -100 * np.log1p(-rows) if raw else rows
    model = ArchimedeanPDMixture(n_jobs=2, random_state=0)
    model.fit(rows[:300])  # load the compiled code
    line = {"rows": n, "columns": dim, "data": "raw" if raw else "uniform"}
    line |= {"fit, s": timed(model.fit, rows)[0], "sweeps": model.n_iter_}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    line["peak, GB"] = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    line["worst R-hat"] = model.diagnostics()["r_hat"].max()
    found = zip(model.weights_, model.thetas_, strict=True)
    line["components"] = " + ".join(f"{w:.3f} Frank({theta:.2f})" for w, theta in found)
    return line


def peer(n):
    rows = np.asfortranarray(TRUTHS[2].sample(n, random_state=0))
    controls = pv.FitControlsBicop(family_set=pv.families.parametric, num_threads=2)
    return timed(pv.Bicop.from_data, rows, controls=controls)[0]


def run(options, cases=CASES):
    lines = []
    for case in cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # so that the peak is its own
            lines.append(fresh.submit(measure, *case).result())
    # Afterwards, since a child process inherits its parent's peak.
    peers = {n: peer(n) for n in {n for n, dim, _ in cases if dim == 2}}
    for line in lines:
        line["peer, s"] = peers[line["rows"]] if line["columns"] == 2 else np.nan
        line["ratio"] = line["fit, s"] / line["peer, s"]
    show("Four chains on two cores", lines, digits=3)
