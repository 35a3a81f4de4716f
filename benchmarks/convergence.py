"""Do the default settings converge on every data set?"""

import warnings

from bnpcopula import ArchimedeanPDMixture

from .common import ALL_OPTIONS, load, show

SETS = "occupancy occupancy_ranks gaussian_single gaussian_mix wine wine_ranks loss rdj uranium"
MODELS = {"frank": {}, "all options": ALL_OPTIONS}


def worst(rows, options, n_jobs=-1):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ArchimedeanPDMixture(**options, n_jobs=n_jobs, random_state=0).fit(rows)
    return f"{model.diagnostics()['r_hat'].max():.3f} ({model.n_iter_:,})"


def run(options):
    lines = [
        {"data": name} | {label: worst(load(options.data, name), o) for label, o in MODELS.items()}
        for name in SETS.split()
    ]
    show("The worst R-hat, and the sweeps that a chain made; fit warns above 1.05", lines)
