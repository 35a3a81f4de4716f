"""Bayesian nonparametric mixtures of copulas."""

import importlib
from types import ModuleType

from . import copulas, datasets
from ._data.columns.column import Column
from ._data.exceptions import AssumptionWarning
from ._estimators.archimedean import ArchimedeanPDMixture
from ._estimators.copula_mixture import BayesianCopulaMixture
from ._estimators.imputer import CopulaImputer
from ._estimators.saving.upgrades import keep_resolving as _keep_resolving
from ._posterior.draws import Estimate
from .copulas._base import TailDependence
from .model_selection import FullSample, compare_models, lpml_scorer
from .preprocessing import PseudoObservations

__version__ = "0.4.0"

_keep_resolving(f"{__name__}._mixture", ArchimedeanPDMixture=ArchimedeanPDMixture)
_keep_resolving(f"{__name__}._assumptions", AssumptionWarning=AssumptionWarning)

__all__ = [
    "ArchimedeanPDMixture",
    "AssumptionWarning",
    "BayesianCopulaMixture",
    "Column",
    "CopulaImputer",
    "Estimate",
    "FullSample",
    "PseudoObservations",
    "TailDependence",
    "compare_models",
    "copulas",
    "datasets",
    "lpml_scorer",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plotting":  # on demand, because it imports matplotlib
        return importlib.import_module(".plotting", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
