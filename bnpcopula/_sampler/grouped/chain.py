"""A chain that moves components given the labels: its arrays, and its start."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers, Records
from ..._compiled.by_reference import by_reference
from ..._compiled.jit import entry
from ..._compiled.pointers import BLOCK, pointer_to
from ..._kernels.block import SCORE, U, transform, workspace
from ..._kernels.evaluation import feature_room, kernel_table
from ..._kernels.layout import pack, with_uniform_margins
from ..chain import Chain, Report
from ..component.base_measure import base_measure
from ..component.columns import N_NODES, Columns
from ..component.prior import (
    LOCATION_DF,
    STEEPEST_TRANSFORM,
    TRANSFORM_WIDTH,
    TYPICAL_EXTRA_DF,
    TYPICAL_VARIANCE,
    USUAL_VARIANCE,
    prior_df_range,
)
from ..latent.start import WIDE
from ..latent.state import Latents, make_latents
from ..latent.sweep import record_latents, update_latents
from ..mixing.pitman_yor import first_mixing_moves, prior_settings, starting_scalars
from ..model import Categories, CategoryDraws, Cells, Model, joined_draws
from ..recorder import COMPONENT, DRAWS, Segment, blank_recorder
from ..steps import TUNING
from .categories.levels import blank_levels, no_levels, with_slots
from .categories.step import present_draw, update_categories
from .forms import DF_STRATA
from .state import (
    ARCHIMEDEAN_STEP,
    ATOM,
    CELLS,
    CELLS_AND_LABEL,
    COLUMN,
    EJECT,
    EXPONENT,
    FORM,
    FORM_RECORD,
    JOINT_TRANSFORM,
    LEADING_STEP,
    LOCATION_FACTOR,
    LOCATION_STEP,
    MATRIX_STEP,
    MOVES,
    N_MATRICES,
    N_VECTORS,
    SCALARS,
    SETTINGS,
    SHARP_STEP,
    SPARE_SLOTS,
    SPLIT,
    TRANSFORM,
    WALK,
    Scratch,
    State,
)
from .sweep import run_sweeps

_CANDIDATES = 8.0


def move_frequencies(model: Model, n: int) -> Floats:
    """Attempts a sweep, in the order of `MOVES`. Chosen for effective samples a second."""
    frequencies, mixture = np.ones(len(MOVES)), not model.is_single_copula
    frequencies[EXPONENT] = 0.5 * min(model.dim, 10) * model.asymmetric
    frequencies[[ARCHIMEDEAN_STEP, WALK, FORM]] = 0.4, 0.3, 0.7
    frequencies[SHARP_STEP] = 2.0 + min(model.dim, 12) / 2
    frequencies[LEADING_STEP] = 2.0 * (model.own_margins and model.full)
    frequencies[LOCATION_STEP] = 1.0 * model.own_margins
    frequencies[MATRIX_STEP] = min(2 * model.dim, 60)
    thrift = mixture * 8 / max(model.dim, 8)  # with many columns few such moves are accepted
    frequencies[SPLIT], frequencies[EJECT] = thrift * np.array([np.clip(300 / n, 0.4, 1.5), 1.0])
    frequencies[[CELLS, CELLS_AND_LABEL]] = 0.0
    frequencies[[TRANSFORM, JOINT_TRANSFORM]] = min(model.dim / 2, 3.0), 0.5 * (model.dim > 1)
    return frequencies


def _forms(model: Model) -> Records:
    base, forms = base_measure(model), []
    for code in base.codes:
        prior = base.priors[code]
        count = DF_STRATA if prior["has_df"] else 1 + bool(prior["archimedean"] and model.rotations)
        forms += [(prior["probability"] / count, 0.0, code, variant) for variant in range(count)]
    return np.array(forms, FORM_RECORD)


def kernels_for(model: Model) -> tuple[Records, int]:
    codes, dim = base_measure(model).codes, model.dim
    return kernel_table(codes, dim, dim, model.rotations, model.asymmetric, own_margins=True)


def _scratch(
    n: int, dim: int, n_slots: int, own_margins: bool, has_levels: bool = False
) -> Scratch:
    return Scratch(
        densities=np.zeros((n_slots, BLOCK)),
        chances=np.zeros((n_slots, BLOCK)),
        odds=np.zeros(n_slots),
        targets=np.zeros(n, np.int64),
        order=np.zeros(n, np.int64),
        stops=np.zeros(n_slots, np.int64),
        logs=np.zeros((4, n)),
        members=np.zeros(n + 1, np.int64),
        gathered=np.zeros((1, dim, n)),
        bounds=np.zeros((2, dim, n * own_margins)),
        columns=np.zeros(dim, COLUMN),
        maps=np.zeros((n_slots, 2 * dim)),
        precisions=np.zeros((n_slots * has_levels, dim * dim)),
        matrices=np.zeros((N_MATRICES, (2 * dim + 2) ** 2)),
        vectors=np.zeros((N_VECTORS, 2 * dim + 1)),
        noise=np.zeros((2, dim * (dim + 3) // 2)),
        slopes=np.zeros((2 * dim + 1, BLOCK)),
        room=feature_room(dim),
        work=workspace(dim),
    )


def _blank_state(model: Model, rows: Floats, kernels: Records) -> State:
    """``rows`` are real numbers. It has no slots and no transforms yet."""
    (n, dim), base = rows.shape, base_measure(model)
    settings, scalars = np.zeros(1, SETTINGS), np.zeros(1, SCALARS)
    prior_settings(settings, model)
    starting_scalars(scalars, model)
    settings["least_prior_df"], settings["most_prior_df"] = prior_df_range(dim)
    settings["typical_df"], settings["typical_variance"] = dim + TYPICAL_EXTRA_DF, TYPICAL_VARIANCE
    settings["location_df"], scalars["prior_df"] = LOCATION_DF, 2 * prior_df_range(dim)[0]
    settings["transform_width"] = TRANSFORM_WIDTH
    settings["steepest_transform"] = STEEPEST_TRANSFORM
    for name in ("dim", "own_margins", "full", "rotations", "asymmetric"):
        settings[name] = getattr(model, name)
    # With uniform margins all components lie in one place, so none can be passed over.
    settings["block"] = BLOCK
    settings["n_candidates"] = _CANDIDATES if model.own_margins else np.inf
    settings["n_rows"], typical = n, np.eye(dim).ravel() * USUAL_VARIANCE
    moves = np.zeros(len(MOVES), TUNING)
    moves["step"] = 1.0
    moves["frequency"] = move_frequencies(model, n)
    length = pack(0, 0.0, dim, wide=model.full).shape[1]
    return State(
        settings=settings,
        scalars=scalars,
        mixing_moves=first_mixing_moves(2),
        moves=moves,
        kernels=kernels,
        priors=base.priors,
        knots=base.knots,
        forms=_forms(model),
        slots=np.empty(0, np.int64),
        atoms=np.empty(0, ATOM),
        components=np.empty((0, length)),
        whiteners=np.empty((0, dim * dim)),
        shared=np.array([typical, np.sqrt(scalars["prior_df"] * typical), np.eye(dim).ravel()]),
        rows=np.array(rows.T[None], order="C"),
        ends=np.empty((2, dim, 0)),
        bounds=np.empty((2, dim, 0)),
        columns=np.empty(0, COLUMN),
        nodes=np.empty((0, 2, N_NODES)),
        transform_moves=np.empty(0, TUNING),
        wide_rows=np.empty(0, np.int64),
        labels=np.zeros(n, np.int64),
        levels=no_levels(),
        scratch=_scratch(n, dim, 0, model.own_margins),
    )


def _with_transforms(state: State, cells: Cells, columns: Columns, transforms: Floats) -> State:
    """``transforms`` holds the skews and the tails. The compiled code works out the rest."""
    (n, dim), records = cells.low.shape, np.zeros(len(columns.nodes), COLUMN)
    records["skew"], records["tail"], records["transformable"] = *transforms, columns.transformable
    records["n_nodes"] = np.count_nonzero(columns.nodes[:, 1], axis=1)
    records["score_mean"], records["score_spread"] = columns.scores.T
    low, high = columns.standardised(cells, transforms)
    # Where a cell lies within a narrow interval hardly matters, so it is seldom redrawn.
    room = np.minimum(high - low, WIDE).mean(axis=0) / WIDE
    records["chance"] = np.where(high - low >= WIDE, 1.0, np.clip(room, 0.05, 1) * (room > 0)).max(
        0
    )
    n_wide, frequencies = (high - low >= WIDE).sum(axis=1), state.moves["frequency"]
    frequencies[CELLS] = room.any()
    if n_wide.any():  # a row's many wide cells are dear to draw together, and seldom accepted
        frequencies[CELLS_AND_LABEL] = n_wide[n_wide > 0].mean() ** -2.0
    state.shared[LOCATION_FACTOR] = columns.location_factor.ravel()
    transform_moves = np.zeros(2 * dim, TUNING)
    transform_moves["step"] = np.repeat(3 * (1 + np.hypot(*transforms)) / np.sqrt(n), 2)
    return state._replace(
        ends=np.array([cells.low.T, cells.high.T], order="C"),
        bounds=np.zeros((2, dim, n)),
        columns=records,
        nodes=np.array(columns.nodes, order="C"),
        transform_moves=transform_moves,
        wide_rows=np.flatnonzero(n_wide).astype(np.int64),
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


def compile_sweeps(model: Model) -> None:
    """Compile or load the sweep, without its kernels."""
    state = _blank_state(model, np.zeros((1, model.dim)), kernel_table([], 2, 2, False, False)[0])
    run_sweeps(state, blank_recorder(1, 1, 0), False, 0, np.random.default_rng(0))


class GroupedChain(Chain):
    """It moves components given the labels; see `sweep`.

    ``rows`` are on the mixture's scale, with a value in every cell. Call `begin` first.
    """

    def __init__(
        self, rows: Floats, cells: Cells | None, model: Model, rng: np.random.Generator
    ) -> None:
        # Latent uniforms have moves of their own, which work on the features.
        reads = (kernels_for(model)[1] if cells else 0) | 1 << U | 1 << SCORE
        super().__init__(model, len(rows), make_latents(cells, model.dim, reads), rng)
        self.features = None
        self.category_draws: list[CategoryDraws] = []
        if not model.own_margins:
            features = transform(rows, reads)
            rows, self.features = features[SCORE].T, features if cells else None
        self.state = _blank_state(model, rows, kernels_for(model)[0])

    @classmethod
    def with_transforms(
        cls,
        cells: Cells,
        columns: Columns,
        transforms: Floats,
        model: Model,
        rng: np.random.Generator,
        categories: Categories | None = None,
    ) -> GroupedChain:
        """For components with their own margins. ``transforms`` holds the first skews and tails."""
        chain = cls(columns.filled(cells, transforms, rng), None, model, rng)
        state = chain.state = _with_transforms(chain.state, cells, columns, transforms)
        if categories:
            levels = blank_levels(categories, model.dim)
            gaps = np.flatnonzero(levels.cells["missing"].any(axis=1))
            chain.state = state._replace(levels=levels, wide_rows=np.union1d(state.wide_rows, gaps))
            state.moves["frequency"][CELLS_AND_LABEL] += not len(state.wide_rows)
        return chain

    @property
    def transforms(self) -> Floats:
        return np.array([self.state.columns["skew"], self.state.columns["tail"]])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"state": self.state._replace(scratch=None)}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        super().__setstate__(fields)
        scratch = self._scratch(len(self.state.slots))
        self.state = self.state._replace(kernels=kernels_for(self.model)[0], scratch=scratch)

    @property
    def has_levels(self) -> bool:
        return len(self.state.levels.categories) > 0

    def _scratch(self, n_slots: int) -> Scratch:
        n, dim = self.rows.shape
        return _scratch(n, dim, n_slots, self.model.own_margins, self.has_levels)

    def _is_mid_sweep(self) -> bool:
        return bool(self.now["next_row"])

    def _own_moves(self) -> tuple[tuple[str, ...], Records]:
        return MOVES, self.state.moves

    @property
    def settings(self) -> Records:
        return self.state.settings

    @property
    def rows(self) -> Floats:
        """As real numbers: normal scores, if margins are uniform."""
        return self.state.rows[0].T

    @property
    def components(self) -> Floats:
        """For `rows`."""
        return self.state.components[: self.now["n_atoms"]]

    def level_chances(self) -> Floats:
        """Shape (component, entry): about the mean of their level probabilities."""
        levels = self.state.levels
        counts, tables = np.split(levels.counts[: self.now["n_atoms"]], [len(levels.entries)], 1)
        sizes = np.repeat(tables, np.diff(levels.first_entries), axis=1)
        prior = levels.categories["concentration"][levels.entries["category"]]
        return (counts + prior * levels.entries["pooled"]) / (sizes + prior)

    @contextmanager
    def only(self, family: str | None) -> Iterator[None]:
        """Meanwhile no other family is proposed, if the model has this one."""
        forms = self.state.forms
        if family in self.model.families:
            self.state = self.state._replace(forms=_forms(self.model._replace(families=(family,))))
        yield
        self.state = self.state._replace(forms=forms)

    def learn_from(self, pilot: GroupedChain) -> None:
        """Take what the components of a chain on some of these rows share."""
        state, theirs = self.state, pilot.state
        for name in ("discount", "discount_plus_strength", "prior_df"):
            self.now[name] = pilot.now[name]
        state.shared[:], state.moves["step"] = theirs.shared, theirs.moves["step"]
        if self.has_levels:
            for name in ("categories", "entries", "effects", "spreads"):
                getattr(state.levels, name)[:] = getattr(theirs.levels, name)
            update_categories(state, True, self.rng)
            update_categories(theirs, True, self.rng)

    def begin(self, labels: Integers, pilot: GroupedChain | None = None) -> None:
        """From these groups. Their components are fitted afresh, unless they are a ``pilot``'s."""
        used, self.state.labels[:], sizes = np.unique(
            labels, return_inverse=True, return_counts=True
        )
        self._make_room(len(used))
        state, self.now["n_atoms"] = self.state, len(used)
        for name in ("atoms", "components", "whiteners") if pilot else ():
            getattr(state, name)[: len(used)] = getattr(pilot.state, name)[used]  # type: ignore[union-attr]
        state.atoms["n_rows"][: len(used)] = sizes
        if self.has_levels:
            update_categories(state, True, self.rng)
        # Each row with a missing level takes the first that is proposed for it, in its own group.
        frequencies, state.scratch.logs[0] = state.moves["frequency"], -np.inf
        usual, frequencies[CELLS_AND_LABEL] = frequencies[CELLS_AND_LABEL], 0.0
        run_sweeps(state, self.recorder, pilot is None, 0, self.rng)
        frequencies[CELLS_AND_LABEL] = usual

    def _make_room(self, count: int) -> None:
        state = self.state
        if count + SPARE_SLOTS < len(state.slots):
            return
        size = 2 * (count + SPARE_SLOTS)
        self._record_slots(count, size)
        extra = size - len(state.slots)
        blank = pack(0, np.zeros(extra), self.model.dim, wide=self.model.full)
        self.state = state._replace(
            slots=np.arange(size, dtype=np.int64),
            atoms=np.concatenate([state.atoms, np.zeros(extra, ATOM)]),
            components=np.vstack([state.components, blank]),
            whiteners=np.pad(state.whiteners, ((0, extra), (0, 0))),
            levels=with_slots(state.levels, size),
            # A relabelling may be half done.
            scratch=self._scratch(size)._replace(logs=state.scratch.logs),
        )

    def _move_latents(self, features: Floats) -> None:
        state, draw = self.state, self.recorder.counts[DRAWS]
        adapting = bool(self.now["sweep"] < self.settings[0]["burn_in"])
        knots = np.empty(self.recorder.latents.shape[1])
        given = self.components, state.labels.astype(np.float64), features, state.scratch.work
        _move_latents(self.latents, state.kernels, *given, adapting, self.rng, knots)
        state.rows[0] = features[SCORE]
        self.recorder.latents[draw : draw + 1] = knots  # until that draw is made

    def _sweep_toward(self, stop: int) -> None:
        self._make_room(int(self.now["n_atoms"]))
        if self.features is not None or self.has_levels:
            stop = int(self.now["sweep"]) + 1
        if self.features is not None and not self._is_mid_sweep():
            self._move_latents(self.features)
        if self.has_levels and not self._is_mid_sweep():
            update_categories(self.state, False, self.rng)
            since_burn_in = stop - self.settings[0]["burn_in"]
            if since_burn_in > 0 and since_burn_in % self.settings[0]["thin"] == 0:
                self.category_draws.append(present_draw(self.state))
        run_sweeps(self.state, self.recorder, False, stop, self.rng)

    def sample(self, n_draws: int, thin: int, n_label_draws: int, report: Report) -> Segment:
        segment = super().sample(n_draws, thin, n_label_draws, report)
        if not self.model.own_margins:
            segment.atoms[:, COMPONENT:] = with_uniform_margins(segment.atoms[:, COMPONENT:])
        draws, self.category_draws = self.category_draws, []
        return segment._replace(categories=joined_draws(draws))
