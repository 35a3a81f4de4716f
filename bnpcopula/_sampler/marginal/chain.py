"""One chain: its arrays, its start, and the housekeeping between compiled sweeps."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Record, Records
from ..._kernels.block import U, transform, workspace
from ..._kernels.evaluation import kernel_table, log_each
from ..._kernels.layout import THETA, reflections_of, width
from ..component.base_measure import base_measure, place_atoms
from ..latent.state import LATENT_MOVES, make_latents
from ..model import Cells, Model
from ..walker import COMPONENT, TRACES, Report, Segment, writable_copies
from .record import Output
from .stand_in import MOST_ATOMS, make_stand_in
from .state import (
    ATOM,
    MAX_COMPONENTS,
    MOVES,
    STAND_IN_MOVE,
    State,
    Target,
)
from .sweep import run_sweeps
from .tuning import binning, first_scalars, first_settings, first_tuning

_MAX_DENSITY_CELLS = 10**9
_SECONDS_A_CALL = 0.05  # Python sees Ctrl-C only between compiled calls
_HEADROOM = 12  # slots and pool draws that one scan can need, beyond its empty atoms
_POOL = 2048


class Start(NamedTuple):
    """Atoms to begin from. The weights need not sum to 1."""

    components: Floats
    z: Floats
    weights: Floats


def kernels_for(model: Model) -> tuple[Records, int]:
    """The kernels that a model needs, at this process's addresses, and the features they read."""
    codes, dim = base_measure(model).codes, model.dim
    return kernel_table(codes, dim, dim, model.rotations, model.asymmetric)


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
    """A `Walker` that moves atoms with the labels summed out; `sweep` derives it.

    ``log_new_density`` is each row's under a new component. Without it there is no LPML here.
    """

    def __init__(
        self,
        rows: Floats,
        cells: Cells | None,
        log_new_density: Floats | None,
        model: Model,
        start: Start,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.log_new_density, self.rng = model, log_new_density, rng
        n, length, base = len(rows), width(model.dim), base_measure(model)
        kernels, self.reads = kernels_for(model)
        features = transform(rows, self.reads)
        self.target = Target(first_settings(model, n), features, kernels, base.priors, base.knots)
        self.latents = make_latents(cells, model.dim, self.reads)
        self.state = State(
            scalars=first_scalars(model),
            slots=np.empty(0, np.int64),
            atoms=np.empty(0, ATOM),
            components=np.empty((0, length)),
            densities=np.empty((0, n)),
            log_scale=np.zeros(n),
            labels=np.zeros(n),
            held=np.zeros(n),
            counts=np.empty(0),
            pool=np.empty((0, length)),
            tuning=first_tuning(model, n),
            work=workspace(model.dim),
        )
        self.output = Output(
            traces=np.empty((0, len(TRACES))),
            atoms=np.empty((0, COMPONENT + length)),
            counts=np.zeros(3, np.int64),
            labels=np.empty((0, n), np.uint16),
            latents=np.empty((0, len(self.latents.knots))),
            places=np.empty(0, np.int64),
            new_density=np.ones(n),
            inverse_cpo=np.zeros(n),
        )
        self.kept_atoms: list[Floats] = []
        self.log_inverse_cpo = np.full(n, -np.inf)
        self.sweeps_a_call = 1
        bin_width, n_steps = binning(model, n)
        self._bin(bin_width, n_steps if cells is None else -(-n_steps // 2))  # latents set the pace
        self._begin(start)

    def __getstate__(self) -> dict[str, Any]:
        used = self.state.slots[: self.now["n_atoms"]]  # the other slots are large and idle
        return vars(self) | {"state": self.state._replace(densities=self.state.densities[used])}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(writable_copies(fields))
        self._keep_only(self.state.densities)
        self.target = self.target._replace(kernels=kernels_for(self.model)[0])

    def _keep_only(self, used: Floats) -> None:
        """Hold these densities of the atoms in a new array, whose idle pages cost no memory."""
        densities = np.zeros((len(self.state.slots), len(self.rows)))
        densities[self.state.slots[: self.now["n_atoms"]]] = used
        self.state = self.state._replace(densities=densities)

    @property
    def now(self) -> Record:
        return self.state.scalars[0]

    @property
    def rows(self) -> Floats:
        return self.target.features[U].T

    def _bin(self, bin_width: float, n_steps: int) -> None:
        self.target.settings["headroom"] = _HEADROOM + MOST_ATOMS * bool(n_steps)
        self.stand_in = make_stand_in(self.target, self.state, bin_width, n_steps, self.reads)

    def _begin(self, start: Start) -> None:
        count = len(start.z)
        self._grow(count + _HEADROOM)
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
        if (
            needed > MAX_COMPONENTS
            or (needed - self.target.settings[0]["headroom"]) * n > _MAX_DENSITY_CELLS
        ):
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
        self._bin(*self.stand_in.plan[["width", "n_steps"]][0].tolist())
        self._empty_output()
        atoms = np.empty((size + 4096, self.output.atoms.shape[1]))
        self.output = self.output._replace(atoms=atoms, places=np.empty(size, np.int64))

    def _empty_output(self) -> None:
        self.kept_atoms.append(self.output.atoms[: self.output.counts[0]].copy())
        self.output.counts[0] = 0

    def _make_room(self) -> None:
        extra = int(self.now["n_candidates"]) + int(self.target.settings[0]["headroom"])
        self._grow(int(self.now["n_atoms"]) + extra)
        if self.output.counts[0] > 4096:
            self._empty_output()
        extra += int(self.stand_in.plan[0]["n_steps"])  # each may use a draw from the pool
        if self.now["pool_left"] < extra:
            count = min(_POOL, 256 + int(self.now["sweep"])) + 8 * extra
            pool, z = base_measure(self.model).draw(count, self.rng)
            pool[:, THETA] = z
            self.state, self.now["pool_left"] = self.state._replace(pool=pool), len(pool)

    def _bank_cpo(self) -> None:
        with np.errstate(divide="ignore"):
            log_sum = np.log(self.output.inverse_cpo) - self.state.log_scale
        self.log_inverse_cpo = np.logaddexp(self.log_inverse_cpo, log_sum)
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
        if self.log_new_density is not None:
            scaled = np.clip(self.log_new_density - state.log_scale, -650, 650)
            np.exp(scaled, out=self.output.new_density)

    def advance(self, stop: int, report: Report) -> None:
        """Run up to sweep ``stop``. The draws do not depend on how the calls are cut."""
        while (done := int(self.now["sweep"])) < stop:
            self._make_room()
            began, until = time.perf_counter(), min(stop, done + self.sweeps_a_call)
            arrays = self.target, self.state, self.output, self.latents, self.stand_in
            if run_sweeps(arrays, until, self.rng):
                self._rescale()
            swept = int(self.now["sweep"]) - done
            pace = swept * _SECONDS_A_CALL / max(time.perf_counter() - began, 1e-6)
            self.sweeps_a_call = int(min(max(pace, 1), 8 * self.sweeps_a_call))
            report(swept)

    def as_start(self) -> Start:
        slots = self.state.slots[: self.now["n_atoms"]]
        atoms = self.state.atoms[slots]
        return Start(self.state.components[slots], atoms["z"], atoms["n_rows"] / len(self.rows))

    def warm_up(self, n_sweeps: int, report: Report) -> None:
        self.target.settings["burn_in"] = self.stand_in.settings["burn_in"] = n_sweeps
        for stop in (n_sweeps * quarter // 4 for quarter in range(1, 5)):
            verdicts = self.state.tuning[STAND_IN_MOVE]
            verdicts["tried"] = verdicts["accepted"] = 0
            self.advance(stop, report)
            if 2 * self.now["n_atoms"] > MOST_ATOMS:
                self._bin(1.0, 0)
            elif verdicts["accepted"] < 0.5 * verdicts["tried"]:
                self._refine_bins(last_chance=stop == n_sweeps)

    def _refine_bins(self, last_chance: bool) -> None:
        """Finer bins while they still pay; then none, as for a density with an edge."""
        bin_width, n_steps, _, n_points = self.stand_in.plan[0].tolist()
        pays = not last_chance and 16 * n_points < len(self.rows)
        self._bin(bin_width / 2, n_steps * pays)

    def sample(self, n_draws: int, thin: int, n_label_draws: int, report: Report) -> Segment:
        first, tunings = int(self.now["sweep"]), (self.state.tuning, self.latents.tuning)
        self.target.settings["burn_in"], self.target.settings["thin"] = first, thin
        for tuning in tunings:
            tuning["tried"] = tuning["accepted"] = 0
        self.output.counts[:], self.log_inverse_cpo = 0, np.full(len(self.rows), -np.inf)
        self.output = self.output._replace(
            traces=np.empty((n_draws, len(TRACES))),
            labels=np.empty((n_label_draws, len(self.rows)), np.uint16),
            latents=np.empty((n_draws, len(self.latents.knots))),
        )
        self.advance(first + n_draws * thin, report)
        self._bank_cpo()
        self._empty_output()
        self._keep_only(self.state.densities[self.state.slots[: self.now["n_atoms"]]])
        output, atoms, self.kept_atoms = self.output, np.concatenate(self.kept_atoms), []
        self.output = output._replace(labels=output.labels[:0].copy())
        tallies = np.concatenate(tunings)[["tried", "accepted"]].tolist()
        moves = dict(zip(MOVES + LATENT_MOVES, tallies, strict=True))
        sums = None if self.log_new_density is None else self.log_inverse_cpo
        return Segment(output.traces, atoms, output.labels, output.latents, moves, sums)
