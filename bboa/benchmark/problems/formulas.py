"""The objectives of the 61 problems, as functions of the real point y.

They follow the test set of Liuzzi, Lucidi and Rinaldi (2020) as published, which is not always the textbook function
of the same name. `problems.json` holds their constants and their credit.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable

import numpy as np

Array = np.ndarray
Function = Callable[[Array], float]
Builder = Callable[..., Function]

FORMULAS: dict[str, Builder] = {}
"""By problem name: a function that takes the problem's constants and returns its objective."""

_top = np.fmax.reduce  # the largest term; NaN terms are skipped unless all are NaN
_sum = np.add.reduce


def _tabled(*names: str) -> Callable[[Builder], Builder]:
    def register(build: Builder) -> Builder:
        FORMULAS.update(dict.fromkeys(names, build))
        return build

    return register


def _scalar(*names: str) -> Callable[[Callable[..., float]], Callable[..., float]]:
    """Register a formula of plain floats, which beats numpy for a few variables."""

    def register(formula: Callable[..., float]) -> Callable[..., float]:
        _tabled(*names)(lambda: lambda y: formula(*y.tolist()))
        return formula

    return register


# Lukšan–Vlček, closed forms


@_scalar("crescent")
def _crescent(a: float, b: float) -> float:
    return b + abs(a * a + (b - 1) ** 2 - 1)


@_scalar("cb2")
def _cb2(a: float, b: float) -> float:
    return max(a * a + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * math.exp(b - a))


@_scalar("cb3")
def _cb3(a: float, b: float) -> float:
    return max(a**4 + b * b, (2 - a) ** 2 + (2 - b) ** 2, 2 * math.exp(b - a))


@_scalar("dem")
def _dem(a: float, b: float) -> float:
    return max(5 * abs(a) + b, a * a + b * b + 4 * b)


@_scalar("wolfe")
def _wolfe(a: float, b: float) -> float:
    if a >= abs(b):
        return 5 * math.hypot(3 * a, 4 * b)
    return 9 * a + 16 * abs(b) - min(a, 0.0) ** 9


@_scalar("lq")
def _lq(a: float, b: float) -> float:
    return -a - b + max(0.0, a * a + b * b - 1)


@_scalar("ql")
def _ql(a: float, b: float) -> float:
    return a * a + b * b + 10 * max(0.0, 4 - 4 * a - b, 6 - a - 2 * b)


@_scalar("mifflin1")
def _mifflin1(a: float, b: float) -> float:
    return -a + max(0.0, a * a + b * b - 1)


@_scalar("mifflin2")
def _mifflin2(a: float, b: float) -> float:
    s = a * a + b * b - 1
    return -a + 2 * s + 1.75 * abs(s)


@_scalar("wf")
def _wf(a: float, b: float) -> float:
    s = 10 * a / (a + 0.1)  # the pole a = -0.1 is not on the lattice
    return b * b + max(a + s, abs(a - s)) / 2


@_scalar("spiral")
def _spiral(a: float, b: float) -> float:
    s = a * a + b * b
    r = math.sqrt(s)
    return max(abs(a - r * math.cos(r)), abs(b - r * math.sin(r))) ** 2 + 0.005 * s


@_scalar("banex")
def _banex(a: float, b: float) -> float:
    return 100 * (b - a * a) ** 2 + (1 - a) ** 2


@_scalar("evd52")
def _evd52(a: float, b: float, c: float) -> float:
    s = a * a + b * b
    return max(
        s + c * c - 1,
        s + (c - 2) ** 2,
        a + b + abs(c - 1),
        2 * (a**3 + 3 * b * b + (5 * c - a + 1) ** 2),
        a * a - 9 * c,
    )


@_scalar("rosen-suzuki")
def _rosen_suzuki(a: float, b: float, c: float, d: float) -> float:
    s, dd = a * a + b * b + c * c, d * d
    worst = max(
        0.0,
        s + dd + a - b + c - d - 8,
        s + b * b + 2 * dd - a - d - 10,
        s + 2 * a - b - d - 5,
    )
    return s + c * c + dd - 5 * a - 5 * b - 21 * c + 7 * d + 10 * worst


