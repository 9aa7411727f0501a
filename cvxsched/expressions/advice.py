"""Which term of a formula breaks the DCP rules, and how the field's usual forms are written instead."""

import re
from typing import Any

from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind

_LIBRARY = "cs.rate, cs.fdma_rate, cs.transmit_energy, cs.cpu_energy, cs.cpu_bits and cs.saturating_harvest"
_ADDS_UP = (Kind.ADDITION, Kind.SUM, Kind.SELECTION)
_SCALES = (Kind.PRODUCT, Kind.MATRIX_PRODUCT, Kind.QUOTIENT)
_ATOMS = {"Power": "power", "Pnorm": "pnorm", "GeoMean": "geo_mean"}
_OPPOSITE = {"convex": "concave", "concave": "convex", "affine": "affine"}
PROBABILITY = (
    "How often a limit is passed is not convex. To keep P(backlog >= level) within a share, limit the mean "
    "excess over some lower level: cs.average(cp.pos(slot.backlog - lower)) <= share * (level - lower). "
    "That is sufficient, by Markov's inequality."
)


def remedy_for(error: Exception) -> str:
    """What to write instead, for an error that CVXPY or NumPy raised inside a formula; or nothing."""
    if atoms.is_numpy_on_expression(error):
        return (
            "NumPy's and math's functions do not take a slot's quantities. Use CVXPY's: cp.exp(x), "
            "cp.log(x), cp.sqrt(x), cp.abs(x), cp.maximum(x, y), cp.log(x) / np.log(2) for log2, and "
            "10 ** (x / 10) for decibels. Of an input, any of them may be used, whatever its curvature."
        )
    if atoms.is_strict_comparison(error):
        return f"A strict limit has no optimum. Use <= or >=. If you meant to count slots: {PROBABILITY}"
    return ""


def shown(node: Any) -> str:
    """An expression or constraint as one short line."""
    text = " ".join(atoms.text_of(node).split())
    text = re.sub(r"Promote\(([^()]*), \([\d, ]*\)\)", r"\1", text)
    text = re.sub(r"\d\.\d{7,}", lambda number: f"{float(number[0]):.6g}", text)
    text = re.sub(r"\b(Power|Pnorm|GeoMean)Approx", lambda atom: _ATOMS[atom[1]], text)
    return text if len(text) <= 160 else f"{text[:100]} ... {text[-55:]}"


def advice(expression: Any, wanted: str) -> str:
    """`wanted` begins with the curvature that `expression` lacks: convex, concave or affine."""
    term, wanted = _offender(expression, wanted.split()[0])
    if term.is_dcp():
        return (
            f"The term {shown(term)} is {term.curvature.lower()} where it must be {wanted}. "
            "A convex expression can be limited only from above, a concave one from below, and an equality "
            f"with either can often be loosened to that; see {_LIBRARY}."
        )
    return f"The term {shown(term)} is at fault. {_remedy(term)}"


def _offender(node: Any, wanted: str) -> tuple[Any, str]:
    """Go down through sums and constant factors, to the first term without the curvature that it needs."""
    kind, varying = atoms.kind_of(node), [arg for arg in node.args if arg.variables()]
    if kind is Kind.NEGATION:
        return _offender(node.args[0], _OPPOSITE[wanted])
    if kind in _SCALES and len(varying) == 1 and (kind is not Kind.QUOTIENT or varying[0] is node.args[0]):
        factor = node.args[varying[0] is node.args[0]]
        if factor.is_nonneg() or factor.is_nonpos() or not varying[0].is_dcp():
            return _offender(varying[0], _OPPOSITE[wanted] if factor.is_nonpos() else wanted)
    if kind in _ADDS_UP:
        for arg in sorted(varying, key=lambda arg: arg.is_dcp()):
            if not getattr(arg, f"is_{wanted}")():
                return _offender(arg, wanted)
    return node, wanted


def _remedy(term: Any) -> str:
    curved = [node for node in atoms.nodes(term) if node.variables()]
    families = {atoms.family_of(node) for node in curved}
    scaling = [node for node in curved if atoms.kind_of(node) in _SCALES]
    divides = any(atoms.kind_of(node) is Kind.QUOTIENT and node.args[1].variables() for node in scaling)
    multiplies = any(
        atoms.kind_of(node) is not Kind.QUOTIENT and all(arg.variables() for arg in node.args)
        for node in scaling
    )
    if atoms.kind_of(term) in _SCALES and not (divides or multiplies):
        return "It weighs a curved expression by numbers that are not all of one known sign."
    if any(_is_quadratic_form(node) for node in scaling):
        return (
            "For w.H @ R @ w, use cp.quad_form(w, R), and for w.H @ w, cp.sum_squares(w). To maximise it, "
            "relax w w^H to a variable W with hermitian=True and W >> 0, and use cp.real(cp.trace(R @ W))."
        )
    if "logarithm" in families and multiplies:
        return (
            "For time * log(1 + gain * energy / (noise * time)), use cs.rate(time, energy, ...); if power is "
            "the decision, substitute energy = power * time. For a share of bandwidth, use cs.fdma_rate."
        )
    if "exponential" in families and (divides or multiplies):
        return "For time * (2^(bits / time) - 1), use cs.transmit_energy(bits, time, ...)."
    if "power" in families and (divides or multiplies):
        return (
            "For bits^3 / time^2, or time * frequency^3, use cs.cpu_energy(bits, time, ...) or "
            "cs.cpu_bits(energy, time, ...). For x^2 / y, use cp.quad_over_lin(x, y)."
        )
    if divides:
        return (
            "Multiply a ratio out: energy <= power * time. For 1 / x, use cp.inv_pos(x), and for "
            "x / (1 + x), cs.saturating_harvest. An objective may be one ratio, concave over convex, "
            "or cp.min of several."
        )
    if multiplies:
        return (
            "A product of decisions is not convex: use energy in place of power * time, and limit the power "
            f"by energy <= max_power * time. See {_LIBRARY}. For a geometric program, declare every "
            "variable with pos=True."
        )
    return f"Its outer function does not take an argument of that curvature or sign. See {_LIBRARY}."


def _is_quadratic_form(node: Any) -> bool:
    """A matrix product with the same variables on both sides."""
    if atoms.kind_of(node) is not Kind.MATRIX_PRODUCT:
        return False
    left, right = ({variable.id for variable in arg.variables()} for arg in node.args)
    return node.size == 1 and bool(left) and left == right
