"""Tables of components: from the draws, or given one fixed partition."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._compiled.arrays import Floats
from .._kernels.layout import FAMILY, THETA, exponents_of, reflections_of
from .._kernels.probability import canonical
from .._kernels.registry import family_names
from .._sampler.model import Model, Schedule
from .._sampler.run import sample_posterior
from .components import Aligned, likeliest_form, representative
from .dependence import component_tau
from .draws import Draws, estimate

_CONDITIONAL_RUN = Schedule(n_iter=3000, burn_in=1000, thin=4, n_chains=2)


def _describe(draws: Floats, weights: Floats, model: Model, columns: Sequence[Any]) -> dict:
    typical = representative(draws)
    line: dict[str, Any] = {"family": family_names()[int(typical[FAMILY])]}
    if len(model.families) > 1:
        line["family_probability"] = float(np.mean(draws[:, FAMILY] == typical[FAMILY]))
    thetas = draws[likeliest_form(draws), THETA]
    for name, values in (("weight", weights), ("theta", thetas), ("tau", component_tau(draws))):
        line[name], line[f"{name}_low"], line[f"{name}_high"] = estimate(values)
    line["theta"] = float(typical[THETA])
    if model.rotations:
        line["reflected"] = tuple(compress(columns, reflections_of(typical)))
    if model.asymmetric:
        line["exponents"] = tuple(exponents_of(typical).round(3).tolist())
    return line


def summary_of_draws(aligned: Aligned, model: Model, columns: Sequence[Any]) -> pd.DataFrame:
    parts = zip(aligned.components.swapaxes(0, 1), aligned.weights.T, strict=True)
    table = pd.DataFrame([_describe(draws, weights, model, columns) for draws, weights in parts])
    return table.rename_axis("component")


def summary_given_partition(
    labels: Any,
    rows: Floats,
    draws: Draws,
    model: Model,
    columns: Sequence[Any],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Given the partition, each cluster is a single copula with prior G0."""
    codes, names = pd.factorize(labels, sort=True)
    sizes, single = np.bincount(codes), model._replace(discount=0.0, strength=0.0)
    order, lines = np.argsort(-sizes, kind="stable"), []
    a, b = draws.discount, draws.strength
    for k in order:
        with np.errstate(invalid="ignore"):  # a lone row has no leave-one-out density
            sample = sample_posterior(rows[codes == k], single, _CONDITIONAL_RUN, rng, n_jobs=1)
        own, others = (
            rng.gamma(sizes[k] - a),
            rng.gamma(np.maximum(b + a + len(rows) - sizes[k], 0)),
        )
        weights = own / np.maximum(own + others, 1e-300)
        line = _describe(canonical(sample.components), weights, model, columns)
        line["weight"] = float(np.mean((sizes[k] - a) / (b + len(rows))))
        lines.append(line)
    return pd.DataFrame(lines, index=pd.Index(names[order], name="component"))
