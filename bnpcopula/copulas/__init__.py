"""Copulas as immutable objects: densities, distribution functions, samples and dependence."""

from .._kernels.families.registry import register as _register
from ._amh import AMH
from ._base import Copula
from ._clayton import Clayton
from ._derived import Khoudraji, Mixture, Rotated
from ._elliptical import Elliptical
from ._frank import Frank
from ._gaussian import Gaussian
from ._gumbel import Gumbel
from ._joe import Joe
from ._student import StudentT

_register(AMH, Clayton, Frank, Gumbel, Joe, Gaussian, StudentT)

__all__ = [
    "AMH",
    "Clayton",
    "Copula",
    "Elliptical",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Joe",
    "Khoudraji",
    "Mixture",
    "Rotated",
    "StudentT",
]
