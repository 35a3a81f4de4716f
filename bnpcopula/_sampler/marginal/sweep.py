"""One sweep of the sampler.

The model: u_i | k_i ~ f(. | k_i), k_i | G ~ G, G ~ PD(a, b, G0). A partition of n rows into m
groups has prior probability proportional to

    prod_{j < m} (b + j a)  x  prod_j Gamma(n_j - a) / Gamma(1 - a).

The first product is E[rate^(m - 1)] for rate ~ Gamma(b / a + 1, scale a), and Gamma(n_j - a) is
the integral of s^(n_j - 1 - a) exp(-s) over a mass s. So, given the rate, atoms (s, k) form a
Poisson process with intensity

    rate / Gamma(1 - a)  x  s^(-1 - a) exp(-s) ds  x  G0(dk),

weighted by prod_i sum_j s_j f(u_i | k_j). Only finitely many atoms are heavier than
LIGHTEST_MASS. A sweep

1. draws the masses of the occupied atoms, and the empty atoms above that mass;
2. moves all atoms above it with their rows' labels summed out, holding the others fixed;
3. redraws those labels, and drops the empty atoms;
4. updates a and b given the partition, then the rate;
5. moves the latent uniforms given the labels, where the data do not fix them.

Nothing is truncated, and no integral over G0 is needed, so the chain is exact for any G0.
"""

from __future__ import annotations

import numpy as np

from ..._compiled.by_reference import by_reference
from ..._compiled.jit import entry
from ..._compiled.pointers import pointer_to, row_of
from ..latent.state import Latents
from ..latent.sweep import record_latents, update_latents
from ..mixing.pitman_yor import DISCOUNT, update_discount_and_strength
from ..mixing.process import plan_empty_atoms
from ..recorder import ATOMS, DRAWS, Recorder, record_draw, record_likelihood
from .allocation import draw_labels
from .attempts import scan
from .likelihood import fill_densities, renew_log_likelihood
from .masses import draw_masses
from .ordinates import Ordinates, add_row_terms
from .state import State, Target
from .surrogate import Surrogate, bin_rows, leap


@entry
def run_sweeps(
    arguments: tuple[Target, State, Recorder, Latents, Surrogate, Ordinates],
    stop: int,
    rng: np.random.Generator,
) -> bool:
    """Sweep until number ``stop``, or until Python must make room. True: renew ``log_scale``."""
    target, state = by_reference(arguments[0]), by_reference(arguments[1])
    recorder, latents = by_reference(arguments[2]), by_reference(arguments[3])
    surrogate, ordinates = by_reference(arguments[4]), by_reference(arguments[5])
    now, settings, binning = state.scalars[0], target.settings[0], surrogate.plan[0]
    while now["sweep"] < stop:
        extra = now["n_candidates"] + settings["headroom"]
        room = min(len(state.slots), len(recorder.atoms) - recorder.counts[ATOMS]) - now["n_atoms"]
        if extra > min(room, now["pool_left"] - binning["n_steps"]):
            break
        draw_masses(target, state, rng)
        if now["n_atoms"] > now["n_held"] and binning["n_steps"]:
            if binning["n_points"] == 0:
                binning["n_points"] = bin_rows(surrogate, target.features)
            leap(target, state, surrogate, binning["n_points"], rng)
        elif now["n_atoms"] > now["n_held"]:
            renew_log_likelihood(target, state, now["n_atoms"])
            scan(target, state, rng)
        rescale = draw_labels(state, rng)
        if not settings["single"]:
            for _ in range(int(state.mixing_moves[DISCOUNT]["frequency"])):
                update_discount_and_strength(settings, state, rng)
            plan_empty_atoms(state, rng)
        since_burn_in = now["sweep"] - settings["burn_in"]
        if len(latents.members):
            update_latents(
                latents,
                target.kernels,
                state.components,
                state.labels,
                target.features,
                pointer_to(state.work),
                since_burn_in < 0,
                rng,
            )
            binning["n_points"] = 0
            for position in range(now["n_atoms"]):
                fill_densities(target, state, state.slots[position], 0, len(state.labels))
        if since_burn_in >= 0 and since_burn_in % settings["thin"] == 0:
            record_latents(latents, row_of(recorder.latents, recorder.counts[DRAWS]))
            record_draw(state, recorder, rng)
            record_likelihood(recorder, add_row_terms(state, ordinates))
        now["sweep"] += 1
        if rescale:
            return True
    return False
