"""Tables of components: from the draws, or given one fixed partition."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled.arrays import Floats, evenly
from ..._data.margins.joint import Margins
from ..._data.table.tables import Table
from ..._kernels.boxes.probability import canonical
from ..._kernels.families.registry import family_names
from ..._kernels.layout import DF, FAMILY, FULL, THETA, dim_of, exponents_of, margin, reflections_of
from ..._kernels.own_margins import rows_at
from ..._sampler.model import Cells, Model, Schedule
from ..._sampler.run import sample_posterior
from ..dependence.measures import component_tau
from ..draws import Draws, estimate
from .centres import has_named_levels, places
from .components import Aligned, kindred, likeliest_form, representative

_CONDITIONAL_RUN = Schedule(n_iter=3000, burn_in=1000, thin=4, n_chains=2)


def with_interval(name: str, values: Floats, point: float | None = None) -> dict[str, float]:
    """The interval is stretched to hold the point, which a few far draws can pull outside."""
    mean, low, high = estimate(values)
    point = mean if point is None else float(point)
    return {name: point, f"{name}_low": min(low, point), f"{name}_high": max(high, point)}


def _places(draws: Floats, margins: Margins, columns: Sequence[Any]) -> dict[str, float]:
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


def in_order(ordered: list[int], components: Floats) -> list[int]:
    """The columns that a reported copula covers: those with an order, if there are two."""
    return ordered if len(ordered) > 1 else list(range(dim_of(components)))


def without_dependence(line: dict[str, Any]) -> dict[str, Any]:
    """Tau and theta mean nothing for levels that have no order."""
    return line | {name: np.nan for name in line if name.startswith(("theta", "tau"))}


def _describe_mixed(draws: Floats, weights: Floats, model: Model, table: Table) -> dict[str, Any]:
    """For the rows of ``table``, which has levels or dates."""
    schema = table.schema
    columns = in_order(schema.ordered, draws)
    labels = [table.labels[j] for j in columns]
    line = describe_component(margin(draws, columns), weights, model, labels)
    line = line if len(schema.ordered) > 1 else without_dependence(line)
    return line | places(table.values, schema)


def _describe(
    draws: Floats, weights: Floats, model: Model, columns: Sequence[Any], margins: Margins
) -> dict[str, Any]:
    line = describe_component(draws, weights, model, columns)
    return line | _places(draws, margins, columns) if model.own_margins else line


def summary_of_draws(
    aligned: Aligned, model: Model, table: Table, margins: Margins
) -> pd.DataFrame:
    parts = zip(aligned.components.swapaxes(0, 1), aligned.weights.T, strict=True)
    lines = [_describe(draws, weights, model, table.labels, margins) for draws, weights in parts]
    return pd.DataFrame(lines).rename_axis("component")


def summary_given_partition(
    labels: Any,
    draws: Draws,
    model: Model,
    table: Table,
    margins: Margins,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Given the partition, each cluster is a single copula with prior G0."""
    codes, names = pd.factorize(labels, sort=True)
    sizes, single = np.bincount(codes), model._replace(discount=0.0, strength=0.0)
    order, lines = np.argsort(-sizes, kind="stable"), []
    a, b = draws.discount, draws.strength
    rows, (low, high) = margins.points(table.values), margins.boxes(table.values, table.censored)
    is_mixed = any(has_named_levels(c) or not c.is_number for c in table.schema.columns)
    for k in order:
        own = codes == k
        cells = Cells(low[own], high[own], False) if (low[own] < high[own]).any() else None
        with np.errstate(invalid="ignore"):  # a lone row has no leave-one-out density
            sample = sample_posterior(rows[own], single, _CONDITIONAL_RUN, rng, 1, cells=cells)
        mass, others = (
            rng.gamma(sizes[k] - a),
            rng.gamma(np.maximum(b + a + len(rows) - sizes[k], 0)),
        )
        weights = mass / np.maximum(mass + others, 1e-300)
        components = canonical(sample.components)
        if model.own_margins and is_mixed:
            line = _describe_mixed(components, weights, model, table.of_rows(own))
        else:
            line = _describe(components, weights, model, table.labels, margins)
        line["weight"] = float(np.mean((sizes[k] - a) / (b + len(rows))))
        lines.append(line)
    return pd.DataFrame(lines, index=pd.Index(names[order], name="component"))
