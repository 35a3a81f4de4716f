"""From the estimator's parameters to a checked model and schedule."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.arguments import check_choice, check_integer, is_integer, is_number
from .._data.margins.ranks import TIES
from .._kernels.families.registry import FAMILIES, family_code, family_names
from .._sampler.mixing.pitman_yor import USUAL_PENALTY
from .._sampler.model import LEAST_DF, LEAST_DF_WITH_MARGINS, USUAL_THIN, Model, Schedule

FLAT_SHARE = 0.05  # of the default prior on theta
MAX_CHAINS = 10_000  # and jobs, each of which is a thread
MAX_DRAWS = 2_000_000
MAX_DRAW_CELLS = 20_000_000  # draws x columns


def _families(family: Any) -> tuple[str, ...]:
    if isinstance(family, str) and family.lower() == "all":
        return tuple(family_names())
    names = list(family) if isinstance(family, list | tuple | set | np.ndarray) else [family]
    try:
        codes = {family_code(name) for name in names or [family]}
    except ValueError as error:
        raise ValueError(f"{error} family may also be a list of these, or 'all'.") from None
    return tuple(family_names()[code] for code in sorted(codes))


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def _pair(name: str, value: Any, meaning: str, positive: bool = True) -> tuple[float, float]:
    is_pair = isinstance(value, list | tuple | np.ndarray) and len(value) == 2
    if not (is_pair and all(is_number(x) and (x > 0 or not positive) for x in value)):
        kind = "positive numbers" if positive else "numbers"
        raise ValueError(f"{name} must be two {kind}, {meaning}; got {value!r}.")
    return float(value[0]), float(value[1])


def _discount_and_strength(discount: Any, strength: Any) -> tuple[float | None, float | None]:
    if discount is not None and not (is_number(discount) and 0 <= discount < 1):
        raise ValueError(f"discount must be in [0, 1), or None to learn it; got {discount!r}.")
    bound = -1 if discount is None else -discount
    valid = is_number(strength) and (strength > bound or strength == discount == 0)
    if strength is not None and not valid:
        raise ValueError(
            f"strength must be above minus the discount ({bound + 0.0:g}), or None to learn it; "
            f"got {strength!r}. discount=0 with strength=0 fits a single copula."
        )
    return (
        None if discount is None else float(discount),
        None if strength is None else float(strength),
    )


def _penalty(parameters: Mapping[str, Any]) -> float:
    value = parameters["component_penalty"]
    if isinstance(value, str) and value == "auto":  # either of these says how many are wanted
        return USUAL_PENALTY * (parameters["discount"] is None and parameters["strength"] is None)
    if not (is_number(value) and value >= 0):
        raise ValueError(
            f"component_penalty must be 'auto', or a number such as {USUAL_PENALTY}; 0 turns it "
            f"off. Got {value!r}."
        )
    return float(value)


def checked_model(parameters: Mapping[str, Any], dim: int, own_margins: bool = False) -> Model:
    """With ``own_margins``, reflections and whole correlation matrices are always on."""
    if own_margins:
        options = {"rotations": True, "asymmetric": False, "correlation": "full"}
        parameters = {**parameters, **options, "theta_prior": None}
    theta_prior, families = parameters["theta_prior"], _families(parameters["family"])
    if theta_prior is not None:
        theta_prior = _pair("theta_prior", theta_prior, "or None for the default", positive=False)
    full = check_choice("correlation", parameters["correlation"], ("equal", "full")) == "full"
    elliptical = any(FAMILIES[family_code(name)]._generator_kernel is None for name in families)
    if full and not (elliptical or own_margins):
        raise ValueError(
            "correlation='full' applies to the families 'gaussian' and 't', but family is "
            f"{parameters['family']!r}. Add one of them, or leave correlation as 'equal'."
        )
    return Model(
        dim,
        families,
        check_flag("rotations", parameters["rotations"]),
        check_flag("asymmetric", parameters["asymmetric"]),
        *_discount_and_strength(parameters["discount"], parameters["strength"]),
        _pair("discount_prior", parameters["discount_prior"], "the shapes of a beta"),
        _pair("strength_prior", parameters["strength_prior"], "the shape and rate of a gamma"),
        theta_prior,
        full=full and elliptical and dim > 2,
        own_margins=own_margins,
        least_df=LEAST_DF_WITH_MARGINS if own_margins else LEAST_DF,
        penalty=_penalty(parameters) if own_margins else 0.0,
        flat_share=FLAT_SHARE if theta_prior is None else 0.0,
    )


def checked_schedule(parameters: Mapping[str, Any], model: Model) -> Schedule:
    n_iter = parameters["n_iter"]
    n_chains = check_integer("n_chains", parameters["n_chains"], 1, MAX_CHAINS)
    burn_in, thin = (
        None if parameters[name] is None else check_integer(name, parameters[name], least)
        for name, least in (("burn_in", 0), ("thin", 1))
    )
    tol, max_time = parameters["tol"], parameters["max_time"]
    if not (is_number(tol) and tol > 0):
        raise ValueError(f"tol must be a positive number, such as 0.1; got {tol!r}.")
    if max_time is not None and not (is_number(max_time) and max_time > 0):
        raise ValueError(
            f"max_time must be a positive number of seconds, or None; got {max_time!r}."
        )
    check_flag("warm_start", parameters["warm_start"])
    if isinstance(n_iter, str) and n_iter == "auto":
        return Schedule(None, burn_in, thin, n_chains, tol, max_time)
    if not is_integer(n_iter) or n_iter < 1:
        raise ValueError(f"n_iter must be an integer, 1 or more, or 'auto'; got {n_iter!r}.")
    burn_in, thin = n_iter // 3 if burn_in is None else burn_in, thin or USUAL_THIN
    if burn_in >= n_iter:
        raise ValueError(
            f"burn_in ({burn_in}) must be less than n_iter ({n_iter}), which includes it. "
            "Raise n_iter, or leave burn_in as None to burn a third."
        )
    draws = n_chains * -((burn_in - n_iter) // thin)
    limit = min(MAX_DRAWS, MAX_DRAW_CELLS // (model.dim**2 // 4 if model.full else model.dim))
    if draws > limit:
        raise ValueError(
            f"These settings would store {draws:,} draws; with {model.dim} columns the limit is "
            f"{limit:,}. Raise thin, or lower n_iter or n_chains."
        )
    return Schedule(int(n_iter), int(burn_in), thin, n_chains, tol, max_time)


def checked_ties(ties: Any, specs: list[Any]) -> str:
    if check_choice("ties", ties, TIES) == "random" and "uniform" in specs:
        raise ValueError("ties='random' breaks ties by ranking. Pass margins='rank' with it.")
    return ties


def check_execution(n_jobs: Any, verbose: Any) -> None:
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        check_integer("n_jobs", n_jobs, 1, MAX_CHAINS)
    if not isinstance(verbose, bool | np.bool_):
        check_integer("verbose", verbose, 0)
