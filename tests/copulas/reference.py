"""Densities and cdfs in high precision, by routes that the package does not take."""

import itertools
import math
from functools import cache

import mpmath as mp
from scipy import stats

from bnpcopula.copulas import AMH, Clayton, Frank, Gaussian, Gumbel, Joe


def generator(family, theta):
    """The textbook pair (phi, psi)."""
    return {
        AMH: (
            lambda u: mp.log((1 - theta * (1 - u)) / u),
            lambda t: (1 - theta) / (mp.exp(t) - theta),
        ),
        Clayton: (
            lambda u: (u**-theta - 1) / theta,
            lambda t: (1 + theta * t) ** (-1 / theta) if 1 + theta * t > 0 else mp.mpf(0),
        ),
        Frank: (
            lambda u: -mp.log(mp.expm1(-theta * u) / mp.expm1(-theta)),
            lambda t: -mp.log1p(mp.expm1(-theta) * mp.exp(-t)) / theta,
        ),
        Gumbel: (lambda u: (-mp.log(u)) ** theta, lambda t: mp.exp(-(t ** (1 / theta)))),
        Joe: (
            lambda u: -mp.log1p(-((1 - u) ** theta)),
            lambda t: 1 - (-mp.expm1(-t)) ** (1 / theta),
        ),
    }[family]


@cache
def stirling2(n, k):
    if n == 0 or k == 0:
        return int(n == k)
    return k * stirling2(n - 1, k) + stirling2(n - 1, k - 1)


@cache
def stirling1(n, k):
    if n == 0 or k == 0:
        return int(n == k)
    return stirling1(n - 1, k - 1) - (n - 1) * stirling1(n - 1, k)


def _negative_polylog(n, h):
    """Li_{-n}(h)."""
    return mp.fsum(
        mp.factorial(k) * stirling2(n + 1, k + 1) * (h / (1 - h)) ** (k + 1) for k in range(n + 1)
    )


@cache
def _gumbel_coefficients(theta, d):
    return [
        (-1) ** (d - k)
        * mp.fsum(theta**-j * stirling1(d, j) * stirling2(j, k) for j in range(k, d + 1))
        for k in range(1, d + 1)
    ]


@cache
def _normal_score(u):
    return mp.sqrt(2) * mp.erfinv(2 * u - 1)


def _t_cdf(x, df):
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


@cache
def _t_score(u, df):
    if u >= 0.5:
        return -_t_score(1 - u, df) if u > 0.5 else mp.mpf(0)
    start = math.log(-stats.t.ppf(float(u), float(df)))
    return -mp.exp(mp.findroot(lambda s: mp.log(_t_cdf(-mp.exp(s), df) / u), (start, start + 1e-6)))


def _log_t(form, df, d):
    constant = mp.loggamma((df + d) / 2) - mp.loggamma(df / 2) - d * mp.log(df * mp.pi) / 2
    return constant - (df + d) / 2 * mp.log1p(form / df)


def t_log_density(copula, point):
    """Of a `StudentT`, or of an `Elliptical` with finite df."""
    d = copula.dim
    with mp.workdps(40):
        df = mp.mpf(copula.df)
        x = [_t_score(mp.mpf(float(u)), df) for u in point]
        if hasattr(copula, "theta"):
            theta = mp.mpf(copula.theta)
            along = 1 + (d - 1) * theta
            form = (mp.fsum(a * a for a in x) - theta * mp.fsum(x) ** 2 / along) / (1 - theta)
            determinant = along * (1 - theta) ** (d - 1)
        else:
            matrix = mp.matrix(copula.correlation)
            form, determinant = mp.fdot(x, mp.lu_solve(matrix, x)), mp.det(matrix)
        margins = mp.fsum(_log_t(a * a, df, 1) for a in x)
        return float(_log_t(form, df, d) - mp.log(determinant) / 2 - margins)


def elliptical_pair_cdf(theta, df, point):
    """Plackett's integral over the correlation, from -1, so that no term is negative."""
    with mp.workdps(30):
        u, v = map(mp.mpf, point)
        x, y = (_normal_score(a) if df == math.inf else _t_score(a, mp.mpf(df)) for a in (u, v))

        def log_slope(angle):
            form = ((x + y) / mp.sin(angle)) ** 2 - 2 * x * y / (1 + mp.cos(angle))
            return -form / 2 if df == math.inf else -df / 2 * mp.log1p(form / df)

        end = mp.acos(-mp.mpf(theta))
        cuts = [end * c for c in (0, 1e-6, 1e-4, 0.01, 0.1, 0.3, 0.6, 0.9, 0.99, 0.999, 1)]
        top = max(map(log_slope, cuts[1:]))
        mass = mp.quad(
            lambda a: mp.exp(log_slope(a) - top), cuts, method="gauss-legendre", maxdegree=4
        )
        return float(max(u + v - 1, 0) + mass * mp.exp(top) / (2 * mp.pi))


