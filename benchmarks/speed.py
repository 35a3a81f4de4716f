"""Speed, as ratios measured side by side in one run."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pyvinecopulib as pv
from statsmodels.distributions.copula import api as sm
from threadpoolctl import threadpool_limits

from bnpcopula import ArchimedeanPDMixture, copulas
from bnpcopula._sampler.convergence import ess_bulk
from bnpcopula.copulas import Clayton, Frank, Gumbel, Mixture

from . import baseline
from .common import FAMILIES, exp_seconds, load, show, study_3, timed

PAPER_RUN = {"n_iter": 15_000, "burn_in": 5_000, "thin": 5}
PAPER_PRIORS = dict.fromkeys(FAMILIES, (4, 1)) | {"amh": (1, 1), "frank": (0, 4)}


def sweeps(folder):
    rows, lines = load(folder, "occupancy_ranks"), []
    for family in FAMILIES:
        model = ArchimedeanPDMixture(family, n_chains=1, random_state=0, **PAPER_RUN).fit(rows)
        # A shared machine changes speed, so the two are interleaved and each keeps its best.
        seconds, yardstick = np.min(
            [(timed(model.fit, rows)[0], exp_seconds()) for _ in range(15)], axis=0
        )
        each = seconds / len(rows) / PAPER_RUN["n_iter"]
        lines.append(
            {
                "family": family,
                "seconds": seconds,
                "ns a row a sweep": each * 1e9,
                "exp, ns": yardstick * 1e9,
                "exp calls": each / yardstick,
            }
        )
    show("A whole fit: occupancy, one chain, 15,000 sweeps", lines)


def effective_samples(folder):
    occupancy, wine = load(folder, "occupancy_ranks"), load(folder, "wine_ranks")
    cases = [
        (name, rows, family)
        for name, rows in (("occupancy", occupancy), ("wine", wine))
        for family in FAMILIES
    ]
    run = {**PAPER_RUN, "thin": 1}  # thinning would cap the faster mixer's count
    lines = []
    for name, rows, family in [*cases, ("study 3", study_3()[0], "clayton")]:
        rows, code, rng = (
            np.array(rows, order="C"),
            FAMILIES.index(family),
            np.random.default_rng(0),
        )
        baseline.chain(code, rows, 10, 5, 1, rng)
        ArchimedeanPDMixture(family, n_iter=10).fit(rows)
        rates = {"baseline": [], "bnpcopula": []}
        for seed in range(3):
            seconds, draws = timed(baseline.chain, code, rows, *run.values(), rng)
            traces = baseline.traces(family, rows, *draws)
            rates["baseline"].append([ess_bulk(trace[None]) / seconds for trace in traces.values()])
            prior = PAPER_PRIORS[family]  # the baseline's
            model = ArchimedeanPDMixture(
                family, theta_prior=prior, n_chains=1, random_state=seed, **run
            )
            seconds = timed(model.fit, rows)[0]
            rates["bnpcopula"].append(model.diagnostics().loc[list(traces), "ess_bulk"] / seconds)
        worst = {sampler: np.mean(values, axis=0).min() for sampler, values in rates.items()}
        lines.append(
            {
                "data": name,
                "family": family,
                **worst,
                "ratio": worst["bnpcopula"] / worst["baseline"],
            }
        )
    show("Effective samples a second, worst quantity", lines, digits=1)


def log_densities():
    rows = np.random.default_rng(0).uniform(1e-6, 1 - 1e-6, (1_000_000, 2))
    by_column = np.asfortranarray(rows)
    cases = [
        (copulas.Clayton(3), sm.ClaytonCopula(3)),
        (copulas.Frank(5), sm.FrankCopula(5)),
        (copulas.Gumbel(2.5), sm.GumbelCopula(2.5)),
        (copulas.Joe(2.5), None),
        (copulas.Gaussian(0.6), sm.GaussianCopula(0.6)),
    ]
    lines = []
    for ours, theirs in cases:
        name = type(ours).__name__.lower()
        vine = pv.Bicop(getattr(pv.BicopFamily, name), parameters=np.array([[ours.theta]]))
        calls = [
            (ours.logpdf, rows),
            (vine.pdf, by_column),
            *([(theirs.logpdf, rows)] if theirs else []),
        ]
        with threadpool_limits(1):
            best = np.min([[timed(*call)[0] for call in calls] for _ in range(9)], axis=0)
        ratios = {
            "times pyvinecopulib": best[1] / best[0],
            "times statsmodels": best[2] / best[0] if theirs else np.nan,
        }
        lines.append({"family": name, "ms": best[0] * 1e3, **ratios})
    show("logpdf of a million pairs, one thread", lines, digits=1)


def two_cores(folder):
    rows = load(folder, "wine_ranks")
    models = [
        ArchimedeanPDMixture("gumbel", n_chains=2, n_jobs=k, random_state=0, **PAPER_RUN)
        for k in (1, 2)
    ]
    one, two = np.min([[timed(model.fit, rows)[0] for model in models] for _ in range(7)], axis=0)
    show(
        "Two chains: wine, Gumbel, 15,000 sweeps",
        [{"one core, s": one, "two cores, s": two, "ratio": one / two}],
    )


def start_up(estimators=("ArchimedeanPDMixture", "BayesianCopulaMixture")):
    lines = []
    for name in estimators:
        first_fit = (
            "import bnpcopula; rows = bnpcopula.copulas.Frank(5).sample(285, 0) * 100;"
            f"bnpcopula.{name}(random_state=0).fit(rows)"
        )
        with tempfile.TemporaryDirectory() as cache:
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            cold, warm = (
                timed(
                    subprocess.run, [sys.executable, "-c", first_fit], env=environment, check=True
                )[0]
                for _ in range(2)
            )
        lines.append(
            {"estimator": name, "empty cache": cold, "with a cache": warm, "compiling": cold - warm}
        )
    show(
        "Seconds for a new process to import and make a default fit of 285 raw pairs",
        lines,
        digits=1,
    )


def raw_pairs():
    cases = {
        "Frank(5)": ("frank", Frank(5)),
        "Gumbel(2)": ("gumbel", Gumbel(2)),
        "Clayton(4)": ("clayton", Clayton(4)),
        "0.7 Frank(8) + 0.3 Frank(-5)": ("frank", Mixture([Frank(8), Frank(-5)], [0.7, 0.3])),
    }
    lines = []
    for name, (family, copula) in cases.items():
        seconds, least = [], np.inf
        for seed in range(4):  # the first warms up
            rows = -np.log1p(-copula.sample(1000, seed)) * 100
            fits = [
                timed(ArchimedeanPDMixture(family, likelihood=each, random_state=seed).fit, rows)
                for each in ("pseudo", "rank")
            ]
            seconds.append([fit[0] for fit in fits])
            least = min(least, fits[1][1].diagnostics()[["ess_bulk", "ess_tail"]].min().min())
        pseudo, rank = np.mean(seconds[1:], axis=0)
        lines.append(
            {
                "truth": name,
                "pseudo, s": pseudo,
                "rank, s": rank,
                "ratio": rank / pseudo,
                "least ESS": least,
            }
        )
    show("A default fit of 1,000 raw pairs, mean of three samples", lines)


def run(options):
    sweeps(options.data)
    raw_pairs()
    log_densities()
    two_cores(options.data)
    start_up()
    effective_samples(options.data)
