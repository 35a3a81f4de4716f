"""What mixed families, rotations, the Gaussian kernel and asymmetry gain."""

import itertools

import numpy as np
import pyvinecopulib as pv
from scipy.stats import kendalltau
from sklearn.model_selection import KFold

from bnpcopula import ArchimedeanPDMixture, PseudoObservations
from bnpcopula.copulas import Clayton, Gumbel
from bnpcopula.datasets import make_copula_mixture

from .common import ALL_OPTIONS, load, show, timed


def fit(rows, **options):
    return ArchimedeanPDMixture(n_jobs=-1, random_state=0, **options).fit(rows)


def gaussian_data(folder):
    kernels = {
        "one Gaussian copula": {"family": "gaussian", "discount": 0, "strength": 0},
        **{family: {"family": family} for family in ("frank", "gaussian", "all")},
    }
    names = ("gaussian_single", "gaussian_mix")
    lines = [
        {"kernel": kernel, **{name: fit(load(folder, name), **options).lpml_ for name in names}}
        for kernel, options in kernels.items()
    ]
    show("LPML on the Gaussian samples", lines, digits=1)


def two_families():
    lines = []
    for seed in range(10):
        rows, _ = make_copula_mixture(
            3000, [Clayton.from_tau(0.7), Gumbel.from_tau(0.7)], random_state=seed
        )
        table = fit(rows, family="all").summary()
        found = sorted(table.itertuples(), key=lambda line: line.family)
        text = [
            f"{c.family} (P {c.family_probability:.2f}, weight {c.weight:.2f}, tau {c.tau:.2f})"
            for c in found
        ]
        lines.append({"sample": seed, "components": "; ".join(text)})
    show("Clayton and Gumbel at tau 0.7, 3,000 rows", lines)


def wine_pairs(folder):
    wine = load(folder, "wine")
    models = {"all options": ALL_OPTIONS, "Frank, asymmetric": {"asymmetric": True}}
    fits, lines = {name: fit(wine, **options) for name, options in models.items()}, []
    for pair in itertools.combinations(wine.columns, 2):
        fitted = {name: model.kendall_tau(pair).mean for name, model in fits.items()}
        lines.append(
            {
                "pair": ", ".join(pair),
                "empirical": kendalltau(*wine[list(pair)].T.values)[0],
                **fitted,
            }
        )
    show("Kendall's tau of the wine pairs", lines, digits=3)
    lines = []
    for n_chains, n_jobs in ((1, 1), (4, 1), (4, 2)):
        model = ArchimedeanPDMixture(
            **ALL_OPTIONS, n_iter=3000, n_chains=n_chains, n_jobs=n_jobs, random_state=0
        )
        lines.append(
            {
                "chains": n_chains,
                "cores": n_jobs,
                "seconds": min(timed(model.fit, wine)[0] for _ in range(2)),
            }
        )
    show("3,000 sweeps a chain of the wine data, all options", lines, digits=1)


def held_out(folder):
    vines = {
        "Gaussian vine": [pv.BicopFamily.gaussian],
        "parametric vine": pv.parametric,
        "TLL vine": [pv.BicopFamily.tll],
    }
    lines = []
    for name in ("loss", "occupancy", "rdj", "wine", "uranium"):
        rows = PseudoObservations("random", random_state=0).fit_transform(load(folder, name))
        scores = {model: np.empty(len(rows)) for model in (*vines, "bnpcopula")}
        for train, test in KFold(5, shuffle=True, random_state=0).split(rows):
            for model, families in vines.items():
                controls = pv.FitControlsVinecop(family_set=families, selection_criterion="bic")
                vine = pv.Vinecop.from_data(np.asfortranarray(rows[train]), controls=controls)
                scores[model][test] = np.log(vine.pdf(np.asfortranarray(rows[test])))
            scores["bnpcopula"][test] = fit(rows[train], **ALL_OPTIONS).score_samples(rows[test])
        gaps = scores["bnpcopula"] - scores["parametric vine"]
        means = {model: values.mean() for model, values in scores.items()}
        lines.append(
            {
                "set": name,
                **means,
                "minus parametric": gaps.mean(),
                "its s.e.": gaps.std() / len(gaps) ** 0.5,
            }
        )
    show("Held-out log density a row, five folds, all options", lines, digits=3)


def run(options):
    gaussian_data(options.data)
    two_families()
    wine_pairs(options.data)
    held_out(options.data)
