"""Bayesian nonparametric mixtures of Archimedean copulas."""

import importlib
from types import ModuleType

from . import copulas, datasets
from ._assumptions import AssumptionWarning
from ._mixture import ArchimedeanPDMixture
from .model_selection import FullSample, compare_models, lpml_scorer
from .preprocessing import PseudoObservations

__version__ = "0.1.0"

__all__ = [
    "ArchimedeanPDMixture",
    "AssumptionWarning",
    "FullSample",
    "PseudoObservations",
    "compare_models",
    "copulas",
    "datasets",
    "lpml_scorer",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plotting":  # on demand, because it imports matplotlib
        return importlib.import_module(".plotting", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
