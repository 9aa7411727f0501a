"""CVXPY's atoms, each beside a formula in NumPy that is not finite outside its domain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps
from cvxpy.transforms.partial_optimize import partial_optimize
from numpy.linalg import eigvalsh, inv, norm, slogdet


class Case(NamedTuple):
    atom: Callable[[Any], Any]
    formula: Callable[[Any], Any]
    point: np.ndarray
    scalable: bool
    declared: dict[str, bool]


CASES: dict[str, Case] = {}
POSITIVE, MIXED = np.array([0.7, 1.9, 1.2]), np.array([0.7, -1.3, 1.2])
TABLE = np.array([[0.7, -1.3, 1.2], [2.1, 0.4, -0.6]])
WAVE, WAVES = MIXED + 1j * POSITIVE, TABLE + 1j * TABLE[::-1, ::-1]
SYMMETRIC = np.array([[2.0, 0.5, -0.3], [0.5, 1.5, 0.2], [-0.3, 0.2, 1.0]])
HERMITIAN = SYMMETRIC + 1j * np.array([[0, 0.4, -0.2], [-0.4, 0, 0.1], [0.2, -0.1, 0]])


def add(
    name: str, atom: Any, formula: Any, *points: np.ndarray, scalable: bool = True, **declared: bool
) -> None:
    for k, point in enumerate(points):
        kind = {"complex": True} if np.iscomplexobj(point) else {}
        if point is HERMITIAN or point is SYMMETRIC:
            kind = {"hermitian" if kind else "symmetric": True}
        CASES[f"{name} #{k}"] = Case(atom, formula, point, scalable, kind | declared)


def alike(name: str, write: Any, *points: np.ndarray) -> None:
    """For what is written the same with CVXPY and with NumPy."""
    add(name, lambda x: write(cp, x), lambda x: write(np, x), *points)


def positive(formula: Any) -> Any:
    return lambda x: formula(x) if (x >= 0).all() else np.nan


def _powers() -> None:
    either_sign = {True: (1, 2, 4, 16), False: (1, 2, 4, 6, 12, 16)}
    for p in (-2, -0.5, 0.3334, 0.5, 1, 1.5, 2, 2.0001, 3, 4, 6, 12, 16):
        kinds = (int, float, np.int64, np.float64, np.array) if p == int(p) else (float, np.float64)
        for approx in (True, False):
            formula = (lambda x, p=p: x**p) if p in either_sign[approx] else positive(lambda x, p=p: x**p)
            for kind in kinds:
                name = f"power {kind.__name__}({p}), approx={approx}"
                add(
                    name,
                    lambda x, p=p, kind=kind, a=approx: cp.power(x, kind(p), approx=a),
                    formula,
                    POSITIVE,
                    MIXED,
                    scalable=kind is float and abs(p) <= 4,
                )
    for p in (-1, 0.5, 1, 1.5, 2, 2.0, np.float64(3), 2.7183, np.inf):
        for approx in (True, False):
            formula = (lambda x, p=p: norm(x, p)) if p >= 1 else positive(lambda x, p=p: norm(x, p))
            points = (MIXED, WAVE) if p >= 1 else (POSITIVE, MIXED)
            add(
                f"pnorm {p!r}, approx={approx}",
                lambda x, p=p, a=approx: cp.pnorm(x, p, approx=a),
                formula,
                *points,
            )
    for w in ([1, 1, 1], [1, 2, 0], np.array([0.3141, 0.2718, 0.4141])):
        for approx in (True, False):
            add(
                f"geo_mean {w}, approx={approx}",
                lambda x, w=w, a=approx: cp.geo_mean(x, w, approx=a),
                lambda x, w=w: np.prod(x ** (w / np.sum(w))),
                POSITIVE,
                MIXED,
            )


def _elementwise() -> None:
    for name, atom, formula in (
        ("exp", cp.exp, np.exp),
        ("log1p", cp.log1p, np.log1p),
        ("logistic", cp.logistic, lambda x: np.log(1 + np.exp(x))),
        ("log_sum_exp", cp.log_sum_exp, lambda x: np.log(np.exp(x).sum())),
        ("huber", lambda x: cp.huber(x, np.float64(1)), lambda x: np.where(abs(x) < 1, x**2, 2 * abs(x) - 1)),
        ("kl_div", lambda x: cp.kl_div(x, 2), lambda x: x * np.log(x / 2) - x + 2),
    ):
        add(name, atom, formula, POSITIVE, MIXED, scalable=False)
    add("xexp", cp.xexp, lambda x: x * np.exp(x), POSITIVE, scalable=False, nonneg=True)
    for name, atom, formula in (
        ("log", cp.log, np.log),
        ("entr", cp.entr, lambda x: -x * np.log(x)),
        ("rel_entr", lambda x: cp.rel_entr(x[0], x[1]), lambda x: x[0] * np.log(x[0] / x[1])),
        ("inv_pos", cp.inv_pos, positive(lambda x: 1 / x)),
        ("inv_prod", cp.inv_prod, positive(lambda x: 1 / x.prod())),
        ("harmonic_mean", cp.harmonic_mean, positive(lambda x: 3 / np.sum(1 / x))),
        ("quad_over_lin", lambda x: cp.quad_over_lin(x, x[1]), positive(lambda x: x @ x / x[1])),
        ("scalene", lambda x: cp.scalene(x, 2, 3.0), lambda x: np.maximum(2 * x, -3 * x)),
        ("tv", cp.tv, lambda x: abs(np.diff(x)).sum()),
        ("cummax", cp.cummax, np.maximum.accumulate),
    ):
        add(name, atom, formula, POSITIVE, MIXED)
    alike("abs", lambda m, x: m.abs(x), MIXED, WAVE)
    alike("maximum", lambda m, x: m.maximum(x, x[0]), MIXED)
    alike("minimum", lambda m, x: m.minimum(x, x[0]), MIXED)
    for name, atom, formula in (
        ("square", cp.square, np.square),
        ("log", cp.log, np.log),
        ("norm", lambda v: cp.norm(cp.hstack([v, 1])), lambda v: np.hypot(v, 1)),
    ):
        add(
            f"perspective of {name}",
            lambda x, f=atom: _perspective(x, f),
            lambda x, f=formula: 2 * f(x / 2),
            np.array(0.7),
            np.array(-0.7),
            scalable=False,
        )


def _perspective(x: Any, function: Any) -> Any:
    share = cp.Variable(nonneg=True)
    term, held = cp.perspective(function(x), share), cp.transforms.indicator([share == 2])
    return term + held if term.is_convex() else term - held


def _reductions() -> None:
    for axis in (None, 0, 1):
        for name in ("sum", "mean", "max", "min", "ptp", "std"):
            alike(f"{name}, axis {axis}", lambda m, x, f=name, a=axis: getattr(m, f)(x, axis=a), TABLE)
        add(
            f"sum_squares, axis {axis}",
            lambda x, a=axis: cp.sum_squares(x, axis=a),
            lambda x, a=axis: np.sum(abs(x) ** 2, axis=a),
            TABLE,
            WAVES,
        )
    for p in (1, 2, np.inf):
        add(
            f"norm {p} of rows",
            lambda x, p=p: cp.norm(x, p, axis=1),
            lambda x, p=p: norm(x, p, 1),
            TABLE,
            WAVES,
        )
    for order in (1, 2, np.inf, "fro", "nuc"):
        add(
            f"matrix norm {order}",
            lambda x, p=order: cp.norm(x, p),
            lambda x, p=order: norm(x, p),
            TABLE,
            WAVES,
        )
    for k in (1, 2.0, np.int64(2), 1.5, 3, 5):
        shares = np.clip(k - np.arange(3), 0, 1)
        add(
            f"sum_largest {k!r}",
            lambda x, k=k: cp.sum_largest(x, k),
            lambda x, s=shares: -np.sort(-x) @ s,
            MIXED,
        )
        add(
            f"lambda_sum_largest {k!r}",
            lambda x, k=k: cp.lambda_sum_largest(x, k),
            lambda x, s=shares: eigvalsh(x)[::-1] @ s,
            SYMMETRIC,
            HERMITIAN,
        )
    for w in ([3, 1, 2], [1.5, -2.0], [-1, -1, -4]):
        add(
            f"dotsort {w}",
            lambda x, w=w: cp.dotsort(x, w),
            lambda x, w=w: np.sort(x) @ np.sort(np.pad(w, (0, 3 - len(w)))),
            MIXED,
        )


def _matrices() -> None:
    for name, atom, formula in (
        ("log_det", cp.log_det, lambda x: slogdet(x)[1]),
        ("lambda_max", cp.lambda_max, lambda x: eigvalsh(x)[-1]),
        ("lambda_min", cp.lambda_min, lambda x: eigvalsh(x)[0]),
        ("tr_inv", cp.tr_inv, lambda x: np.trace(inv(x)).real),
        ("matrix_frac", lambda x: cp.matrix_frac(MIXED, x), lambda x: (MIXED @ inv(x) @ MIXED).real),
    ):
        add(name, atom, formula, SYMMETRIC, HERMITIAN)
        add(
            f"{name} of a product",
            lambda x, f=atom: f(HERMITIAN @ x @ HERMITIAN),
            lambda x, f=formula: f(HERMITIAN @ x @ HERMITIAN),
            HERMITIAN,
        )
        if not name.startswith("lambda"):
            add(
                f"{name} outside",
                lambda x, f=atom: f(x - 1.5 * np.eye(3)),
                lambda x: np.nan,
                SYMMETRIC,
                scalable=False,
            )
    add(
        "von_neumann_entr",
        cp.von_neumann_entr,
        lambda x: -eigvalsh(x) @ np.log(eigvalsh(x)),
        SYMMETRIC,
        HERMITIAN,
        scalable=False,
    )
    units = np.array([1e-8, 1, 1e-3])
    for name, matrix, point in (
        ("plain", SYMMETRIC, MIXED),
        ("complex", HERMITIAN, WAVE),
        ("small", 1e-14 * HERMITIAN, WAVE),
        ("small and negative", -1e-14 * SYMMETRIC, MIXED),
        ("of rank one", np.outer(WAVE, WAVE.conj()), WAVE[::-1]),
        ("in mixed units", units[:, None] * SYMMETRIC * units, MIXED / units),
    ):
        add(
            f"quad_form, {name}",
            lambda x, p=matrix: cp.quad_form(x, p),
            lambda x, p=matrix: (x.conj() @ p @ x).real,
            point,
        )


def _affine() -> None:
    for name, write in {
        "arithmetic": lambda m, x: -x / 3 + m.multiply(TABLE, x) + x[0, 0],
        "product": lambda m, x: WAVES.T @ x,
        "faint real parts": lambda m, x: (9e-6 * TABLE + 2e-5j * TABLE[::-1]).T @ x,
        "parts": lambda m, x: m.real(x + 1j * x) + 2 * m.imag(x + 1j * x) + m.conj(x),
        "indices": lambda m, x: x[:, ::-1][:, [0, 2]].T,
        "reshape": lambda m, x: m.reshape(x, (3, 2), order="F"),
        "stacks": lambda m, x: m.vstack([m.hstack([x, x]), m.concatenate([x, 2 * x], axis=1)]),
        "broadcast_to": lambda m, x: m.broadcast_to(x[0], (2, 3)),
        "cumsum": lambda m, x: m.cumsum(x, axis=1),
        "diff": lambda m, x: m.diff(x, axis=1),
        "diag": lambda m, x: m.diag(m.diag(x[:, :2])),
        "trace": lambda m, x: m.trace(x[:, :2]),
        "kron": lambda m, x: m.kron(TABLE, x),
        "convolve": lambda m, x: m.convolve(POSITIVE, x[0]),
        "outer": lambda m, x: m.outer(POSITIVE, x[0]),
    }.items():
        alike(name, write, TABLE, WAVES)
    add(
        "upper_tri",
        lambda x: cp.vec(cp.upper_tri(x), order="C"),
        lambda x: x[np.triu_indices(3, 1)],
        SYMMETRIC,
    )
    for wrap in (wraps.psd_wrap, wraps.symmetric_wrap, wraps.hermitian_wrap):
        add(wrap.__name__, wrap, lambda x: x, SYMMETRIC)


for _fill in (_powers, _elementwise, _reductions, _matrices, _affine):
    _fill()


def _least(build: Any, shape: tuple[int, ...] = (), **declared: bool) -> Callable[[], cp.Problem]:
    def problem() -> cp.Problem:
        x = cp.Variable(shape, **declared)
        return cp.Problem(cp.Minimize(cp.sum(build(x))), [x <= 1, x >= 0.5])

    return problem


REFUSED = {
    "quantum_rel_entr": _least(lambda x: cp.quantum_rel_entr(x, np.eye(2)), (2, 2), symmetric=True),
    "suppfunc": _least(lambda x: cp.suppfunc(y := cp.Variable(2), [cp.norm(y) <= 1])(x), (2,)),
    "partial_optimize": _least(
        lambda x: partial_optimize(cp.Problem(cp.Minimize(y := cp.Variable()), [y >= x]), [y])
    ),
    "logic": _least(lambda x: (x & x) + (x | x) + (x ^ x) + ~x, (2,), boolean=True),
    "a small indefinite quad_form": _least(lambda x: cp.quad_form(x, 1e-14 * np.diag([1.0, -1])), (2,)),
    "an even power of a convex term": _least(lambda x: cp.power(x**2 - 2, 2, approx=False)),
    **{
        f"{f.__name__} of a matrix that is not symmetric": _least(
            lambda x, f=f, s=s: s * f(cp.diag(x) @ SYMMETRIC), (3,)
        )
        for f, s in ((cp.log_det, -1), (cp.lambda_max, 1), (cp.tr_inv, 1))
    },
}
# Neither convex nor concave, so the DCP rules refuse them; or only for CVXPY's own use.
NOT_CONVEX = {
    *("Prod", "cumprod", "condition_number", "dist_ratio", "eye_minus_inv", "gen_lambda_max", "gmatmul"),
    *("length", "one_minus_pos", "pf_eigenvalue", "sign", "ceil", "floor", "normcdf"),
    *("sin", "cos", "tan", "sinh", "tanh", "asinh", "atanh"),
    *("SymbolicQuadForm", "conv", "nonneg_wrap", "nonpos_wrap", "nsd_wrap", "skew_symmetric_wrap"),
}
