"""What all Metropolis-Hastings moves share: a random step, and its tuning."""

from __future__ import annotations

import math

import numpy as np

from .._compiled.arrays import Record, record_type
from .._compiled.jit import inline

MAX_COMPONENTS = 5000
TUNING = record_type("frequency step", "tried accepted")


@inline
def below(rng: np.random.Generator, count: int) -> int:
    """A uniform integer from 0 to count - 1."""
    return int(rng.random() * count)


@inline
def jump(rng: np.random.Generator) -> float:
    """A symmetric step that avoids zero, and so wastes fewer evaluations than a normal one."""
    u = 2.0 * rng.random() - 1.0
    return u + (0.5 if u > 0 else -0.5)


@inline
def tally(
    move: Record, accepted: bool, adapting: bool, aim: float = 0.3, largest: float = 50.0
) -> None:
    """Count a proposal. In burn-in, and only then, steer its step toward this acceptance rate."""
    move["tried"] += 1
    move["accepted"] += accepted
    if adapting:
        gain = 2.0 / math.sqrt(move["tried"] + 20.0)
        move["step"] = min(move["step"] * (1.0 + gain * (accepted - aim)), largest)
