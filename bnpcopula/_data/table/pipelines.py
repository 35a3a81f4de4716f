"""Names for warnings, where an earlier step of a Pipeline has dropped them."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Any

from sklearn.pipeline import Pipeline


def _earlier_steps() -> list[Any]:
    """The steps before the last, of the Pipelines that are now fitting their last step.

    scikit-learn tells a step nothing of the others, so they are found on the call stack.
    """
    frame: Any = sys._getframe()
    steps: list[Any] = []
    while frame := frame.f_back:
        if frame.f_globals.get("__name__") != Pipeline.__module__:
            continue
        pipeline = frame.f_locals.get("self")
        if not isinstance(pipeline, Pipeline) or frame.f_code.co_name not in ("fit", "fit_predict"):
            break
        steps[:0] = [step for _, step in pipeline.steps[:-1] if step not in (None, "passthrough")]
    return steps


def known_names(labels: list[Any]) -> list[Any]:
    """During ``fit``: the labels, or if they are only positions, what a Pipeline calls them."""
    steps = _earlier_steps() if labels == list(range(len(labels))) else []
    if steps and hasattr(steps[0], "feature_names_in_"):
        with suppress(AttributeError, ValueError):
            names = None
            for step in steps:
                names = step.get_feature_names_out(names)
            if names is not None and len(names) == len(labels):
                return list(map(str, names))
    return labels
