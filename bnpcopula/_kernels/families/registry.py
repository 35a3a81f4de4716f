"""The known families.

A family's code in a component is its place in this list. Saved models hold those codes, so a
new family goes at the end.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._compiled.arrays import Floats
from ..layout import FAMILY, THETA
from .family import Formulas

FAMILIES: list[type[Formulas]] = []


def register(*families: type[Formulas]) -> None:
    FAMILIES.extend(families)


def family_names() -> list[str]:
    return [family._name for family in FAMILIES]


def family_code(name: object) -> int:
    """The code of a family's name, in any letter case."""
    if not isinstance(name, str) or name.lower() not in family_names():
        valid = ", ".join(map(repr, family_names()))
        raise ValueError(f"Unknown family {name!r}. Choose from {valid}.")
    return family_names().index(name.lower())


def by_family(components: Floats) -> Iterator[tuple[type[Formulas], NDArray[np.bool_]]]:
    """Each family that occurs, with the mask of its components."""
    for code, family in enumerate(FAMILIES):
        members = components[:, FAMILY] == code
        if members.any():
            yield family, members


def are_elliptical(components: Floats) -> NDArray[np.bool_]:
    return np.array([f._is_elliptical for f in FAMILIES])[components[:, FAMILY].astype(np.intp)]


def kernel_tau(components: Floats) -> Floats:
    """Kendall's tau of each family at its theta, before reflections and exponents."""
    tau = np.empty(len(components))
    for family, members in by_family(components):
        tau[members] = family._tau(components[members, THETA])
    return tau
