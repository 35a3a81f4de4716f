"""Time and memory from ten thousand to a million rows, with default settings."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from bnpcopula import ArchimedeanPDMixture
from bnpcopula.copulas import Frank
from bnpcopula.datasets import make_copula_mixture

from .common import show, timed


def measure(n):
    rows, _ = make_copula_mixture(n, [Frank(8), Frank(-5)], [0.7, 0.3], random_state=0)
    ArchimedeanPDMixture(n_iter=3000).fit(rows[:100]).partition()  # load the compiled code
    model = ArchimedeanPDMixture(n_jobs=2, random_state=0)
    line = {"rows": n, "fit, s": timed(model.fit, rows)[0]}
    line["score_samples, s"] = timed(model.score_samples, rows)[0]
    line["predict, s"] = timed(model.predict, rows)[0]
    line["partition, s"] = timed(model.partition)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    line["peak, GB"] = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    line["worst R-hat"] = model.diagnostics()["r_hat"].max()
    found = zip(model.weights_, model.thetas_, strict=True)
    line["components"] = " + ".join(f"{w:.3f} Frank({theta:.2f})" for w, theta in found)
    return line


def run(options):
    lines = []
    for n in (10_000, 100_000, 1_000_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # so that the peak is its own
            lines.append(fresh.submit(measure, n).result())
    show("0.7 Frank(8) + 0.3 Frank(-5), four chains on two cores", lines)
