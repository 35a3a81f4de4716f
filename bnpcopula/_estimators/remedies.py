"""What a warning of misfit calls the model, and the one change that it recommends.

``python -m benchmarks remedies`` follows each of them, and shows that it works.
"""

from __future__ import annotations

import math

from .._compiled.arrays import Floats
from .._kernels.registry import family_names
from .._sampler.model import Model

WHOLE_MATRIX = "Pass family='t', correlation='full'"
OWN_MARGINS = "Use BayesianCopulaMixture"
_CLEARLY_LOPSIDED = 1.0  # the gap between two opposite corners' counts, over the root of their sum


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


def for_tail(model: Model, counts: Floats, understated: bool) -> str:
    """``counts``: the pair's rows in the corners high-high, low-low, high-low and low-high."""
    together = counts[:2].sum() >= counts[2:].sum()
    first, second = counts[:2] if together else counts[2:]
    lopsided = abs(first - second) > _CLEARLY_LOPSIDED * math.sqrt(first + second)
    if not lopsided:
        family = "t" if understated else "frank"
    else:
        family = "clayton" if together and second > first else "gumbel"
    turned = lopsided and not together
    tried = family in model.families and (model.rotations or not turned)
    if model.own_margins or tried:
        return _more_flexible(model)
    if family == "t" and model.dim > 2:
        return WHOLE_MATRIX
    change = f"family={family!r}" + ", rotations=True" * bool(turned)
    if model.dim > 2 and (model.full or not together):
        return f"Fit these two columns alone, with {change}"
    return f"Pass {change}"