def log_density(copula, point):
    """Closed forms with Stirling numbers (Hofert, Maechler and McNeil, 2012)."""
    if hasattr(copula, "df"):
        return t_log_density(copula, point)
    family, d = type(copula), copula.dim
    with mp.workdps(150 + 2 * d if family is Gumbel else 400 if family is Frank else 80):
        theta, u = mp.mpf(copula.theta), [mp.mpf(float(x)) for x in point]
        if theta == (1 if family in (Gumbel, Joe) else 0):
            return 0.0
        if family is Gaussian:
            z = [_normal_score(x) for x in u]
            squares, along = mp.fsum(x * x for x in z), 1 + (d - 1) * theta
            form = (squares - theta * mp.fsum(z) ** 2 / along) / (1 - theta)
            return float((squares - form - mp.log(along * (1 - theta) ** (d - 1))) / 2)
        if family is Clayton or (family is AMH and theta == 1):
            total = mp.fsum(x**-theta for x in u) - d + 1
            if total <= 0:
                return float("-inf")
            density = mp.fprod((1 + k * theta) * x ** (-theta - 1) for k, x in enumerate(u))
            return float(mp.log(density * total ** (-d - 1 / theta)))
        if family is AMH:
            h = theta * mp.fprod(x / (1 - theta * (1 - x)) for x in u)
            slopes = mp.fprod((1 - theta) / (x * (1 - theta * (1 - x))) for x in u)
            return float(mp.log((1 - theta) / theta * _negative_polylog(d, h) * slopes))
        if family is Frank:
            h = mp.fprod(-mp.expm1(-theta * x) for x in u) / (-mp.expm1(-theta)) ** (d - 1)
            slopes = mp.fprod(theta / mp.expm1(theta * x) for x in u)
            return float(mp.log(_negative_polylog(d - 1, h) / theta * slopes))
        if family is Gumbel:
            t = mp.fsum((-mp.log(x)) ** theta for x in u)
            root = t ** (1 / theta)
            series = mp.fsum(a * root**k for k, a in enumerate(_gumbel_coefficients(theta, d), 1))
            slopes = mp.fprod(theta * (-mp.log(x)) ** (theta - 1) / x for x in u)
            return float(-root + mp.log(series / t**d * slopes))
        t = mp.fsum(-mp.log1p(-((1 - x) ** theta)) for x in u)
        odds = 1 / mp.expm1(t)
        rising = itertools.accumulate((k - 1 / theta for k in range(1, d)), mp.fmul, initial=1)
        series = mp.fsum(stirling2(d, k) * r * odds**k for k, r in enumerate(rising, 1))
        slopes = mp.fprod(theta * (1 - x) ** (theta - 1) / (1 - (1 - x) ** theta) for x in u)
        return float(mp.log((-mp.expm1(-t)) ** (1 / theta) / theta * series * slopes))


def khoudraji_cdf(copula, exponents):
    phi, psi = generator(type(copula), mp.mpf(copula.theta))
    exponents = [mp.mpf(float(a)) for a in exponents]

    def cdf(*u):
        inner = psi(mp.fsum(phi(x**a) for x, a in zip(u, exponents, strict=True)))
        return inner * mp.fprod(x ** (1 - a) for x, a in zip(u, exponents, strict=True))

    return cdf


def differentiated_log_density(copula, exponents, point, digits=120):
    """The density straight from its definition: the mass of a tiny box, over its volume."""
    with mp.workdps(digits):
        cdf, point = khoudraji_cdf(copula, exponents), [mp.mpf(float(x)) for x in point]
        sides = [x * (1 - x) * mp.mpf(10) ** -14 for x in point]
        mass = mp.fsum(
            (-1) ** sum(corner)
            * cdf(*(x - c * s for x, c, s in zip(point, corner, sides, strict=True)))
            for corner in itertools.product([0, 1], repeat=len(point))
        )
        return float(mp.log(mass / mp.fprod(sides))) if mass > 0 else float("-inf")
