"""The studies of Pan, Nieto-Barajas and Craiu, with their priors and run length."""

import matplotlib.pyplot as plt
import numpy as np
from joblib import Parallel, delayed
from scipy.stats import kendalltau

from bnpcopula import ArchimedeanPDMixture, plotting
from bnpcopula.copulas import AMH, Clayton, Frank, Gaussian, Gumbel, Joe, Mixture

from . import bsa, published
from .common import FAMILIES, STUDY_3_WEIGHTS, load, show, study_3

STUDY_1 = {
    "amh": Mixture([AMH(-0.8), AMH(0.8)]),
    "clayton": Mixture([Clayton(-0.5), Clayton(10)]),
    "frank": Mixture([Frank(-5), Frank(5)]),
    "gumbel": Mixture([Gumbel(5), Gumbel(10)]),
    "joe": Mixture([Joe(2), Joe(10)]),
}
STUDY_2 = {
    "gaussian_single": Gaussian(0.7),
    "gaussian_mix": Mixture([Gaussian(-0.7), Gaussian(0.7)]),
}
STUDY_3 = ((1, 5, 15), (2, 5, 10), (2, 7, 15))
BSA_PIECES = (10, 20)


def fit(rows, family, **options):
    run = {"n_iter": 15_000, "burn_in": 5_000, "thin": 5, "n_chains": 2, "random_state": 0}
    model = {"likelihood": "pseudo", "theta_prior": published.THETA_PRIORS[family]}
    return ArchimedeanPDMixture(family, **model, **run, **options).fit(rows)


def fit_families(rows):
    fits = Parallel(n_jobs=-1, prefer="threads")(delayed(fit)(rows, family) for family in FAMILIES)
    return dict(zip(FAMILIES, fits, strict=True))


def rival_line(name, rows, fits, theirs):
    """BSA, with two numbers of pieces, on the rows that our kernels were fitted to."""
    best = max(fits, key=lambda family: fits[family].lpml_)
    line = {"data": name, "rows": len(rows), "our best kernel": f"{fits[best].lpml_:.1f}, {best}"}
    rivals = Parallel(n_jobs=-1, prefer="threads")(delayed(bsa.fit)(rows, k) for k in BSA_PIECES)
    for count, rival in zip(BSA_PIECES, rivals, strict=True):
        line[f"{count} pieces"] = f"{rival.lpml:.1f} ± {rival.lpml_error:.1f}"
    return line | {"larger R-hat": max(r.r_hat for r in rivals), "published": f"[{theirs}]"}


def beside(ours, theirs, digits=1):
    """Ours, then the published figure in brackets."""
    return {
        name: f"{value:.{digits}f} [{other}]"
        for (name, value), other in zip(ours.items(), theirs, strict=True)
    }


def lpmls(fits):
    return {family: model.lpml_ for family, model in fits.items()}


def interval(estimate):
    return "{:.3f} ({:.3f}, {:.3f})".format(*estimate)


def components(table, most=3):
    parts = [
        f"{c.weight:.2f} at {c.theta:.2f} ({c.theta_low:.2f}, {c.theta_high:.2f})"
        for c in table.itertuples()
    ]
    return "; ".join(parts[:most]) + (f"; {len(parts) - most} more" if len(parts) > most else "")


def component_line(name, model, key):
    return {
        "data": name,
        "from the draws": components(model.summary(), most=5),
        "given the SALSO partition": components(model.summary(model.partition())),
        "published": published.COMPONENTS[key],
    }


def figure(n_rows, n_columns):
    return plt.subplots(
        n_rows,
        n_columns,
        figsize=(3.6 * n_columns, 2.8 * n_rows),
        squeeze=False,
        layout="constrained",
    )


def plot_truth(copula, ax):
    ticks = np.linspace(0.005, 0.995, 90)
    density = copula.pdf(np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)).reshape(90, 90)
    levels = np.linspace(0, np.quantile(density, 0.99), 13).round(2)
    plt.colorbar(ax.contourf(ticks, ticks, density, levels, extend="max", cmap="Blues"), ax=ax)


def save_densities(truths, fits, path):
    canvas, grid = figure(len(truths), 1 + len(FAMILIES))
    for axes, (name, truth) in zip(grid, truths.items(), strict=True):
        plot_truth(truth, axes[0])
        axes[0].set_title(f"{name}: truth")
        for ax, family in zip(axes[1:], FAMILIES, strict=True):
            plotting.plot_density(fits[name][family], show_data=False, ax=ax)
            ax.set_title(f"{family} fit")
    canvas.savefig(path, dpi=80)
    plt.close(canvas)


