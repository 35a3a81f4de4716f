"""Formats 1 to 3 saved the draws in the padded arrays of ``posterior_``."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._kernels.families.registry import family_code
from ..._kernels.layout import (
    FAMILY,
    FULL,
    correlations_of,
    locations_of,
    pack,
    scales_of,
    transforms_of,
)
from ..._posterior.draws import Draws
from ..._sampler.model import Model

_TRACES = ("n_components", "discount", "strength", "log_likelihood", "mean_tau")


def _flattened(arrays: dict[str, Any], model: Model) -> Draws:
    present = np.asarray(arrays["sizes"]) > 0
    components = pack(
        family_code(model.families[0]),
        arrays["thetas"][present],
        model.dim,
        arrays["reflections"][present] if model.rotations else 0.0,
        arrays["exponents"][present] if model.asymmetric else 1.0,
        arrays["dfs"][present] if "dfs" in arrays else np.inf,
        model.full,
    )
    if model.full:
        whole = arrays["correlations"][present]
        components[:, FULL] = ~np.isnan(whole[:, 0])
        correlations_of(components)[:] = np.nan_to_num(whole)
    if model.own_margins:
        locations_of(components)[:] = arrays["locations"][present]
        scales_of(components)[:] = arrays["scales"][present]
        for name, part in zip(("skews", "tails"), transforms_of(components), strict=True):
            part[:] = arrays[name][present] if name in arrays else 0.0
    for name in model.families[1:]:
        components[arrays["families"][present] == name, FAMILY] = family_code(name)
    return Draws(
        components,
        arrays["sizes"][present],
        arrays["weights"][present],
        np.r_[0, np.cumsum(arrays["n_components"])],
        arrays["discount"].ravel(),
        arrays["strength"].ravel(),
    )


def with_flat_draws(posterior: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Posterior` of format 3, with its draws in today's layout."""
    posterior, model = dict(posterior), dict(posterior["model"])
    arrays, transforms = posterior.pop("arrays"), model.pop("bends", ())
    draws = _flattened(arrays, Model(**model))._replace(transforms=transforms)
    traces = {name: arrays[name] for name in _TRACES}
    return posterior | {"model": model, "draws": draws.fields(), "traces": traces}
