"""Do the default settings converge on every data set, with every family?"""

import warnings

from sklearn.exceptions import ConvergenceWarning

from bnpcopula import ArchimedeanPDMixture

from .common import ALL_OPTIONS, FAMILIES, load, show

SETS = "occupancy occupancy_ranks gaussian_single gaussian_mix wine wine_ranks loss rdj uranium"
SEEDS = 3


def run(options):
    models = {family: {"family": family} for family in (*FAMILIES, "gaussian", "all")}
    models["all options"] = ALL_OPTIONS
    lines = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for name in SETS.split():
            rows, line = load(options.data, name), {"data": name}
            for label, model in models.items():
                fits = (
                    ArchimedeanPDMixture(**model, n_jobs=-1, random_state=s) for s in range(SEEDS)
                )
                line[label] = max(fit.fit(rows).diagnostics()["r_hat"].max() for fit in fits)
            lines.append(line)
    show(f"The worst R-hat over {SEEDS} seeds; fit warns above 1.05", lines)
