"""The paper's algorithm in plain scalar numba, with its errors corrected: the speed baseline.

Neal's algorithm 8 with ten auxiliary values, then random-walk steps for each theta, a and b.
"""

import math

import numba
import numpy as np

from bnpcopula import copulas

FAMILIES = ("amh", "clayton", "frank", "gumbel", "joe")
AMH, CLAYTON, FRANK, GUMBEL, JOE = range(5)
AUXILIARY = 10


@numba.njit(error_model="numpy")
def density(family, theta, rows, i):
    """Clayton in any dimension, the others in two or three."""
    d = rows.shape[1]
    if family == CLAYTON:
        total, product = 1.0 - d, 1.0
        for j in range(d):
            power = rows[i, j] ** -theta
            total += power
            product *= (1 + j * theta) * power / rows[i, j]
        return product * total ** (-d - 1 / theta) if total > 0 else 0.0
    if family == GUMBEL:
        t, slopes, beta = 0.0, 1.0, 1 / theta
        for j in range(d):
            depth = -math.log(rows[i, j])
            power = depth**theta
            t += power
            slopes *= theta * power / (depth * rows[i, j])
        y = beta * t**beta
        series = 1 - beta + y if d == 2 else (1 - beta) * (2 - beta + 3 * y) + y * y
        return math.exp(-y * theta) * y * series * slopes / t**d
    h, slopes = 1.0, 1.0
    for j in range(d):
        u = rows[i, j]
        if family == AMH:
            h *= u / (1 - theta * (1 - u))
            slopes *= (1 - theta) / (u * (1 - theta * (1 - u)))
        elif family == FRANK:
            rise = -math.expm1(-theta * u)
            h *= rise
            slopes *= theta * (1 - rise) / rise
        else:
            power = (1 - u) ** theta
            h *= 1 - power
            slopes *= theta * power / ((1 - u) * (1 - power))
    if family == AMH:
        h *= theta
        series = 1 + h if d == 2 else 1 + 4 * h + h * h
        return (1 - theta) / theta * h * series / (1 - h) ** (d + 1) * slopes
    if family == FRANK:
        h /= (-math.expm1(-theta)) ** (d - 1)
        return h * (1 if d == 2 else 1 + h) / (1 - h) ** d / theta * slopes
    r, gap = h / (1 - h), 1 - 1 / theta
    series = 1 + gap * r if d == 2 else 1 + 3 * gap * r + gap * (1 + gap) * r * r
    return (1 - h) ** (1 / theta) * r * series / theta * slopes if h < 1 else 0.0


@numba.njit
def lowest_theta(family, d):
    if family in (GUMBEL, JOE):
        return 1.0
    return 0.0 if d > 2 else -np.inf if family == FRANK else -1.0


@numba.njit
def draw_theta(family, d, rng):
    while True:
        if family == AMH:
            theta = rng.uniform(-1.0, 1.0)
        elif family == FRANK:
            theta = rng.normal(0.0, 4.0)
        else:
            theta = rng.standard_gamma(4.0) + (-1.0 if family == CLAYTON else 1.0)
        if theta > lowest_theta(family, d):
            return theta


@numba.njit
def log_base(family, d, theta):
    if theta <= lowest_theta(family, d) or (family == AMH and theta >= 1):
        return -np.inf
    if family in (AMH, FRANK):
        return 0.0 if family == AMH else -(theta**2) / 32
    shifted = theta + (1.0 if family == CLAYTON else -1.0)
    return 3 * math.log(shifted) - shifted


@numba.njit
def log_hyper(a, b, sizes, n):
    if not (0 < a < 1 and b > -a):
        return -np.inf
    value = 19 * math.log1p(-a) - 20 * (a + b) + math.lgamma(b + 1) - math.lgamma(b + n)
    for j, size in enumerate(sizes):
        value += math.lgamma(size - a) - math.lgamma(1 - a) + (math.log(b + j * a) if j else 0.0)
    return value


