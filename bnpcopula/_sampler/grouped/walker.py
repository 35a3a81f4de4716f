"""One grouped chain: its arrays, and the housekeeping between compiled sweeps."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers, Record, Records
from ..._compiled.by_reference import by_reference
from ..._compiled.jit import entry
from ..._compiled.pointers import BLOCK, pointer_to
from ..._kernels.block import SCORE, U, transform, workspace
from ..._kernels.evaluation import feature_room, kernel_table
from ..._kernels.layout import pack, with_uniform_margins
from ..component.base_measure import base_measure
from ..component.prior import (
    CLOSENESS,
    FIRMNESS_RANGE,
    TYPICAL_EXTRA_DF,
    TYPICAL_VARIANCE,
)
from ..latent.start import WIDE
from ..latent.state import LATENT_MOVES, Latents, make_latents
from ..latent.sweep import record_latents, update_latents
from ..marginal import state as urn
from ..marginal.masses import prior_settings, starting_scalars
from ..model import Cells, Model
from ..walker import COMPONENT, TRACES, Report, Segment, writable_copies
from .forms import DF_STRATA
from .state import (
    ARCHIMEDEAN_STEP,
    ATOM,
    CELLS_AND_LABEL,
    EJECT,
    EXPONENT,
    FORM,
    FORM_RECORD,
    LEADING_STEP,
    MATRIX_STEP,
    MOVES,
    N_MATRICES,
    N_VECTORS,
    NARROW_CELLS,
    PRIOR_FACTOR,
    SCALARS,
    SETTINGS,
    SHARP_STEP,
    SPARE_SLOTS,
    SPLIT,
    TYPICAL,
    WALK,
    WIDE_CELLS,
    Walk,
)
from .sweep import run_sweeps

_SECONDS_A_CALL = 0.05  # Python sees Ctrl-C only between compiled calls
_KEPT_NUMBERS = 2**16


def move_frequencies(model: Model, n: int, narrow: bool, wide: bool) -> Floats:
    """Attempts a sweep, in the order of `MOVES`. Chosen for effective samples a second."""
    frequencies, mixture = np.ones(len(MOVES)), not model.is_single_copula
    frequencies[EXPONENT] = 0.5 * min(model.dim, 10) * model.asymmetric
    frequencies[[ARCHIMEDEAN_STEP, WALK, FORM]] = 0.4, 0.3, 0.7
    frequencies[SHARP_STEP] = 2.0 + min(model.dim, 12) / 2
    frequencies[LEADING_STEP] = 2.0 * (model.own_margins and model.full)
    frequencies[MATRIX_STEP] = min(2 * model.dim, 60)
    thrift = mixture * min(8 / model.dim, 1.0)  # with many columns few such moves are accepted
    frequencies[SPLIT], frequencies[EJECT] = thrift * np.array([np.clip(300 / n, 0.4, 1.5), 1.0])
    frequencies[NARROW_CELLS], frequencies[WIDE_CELLS] = 0.5 * narrow, 1.0 * wide
    frequencies[CELLS_AND_LABEL] = 1.0 * wide * mixture
    return frequencies


def _forms(model: Model) -> Records:
    base, forms = base_measure(model), []
    for code in base.codes:
        prior = base.priors[code]
        count = DF_STRATA if prior["has_df"] else 1 + bool(prior["archimedean"] and model.rotations)
        forms += [(prior["probability"] / count, 0.0, code, variant) for variant in range(count)]
    return np.array(forms, FORM_RECORD)


def _kernels(model: Model) -> tuple[Records, int]:
    codes, dim = base_measure(model).codes, model.dim
    return kernel_table(codes, dim, dim, model.rotations, model.asymmetric, own_margins=True)


def _blank_walk(model: Model, rows: Floats, cells: Cells | None) -> Walk:
    """``rows`` are real numbers, and ``cells`` their fixed bounds. It has no slots yet."""
    (n, dim), base = rows.shape, base_measure(model)
    settings, scalars = np.zeros(1, SETTINGS), np.zeros(1, SCALARS)
    prior_settings(settings, model)
    starting_scalars(scalars, model)
    settings["least_firmness"], settings["most_firmness"] = FIRMNESS_RANGE
    settings["typical_df"], settings["typical_variance"] = dim + TYPICAL_EXTRA_DF, TYPICAL_VARIANCE
    settings["closeness"], scalars["firmness"] = CLOSENESS, 2 * FIRMNESS_RANGE[0]
    for name in ("dim", "own_margins", "full", "rotations", "asymmetric"):
        settings[name] = getattr(model, name)
    matrices, typical = np.zeros((N_MATRICES, (2 * dim + 2) ** 2)), np.eye(dim) * TYPICAL_VARIANCE
    matrices[TYPICAL, : dim * dim] = typical.ravel()
    matrices[PRIOR_FACTOR, : dim * dim] = np.sqrt(scalars["firmness"] * typical).ravel()
    bounds = np.array([cells.low.T, cells.high.T], order="C") if cells else np.empty((2, dim, 0))
    widths = bounds[1] - bounds[0]
    wide_rows = np.flatnonzero((widths >= WIDE).any(axis=0)).astype(np.int64)
    tuning, moves = np.zeros(len(urn.MOVES), urn.TUNING), np.zeros(len(MOVES), urn.TUNING)
    tuning["step"], moves["step"] = 2.0, 1.0
    narrow = bool(((widths > 0) & (widths < WIDE)).any())
    moves["frequency"] = move_frequencies(model, n, narrow, len(wide_rows) > 0)
    length = pack(0, 0.0, dim, wide=model.full).shape[1]
    return Walk(
        settings=settings,
        scalars=scalars,
        tuning=tuning,
        moves=moves,
        kernels=_kernels(model)[0],
        priors=base.priors,
        knots=base.knots,
        forms=_forms(model),
        slots=np.empty(0, np.int64),
        atoms=np.empty(0, ATOM),
        components=np.empty((0, length)),
        whiteners=np.empty((0, dim * dim)),
        densities=np.empty((0, BLOCK)),
        rows=np.array(rows.T[None], order="C"),
        bounds=bounds,
        wide_rows=wide_rows,
        labels=np.zeros(n, np.int64),
        targets=np.zeros(n, np.int64),
        logs=np.zeros((4, n)),
        members=np.zeros(n + 1, np.int64),
        gathered=np.zeros((1, dim, n)),
        matrices=matrices,
        vectors=np.zeros((N_VECTORS, 2 * dim + 1)),
        noise=np.zeros((2, dim * (dim + 3) // 2)),
        slopes=np.zeros((2 * dim + 1, BLOCK)),
        room=feature_room(dim),
        work=workspace(dim),
        traces=np.empty((0, len(TRACES))),
        kept_atoms=np.empty((0, COMPONENT + length)),
        kept_labels=np.empty((0, n), np.uint16),
    )


@entry
def _move_latents(
    arguments: Latents,
    kernels: Records,
    components: Floats,
    labels: Floats,
    features: Floats,
    work: Floats,
    adapting: bool,
    rng: np.random.Generator,
    knots: Floats,
) -> None:
    latents = by_reference(arguments)
    update_latents(latents, kernels, components, labels, features, pointer_to(work), adapting, rng)
    record_latents(latents, pointer_to(knots))


class GroupedWalker:
    """A `Walker` that moves components given the labels; see `sweep`.

    ``rows`` are on the mixture's scale, with a value in every cell. Call `begin` first.
    """

    def __init__(
        self, rows: Floats, cells: Cells | None, model: Model, rng: np.random.Generator
    ) -> None:
        self.model, self.rng, self.sweeps_a_call = model, rng, 1
        self.kept_atoms: list[Floats] = []
        # Latent uniforms have moves of their own, which work on the features.
        uniform_cells = None if model.own_margins else cells
        reads = (_kernels(model)[1] if uniform_cells else 0) | 1 << U | 1 << SCORE
        self.latents = make_latents(uniform_cells, model.dim, reads)
        self.kept_knots = np.empty((0, len(self.latents.knots)))
        self.features = None
        if not model.own_margins:
            features = transform(rows, reads)
            rows, self.features = features[SCORE].T, features if cells else None
        self.walk = _blank_walk(model, rows, cells if model.own_margins else None)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(writable_copies(fields))
        self.walk = self.walk._replace(kernels=_kernels(self.model)[0])

    @property
    def now(self) -> Record:
        return self.walk.scalars[0]

    @property
    def rows(self) -> Floats:
        """As real numbers: normal scores, if margins are uniform."""
        return self.walk.rows[0].T

    @property
    def components(self) -> Floats:
        """For `rows`."""
        return self.walk.components[: self.now["n_atoms"]]

    def begin(
        self, labels: Integers, pilot: GroupedWalker | None = None, keep: bool = False
    ) -> None:
        """From these groups, and what a ``pilot`` has learned. Their components are fitted afresh,
        unless ``keep`` says that the labels are places among the pilot's."""
        used, self.walk.labels[:], sizes = np.unique(
            labels, return_inverse=True, return_counts=True
        )
        self._make_room(len(used))
        walk, self.now["n_atoms"] = self.walk, len(used)
        if pilot is not None:
            for name in ("discount", "discount_plus_strength", "firmness"):
                self.now[name] = pilot.now[name]
            walk.matrices[:], walk.moves["step"] = pilot.walk.matrices, pilot.walk.moves["step"]
            for name in ("atoms", "components", "whiteners") if keep else ():
                getattr(walk, name)[: len(used)] = getattr(pilot.walk, name)[used]
        walk.atoms["n_rows"][: len(used)] = sizes
        run_sweeps(walk, not keep, 0, self.rng)

    def _make_room(self, count: int) -> None:
        walk = self.walk
        if count + SPARE_SLOTS < len(walk.slots):
            return
        if count > urn.MAX_COMPONENTS:
            raise ValueError(
                f"The chain needs room for {count:,} or more components; the limit is "
                f"{urn.MAX_COMPONENTS:,}. Lower strength and discount, or their priors' means."
            )
        size = 2 * (count + SPARE_SLOTS)
        extra = size - len(walk.slots)
        blank = pack(0, np.zeros(extra), self.model.dim, wide=self.model.full)
        self.walk = walk._replace(
            slots=np.arange(size, dtype=np.int64),
            atoms=np.concatenate([walk.atoms, np.zeros(extra, ATOM)]),
            components=np.vstack([walk.components, blank]),
            whiteners=np.pad(walk.whiteners, ((0, extra), (0, 0))),
            densities=np.zeros((size, BLOCK)),
            kept_atoms=np.zeros((size + _KEPT_NUMBERS // blank.shape[1], walk.kept_atoms.shape[1])),
        )

    def _move_latents(self, features: Floats) -> None:
        walk, draw = self.walk, self.now["n_draws"]
        adapting = bool(self.now["sweep"] < walk.settings[0]["burn_in"])
        knots = np.empty(self.kept_knots.shape[1])
        state = self.components, walk.labels.astype(np.float64), features, walk.work
        _move_latents(self.latents, walk.kernels, *state, adapting, self.rng, knots)
        walk.rows[0] = features[SCORE]
        self.kept_knots[draw : draw + 1] = knots  # until that draw is made

    def advance(self, stop: int, report: Report) -> None:
        """Run up to sweep ``stop``. The draws do not depend on how the calls are cut."""
        while (done := int(self.now["sweep"])) < stop:
            self._make_room(int(self.now["n_atoms"]))
            began, until = time.perf_counter(), min(stop, done + self.sweeps_a_call)
            if self.features is not None:
                until = done + 1
                if self.now["next_row"] == 0:
                    self._move_latents(self.features)
            run_sweeps(self.walk, False, until, self.rng)
            if self.now["n_kept_atoms"]:
                self.kept_atoms.append(self.walk.kept_atoms[: self.now["n_kept_atoms"]].copy())
                self.now["n_kept_atoms"] = 0
            swept = int(self.now["sweep"]) - done
            pace = swept * _SECONDS_A_CALL / max(time.perf_counter() - began, 1e-6)
            self.sweeps_a_call = math.ceil(min(max(pace, 1), 8 * self.sweeps_a_call))
            report(swept)

    def warm_up(self, n_sweeps: int, report: Report) -> None:
        self.walk.settings["burn_in"] = stop = int(self.now["sweep"]) + n_sweeps
        self.walk.settings["thin"] = 1
        self.advance(stop, report)

    def sample(self, n_draws: int, thin: int, n_label_draws: int, report: Report) -> Segment:
        walk, first = self.walk, int(self.now["sweep"])
        walk.settings["burn_in"], walk.settings["thin"] = first, thin
        self.now["n_draws"] = self.now["n_label_draws"] = 0
        tunings = {MOVES: walk.moves, urn.MOVES: walk.tuning, LATENT_MOVES: self.latents.tuning}
        for tuning in tunings.values():
            tuning["tried"] = tuning["accepted"] = 0
        traces, knots = (
            np.empty((n_draws, len(TRACES))),
            np.empty((n_draws, len(self.latents.knots))),
        )
        labels = np.empty((n_label_draws, len(walk.labels)), np.uint16)
        self.walk, self.kept_knots = walk._replace(traces=traces, kept_labels=labels), knots
        self.advance(first + n_draws * thin, report)
        self.walk = self.walk._replace(kept_labels=walk.kept_labels)
        atoms, self.kept_atoms = np.concatenate(self.kept_atoms), []
        if not self.model.own_margins:
            atoms[:, COMPONENT:] = with_uniform_margins(atoms[:, COMPONENT:])
        moves: dict[str, tuple[int, int]] = {}
        for names, tuning in tunings.items():
            for name, move in zip(names, tuning, strict=True):
                tried, accepted = moves.get(name, (0, 0))
                moves[name] = tried + int(move["tried"]), accepted + int(move["accepted"])
        return Segment(traces, atoms, labels, knots, moves)
