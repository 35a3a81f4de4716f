"""Do the default settings converge on every data set, under every option?"""

import warnings

from bnpcopula import ArchimedeanPDMixture, BayesianCopulaMixture

from .common import ALL_OPTIONS, load, show
from .flexibility import returns

SETS = "occupancy occupancy_ranks gaussian_single gaussian_mix wine wine_ranks loss rdj uranium"
MODELS = {
    "Frank": ArchimedeanPDMixture(),
    "all options": ArchimedeanPDMixture(**ALL_OPTIONS),
    "whole matrices": ArchimedeanPDMixture("all", rotations=True, correlation="full"),
    "own margins": BayesianCopulaMixture(),
}


def worst(model, rows):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.set_params(n_jobs=-1, random_state=0).fit(rows)
    return f"{model.diagnostics()['r_hat'].max():.3f} ({model.n_iter_:,})"


def run(options):
    tables = {name: load(options.data, name) for name in SETS.split()} | {"Pricing": returns()[0]}
    lines = [
        {"data": name} | {label: worst(model, rows) for label, model in MODELS.items()}
        for name, rows in tables.items()
    ]
    show("The worst R-hat, and the sweeps that a chain made; fit warns above 1.05", lines)
