"""What a warning of misfit calls the model, and the one change that it recommends.

``python -m benchmarks remedies`` follows each of them, and shows that it works.
"""

from __future__ import annotations

from ..._kernels.families.registry import family_names
from ..._sampler.model import Model

WHOLE_MATRIX = "Pass family='t', correlation='full'"
OWN_MARGINS = "Use BayesianCopulaMixture"


def family_of(model: Model) -> str:
    """As the user wrote it."""
    if len(model.families) == len(family_names()):
        return "family='all'"
    return f"family={model.families[0] if len(model.families) == 1 else list(model.families)!r}"


def _more_flexible(model: Model) -> str:
    if model.is_single_copula:
        return "Allow a mixture, with discount=None, strength=None"
    if model.own_margins and len(model.families) < len(family_names()):
        return "Pass family='all'"
    if model.dim > 2 and (model.full or model.own_margins):
        return "Fit BayesianCopulaMixture to these two columns alone"
    if model.own_margins:
        return "Use ArchimedeanPDMixture(family='all', rotations=True)"
    return OWN_MARGINS


def for_pair(model: Model) -> str:
    """Where the fit misses a pair's Kendall's tau."""
    if model.theta_prior:
        return "Pass a wider theta_prior"
    if model.dim > 2 and not (model.full or model.own_margins):
        return WHOLE_MATRIX
    return _more_flexible(model)


def for_tail(model: Model, opposed: bool) -> str:
    """``opposed``: one column of the pair tends to be high where the other is low."""
    every = len(model.families) == len(family_names())
    if model.own_margins or (every and model.rotations):
        return _more_flexible(model)
    change = "family='all'" + ", rotations=True" * (opposed or every)
    if model.dim > 2 and (model.full or opposed):
        return f"Fit these two columns alone, with {change}"
    return f"Pass {change}"
