"""Uniform numbers a block at a time. One call of the generator a row would not vectorise."""

from __future__ import annotations

import numpy as np

from .jit import apart
from .pointers import Pointer, bits_to_float, float_to_bits

_STRIDE, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
_ONE = np.float64(1.0).view(np.uint64)


@apart
def fill_uniform(out: Pointer, size: int, rng: np.random.Generator) -> None:
    """Strictly inside (0, 1): a run of SplitMix64, from a state that ``rng`` picks."""
    start = float_to_bits(1.0 + rng.random()) * _FIRST
    for i in range(size):
        bits = start + np.uint64(i) * _STRIDE
        bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
        bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
        bits ^= bits >> np.uint64(31)
        out[i] = bits_to_float((bits >> np.uint64(12)) | _ONE) - (1.0 - 2.0**-53)
