"""One Markov chain: the loop around its compiled sweeps, whichever moves those make."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._compiled.arrays import Floats, Record, Records
from .._compiled.memory import give_back
from .._kernels.layout import width
from .latent.state import LATENT_MOVES, Latents, with_fresh_room
from .mixing.pitman_yor import MIXING_MOVES
from .model import Model
from .recorder import ATOMS, Segment, blank_recorder
from .steps import MAX_COMPONENTS

_SECONDS_A_CALL = 0.05  # Python sees Ctrl-C only between compiled calls
_RECORDED_NUMBERS = 2**16  # between two such calls

# Called with the sweeps made since the last call, about every 50 ms. It raises to stop the chain,
# and returns True to cut a warm-up short.
Report: TypeAlias = Callable[[int], bool | None]


def _writable_copies(value: Any) -> Any:
    """A cluster may deliver arrays read-only."""
    if isinstance(value, np.ndarray):
        return np.array(value, order="C")
    if hasattr(value, "_fields"):
        return type(value)(*map(_writable_copies, value))
    return value


class Chain(ABC):
    """It owns its generator. Between calls it may be pickled to another process, where the
    addresses of kernels differ; its draws depend neither on that nor on the clock."""

    state: Any  # with scalars, slots, atoms, components, labels and mixing_moves

    def __init__(self, model: Model, n: int, latents: Latents, rng: np.random.Generator) -> None:
        self.model, self.rng, self.sweeps_a_call = model, rng, 1
        self.latents = with_fresh_room(latents)
        self.kept_atoms: list[Floats] = []
        self.recorder = blank_recorder(n, width(model.dim, model.full), len(latents.knots))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update({name: _writable_copies(part) for name, part in fields.items()})

    @property
    def now(self) -> Record:
        return self.state.scalars[0]

    @property
    @abstractmethod
    def settings(self) -> Records: ...

    @abstractmethod
    def _sweep_toward(self, stop: int) -> None:
        """Make room, and sweep until number ``stop`` or until more room is needed."""

    @abstractmethod
    def _own_moves(self) -> tuple[tuple[str, ...], Records]:
        """Their names and their tuning."""

    def _is_mid_sweep(self) -> bool:
        return False

    def _record_slots(self, needed: int, size: int) -> None:
        """Let the recorder take ``size`` slots, if the ``needed`` ones are within the limit."""
        if needed > MAX_COMPONENTS:
            raise ValueError(
                f"The chain needs room for {needed:,} or more components; the limit is "
                f"{MAX_COMPONENTS:,}. Lower strength and discount, or their priors' means."
            )
        length = self.recorder.atoms.shape[1]
        atoms = np.empty((2 * size + _RECORDED_NUMBERS // length, length))
        self.recorder = self.recorder._replace(atoms=atoms, positions=np.empty(size, np.int64))

    def advance(self, stop: int, report: Report) -> None:
        """Run up to sweep ``stop``. The draws do not depend on how the calls are cut."""
        give_back(self.state.labels.size)
        while (done := int(self.now["sweep"])) < stop:
            began = time.perf_counter()
            self._sweep_toward(min(stop, done + self.sweeps_a_call))
            if count := self.recorder.counts[ATOMS]:
                self.kept_atoms.append(self.recorder.atoms[:count].copy())
                self.recorder.counts[ATOMS] = 0
            swept = int(self.now["sweep"]) - done
            pace = swept * _SECONDS_A_CALL / max(time.perf_counter() - began, 1e-6)
            self.sweeps_a_call = math.ceil(min(max(pace, 1), 8 * self.sweeps_a_call))
            if report(swept) and stop <= self.settings[0]["burn_in"] and not self._is_mid_sweep():
                break
        self.latents = with_fresh_room(self.latents)  # it may now wait while other chains run

    def warm_up(self, n_sweeps: int, report: Report) -> None:
        """Sweeps that are thrown away, and the only ones that may adapt."""
        self.settings["burn_in"] = stop = int(self.now["sweep"]) + n_sweeps
        self.settings["thin"] = 1
        self.advance(stop, report)

    def sample(self, n_draws: int, thin: int, n_label_draws: int, report: Report) -> Segment:
        """``n_draws * thin`` more sweeps, of which one in ``thin`` is kept."""
        first, idle = int(self.now["sweep"]), self.recorder
        self.settings["burn_in"], self.settings["thin"] = first, thin
        tunings = [
            self._own_moves(),
            (MIXING_MOVES, self.state.mixing_moves),
            (LATENT_MOVES, self.latents.tuning),
        ]
        for _, tuning in tunings:
            tuning["tried"] = tuning["accepted"] = 0
        idle.counts[:] = 0
        full = self.recorder = idle._replace(
            traces=np.empty((n_draws, idle.traces.shape[1])),
            labels=np.empty((n_label_draws, idle.labels.shape[1]), np.uint16),
            latents=np.empty((n_draws, idle.latents.shape[1])),
        )
        self.advance(first + n_draws * thin, report)
        self.recorder = self.recorder._replace(labels=idle.labels, latents=idle.latents)
        atoms, self.kept_atoms = np.concatenate(self.kept_atoms), []
        moves: dict[str, tuple[int, int]] = {}
        for names, tuning in tunings:
            for name, move in zip(names, tuning, strict=True):
                tried, accepted = moves.get(name, (0, 0))
                moves[name] = tried + int(move["tried"]), accepted + int(move["accepted"])
        return Segment(full.traces, atoms, full.labels, full.latents, moves)
