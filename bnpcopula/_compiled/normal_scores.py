"""The normal quantile and tail on vectors, where scipy's would be most of a density's cost."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.special import erfcx, ndtri

from .jit import entry, inline, internal
from .vector_math import log, smaller

# Wichura's (1988) rational approximations, from the highest power down.
_CENTRE_TOP = (
    *(2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987),
    *(13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
)
_CENTRE_BOTTOM = (
    *(5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597),
    *(5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)
_TAIL_TOP = (
    *(0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684),
    *(3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
)
_TAIL_BOTTOM = (
    *(1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008),
    *(0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)
_TAIL_END = 6.6  # the second approximation holds a little beyond this score


def chebyshev_series(values: NDArray[np.float64], axis: int = 0) -> NDArray[np.float64]:
    """The coefficients of the polynomial that has these values at `chebyshev.chebpts1`."""
    series = dct(np.flip(values, axis), axis=axis) / values.shape[axis]
    series.swapaxes(0, axis)[0] /= 2
    return series


def _mills_series() -> tuple[tuple[float, ...], ...]:
    """(4 + z) P(Z > z) exp(z^2 / 2) in powers of (z - 4) / (z + 4), in three groups of eight."""
    v = chebyshev.chebpts1(24)
    series = chebyshev_series(4 / (1 - v) * erfcx(8**0.5 * (1 + v) / (1 - v)))
    return tuple(map(tuple, chebyshev.cheb2poly(series)[::-1].reshape(3, 8).tolist()))


_MILLS_HIGH, _MILLS_MIDDLE, _MILLS_LOW = _mills_series()


@inline
def _polynomial(c: tuple[float, ...], x: float) -> float:
    square = x * x
    high, low = (c[0] * x + c[1]) * square + c[2] * x + c[3], (c[4] * x + c[5]) * square
    return high * (square * square) + low + (c[6] * x + c[7])


@inline
def scaled_normal_tail(z: float) -> float:
    """P(Z > |z|) exp(z^2 / 2)."""
    inverse = 1.0 / (abs(z) + 4.0)
    v = 1.0 - 8.0 * inverse
    fourth = (v * v) * (v * v)
    high = _polynomial(_MILLS_HIGH, v) * (fourth * fourth) + _polynomial(_MILLS_MIDDLE, v)
    return (high * (fourth * fourth) + _polynomial(_MILLS_LOW, v)) * inverse


@inline
def log_normal_tail(z: float) -> float:
    """log P(Z > |z|)."""
    return log(scaled_normal_tail(z)) - 0.5 * z * z


@inline
def normal_score(u: float) -> float:
    """The normal quantile, for u at least 2e-11 from either end."""
    offset = u - 0.5
    x, y = 0.180625 - offset * offset, math.sqrt(-log(smaller(u, 1.0 - u))) - 1.6
    centre = offset * _polynomial(_CENTRE_TOP, x), _polynomial(_CENTRE_BOTTOM, x)
    tail = math.copysign(_polynomial(_TAIL_TOP, y), offset), _polynomial(_TAIL_BOTTOM, y)
    return (centre[0] if x > 0 else tail[0]) / (centre[1] if x > 0 else tail[1])


@internal
def far_normal_score(log_u: float) -> float:
    """The normal quantile from log u, for u below 1e-9, by Newton's method."""
    z = math.sqrt(-2.0 * log_u - math.log(-4.0 * math.pi * log_u))
    for _ in range(3):
        tail = scaled_normal_tail(z)
        z += (math.log(tail) - 0.5 * z * z - log_u) * tail * math.sqrt(2.0 * math.pi)
    return -z


@entry
def _fill_scores(u: NDArray[np.float64], out: NDArray[np.float64]) -> int:
    n_beyond = 0
    for i in range(len(u)):
        out[i] = normal_score(u[i])
        n_beyond += not abs(out[i]) < _TAIL_END
    return n_beyond


def normal_scores(u: NDArray[np.float64], out: NDArray[np.float64]) -> None:
    """``out[:] = ndtri(u)``, for writable arrays in C order."""
    if _fill_scores(u.reshape(-1), out.reshape(-1)):
        beyond = ~(np.abs(out) < _TAIL_END)
        out[beyond] = ndtri(u[beyond])
