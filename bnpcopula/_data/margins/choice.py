"""From the ``margins`` parameter to each column's `Margin`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import stats

from ..._compiled.arrays import Floats
from ..columns.inference import infer_support
from ..table.labels import one_for_each
from . import laws, parametric, parametric_fit, pareto
from .margin import Margin
from .parametric import Parametric
from .ranked import Ranked
from .redrawn import redrawn

WORDS = ("auto", "rank", "uniform", "pareto")
_DISTRIBUTIONS = stats.rv_continuous | stats.rv_discrete
# scipy's newer classes: the older distribution, and its parameters from an instance.
_NEWER: dict[str, tuple[str, Any]] = {
    "Normal": ("norm", lambda law: (law.mean(), law.standard_deviation())),
    "Uniform": ("uniform", lambda law: (law.a, law.b - law.a)),
    "Logistic": ("logistic", lambda law: (0.0, 1.0)),
    "Binomial": ("binom", lambda law: (law.n, law.p)),
}


class Law(NamedTuple):
    """A distribution of `scipy.stats`."""

    name: str
    parameters: tuple[float, ...] | None  # shapes, loc and scale; None if they are to be fitted


Spec: TypeAlias = str | Law


def _older(choice: Any) -> Any:
    """The same distribution in scipy's older form: a class is to be fitted, an instance known."""
    for newer, (older, parameters) in _NEWER.items():
        kind = getattr(stats, newer, ())
        if choice is kind:
            return getattr(stats, older)
        if isinstance(choice, kind):
            return getattr(stats, older)(*parameters(choice))
    return choice


def law_of(choice: Any) -> Law | None:
    """None unless scipy has this distribution by name, with one valid number a parameter."""
    choice = _older(choice)
    law: Any = getattr(choice, "dist", choice)
    name = str(getattr(law, "name", ""))
    if not isinstance(law, _DISTRIBUTIONS) or type(getattr(stats, name, None)) is not type(law):
        return None
    if law is choice:
        return Law(name, None)
    names = laws.parameter_names(law)
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, choice.args, strict=False)) | choice.kwds
    if any(np.ndim(given[each]) for each in names) or np.isnan(choice.support()).any():
        return None
    return Law(name, tuple(float(given[each]) for each in names))


def _spec(choice: Any, for_column: str = "") -> Spec:
    if isinstance(choice, str) and choice in WORDS:
        return choice
    law = law_of(choice)
    if law is None:
        raise ValueError(
            f"margins must be one of {', '.join(map(repr, WORDS))}, a distribution of scipy.stats "
            "such as stats.genextreme or stats.norm(0, 1) with valid parameters, or a list or dict "
            f"of these by column; got {choice!r}{for_column}."
        )
    if law.name in parametric_fit.TOO_SLOW and law.parameters is None:
        raise ValueError(
            f"margins holds stats.{law.name}{for_column}, whose density scipy computes too slowly. "
            "Use 'pareto', which also has heavy tails."
        )
    unknown = law.parameters is None and law.name not in parametric_fit.DISCRETE_STARTS
    if unknown and laws.is_discrete(_older(choice)):
        raise ValueError(
            f"margins holds stats.{law.name}{for_column}, but of the discrete distributions only "
            f"{', '.join(parametric_fit.DISCRETE_STARTS)} can be fitted. Give its parameters, "
            f"as in stats.{law.name}({_older(choice).shapes}), or use 'rank'."
        )
    return law


def margin_specs(margins: Any, labels: list[Any]) -> list[Spec]:
    """One of `WORDS` or a `Law` for each column. Those that a dict leaves out are ranked."""
    if not isinstance(margins, Mapping | list | tuple):
        return [_spec(margins)] * len(labels)
    chosen = one_for_each("margins", margins, labels, "rank")
    return [_spec(m, f" for column {label!r}") for m, label in zip(chosen, labels, strict=True)]


def exact_values(values: Floats, censored: Any) -> Floats:
    """Those that are neither missing nor censored."""
    return values[~np.isnan(values) & (True if censored is None else censored == 0)]


def check_margin(spec: Spec, values: Floats, censored: Any, label: Any) -> None:
    """Refuse a column that its distribution cannot hold."""
    if not isinstance(spec, Law):
        return
    law, exact = getattr(stats, spec.name), exact_values(values, censored)
    if spec.parameters is not None:
        low, high = law.support(*spec.parameters)
    elif laws.is_discrete(law):
        low, high = law.a, law.b
    else:
        low, high = -np.inf, np.inf
    impossible = (exact < low) | (exact > high)
    if laws.is_discrete(law):
        impossible |= exact != np.round(exact)
    elif impossible.any():  # rounding may have carried a value just past an end
        half = infer_support(values, censored).step / 2
        impossible &= (exact <= low - half) | (exact >= high + half)
    if spec.name == laws.CIRCULAR and not parametric.circle_window(
        exact, (spec.parameters or [1])[-1]
    ):
        raise ValueError(
            f"Column {label!r} spans more than one turn of the circle, so stats.vonmises cannot "
            "hold it. Give its angles in radians, from -pi to pi."
        )
    if impossible.any():
        raise ValueError(
            f"Column {label!r} holds {exact[impossible][0]:g}, which its margin, "
            f"stats.{spec.name}, cannot take. Choose another distribution, or 'pareto'."
        )
    if spec.parameters is None and len(np.unique(exact)) < len(laws.parameter_names(law)):
        raise ValueError(
            f"Column {label!r} has too few distinct values to fit stats.{spec.name}. Use 'rank'."
        )


def clear_gap(margin: Parametric, values: Floats) -> float:
    """The largest gap between the margin's cdf and the column's; 0 if chance could explain it.

    They are compared between neighbouring values, so that rounding is no misfit.
    """
    distinct, counts = np.unique(values, return_counts=True)
    cuts = distinct[:-1] / 2 + distinct[1:] / 2
    gap = np.abs(margin.top(cuts) - np.cumsum(counts)[:-1] / len(values)).max(initial=0.0)
    # Kolmogorov's 0.1% point, which is lower once parameters are fitted.
    limit = max((1.95 if len(margin.parameters) == 1 else 1.5) / np.sqrt(len(values)), 0.04)
    return float(gap * (gap > limit))


def fitted_margin(
    spec: Spec, ranked: Ranked, values: Floats, censored: Any, label: Any, rng: np.random.Generator
) -> Margin:
    """The margin of one column, with draws of whatever is unknown about it."""
    if spec == "pareto":
        return pareto.tailed(ranked, values, censored, rng)
    if not isinstance(spec, Law):
        return redrawn(ranked, rng)
    check_margin(spec, values, censored, label)
    exact = exact_values(values, censored)
    margin: Any = parametric.recorded(spec.name, spec.parameters, exact, ranked.support)
    if spec.parameters is None:
        margin = parametric_fit.fitted(margin, values, censored, rng)
    if margin is None:
        raise ValueError(
            f"stats.{spec.name} could not be fitted to column {label!r}. "
            "Use 'pareto', which assumes only the tails."
        )
    return margin