@numba.njit(error_model="numpy")
def allocate(family, rows, labels, thetas, sizes, m, a, b, rng):
    weights = np.empty(len(thetas))
    for i in range(len(rows)):
        own, fresh_from = labels[i], m
        sizes[own] -= 1
        if sizes[own] == 0:  # the singleton's theta becomes the first auxiliary value
            m -= 1
            thetas[own], thetas[m], sizes[own] = thetas[m], thetas[own], sizes[m]
            labels[labels == m] = own
        for k in range(fresh_from, m + AUXILIARY):
            thetas[k] = draw_theta(family, rows.shape[1], rng)
        total = 0.0
        for k in range(m + AUXILIARY):
            prior = sizes[k] - a if k < m else (b + a * m) / AUXILIARY
            total += prior * density(family, thetas[k], rows, i)
            weights[k] = total
        k, level = 0, rng.random() * total
        while weights[k] < level:
            k += 1
        if k >= m:
            thetas[m], sizes[m], k = thetas[k], 0, m
            m += 1
        labels[i] = k
        sizes[k] += 1
    return m


@numba.njit(error_model="numpy")
def chain(family, rows, n_iter, burn_in, thin, rng):
    n, d = rows.shape
    labels, thetas = np.zeros(n, np.int64), np.zeros(n + AUXILIARY)
    sizes, m, a, b = np.zeros(n + AUXILIARY, np.int64), 1, 0.05, 0.05
    thetas[0], sizes[0] = (0.5 if family == AMH else 1.5), n
    n_draws = len(range(burn_in, n_iter, thin))
    kept_thetas, kept_sizes = np.ones((n_draws, 64)), np.zeros((n_draws, 64))
    steps = np.full(3, 0.1)
    for sweep in range(n_iter):
        m = allocate(family, rows, labels, thetas, sizes, m, a, b, rng)
        gain = 1 / math.sqrt(sweep + 10) if sweep < burn_in else 0.0
        proposed = thetas[:m] + steps[0] * rng.uniform(-1.0, 1.0, m)
        ratios = np.array([log_base(family, d, t) for t in proposed])
        for i in range(n):
            k = labels[i]
            if ratios[k] > -np.inf:
                ratios[k] += np.log(
                    density(family, proposed[k], rows, i) / density(family, thetas[k], rows, i)
                )
        for k in range(m):
            accepted = math.log(rng.random()) < ratios[k] - log_base(family, d, thetas[k])
            thetas[k] = proposed[k] if accepted else thetas[k]
            steps[0] *= 1 + gain * (accepted - 0.35) / m
        for which in (1, 2):
            shift = steps[which] * rng.uniform(-1.0, 1.0)
            new_a, new_b = (a + shift, b) if which == 1 else (a, b + shift)
            ratio = log_hyper(new_a, new_b, sizes[:m], n) - log_hyper(a, b, sizes[:m], n)
            accepted = math.log(rng.random()) < ratio
            a, b = (new_a, new_b) if accepted else (a, b)
            steps[which] *= 1 + gain * (accepted - 0.35)
        if sweep >= burn_in and (sweep - burn_in) % thin == 0:
            draw = (sweep - burn_in) // thin
            kept_thetas[draw, :m], kept_sizes[draw, :m] = thetas[:m], sizes[:m]
    return kept_thetas, kept_sizes


@numba.njit(error_model="numpy")
def log_likelihoods(family, rows, thetas, sizes):
    out = np.zeros(len(thetas))
    for draw in range(len(thetas)):
        for i in range(len(rows)):
            total = 0.0
            for k in range(np.count_nonzero(sizes[draw])):
                total += sizes[draw, k] * density(family, thetas[draw, k], rows, i)
            out[draw] += np.log(total / len(rows))
    return out


def traces(family, rows, thetas, sizes):
    """The quantities that the package monitors, from the result of `chain`."""
    kernel = getattr(copulas, "AMH" if family == "amh" else family.title())
    return {
        "log_likelihood": log_likelihoods(FAMILIES.index(family), rows, thetas, sizes),
        "n_components": 1.0 * np.count_nonzero(sizes, axis=1),
        "mean_tau": (sizes * kernel._tau(thetas)).sum(axis=1) / len(rows),
    }
