"""Tables of components: from the draws, or given one fixed partition."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Flags, Floats, evenly
from ..._data.margins.joint import Margins
from ..._kernels.boxes.probability import canonical
from ..._kernels.families.registry import family_names
from ..._kernels.layout import DF, FAMILY, FULL, THETA, exponents_of, reflections_of
from ..._kernels.own_margins import rows_at
from ..._sampler.model import Cells, Model, Schedule
from ..._sampler.run import sample_posterior
from ..dependence.measures import component_tau
from ..draws import estimate
from ..fit import Fit
from .centres import centres_and_spreads, has_named_levels
from .components import Aligned, kindred, likeliest_form, representative

_CONDITIONAL_RUN = Schedule(n_iter=3000, burn_in=1000, thin=4, n_chains=2)


def with_interval(name: str, values: Floats, point: float | None = None) -> dict[str, float]:
    """The interval is stretched to hold the point, which a few far draws can pull outside."""
    mean, low, high = estimate(values)
    point = mean if point is None else float(point)
    return {name: point, f"{name}_low": min(low, point), f"{name}_high": max(high, point)}


def _centres_of_draws(draws: Floats, margins: Margins, columns: Sequence[Any]) -> dict[str, float]:
    """Each column's median, and half the length of its central 68%, in the data's units."""
    draws = draws[evenly(len(draws), 400)]
    levels = rows_at(draws, np.array([-1.0, 0.0, 1.0])[:, None, None])
    low, centre, high = margins.quantiles(levels).mean(axis=1)
    parts = {"centre": centre, "spread": (high - low) / 2}
    return {f"{name}_{c}": part[j] for j, c in enumerate(columns) for name, part in parts.items()}


def describe_component(
    draws: Floats, weights: Floats, model: Model, columns: Sequence[Any]
) -> dict[str, Any]:
    typical, kept = representative(draws), kindred(draws)
    own = kept[likeliest_form(kept)]
    line: dict[str, Any] = {"family": family_names()[int(typical[FAMILY])]}
    if len(model.families) > 1:
        line["family_probability"] = float(np.mean(draws[:, FAMILY] == typical[FAMILY]))
    line |= with_interval("weight", weights)
    line |= with_interval("theta", own[:, THETA], typical[THETA])
    # A whole matrix has a signed mean tau, and the other forms an unsigned one: they do not mix.
    line |= with_interval("tau", component_tau(kept[kept[:, FULL] == typical[FULL]]))
    if np.isfinite(typical[DF]):
        line |= with_interval("df", own[:, DF], typical[DF])
    if model.rotations:
        line["reflected"] = tuple(compress(columns, reflections_of(typical)))
    if model.asymmetric:
        line["exponents"] = tuple(exponents_of(typical).round(3).tolist())
    return line


def without_copula(weights: Floats, weight: float | None = None) -> dict[str, Any]:
    """Of a cluster with fewer than two numeric columns."""
    unknown = np.full(1, np.nan)
    line = {"family": "none"} | with_interval("weight", weights, weight)
    return line | with_interval("theta", unknown) | with_interval("tau", unknown)


def without_dependence(line: dict[str, Any]) -> dict[str, Any]:
    """Tau and theta mean nothing for levels that have no order."""
    return line | {name: np.nan for name in line if name.startswith(("theta", "tau"))}


def summary_of_draws(
    aligned: Aligned, model: Model, columns: Sequence[Any], margins: Margins
) -> pd.DataFrame:
    lines = []
    for draws, weights in zip(aligned.components.swapaxes(0, 1), aligned.weights.T, strict=True):
        line = describe_component(draws, weights, model, columns)
        lines.append(
            line | _centres_of_draws(draws, margins, columns) if model.own_margins else line
        )
    return pd.DataFrame(lines).rename_axis("component")


def _single_copula(fit: Fit, own: Flags, rng: np.random.Generator) -> tuple[Floats, Model]:
    """Draws of one component, for the numeric columns of these rows."""
    table, numbers = fit.table.of_rows(own), fit.numbers
    rows, box = fit.rows[own], fit.margins.boxes(table.values, table.censored)
    rows, low, high = (np.ascontiguousarray(each[:, numbers]) for each in (rows, *box))
    full = fit.model.full and len(numbers) > 2
    model = fit.model._replace(dim=len(numbers), full=full, discount=0.0, strength=0.0)
    cells = Cells(low, high, False) if (low < high).any() else None
    with np.errstate(invalid="ignore"):  # a lone row has no leave-one-out density
        sample = sample_posterior(rows, model, _CONDITIONAL_RUN, rng, 1, cells=cells)
    return canonical(sample.components), model


def summary_given_partition(labels: Any, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    """Given the partition, each cluster is a single copula with prior G0."""
    codes, names = pd.factorize(labels, sort=True)
    sizes, table, n = np.bincount(codes), fit.table, len(codes)
    order, lines = np.argsort(-sizes, kind="stable"), []
    a, b = fit.draws.discount, fit.draws.strength
    is_mixed = fit.categories is not None or any(
        has_named_levels(column) or not column.is_number for column in table.schema.columns
    )
    columns = [table.labels[j] for j in fit.numbers]
    for k in order:
        sampled = _single_copula(fit, codes == k, rng) if len(columns) > 1 else None
        mass, others = rng.gamma(sizes[k] - a), rng.gamma(np.maximum(b + a + n - sizes[k], 0))
        weights = mass / np.maximum(mass + others, 1e-300)
        line = without_copula(weights)
        if sampled:
            line = describe_component(sampled[0], weights, sampled[1], columns)
        if fit.model.own_margins and sampled and not is_mixed:
            line |= _centres_of_draws(sampled[0], fit.margins, columns)
        elif fit.model.own_margins:
            line |= centres_and_spreads(table.values[codes == k], table.schema)
        lines.append(line | {"weight": float(np.mean((sizes[k] - a) / (b + n)))})
    return pd.DataFrame(lines, index=pd.Index(names[order], name="component"))
