"""Data, timing and tables for the benchmarks."""

import math
import time

import numba
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from bnpcopula.copulas import Clayton
from bnpcopula.datasets import make_copula_mixture

FAMILIES = ("amh", "clayton", "frank", "gumbel", "joe")
WINE_COLUMNS = ["fixed acidity", "citric acid", "density"]
ALL_OPTIONS = {"family": "all", "rotations": True, "asymmetric": True}
STUDY_3_WEIGHTS = (0.2, 0.3, 0.5)


def load(folder, name):
    path = folder / f"{name}.csv"
    if not path.exists():
        raise SystemExit(
            f"{path} is missing. Pass --data FOLDER; docs/performance.md lists the files."
        )
    frame = pd.read_csv(path)
    return frame[WINE_COLUMNS] if name == "wine" else frame


def study_3(thetas=(1, 5, 15), n=1000, seed=0):
    components = [Clayton(theta, dim=4) for theta in thetas]
    return make_copula_mixture(n, components, STUDY_3_WEIGHTS, random_state=seed)


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - began, result


def in_parallel(function, cases):
    """One call for each tuple of arguments. Not for anything that is timed."""
    return Parallel(-1)(delayed(function)(*case) for case in cases)


@numba.njit
def _exp_loop(values, out, repeats):
    for _ in range(repeats):
        for i in range(len(values)):
            out[i] = math.exp(values[i])


def exp_seconds():
    """The yardstick: one scalar math.exp in a numba loop."""
    values, out = np.linspace(-3, 3, 1000), np.empty(1000)
    _exp_loop(values, out, 1)
    return timed(_exp_loop, values, out, 20_000)[0] / 2e7


def show(title, table, digits=2):
    """Print a table as Markdown."""
    table = pd.DataFrame(table).round(digits)
    if not isinstance(table.index, pd.RangeIndex):
        table = table.reset_index()
    lines = [table.columns, ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    print(f"\n### {title}\n")
    print("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), flush=True)