@_scalar("polak6")
def _polak6(a: float, b: float, c: float, d: float) -> float:
    u = a - (d + 1) ** 4
    return _rosen_suzuki(u, b - u**4, c, d)


@_scalar("hs78")
def _hs78(a: float, b: float, c: float, d: float, e: float) -> float:
    sphere = a * a + b * b + c * c + d * d + e * e - 10
    return a * b * c * d * e + 10 * (abs(sphere) + abs(b * c - 5 * d * e) + abs(a**3 + b**3 + 1))


@_scalar("wong1")
def _wong1(a: float, b: float, c: float, d: float, e: float, g: float, h: float) -> float:
    base = (
        (a - 10) ** 2
        + 5 * (b - 12) ** 2
        + c**4
        + 3 * (d - 11) ** 2
        + 10 * e**6
        + g * (7 * g - 4 * h - 10)
        + h**4
        - 8 * h
    )
    return base + 10 * max(
        0.0,
        2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127,
        7 * a + 3 * b + 10 * c * c + d - e - 282,
        23 * a + b * b + 6 * g * g - 8 * h - 196,
        4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * g - 11 * h,
    )


def _wong_core(*y: float) -> tuple[float, float]:
    """Objective and worst violation on the ten variables that wong2 and wong3 share."""
    a, b, c, d, e, g, h, p, q, r = y
    base = (
        a * (a + b - 14)
        + b * (b - 16)
        + (c - 10) ** 2
        + 4 * (d - 5) ** 2
        + (e - 3) ** 2
        + 2 * (g - 1) ** 2
        + 5 * h * h
        + 7 * (p - 11) ** 2
        + 2 * (q - 10) ** 2
        + (r - 7) ** 2
    )
    return base, max(
        0.0,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c * c - 7 * d - 120,
        5 * a * a + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        (a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * e * e - g - 30,
        a * (a - 2 * b) + 2 * (b - 2) ** 2 + 14 * e - 6 * g,
        4 * a + 5 * b - 3 * h + 9 * p - 105,
        10 * a - 8 * b - 17 * h + 2 * p,
        6 * b - 3 * a + 12 * (q - 8) ** 2 - 7 * r,
        2 * b - 8 * a + 5 * q - 2 * r - 12,
    )


@_scalar("wong2")
def _wong2(*y: float) -> float:
    base, worst = _wong_core(*y)
    return base + 45 + 10 * worst


@_scalar("wong3")
def _wong3(*y: float) -> float:
    base, worst = _wong_core(*y[:10])
    a, b = y[:2]
    c, d, e, g, h, p, q, r, s, t = y[10:]
    base += (
        (c - 9) ** 2
        + 10 * (d - 1) ** 2
        + 5 * (e - 7) ** 2
        + 4 * (g - 14) ** 2
        + 27 * (h - 1) ** 2
        + p**4
        + (q - 2) ** 2
        + 13 * (r - 2) ** 2
        + (s - 3) ** 2
        + t * t
    )
    return (
        base
        + 95
        + 10
        * max(
            worst,
            a + b + 4 * c - 21 * d,
            a * a + 5 * c - 8 * d - 28,
            4 * a + 9 * b + 5 * e * e - 9 * g - 87,
            3 * a + 4 * b + 3 * (e - 6) ** 2 - 14 * g - 10,
            14 * a * a + 35 * h - 79 * p - 92,
            15 * b * b + 11 * h - 61 * p - 54,
            5 * a * a + 2 * b + 9 * q**4 - r - 68,
            a * a - b + 19 * s - 20 * t + 19,
            7 * a * a + 5 * b * b + s * s - 30 * t,
        )
    )


@_scalar("polak2")
def _polak2(a: float, b: float, c: float, d: float, *rest: float) -> float:
    try:
        return math.exp(1e-8 * a * a + (abs(b) + 2) ** 2 + c * c + 4 * d * d + sum(v * v for v in rest))
    except OverflowError:
        return math.inf


# Lukšan–Vlček, with tables


def _damped(t: Array) -> Array:
    return 0.15 * np.exp(-t) + np.exp(-5 * t) / 52 - np.exp(-2 * t) * (3 * np.sin(2 * t) + 11 * np.cos(2 * t)) / 65


@_tabled("pbc3")
def _pbc3() -> Function:
    t = np.arange(21) / 2
    z = _damped(t)
    return lambda y: _top(abs(y[2] / y[1] * np.exp(-y[0] * t) * np.sin(y[1] * t) - z))


@_tabled("bard")
def _bard() -> Function:
    i = np.arange(1.0, 16)
    v, w, z = 16 - i, np.minimum(i, 16 - i), _damped((i - 1) / 2)
    return lambda y: _top(abs(y[0] + i / (y[1] * v + y[2] * w) - z))


@_tabled("oet5", "davidon2")
def _oet5() -> Function:
    t = 0.25 + 0.75 * np.arange(21) / 20
    powers, root = np.vander(t, 3), np.sqrt(t)
    return lambda y: _top(abs(y[3] - powers.dot(y[:3]) ** 2 - root))


@_tabled("oet6")
def _oet6() -> Function:
    t = np.arange(21) / 20 - 0.5
    z = 1 / (1 + t)
    return lambda y: _top(abs(y[0] * np.exp(y[2] * t) + y[1] * np.exp(y[3] * t) - z))


@_tabled("gamma")
def _gamma(t: Array, z: Array) -> Function:
    scale, power = (t + 1) * z, t + 0.5
    phase = np.pi * (power % 2)
    cos, sin = np.cos(phase), np.sin(phase)

    def f(y: Array) -> float:
        a, b, c, d = y.tolist()
        base = (t + b + 1 / (c * t + d)) / scale
        size = a * abs(base) ** power
        error = abs(size - 1)
        negative = base < 0
        if negative.any():  # principal complex power, then the modulus
            error = np.where(negative, np.hypot(size * cos - 1, size * sin), error)
        return _top(error)

    return f


@_tabled("kowalik-osborne")
def _kowalik_osborne(u: Array, z: Array) -> Function:
    uu = u * u
    return lambda y: _top(abs(y[0] * (uu + y[1] * u) / (uu + y[2] * u + y[3]) - z))


@_tabled("shor")
def _shor(A: Array, b: Array) -> Function:
    return lambda y: _top(b * _sum((y - A) ** 2, 1))


@_tabled("colville1")
def _colville1(A: Array, b: Array, C: Array, d: Array, e: Array) -> Function:
    return lambda y: y.dot(d * y * y + C.dot(y) + e) + 50 * max(0.0, _top(b - A.dot(y)))


@_tabled("exp")
def _exp() -> Function:
    t = np.arange(21) / 10 - 1
    t2, t3, z = t * t, t**3, np.exp(t)
    return lambda y: _top((y[0] + y[1] * t) / (1 + y[2] * t + y[3] * t2 + y[4] * t3) - z)


@_tabled("pbc1")
def _pbc1() -> Function:
    t = 2 * np.arange(30) / 29 - 1
    t2, z = t * t, np.hypot(8 * t - 1, 1) * np.arctan(8 * t) / (8 * t)
    return lambda y: _top(abs((y[0] + y[1] * t + y[2] * t2) / (1 + y[3] * t + y[4] * t2) - z))


def _oscillation_fit(sign: int) -> Function:
    t = np.arange(51) / 10
    z = (
        (np.exp(sign * t) + np.exp(-3 * t)) / 2
        - np.exp(-2 * t)
        + 1.5 * np.exp(-1.5 * t) * np.sin(7 * t)
        + np.exp(-2.5 * t) * np.sin(5 * t)
    )

    def f(y: Array) -> float:
        a, b, c, d, e, g = y.tolist()
        return _top(abs(a * np.exp(-b * t) * np.cos(c * t + d) + e * np.exp(-g * t) - z))

    return f


FORMULAS["evd61"] = lambda: _oscillation_fit(-1)
FORMULAS["elattar"] = lambda: _oscillation_fit(+1)


@_tabled("transformer")
def _transformer(t: Array) -> Function:
    angles = (np.pi * t / 2).tolist()

    def f(y: Array) -> float:
        y1, y2, y3, y4, y5, y6 = y.tolist()
        if y2 * y4 * y6 == 0:
            return math.nan
        sections = (y5, y6), (y3, y4), (y1, y2)
        worst = 0.0
        for angle in angles:
            v, w = 1 + 0j, 10 + 0j
            for length, z in sections:
                c, s = math.cos(angle * length), math.sin(angle * length)
                v, w = c * v + 1j * (s / z) * w, c * w + complex(-s * z * v.imag, s / z * v.real)
            total = v + w
            worst = max(worst, abs(1 - 2 * v / total) if total else math.inf)
        return worst

    return f


@_tabled("filter")
def _filter(t: Array) -> Function:
    cos, sin, z = np.cos(np.pi * t), np.sin(np.pi * t), abs(1 - 2 * t)

    def f(y: Array) -> float:
        p, q = y[0:8:2, None], y[1:8:2, None]
        m = (p + (1 + q) * cos) ** 2 + ((1 - q) * sin) ** 2
        r = np.sqrt(m[::2] / m[1::2])
        return _top(abs(y[8] * r[0] * r[1] - z))

    return f


@_tabled("maxquad")
def _maxquad() -> Function:
    i, k = np.arange(1.0, 11), np.arange(1.0, 6)[:, None]
    E = np.exp(np.minimum.outer(i, i) / np.maximum.outer(i, i)) * np.cos(np.outer(i, i))
    np.fill_diagonal(E, 1.0)
    Q = np.vstack([s * E + np.diag(s * i / 10 + abs(s) * abs(E).sum()) for s in np.sin(k[:, 0])])
    b = np.exp(i / k) * np.sin(i * k)
    return lambda y: _top((Q.dot(y).reshape(5, 10) - b).dot(y))


def _monomials(n: int) -> tuple[Array, Array, Array]:
    """t = 1/29 .. 1, the values of 1, t, t^2, ... there, and their derivatives."""
    t, j = np.arange(1, 30)[:, None] / 29, np.arange(float(n))
    return t, t**j, j * t ** (j - 1)


@_tabled("gill")
def _gill() -> Function:
    t, _, slope = _monomials(10)
    logs = np.log(t) * np.arange(10)

    def f(y: Array) -> float:
        sq, off = y * y, y - 1
        q = sq - 0.25
        r = slope.dot(y) - _sum(np.exp(logs * y), 1) ** 2 - 1
        valley = y[1:] - sq[:-1]
        return max(
            off.dot(off) + 0.001 * q.dot(q),
            r.dot(r) + sq[0] + (valley[0] - 1) ** 2,
            100 * valley.dot(valley) + off[1:].dot(off[1:]),
        )

    return f


@_tabled("watson")
def _watson() -> Function:
    _, value, slope = _monomials(20)
    return lambda y: max(_top(abs(slope.dot(y) - value.dot(y) ** 2)), abs(y[0]), abs(y[1] - y[0] ** 2 - 1))


@_tabled("polak3")
def _polak3() -> Function:
    i, j = np.arange(1.0, 11)[:, None], np.arange(11.0)
    weight, centre = i + j, np.sin(i - 1 + 2 * j)
    return lambda y: _top(_sum(weight * np.exp((y - centre) ** 2), 1))


@_tabled("osborne2")
def _osborne2(z: Array) -> Function:
    t = 0.1 * np.arange(65)

    def f(y: Array) -> float:
        bumps = y[1:4, None] * np.exp(-y[5:8, None] * (t - y[8:, None]) ** 2)
        return _top(abs(z - y[0] * np.exp(-y[4] * t) - _sum(bumps, 0)))

    return f


@_tabled("steiner2")
def _steiner2(a: Array, b: Array, p: Array, q: Array) -> Function:
    sites = a + 1j * b

    def f(y: Array) -> float:
        w = y[:6] + 1j * y[6:]
        return abs(w[0]) + abs(w[5] - (5.5 - 1j)) + p.dot(abs(w - sites)) + q.dot(abs(w[1:] - w[:-1]))

    return f


@_tabled("shelldual")
def _shelldual(A: Array, b: Array, C: Array, d: Array, e: Array) -> Function:
    def f(y: Array) -> float:
        u, v = y[:10], y[10:]
        cv, dvv = C.dot(v), d * v * v
        excess = _sum(np.maximum(u.dot(A) - 2 * cv - 3 * dvv - e, 0)) - _sum(np.minimum(y, 0))
        return 2 * abs(dvv.dot(v)) + cv.dot(v) - b.dot(u) + 100 * excess

    return f


@_tabled("tr48")
def _tr48(A: Array, d: Array, s: Array) -> Function:
    return lambda y: d.dot(np.maximum.reduce(y[:, None] - A)) - s.dot(y)


_HILBERT = 1 / (np.arange(50.0)[:, None] + np.arange(1, 51))
FORMULAS["maxl"] = lambda: lambda y: _top(abs(y))
FORMULAS["maxq"] = lambda: lambda y: _top(y * y)
FORMULAS["mxhilb"] = lambda: lambda y: _top(abs(_HILBERT.dot(y)))
FORMULAS["l1hilb"] = lambda: lambda y: _sum(abs(_HILBERT.dot(y)))
FORMULAS["goffin"] = lambda: lambda y: 50 * _top(y) - _sum(y)


# SO-MI, SO-I, MISO


@_scalar("so-mi-10", "so-i-2")
def _trigonometric(a: float, b: float, c: float, d: float, e: float) -> float:
    return (a + 1.7 * b) * math.sin(a) - 1.5 * c - 0.1 * d * math.cos(d + e - a) + 0.2 * e * e - b - 1


@_scalar("miso-7")
def _branin(a: float, b: float) -> float:
    r = a / math.pi
    return (b - 1.275 * r * r + 5 * r - 6) ** 2 + (10 - 1.25 / math.pi) * math.cos(a) + 10


def _paviani(y: Array, ceiling: float, combine: Callable[[float, float], float]) -> float:
    low, high = np.log(y - 2), np.log(ceiling - y)
    return combine(low.dot(low), high.dot(high)) - np.multiply.reduce(y) ** 0.2


FORMULAS["so-i-7"] = lambda: lambda y: _paviani(y, 10, operator.add)
FORMULAS["so-i-13"] = lambda: lambda y: _paviani(y, 100, operator.mul)
FORMULAS["so-i-16"] = lambda c: lambda y: c.dot(y * y)


@_tabled("so-i-9", "so-i-10", "so-i-15")
def _rastrigin() -> Function:
    return lambda y: y.dot(y) - _sum(np.cos(math.tau * y))


@_tabled("miso-6", "miso-10")
def _ackley() -> Function:
    return lambda y: -20 * math.exp(-0.2 * math.sqrt(y.dot(y) / 15)) - math.exp(_sum(np.cos(math.tau * y)) / 15)


@_tabled("miso-8")
def _dixon_price() -> Function:
    i = np.arange(2.0, 16)
    return lambda y: (y[0] - 1) ** 2 + i.dot((2 * y[1:] ** 2 - y[:-1]) ** 2)


@_tabled("miso-9")
def _hartmann(alpha: Array, A: Array, P: Array) -> Function:
    return lambda y: -alpha.dot(np.exp(-_sum(A * (y - P) ** 2, 1)))