def save_posteriors(cases, path):
    """`cases` maps a title to a fit and its true thetas."""
    canvas, grid = figure(len(cases), 4)
    for axes, (title, (model, thetas)) in zip(grid, cases.items(), strict=True):
        plotting.plot_n_components(model, ax=axes[0]).set_title(title)
        plotting.plot_theta(model, ax=axes[1])
        for theta in thetas:
            axes[1].axvline(theta, color="black", linestyle=":")
        plotting.plot_density(model, ax=axes[2])
        plotting.plot_trace(model, "strength", ax=axes[3])
    canvas.savefig(path, dpi=80)
    plt.close(canvas)


def study_one(output):
    """Returns its lines of the table on BSA."""
    rivals = []
    for n, theirs in published.STUDY_1_LPML.items():
        samples = {name: truth.sample(n, random_state=0) for name, truth in STUDY_1.items()}
        fits = {name: fit_families(rows) for name, rows in samples.items()}
        lines = [{"data": name, **beside(lpmls(fits[name]), theirs[name][:5])} for name in STUDY_1]
        show(f"Study 1: LPML, {n} rows", lines)
        rivals += [rival_line(name, samples[name], fits[name], theirs[name][5]) for name in STUDY_1]
    lines = []
    for name, truth in STUDY_1.items():
        taus = {"true": truth.kendall_tau(), "empirical": kendalltau(*samples[name].T)[0]}
        taus |= {family: model.kendall_tau().mean for family, model in fits[name].items()}
        lines.append({"data": name, **beside(taus, published.STUDY_1_TAU[name], 2)})
    show("Study 1: Kendall's tau, 500 rows", lines)
    thetas = {name: [part.theta for part in truth.components] for name, truth in STUDY_1.items()}
    lines = [
        component_line(f"{name} {tuple(thetas[name])}", fits[name][name], name) for name in STUDY_1
    ]
    show("Study 1: components, 500 rows, as weight at theta (95% interval)", lines)
    save_densities(STUDY_1, fits, output / "study_1_densities.png")
    save_posteriors(
        {name: (fits[name][name], thetas[name]) for name in STUDY_1},
        output / "study_1_posteriors.png",
    )
    return rivals


def kernel_table(name, fits):
    lines = [
        {
            "kernel": kernel,
            "LPML": f"{model.lpml_:.1f} [{lpml}]",
            "tau": interval(model.kendall_tau()),
            "published tau": tau,
        }
        for (kernel, model), (lpml, tau) in zip(
            fits.items(), published.BY_KERNEL[name], strict=True
        )
    ]
    show(f"LPML and Kendall's tau: {name}", lines)


def study_two(folder, output):
    fits = {}
    for name in STUDY_2:
        rows = load(folder, name)
        fits[name] = {
            **fit_families(rows),
            "one Gaussian": fit(rows, "gaussian", discount=0, strength=0),
        }
        kernel_table(name, fits[name])
    save_densities(STUDY_2, fits, output / "study_2_densities.png")


def study_three(output):
    fits, lines = {thetas: fit(study_3(thetas)[0], "clayton", n_jobs=-1) for thetas in STUDY_3}, []
    for thetas, model in fits.items():
        truth = Mixture([Clayton(theta) for theta in thetas], STUDY_3_WEIGHTS).kendall_tau()
        true, fitted = published.STUDY_3_TAU[thetas]
        lines.append(
            {
                "thetas": thetas,
                "true tau": f"{truth:.3f} [{true}]",
                "tau": interval(model.kendall_tau()),
                "published tau": fitted,
            }
        )
    show("Study 3: Kendall's tau", lines)
    show(
        "Study 3: components",
        [component_line(thetas, model, thetas) for thetas, model in fits.items()],
    )
    save_posteriors(
        {str(thetas): (model, thetas) for thetas, model in fits.items()},
        output / "study_3_posteriors.png",
    )


def real_data(folder, output):
    lines = []
    for name, drawn, tabled in (
        ("occupancy", ("frank", "gumbel"), ("frank", "gumbel")),
        ("wine", ("clayton", "frank", "gumbel"), ("gumbel",)),
    ):
        fits = fit_families(load(folder, f"{name}_ranks"))
        kernel_table(name, fits)
        lines += [
            component_line(f"{name}, {family}", fits[family], (name, family)) for family in tabled
        ]
        save_posteriors({family: (fits[family], ()) for family in drawn}, output / f"{name}.png")
    show("Occupancy and wine: components", lines)


def rival_on_occupancy(folder):
    rows = load(folder, "occupancy_ranks")
    return rival_line("occupancy", rows, fit_families(rows), published.BSA_ON_OCCUPANCY)


def run(options):
    options.output.mkdir(parents=True, exist_ok=True)
    rivals = study_one(options.output)
    study_two(options.data, options.output)
    study_three(options.output)
    real_data(options.data, options.output)
    show("After BSA: LPML", [*rivals, rival_on_occupancy(options.data)])
    print(f"\nFigures are in {options.output}")
