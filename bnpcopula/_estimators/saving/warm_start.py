"""Keep a fit's chains, so that a further fit to the same rows can carry them on."""

from __future__ import annotations

import copy
import pickle
from typing import Any

import joblib

from ..._compiled.sources import source_digest
from ..._data.exceptions import warn
from ..._sampler.run import Run

_MOST_IDLE_CELLS = 200_000  # without warm_start, the chains of a larger table are let go


def fingerprint(*parts: Any) -> str:
    return str(joblib.hash(parts))


def held(run: Run, key: str, warm_start: bool) -> dict[str, Any]:
    small = run.task.rows.size <= _MOST_IDLE_CELLS
    return {"key": key, "run": run if warm_start or small else None}


def packed(chains: dict[str, Any], warm_start: bool) -> dict[str, Any]:
    """For saving. Chains are as private as the sampler, so only this very code may unpack them."""
    run = chains["run"]
    if isinstance(run, Run):
        run = (source_digest(Run.__module__), pickle.dumps(run)) if warm_start else None
    return chains | {"run": run}


def resumed(chains: dict[str, Any] | None, key: str) -> Run | None:
    """A copy of the held run, so that a fit that fails leaves it whole. None starts afresh."""
    if chains is None or chains["key"] != key:
        return None
    run = chains["run"]
    if isinstance(run, Run):
        return copy.deepcopy(run)
    if run is not None and run[0] == source_digest(Run.__module__):
        return pickle.loads(run[1])
    warn(
        "The chains of the last fit were not kept, so this one starts afresh. Set warm_start=True "
        "before the first fit, and carry on a saved model with the release that saved it.",
        UserWarning,
    )
    return None
