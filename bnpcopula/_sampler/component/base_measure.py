"""The base measure G0 over (family, theta, reflections, exponents).

With one family, theta has the paper's prior. With several, (1 + tau) / 2 has one beta density
for all of them, so that at any tau the families that reach it have equal prior odds. Each
column is reflected with probability 1/2. Each exponent is 1 with probability 1/2, else uniform.
Degrees of freedom are log-uniform; densities are taken with respect to that prior.

The paper's normal and gamma priors all but rule out some taus, and would overrule a hundred rows
there. `Model.flat_share` of such a prior is therefore uniform in tau.

The chain moves z = atanh(x), on which one step size suits every family and any strength. x is
Kendall's tau to within 1e-4: theta / (1 + |theta|) is interpolated linearly between knots of x.
The Jacobian is that of the interpolation itself, so a prior on theta is met exactly.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from ..._compiled.arrays import Floats, Records
from ..._compiled.jit import compact, entry, inline
from ..._compiled.pointers import Pointer, row_of
from ..._kernels.families.registry import FAMILIES, family_code
from ..._kernels.layout import DF, FAMILY, THETA, exponents_of, margin, pack, reflections_of
from ..model import LEAST_DF, Model, Transforms
from .prior import on_transformed_columns, prior_nodes

# Ranks put a few rows exactly on a diagonal. Their likelihood grows without bound as |tau| goes
# to 1, faster than a beta prior falls, so such priors stop here (|correlation| 0.9999988).
LARGEST_TAU = 0.999
_TAU_PRIOR = (2.0, 2.0)
_KNOTS = 2049
DF_RANGE = (LEAST_DF, 60.0)

# log density = constant + rising log(t - start) + falling log(end - t) + linear t + quadratic t^2,
# where t is x if on_tau, else theta. x lies between low and high. `flat` is added to the
# density of x, where |x| < LARGEST_TAU.
_PRIOR_FIELDS = "probability low high on_tau archimedean has_df least_df flat"
_DENSITY_FIELDS = "constant rising start falling end linear quadratic"
_PRIOR = np.dtype([(name, "f8") for name in f"{_PRIOR_FIELDS} {_DENSITY_FIELDS}".split()])


@inline
def df_at(level: Any, least: float) -> Any:
    """The quantile function of the degrees of freedom."""
    return least * (DF_RANGE[1] / least) ** level


def _squash(theta: Floats) -> Floats:
    return theta / (1 + np.abs(theta))


def _unsquash(y: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return y / (1 - np.abs(y))


@cache
def _knots(code: int, low: float, high: float) -> Floats:
    family = FAMILIES[code]
    with np.errstate(divide="ignore"):
        theta = np.clip(family._theta(np.linspace(low, high, _KNOTS)), *family._theta_range(2))
    return _squash(np.clip(theta, -1e15, 1e15))


def _distribution(kind: str, p: float, q: float, start: float, end: float) -> tuple[Any, tuple]:
    """A scipy distribution, and the same density as the ``_DENSITY_FIELDS``."""
    if kind == "normal":
        constant = -math.log(q * math.sqrt(2 * math.pi)) - (p / q) ** 2 / 2
        return stats.norm(p, q), (constant, 0, 0, 0, 0, p / q**2, -0.5 / q**2)
    if kind == "gamma":
        constant = p * math.log(q) - math.lgamma(p) + q * start
        return stats.gamma(p, start, 1 / q), (constant, p - 1, start, 0, 0, -q, 0)
    constant = -special.betaln(p, q) - (p + q - 1) * math.log(end - start)
    return stats.beta(p, q, start, end - start), (constant, p - 1, start, q - 1, end, 0, 0)


class BaseMeasure:
    """G0 for one model: tables for the chain, and draws from it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.codes = sorted(family_code(name) for name in model.families)
        self.priors = np.zeros(len(FAMILIES), _PRIOR)
        self.knots = np.zeros((len(FAMILIES), _KNOTS))
        self.flat_share = 0.0
        self._quantiles: dict[int, tuple[Any, float, float]] = {}
        for code in self.codes:
            self._add_family(code)
        mass = self.priors["probability"].sum()
        if not mass > 1e-6:
            raise ValueError(
                f"theta_prior={model.theta_prior} puts almost no mass on the values that family "
                f"{', '.join(model.families)} allows with {model.dim} columns. "
                "Move the prior into that range, or leave it as None."
            )
        self.priors["probability"] /= mass
        halvings = model.dim * (model.rotations + model.asymmetric * self.priors["archimedean"])
        self.priors["constant"] -= math.log(mass / (1 - self.flat_share)) + halvings * math.log(2)
        self.priors["flat"] *= 0.5**halvings
        self.n_uniforms = 2 + 2 * model.dim + bool(self.priors["has_df"].any())

    def _add_family(self, code: int) -> None:
        model, family, on_tau = self.model, FAMILIES[code], len(self.codes) > 1
        kind, *default = ("beta", *_TAU_PRIOR) if on_tau else family._prior
        p, q = model.theta_prior or default
        if q <= 0 or (p <= 0 and kind != "normal"):
            meaning = {
                "normal": "(mean, standard deviation) of a normal, the second positive",
                "gamma": "(shape, rate) of a gamma, both positive",
                "beta": "the two shapes of a beta, both positive",
            }[kind]
            raise ValueError(f"theta_prior must be {meaning}; got {model.theta_prior}.")
        low, high = family._tau_range(max(model.dim, 2))
        if kind == "beta":
            low, high = max(low, -LARGEST_TAU), min(high, LARGEST_TAU)
        if on_tau and model.rotations and model.dim == 2:
            low = 0.0  # reflections supply negative dependence, to every family alike
        self.knots[code] = _knots(code, low, high)
        support = (-1.0, 1.0) if on_tau else family._theta_range(2)
        distribution, density = _distribution(kind, p, q, *support)
        ends = (low, high) if on_tau else _unsquash(self.knots[code, [0, -1]])
        below, above = distribution.cdf(ends)
        self._quantiles[code] = distribution, below, above - below
        archimedean = family._generator_kernel is not None
        self.flat_share = 0.0 if kind == "beta" else model.flat_share
        flat = self.flat_share / (min(high, LARGEST_TAU) - max(low, -LARGEST_TAU))
        traits = (on_tau, archimedean, family._has_df, model.least_df)
        self.priors[code] = (above - below, low, high, *traits, flat, *density)

    def from_uniforms(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Components and their z, from rows of `n_uniforms` numbers in (0, 1)."""
        model, edges = self.model, np.cumsum(self.priors["probability"][self.codes])[:-1]
        codes = np.array(self.codes)[np.searchsorted(edges, uniforms[:, 0])]
        components, z = pack(codes, np.zeros(len(codes)), model.dim), np.empty(len(codes))
        for code, (distribution, below, mass) in self._quantiles.items():
            prior, knots, members = self.priors[code], self.knots[code], codes == code
            value = distribution.ppf(np.clip(below + mass * uniforms[members, 1], 1e-16, 1))
            taus = np.linspace(prior["low"], prior["high"], _KNOTS)
            x = value if prior["on_tau"] else np.interp(_squash(value.clip(max=1e15)), knots, taus)
            ends = np.clip([prior["low"], prior["high"]], -LARGEST_TAU, LARGEST_TAU)
            flat = ends[0] + (ends[1] - ends[0]) * uniforms[members, 1]
            x = np.where(uniforms[members, 0] < self.flat_share, flat, x)  # of one family only
            x = np.clip(x, prior["low"] + 1e-12, prior["high"] - 1e-12)
            components[members, THETA] = _unsquash(np.interp(x, taus, knots))
            z[members] = np.arctanh(x)
            if prior["has_df"]:
                components[members, DF] = df_at(uniforms[members, -1], prior["least_df"])
        for_reflections, for_exponents = np.split(uniforms[:, 2 : 2 + 2 * model.dim], 2, axis=1)
        if model.rotations:
            reflections_of(components)[:] = for_reflections < 0.5
        if model.asymmetric:
            free = self.priors["archimedean"][codes] > 0
            exponents_of(components)[free] = np.minimum(2 * for_exponents[free], 1.0)
        return components, z

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.from_uniforms(rng.random((count, self.n_uniforms)))

    def nodes(self) -> tuple[Floats, Floats]:
        """Weighted components that stand for G0 in integrals.

        Every node is a copula and the weights sum to 1, so the result is a copula exactly.
        """
        model = self.model
        shaped = model.rotations or model.asymmetric or self.priors["has_df"].any()
        if len(self.codes) == 1 and not shaped:
            # The trapezoid rule on normal scores reaches the tails that outlying rows rely on.
            scores = np.linspace(-5.5, 5.5, 256)
            uniforms = np.repeat(special.ndtr(scores)[:, None], self.n_uniforms, axis=1)
            weights = np.exp(-(scores**2) / 2)
            if self.flat_share:
                bulk, flat, share = uniforms.copy(), uniforms[::2].copy(), self.flat_share
                bulk[:, 0], flat[:, 0] = 1.0, 0.0
                uniforms = np.vstack([bulk, flat])
                weights = np.r_[(1 - share) * weights, 2 * share * weights[::2]]
        else:
            sobol = stats.qmc.Sobol(self.n_uniforms, scramble=True, seed=0)
            uniforms, weights = sobol.random(2048), np.ones(2048)
        return self.from_uniforms(uniforms)[0], weights / weights.sum()


@lru_cache(maxsize=32)
def base_measure(model: Model) -> BaseMeasure:
    return BaseMeasure(model)


@lru_cache(maxsize=32)
def base_nodes(model: Model, transforms: Transforms = ()) -> tuple[Floats, Floats]:
    """`BaseMeasure.nodes`, shared between callers: do not write to them."""
    if transforms:
        components, weights = base_nodes(model)
        return on_transformed_columns(components, transforms), weights
    if model.dim < 2:
        components, weights = base_nodes(model._replace(dim=2))
        return margin(components, range(model.dim)), weights
    nodes = base_measure(model).nodes()
    return prior_nodes(model, *nodes) if model.is_grouped else nodes


@compact
def place(priors: Records, knots: Floats, component: Pointer, z: float) -> float:
    """Set a component's theta from z; return the log density of G0 there, on the z scale."""
    code, x = int(component[FAMILY]), math.tanh(z)
    prior = priors[code]
    if not prior["low"] < x < prior["high"]:
        return -math.inf
    spacing = (prior["high"] - prior["low"]) / (_KNOTS - 1)
    position = (x - prior["low"]) / spacing
    cell = min(int(position), _KNOTS - 2)
    rise = knots[code, cell + 1] - knots[code, cell]
    y = knots[code, cell] + (position - cell) * rise
    component[THETA] = y / (1.0 - abs(y))
    value, jacobian = x, 1.0 - x * x
    if not prior["on_tau"]:
        value = component[THETA]
        jacobian *= rise / (spacing * (1.0 - abs(y)) * (1.0 - abs(y)))
    log_density = prior["constant"] + value * (prior["linear"] + value * prior["quadratic"])
    if prior["rising"]:
        log_density += prior["rising"] * math.log(value - prior["start"])
    if prior["falling"]:
        log_density += prior["falling"] * math.log(prior["end"] - value)
    log_density += math.log(jacobian)
    if prior["flat"] and abs(x) < LARGEST_TAU:
        return math.log(math.exp(log_density) + prior["flat"] * (1.0 - x * x))
    return log_density


@entry
def place_atoms(priors: Records, knots: Floats, components: Floats, atoms: Records) -> None:
    """`place` for each of ``components``, from the z of its record in ``atoms``."""
    for k in range(len(components)):
        atoms[k]["log_prior"] = place(priors, knots, row_of(components, k), atoms[k]["z"])
