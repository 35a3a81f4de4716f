"""Bring what earlier releases saved up to date: their states, and the modules that they name."""

from __future__ import annotations

import importlib.util
import math
import sys
from types import ModuleType
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ..._compiled.arrays import Floats
from ..._data.margins import ranks
from ..._data.margins.joint import Margins
from ..._data.margins.margin import Uniform
from ..._data.margins.ranked import Ranked
from ..._kernels.layout import dim_of, pack, width
from ..._sampler.convergence import QUANTITIES, r_hat
from ...copulas._fitted import PredictiveCopula
from . import old_margins  # noqa: F401  (saved models find its margin by kind)
from .old_categories import plain_schema, with_user_columns
from .old_clusters import with_cluster_positions
from .old_columns import old_schema, was_discrete, with_described_columns
from .old_draws import with_flat_draws


def keep_resolving(module: str, **names: Any) -> None:
    """Let a saved object find these names in a module that no longer has them, or is gone."""
    vars(sys.modules.setdefault(module, ModuleType(module))).update(names)


def _with_room_for_transforms(saved: Floats) -> Floats:
    """Components of format 2 lacked the last two sections before the correlations."""
    dim = dim_of(saved)
    return np.insert(saved, [width(dim) - 2 * dim] * (2 * dim), 0.0, axis=-1)


def _copula_of_format_2(components: Floats, weights: Floats, tail_level: float) -> PredictiveCopula:
    return PredictiveCopula(_with_room_for_transforms(components), weights, tail_level)


keep_resolving(PredictiveCopula.__module__, FittedCopula=_copula_of_format_2)
if importlib.util.find_spec("sklearn.utils._bunch") is None:  # format 1 names it
    keep_resolving("sklearn.utils._bunch", Bunch=Bunch)


def _components_of_format_1(old: Any, dim: int) -> Any:
    """Its rows were family, theta, the reflections, and the exponents."""
    flat = old.reshape(-1, 2 + 2 * dim)
    new = pack(flat[:, 0], flat[:, 1], dim, flat[:, 2 : 2 + dim], flat[:, 2 + dim :])
    return new[:, : -2 * dim].reshape(*old.shape[:-1], -1)  # format 2 had no transforms


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    if "n_iter" in state:  # a mixture, not the transformer
        state |= {"correlation": "equal", "likelihood": "auto"}
    if "posterior_" not in state:
        return state
    state |= {"likelihood_": "pseudo", "n_iter_": state["n_iter"]}
    model, aligned = state.pop("_model_fields"), state.pop("_aligned_fields")
    values, learned = state.pop("_rows"), state.pop("_margin_fields")
    margins = Margins((Uniform(),) * model["dim"])
    if learned:  # it kept the ranks, which lead back to the values exactly
        ordered = learned["ordered"]
        columns = tuple(Ranked(o, float(o[0]), float(o[-1]), was_discrete(o)) for o in ordered)
        margins = Margins(columns, None if learned["ordered_keys"] is None else learned)
        values = ranks.from_uniform(ordered, values, [column.discrete for column in columns])
    components = _components_of_format_1(aligned["components"], model["dim"])
    state["_fitted_posterior"] = {
        "model": model,
        "table": {"values": values, "labels": state["_columns"]},
        "margins": margins.fields(),
        "arrays": dict(state.pop("posterior_")),
        "aligned": {**aligned, "components": components},
        "label_draws": state.pop("_label_draws"),
        "log_cpo": state["log_cpo_"],
        "lpml_error": state["lpml_mcse_"],
        "acceptance": state["acceptance_rates_"],
        "seed": state.pop("_seed"),
    }
    return state


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Parameters and attributes that it lacked get the values that keep its answers."""
    if "n_iter" in state:  # a mixture
        state |= {"tol": 0.1, "max_time": None, "warm_start": False}
    if "n_iter" in state and "margins" not in state:  # a BayesianCopulaMixture
        state |= {"n_clusters": None, "component_penalty": 0.0}
        state |= {"component_penalty_": 0.0} if "_fitted_posterior" in state else {}
    state["columns"] = None
    if "_margin_fields" in state:  # a fitted PseudoObservations
        state["_described"] = old_schema(state["_margin_fields"]["ordered"].T, state["_columns"])
    if "_fitted_posterior" in state:
        posterior = state["_fitted_posterior"] = with_described_columns(state["_fitted_posterior"])
        # Its release warned from this R-hat on.
        traces = (posterior["arrays"][name] for name in QUANTITIES)
        state["converged_"] = not any(r_hat(trace) > 1.05 for trace in traces)
        components = _with_room_for_transforms(posterior["aligned"]["components"])
        posterior["aligned"] = posterior["aligned"] | {"components": components}
    return state


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    if "keep_empty_features" in state:  # a CopulaImputer
        state["missing_values"] = math.nan
    if "_described" in state:  # a fitted transformer
        state["_described"] = plain_schema(state["_described"])
    if "_fitted_posterior" in state:
        posterior = state["_fitted_posterior"] | {"refines": False}  # keeps its predictions
        posterior.pop("pipeline_names", None)
        posterior.pop("pair_misfit", None)
        state["_fitted_posterior"] = with_cluster_positions(
            with_user_columns(with_flat_draws(posterior))
        )
    return state


UPGRADES = [_from_format_1, _from_format_2, _from_format_3]  # the k-th turns format k into the next
