"""One chain: its arrays, its start, and the housekeeping between compiled sweeps."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compiled.arrays import Floats, Records
from .._kernels.block import transform, workspace
from .._kernels.evaluation import kernel_table, log_each
from .._kernels.layout import THETA, reflections_of, width
from .base_measure import base_measure, place_atoms
from .model import Model, Schedule
from .record import COMPONENT, TRACES, Output
from .state import ATOM, MAX_COMPONENTS, MOVES, SCALARS, SETTINGS, TUNING, State, Target
from .sweep import HEADROOM, run_sweeps

_MAX_DENSITY_CELLS = 10**9
_SECONDS_A_CALL = 0.05  # Python sees Ctrl-C only between compiled calls
_BATCHES = 5  # of each chain, for the Monte Carlo error of LPML
_POOL = 2048


class Start(NamedTuple):
    """Atoms to begin from. The weights need not sum to 1."""

    components: Floats
    z: Floats
    weights: Floats


class ChainResult(NamedTuple):
    traces: Floats
    atoms: Floats
    labels: NDArray[np.uint16]
    log_inverse_cpo: Floats  # log of the sum over draws
    batch_lpml: Floats
    tuning: Records


def prepare(rows: Floats, model: Model) -> tuple[Records, Floats]:
    """The kernels that a model needs, and the rows transformed for them."""
    codes, dim = base_measure(model).codes, model.dim
    kernels, reads = kernel_table(codes, dim, dim, model.rotations, model.asymmetric)
    return kernels, transform(rows, reads)


def screen(n: int) -> tuple[int, float]:
    """The rows that can veto a proposal early, and their margin; see `_likelihood_agrees`."""
    return (0 if n < 400 else 16 * round(n / 128)), 3.0


def _settings(model: Model, schedule: Schedule, n: int) -> Records:
    settings = np.zeros(1, SETTINGS)
    settings["discount_p"], settings["discount_q"] = model.discount_prior
    settings["strength_shape"], settings["strength_rate"] = model.strength_prior
    settings["fixed_strength"] = model.strength or 0.0
    settings["dim"], settings["n_families"] = model.dim, len(model.families)
    settings["rotations"], settings["asymmetric"] = model.rotations, model.asymmetric
    settings["single"] = model.is_single_copula
    settings["learn_discount"] = model.discount is None
    settings["learn_strength"] = model.strength is None
    settings["burn_in"], settings["thin"] = schedule.burn_in, schedule.thin
    settings["screen_rows"], settings["screen_margin"] = screen(n)
    return settings


def move_frequencies(model: Model, n: int) -> dict[str, float]:
    """Attempts a sweep; see `run_sweeps`. Chosen for effective samples a second."""
    mixture = not model.is_single_copula
    return {
        "theta": 1.0,
        "family": 0.3 * (len(model.families) > 1),
        "reflection": 0.2 * model.rotations,
        "exponent": 0.3 * min(model.dim, 10) * model.asymmetric,
        "symmetry": 0.15 * min(model.dim, 10) * model.asymmetric,
        "weight": 0.7 * mixture,
        "ridge": 0.07 * mixture,
        "birth": (0.5 if n < 1000 else 2.0) * mixture,
        "split": (1.0 if n < 1000 else 2.0) * mixture,
        "discount": 1 if n < 500 else 3,  # and strength; they cost nothing beside many rows
    }


def _tuning(model: Model, n: int) -> Records:
    tuning = np.zeros(len(MOVES), TUNING)
    tuning["step"] = 2.0
    for name, frequency in move_frequencies(model, n).items():
        tuning["frequency"][MOVES.index(name)] = frequency
    return tuning


def _scalars(model: Model) -> Records:
    """Learned hyperparameters start at their prior means."""
    (p, q), (shape, rate) = model.discount_prior, model.strength_prior
    lowest = max(-(model.strength or 0.0), 0.0)
    a = lowest + (1 - lowest) * p / (p + q) if model.discount is None else model.discount
    scalars = np.zeros(1, SCALARS)
    scalars["discount"] = a
    scalars["discount_plus_strength"] = (
        shape / rate if model.strength is None else model.strength + a
    )
    return scalars


def random_start(rows: Floats, model: Model, rng: np.random.Generator) -> Start:
    """More atoms than are likely to stay: the chain finds deaths more easily than births."""
    extra = 2 * (model.rotations + model.asymmetric + (len(model.families) > 1))
    count = 1 if model.is_single_copula else 3 + extra
    components, z = base_measure(model).draw(count, rng)
    if model.rotations:
        # A row far from the centre shows which columns of its component run against each other.
        candidates = rows[rng.integers(len(rows), size=(count, 8))] - 0.5
        farthest = np.abs(candidates).min(axis=2).argmax(axis=1)
        reflections_of(components)[:] = candidates[np.arange(count), farthest] < 0
    # Every family has a positive density everywhere at weak positive dependence.
    z[0] = rng.uniform(0.05, 0.3)
    return Start(components, z, np.ones(count))


class Chain:
    def __init__(
        self,
        rows: Floats,
        features: Floats,
        log_new_density: Floats,
        model: Model,
        schedule: Schedule,
        n_label_draws: int,
        start: Start,
        rng: np.random.Generator,
    ) -> None:
        self.rows, self.log_new_density = rows, log_new_density
        self.schedule, self.rng, self.base = schedule, rng, base_measure(model)
        n, length = len(rows), width(model.dim)
        # Kernels are looked up here, in the worker: addresses do not cross processes.
        kernels = prepare(rows[:0], model)[0]
        features = np.asarray(np.require(features, requirements=["C", "W"]))  # may be memory-mapped
        settings = _settings(model, schedule, n)
        self.target = Target(settings, features, kernels, self.base.priors, self.base.knots)
        self.state = State(
            scalars=_scalars(model),
            slots=np.empty(0, np.int64),
            atoms=np.empty(0, ATOM),
            components=np.empty((0, length)),
            densities=np.empty((0, n)),
            log_scale=np.zeros(n),
            labels=np.zeros(n),
            held=np.zeros(n),
            pool=np.empty((0, length)),
            tuning=_tuning(model, n),
            work=workspace(model.dim),
        )
        self.output = Output(
            traces=np.empty((schedule.n_draws, len(TRACES))),
            atoms=np.empty((0, COMPONENT + length)),
            counts=np.zeros(3, np.int64),
            labels=np.empty((n_label_draws, n), np.uint16),
            places=np.empty(0, np.int64),
            new_density=np.empty(n),
            inverse_cpo=np.zeros(n),
        )
        self.now = self.state.scalars[0]
        self.kept_atoms: list[Floats] = []
        self.log_batch_sum = np.full(n, -np.inf)
        self.sweeps_a_call = 1
        self._begin(start)

    def _begin(self, start: Start) -> None:
        count = len(start.z)
        self._grow(count + HEADROOM)
        state, now = self.state, self.now
        state.components[:count], state.atoms["z"][:count] = start.components, start.z
        place_atoms(self.target.priors, self.target.knots, state.components[:count], state.atoms)
        now["n_atoms"] = count
        self._rescale()
        reach = np.cumsum(start.weights[:, None] * state.densities[:count], axis=0)
        labels = (reach[:-1] <= self.rng.random(len(self.rows)) * reach[-1]).sum(axis=0)
        sizes = np.bincount(labels, minlength=count)
        state.labels[:], state.atoms["n_rows"][:count] = labels, sizes
        state.slots[:count] = np.argsort(sizes == 0, kind="stable")
        now["n_atoms"] = np.count_nonzero(sizes)
        unseen = now["discount_plus_strength"] + now["discount"] * (now["n_atoms"] - 1)
        now["log_rate"] = math.log(unseen) if unseen > 0 else 0.0

    def _grow(self, needed: int) -> None:
        state, n = self.state, len(self.rows)
        if needed > MAX_COMPONENTS or needed * n > _MAX_DENSITY_CELLS:
            raise ValueError(
                f"The chain needs room for {needed:,} or more components of {n:,} rows; the limits "
                f"are {MAX_COMPONENTS:,} components and {_MAX_DENSITY_CELLS:,} for their product. "
                "Lower strength and discount, or the means of their priors."
            )
        if needed <= len(state.slots):
            return
        # Pages that no atom has touched cost no memory, so only slots in use are copied.
        size, used = needed + needed // 2, state.slots[: self.now["n_atoms"]]
        grown = {}
        for name in ("atoms", "components", "densities"):
            old = getattr(state, name)
            grown[name] = np.zeros((size, *old.shape[1:]), old.dtype)
            for slot in used:
                grown[name][slot] = old[slot]
        slots = np.r_[state.slots, np.arange(len(state.slots), size)].astype(np.int64)
        self.state = state._replace(slots=slots, **grown)
        self._empty_output()
        atoms = np.empty((size + 4096, self.output.atoms.shape[1]))
        self.output = self.output._replace(atoms=atoms, places=np.empty(size, np.int64))

    def _empty_output(self) -> None:
        self.kept_atoms.append(self.output.atoms[: self.output.counts[0]].copy())
        self.output.counts[0] = 0

    def _make_room(self) -> None:
        extra = int(self.now["n_candidates"]) + HEADROOM
        self._grow(int(self.now["n_atoms"]) + extra)
        if self.output.counts[0] > 4096:
            self._empty_output()
        if self.now["pool_left"] < extra:
            pool, z = self.base.draw(min(_POOL, self.schedule.n_iter) + extra, self.rng)
            pool[:, THETA] = z
            self.state, self.now["pool_left"] = self.state._replace(pool=pool), len(pool)

    def _bank_cpo(self) -> None:
        with np.errstate(divide="ignore"):
            log_sum = np.log(self.output.inverse_cpo) - self.state.log_scale
        self.log_batch_sum = np.logaddexp(self.log_batch_sum, log_sum)
        self.output.inverse_cpo[:] = 0.0

    def _rescale(self) -> None:
        """Scale each row's densities so that the largest is 1."""
        self._bank_cpo()
        state, slots = self.state, self.state.slots[: self.now["n_atoms"]]
        logs = log_each(state.components[slots], self.rows)
        logs.max(axis=0, out=state.log_scale)
        logs -= state.log_scale
        state.densities[slots] = np.exp(logs, out=logs)
        self.now["log_scale_sum"] = state.log_scale.sum()
        np.exp(
            np.clip(self.log_new_density - state.log_scale, -650, 650), out=self.output.new_density
        )

    def advance(self, stop: int, report: Callable[[int], None]) -> None:
        """Run up to sweep ``stop``. The draws do not depend on how the calls are cut."""
        while (done := int(self.now["sweep"])) < stop:
            self._make_room()
            began, until = time.perf_counter(), min(stop, done + self.sweeps_a_call)
            if run_sweeps((self.target, self.state, self.output), until, self.rng):
                self._rescale()
            swept = int(self.now["sweep"]) - done
            pace = swept * _SECONDS_A_CALL / max(time.perf_counter() - began, 1e-6)
            self.sweeps_a_call = int(min(max(pace, 1), 8 * self.sweeps_a_call))
            report(swept)

    def as_start(self) -> Start:
        slots = self.state.slots[: self.now["n_atoms"]]
        atoms = self.state.atoms[slots]
        return Start(self.state.components[slots], atoms["z"], atoms["n_rows"] / len(self.rows))

    def run(self, report: Callable[[int], None]) -> ChainResult:
        n_iter, burn_in, thin, _ = self.schedule
        self.advance(burn_in, report)
        self.state.tuning["tried"] = self.state.tuning["accepted"] = 0
        log_sum, batch_lpml, kept = self.log_batch_sum.copy(), [], 0
        n_draws = self.schedule.n_draws
        for batch in np.array_split(np.arange(n_draws), min(_BATCHES, n_draws)):
            kept += len(batch)
            self.advance(min(burn_in + kept * thin, n_iter), report)
            self._bank_cpo()
            batch_lpml.append((math.log(len(batch)) - self.log_batch_sum).sum())
            log_sum = np.logaddexp(log_sum, self.log_batch_sum)
            self.log_batch_sum[:] = -np.inf
        self._empty_output()
        atoms, output = np.concatenate(self.kept_atoms), self.output
        return ChainResult(
            output.traces, atoms, output.labels, log_sum, np.array(batch_lpml), self.state.tuning
        )
