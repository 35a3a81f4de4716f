"""A chain with the labels summed out: its arrays, and its start."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Records
from ..._kernels.block import U, transform, workspace
from ..._kernels.boxes.cells import pieces
from ..._kernels.evaluation import kernel_table, log_each
from ..._kernels.layout import THETA, reflections_of, width
from ..chain import Chain, Report
from ..component.base_measure import base_measure, place_atoms
from ..latent.state import make_latents
from ..mixing.pitman_yor import first_mixing_moves, unseen_mass
from ..model import Cells, Model
from ..recorder import Segment
from .ordinates import Ordinates
from .state import ATOM, MOVES, SURROGATE_MOVE, State, Target
from .surrogate import MOST_ATOMS, make_surrogate
from .sweep import run_sweeps
from .tuning import binning, first_scalars, first_settings, first_tuning

_MAX_DENSITY_CELLS = 10**9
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


class MarginalChain(Chain):
    """It moves atoms with the labels summed out; `sweep` derives it.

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
        self.log_new_density = log_new_density
        n, length, base = len(rows), width(model.dim), base_measure(model)
        kernels, self.reads = kernels_for(model)
        features = transform(rows, self.reads)
        self.target = Target(first_settings(model, n), features, kernels, base.priors, base.knots)
        super().__init__(model, n, make_latents(cells, model.dim, self.reads), rng)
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
            mixing_moves=first_mixing_moves(1 if n < 500 else 3),  # cheap beside many rows
            work=workspace(model.dim),
        )
        self.ordinates = Ordinates(new_density=np.zeros(n), inverse_cpo=np.zeros(n))
        self.log_inverse_cpo: Floats | None = None  # while it samples
        bin_width, n_steps = binning(model, n)
        self._bin(bin_width, n_steps if cells is None else -(-n_steps // 2))  # latents set the pace
        self._begin(start)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"state": self.state._replace(densities=self._densities_in_use())}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        super().__setstate__(fields)
        self._keep_only(self.state.densities)
        self.target = self.target._replace(kernels=kernels_for(self.model)[0])

    def _densities_in_use(self) -> Floats:
        return self.state.densities[self.state.slots[: self.now["n_atoms"]]]

    def _keep_only(self, used: Floats) -> None:
        """Hold these densities of the atoms in a new array, whose idle pages cost no memory."""
        densities = np.zeros((len(self.state.slots), len(self.rows)))
        densities[self.state.slots[: self.now["n_atoms"]]] = used
        self.state = self.state._replace(densities=densities)

    def _own_moves(self) -> tuple[tuple[str, ...], Records]:
        return MOVES, self.state.tuning

    @property
    def settings(self) -> Records:
        return self.target.settings

    @property
    def rows(self) -> Floats:
        return self.target.features[U].T

    def _bin(self, bin_width: float, n_steps: int) -> None:
        self.target.settings["headroom"] = _HEADROOM + MOST_ATOMS * bool(n_steps)
        self.surrogate = make_surrogate(self.target, self.state, bin_width, n_steps, self.reads)

    def _begin(self, start: Start) -> None:
        count = len(start.z)
        self._grow(count + _HEADROOM)
        state, now = self.state, self.now
        state.components[:count], state.atoms["z"][:count] = start.components, start.z
        place_atoms(self.target.priors, self.target.knots, state.components[:count], state.atoms)
        now["n_atoms"] = count
        self._rescale()
        for part in pieces(len(self.rows), count):
            reach = np.cumsum(start.weights[:, None] * state.densities[:count, part], axis=0)
            state.labels[part] = (reach[:-1] <= self.rng.random(reach.shape[1]) * reach[-1]).sum(0)
        sizes = np.bincount(state.labels.astype(np.intp), minlength=count)
        state.atoms["n_rows"][:count] = sizes
        state.slots[:count] = np.argsort(sizes == 0, kind="stable")
        now["n_atoms"] = np.count_nonzero(sizes)
        unseen = unseen_mass(now)
        now["log_rate"] = math.log(unseen) if unseen > 0 else 0.0

    def _grow(self, needed: int) -> None:
        state, n = self.state, len(self.rows)
        if needed <= len(state.slots):
            return
        if (needed - self.settings[0]["headroom"]) * n > _MAX_DENSITY_CELLS:
            raise ValueError(
                f"The chain needs room for {needed:,} or more components of {n:,} rows; the limit "
                f"is {_MAX_DENSITY_CELLS:,} for their product. Lower strength and discount, or "
                "the means of their priors."
            )
        size, used = needed + needed // 2, self._densities_in_use()
        self._record_slots(needed, size)
        extra = size - len(state.slots)
        self.state = state._replace(
            slots=np.r_[state.slots, np.arange(len(state.slots), size)].astype(np.int64),
            atoms=np.concatenate([state.atoms, np.zeros(extra, ATOM)]),
            components=np.pad(state.components, ((0, extra), (0, 0))),
        )
        self._keep_only(used)
        self._bin(*self.surrogate.plan[["width", "n_steps"]][0].tolist())

    def _make_room(self) -> None:
        extra = int(self.now["n_candidates"]) + int(self.target.settings[0]["headroom"])
        self._grow(int(self.now["n_atoms"]) + extra)
        extra += int(self.surrogate.plan[0]["n_steps"])  # each may use a draw from the pool
        if self.now["pool_left"] < extra:
            count = min(_POOL, 256 + int(self.now["sweep"])) + 8 * extra
            pool, z = base_measure(self.model).draw(count, self.rng)
            pool[:, THETA] = z
            self.state, self.now["pool_left"] = self.state._replace(pool=pool), len(pool)

    def _bank_cpo(self) -> None:
        if self.log_inverse_cpo is None:
            return
        with np.errstate(divide="ignore"):
            log_sum = np.log(self.ordinates.inverse_cpo) - self.state.log_scale
        self.log_inverse_cpo = np.logaddexp(self.log_inverse_cpo, log_sum)
        self.ordinates.inverse_cpo[:] = 0.0

    def _rescale(self) -> None:
        """Scale each row's densities so that the largest is 1."""
        self._bank_cpo()
        state, slots = self.state, self.state.slots[: self.now["n_atoms"]]
        for part in pieces(len(self.rows), len(slots)):
            logs = log_each(state.components[slots], self.rows[part])
            state.log_scale[part] = logs.max(axis=0)
            state.densities[slots, part] = np.exp(logs - state.log_scale[part])
        self.now["log_scale_sum"] = state.log_scale.sum()
        if self.log_new_density is not None:
            scaled = np.clip(self.log_new_density - state.log_scale, -650, 650)
            np.exp(scaled, out=self.ordinates.new_density)

    def _sweep_toward(self, stop: int) -> None:
        self._make_room()
        arrays = (
            self.target,
            self.state,
            self.recorder,
            self.latents,
            self.surrogate,
            self.ordinates,
        )
        if run_sweeps(arrays, stop, self.rng):
            self._rescale()

    def as_start(self) -> Start:
        slots = self.state.slots[: self.now["n_atoms"]]
        atoms = self.state.atoms[slots]
        return Start(self.state.components[slots], atoms["z"], atoms["n_rows"] / len(self.rows))

    def warm_up(self, n_sweeps: int, report: Report) -> None:
        for stop in (n_sweeps * quarter // 4 for quarter in range(1, 5)):
            self.surrogate.settings["burn_in"] = n_sweeps
            verdicts = self.state.tuning[SURROGATE_MOVE]
            verdicts["tried"] = verdicts["accepted"] = 0
            super().warm_up(stop - int(self.now["sweep"]), report)
            if 2 * self.now["n_atoms"] > MOST_ATOMS:
                self._bin(1.0, 0)
            elif verdicts["accepted"] < 0.5 * verdicts["tried"]:
                self._refine_bins(last_chance=stop == n_sweeps)
        self._keep_only(self._densities_in_use())

    def _refine_bins(self, last_chance: bool) -> None:
        """Finer bins while they still pay; then none, as for a density with an edge."""
        bin_width, n_steps, _, n_points = self.surrogate.plan[0].tolist()
        pays = not last_chance and 16 * n_points < len(self.rows)
        self._bin(bin_width / 2, n_steps * pays)

    def sample(self, n_draws: int, thin: int, n_label_draws: int, report: Report) -> Segment:
        if self.log_new_density is not None:
            self.log_inverse_cpo = np.full(len(self.rows), -np.inf)
        segment = super().sample(n_draws, thin, n_label_draws, report)
        self._bank_cpo()
        self._keep_only(self._densities_in_use())
        sums, self.log_inverse_cpo = self.log_inverse_cpo, None
        return segment._replace(log_inverse_cpo=sums)
