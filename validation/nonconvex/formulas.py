"""Random formulas over every term that `nonconvex=True` takes, each written twice: in CVXPY and in NumPy.

The NumPy side is NaN outside a term's domain, and shares no code with cvxsched.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import special

import cvxsched as cs


class Formula(NamedTuple):
    stated: Any
    at: Callable[[np.ndarray], np.ndarray]  # of points with one row for each variable

    def affine(self, slope: float, shift: float) -> "Formula":
        return Formula(slope * self.stated + shift, lambda u: slope * self.at(u) + shift)


class Term(NamedTuple):
    """`arguments` has a letter for each: any sign, positive, zero or more, or one that crosses its domain."""

    arguments: str
    stated: Callable[..., Any]
    value: Callable[..., np.ndarray]
    plain: bool = False  # it takes only affine arguments


def _power(exponent: float, arguments: str) -> Term:
    return Term(arguments, lambda a: cp.power(a, exponent), lambda a: np.where(a < 0, np.nan, a) ** exponent)


def _inside(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """SciPy gives infinity outside the domain, which a later division would turn into a number."""
    return lambda *parts: np.where(np.min(parts, axis=0) < 0, np.nan, function(*parts))


def _pair(function: Callable[..., Any], *settings: Any) -> Callable[..., Any]:
    return lambda *parts: function(cp.hstack(parts), *settings)


_SADDLE, _BOWL = np.array([[1.0, -2.0], [-2.0, 0.5]]), np.array([[2.0, 1.0], [1.0, 1.0]])
TERMS = {
    "sum": Term("aa", lambda a, b: a + b, np.add),
    "product": Term("aa", lambda a, b: a * b, np.multiply),
    "positive product": Term("zz", lambda a, b: a * b, np.multiply),
    "triple product": Term("aaz", _pair(cp.prod), lambda a, b, c: a * b * c),
    "ratio": Term("ap", lambda a, b: a / b, np.divide),
    "ratio to a negative": Term("ap", lambda a, b: a / (-b - 0.01), lambda a, b: a / (-b - 0.01)),
    "inverse": Term("p", cp.inv_pos, lambda a: 1 / a),
    "exp": Term("a", cp.exp, np.exp),
    "xexp": Term("z", cp.xexp, lambda a: np.where(a < 0, np.nan, a * np.exp(a))),
    "two to the": Term("a", lambda a: 2**a, np.exp2),
    "log": Term("p", cp.log, np.log),
    "log1p": Term("z", lambda a: cp.log1p(30 * a), lambda a: np.log1p(30 * a)),
    "faint log": Term("z", lambda a: 1e7 * cp.log1p(1e-7 * a), lambda a: 1e7 * np.log1p(1e-7 * a)),
    "interference": Term("zp", lambda a, b: cp.log(1 + 9 * a / b), lambda a, b: np.log1p(9 * a / b)),
    "path loss": Term("a", lambda a: cp.log(1 + 5 / (0.1 + a**2)), lambda a: np.log1p(5 / (0.1 + a**2))),
    "rate for a time": Term("zp", lambda a, b: b * cp.log(1 + a / b), lambda a, b: b * np.log1p(a / b)),
    "sigmoid": Term("a", lambda a: 1 / (1 + cp.exp(-4 * a)), lambda a: special.expit(4 * a)),
    "logistic": Term("a", cp.logistic, lambda a: np.log1p(np.exp(a))),
    "log_sum_exp": Term("aaa", _pair(cp.log_sum_exp), lambda *parts: np.log(sum(map(np.exp, parts)))),
    "square": Term("a", cp.square, np.square),
    "fourth power": Term("a", lambda a: a**4, lambda a: a**4),
    "cube": _power(3, "z"),
    "root": _power(0.5, "z"),
    "cut root": _power(0.5, "c"),
    "power 0.37": _power(0.37, "z"),
    "cut power 1.5": _power(1.5, "c"),
    "power -2.2": _power(-2.2, "p"),
    "abs": Term("a", cp.abs, np.abs),
    "huber": Term("a", lambda a: cp.huber(a, 0.5), lambda a: 2 * special.huber(0.5, a)),
    "maximum": Term("aa", cp.maximum, np.maximum),
    "minimum": Term("aaa", _pair(cp.min), lambda *parts: np.min(parts, axis=0)),
    "distance": Term("aa", _pair(cp.norm, 2), lambda a, b: np.sqrt(a * a + b * b)),
    "squared distance": Term("aa", _pair(cp.sum_squares), lambda a, b: a * a + b * b),
    "1-norm": Term("aa", _pair(cp.norm, 1), lambda a, b: abs(a) + abs(b)),
    "3-norm": Term("aa", _pair(cp.norm, 3), lambda a, b: np.cbrt(abs(a) ** 3 + abs(b) ** 3)),
    "largest size": Term("aa", _pair(cp.norm, "inf"), lambda a, b: np.maximum(abs(a), abs(b))),
    "saddle": Term("aa", _pair(cp.quad_form, _SADDLE), lambda a, b: a * a - 4 * a * b + b * b / 2),
    "bowl": Term("aa", _pair(cp.quad_form, _BOWL), lambda a, b: 2 * a * a + 2 * a * b + b * b),
    "quad_over_lin": Term("ap", cp.quad_over_lin, lambda a, b: a * a / b),
    "square over": Term("ap", lambda a, b: a**2 / b, lambda a, b: a * a / b),
    "geo_mean": Term("zz", _pair(cp.geo_mean, [1, 2]), lambda a, b: a ** (1 / 3) * b ** (2 / 3)),
    "entr": Term("z", cp.entr, _inside(special.entr)),
    "rel_entr": Term("zp", cp.rel_entr, _inside(special.rel_entr)),
    "kl_div": Term("zp", cp.kl_div, _inside(special.kl_div)),
    "rate": Term(
        "zz", lambda a, b: cs.rate(a, b, 5, 1, 1), lambda a, b: a * np.log2(1 + 5 * b / (a + 1e-200)), True
    ),
    "transmit_energy": Term(
        "zp",
        lambda a, b: cs.transmit_energy(a, b, 2, 3, 1),
        lambda a, b: b / 2 * (2 ** (a / 3 / b) - 1),
        True,
    ),
    "cpu_energy": Term("zp", lambda a, b: cs.cpu_energy(a, b, 2, 0.1), lambda a, b: 0.8 * a**3 / b**2, True),
    "cpu_bits": Term("zz", lambda a, b: cs.cpu_bits(a, b, 2, 8), lambda a, b: np.cbrt(a * b * b) / 4, True),
    "saturating_harvest": Term("z", lambda a: cs.saturating_harvest(a, 0.5), lambda a: a / (2 * a + 1), True),
}


def random_formula(
    rng: np.random.Generator, leaves: list[Formula], sample: np.ndarray, depth: int
) -> Formula:
    """Each argument is shifted and scaled by its values at the points of `sample`, to suit its term."""
    if depth == 0:
        return leaves[rng.integers(len(leaves))]
    term = list(TERMS.values())[rng.integers(len(TERMS))]
    parts = []
    for letter in term.arguments:
        part = random_formula(rng, leaves, sample, 0 if term.plain else int(rng.integers(depth)))
        parts.append(fitted(rng, part, sample, letter))
    return Formula(term.stated(*(p.stated for p in parts)), lambda u: term.value(*(p.at(u) for p in parts)))


def fitted(rng: np.random.Generator, part: Formula, sample: np.ndarray, letter: str) -> Formula:
    values = part.at(sample)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    span = rng.uniform(0.5, 3)
    slope = rng.choice([-1, 1]) * span / max(high - low, 1e-3)
    start = {"a": -rng.uniform(0, span), "p": rng.uniform(0.2, 1), "z": 0.0, "c": -0.2 * span}[letter]
    return part.affine(slope, start - min(slope * low, slope * high))
