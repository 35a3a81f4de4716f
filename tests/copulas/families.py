"""Members of every registered family, so that registering one enrols it in the tests."""

from bnpcopula._kernels.families.registry import FAMILIES

ARCHIMEDEAN = [family for family in FAMILIES if not family._is_elliptical]


def member(family, share, dim=2):
    """The one at this share of the family's greatest tau or, if negative, of its least."""
    low, high = family._tau_range(dim)
    return family.from_tau(share * (high if share > 0 else -low), dim)


def members(share, dim=2, families=FAMILIES):
    """Of each family that reaches a tau of that sign."""
    return [member(f, share, dim) for f in families if share > 0 or f._tau_range(dim)[0] < 0]
