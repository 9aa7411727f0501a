"""What a variable's attributes mean, and how an answer is left in a problem."""

import copy
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import hermitian_wrap, nonpos_wrap, symmetric_wrap
from cvxpy.reductions.solution import Solution

from cvxsched.arrays import Array
from cvxsched.expressions.atoms.constraints import near_hermitian
from cvxsched.expressions.atoms.kinds import (
    constant_value,
)


def range_of(variable: cp.Variable) -> tuple[Array, Array, Array]:
    """The least and most value of each entry that a variable's attributes allow, and whether it is whole."""
    least, most = np.full(variable.size, -np.inf), np.full(variable.size, np.inf)
    whole, shape = np.zeros(variable.size, dtype=bool), variable.shape
    if variable.bounds is not None:
        stated = (constant_value(cp.Expression.cast_to_const(end)) for end in variable.bounds)
        least, most = (np.broadcast_to(end, shape).flatten() for end in stated)
    for indices, ends in ((variable.integer_idx, (-np.inf, np.inf)), (variable.boolean_idx, (0.0, 1.0))):
        if len(indices):
            flat = np.ravel_multi_index(indices, shape or (1,))
            least[flat], most[flat] = (
                np.ceil(least[flat].clip(ends[0])),
                np.floor(most[flat].clip(max=ends[1])),
            )
            whole[flat] = True
    least = np.maximum(least, 0.0) if variable.is_nonneg() else least
    most = np.minimum(most, 0.0) if variable.is_nonpos() else most
    return least.reshape(shape), most.reshape(shape), whole.reshape(shape)


def is_structured(variable: cp.Variable) -> bool:
    """Whether its entries are complex, or tied to each other."""
    ties = ("symmetric", "hermitian", "PSD", "NSD", "diag", "sparsity")
    return variable.is_complex() or any(variable.attributes[name] for name in ties)


def is_mirrored(variable: cp.Variable) -> bool:
    """Whether it is declared to equal its own transpose, or the conjugate of that."""
    return any(variable.attributes[name] for name in ("symmetric", "hermitian", "PSD", "NSD", "diag"))


def any_value(leaf: Any, rng: np.random.Generator) -> Array:
    """Random entries that are tied to each other as those of a variable or parameter are."""
    has, value = leaf.attributes, np.asarray(rng.uniform(0.5, 1.5, leaf.shape))
    if leaf.is_complex():
        value = value * (not has["imag"]) + 1j * rng.uniform(0.5, 1.5, leaf.shape)
    if has["diag"] or has["sparsity"]:
        value = value * (1 - _empty_entries(leaf))
    if is_mirrored(leaf) and not has["diag"]:
        mirror = np.swapaxes(value, -1, -2)
        value = value + (mirror if has["symmetric"] else mirror.conj())
    return value


def _empty_entries(leaf: Any) -> Array:
    empty = np.ones(leaf.shape)
    empty[np.diag_indices(len(empty)) if leaf.attributes["diag"] else leaf.sparse_idx] = 0.0
    return empty


def structure_of(variable: cp.Variable, entries: Any) -> tuple[Any, list[Any]]:
    """Free `entries` in the role of a variable, and the constraints under which they have its structure."""
    has, stated = variable.attributes, []
    if has["diag"] or has["sparsity"]:
        stated.append(cp.multiply(_empty_entries(variable), entries) == 0)
    if has["imag"]:
        stated.append(cp.real(entries) == 0)
    if has["symmetric"] or has["hermitian"] or has["PSD"] or has["NSD"]:
        stated.append(near_hermitian(entries, conjugate=not has["symmetric"]))
        stated += [sign * entries >> 0 for name, sign in (("PSD", 1), ("NSD", -1)) if has[name]]
        if variable.ndim == 2:
            entries = (symmetric_wrap if has["symmetric"] or variable.is_real() else hermitian_wrap)(entries)
    return entries, stated


def without_value(variable: cp.Variable) -> cp.Variable:
    """A twin under the same id. CVXPY derives starting points from a value, and fails on some."""
    twin = copy.copy(variable)
    twin._value = None
    return twin


def with_sign_of(variable: cp.Variable, free: cp.Variable) -> Any:
    return nonpos_wrap(free) if variable.is_nonpos() else free


def has_own_name(variable: cp.Variable) -> bool:
    return bool(variable.name() != f"var{variable.id}")


def hides_integers(data: dict[str, Any]) -> bool:
    """Whether compiling brought in whole-number variables, as it does for cp.FiniteSet."""
    stacked = data["param_prob"].x
    return bool(len(stacked.boolean_idx) or len(stacked.integer_idx))


def store(
    problem: cp.Problem, status: str, value: float, primal: dict[int, Any], dual: dict[int, Any]
) -> None:
    """Leave a problem as `problem.solve()` does. What `primal` and `dual` lack, by id, is cleared."""
    for variable in problem.variables():
        variable.save_value(primal.get(variable.id))
    for constraint in problem.constraints:
        for multiplier in constraint.dual_variables:
            multiplier.save_value(None)
        if dual.get(constraint.id) is not None:
            constraint.save_dual_value(dual[constraint.id])
    problem._status, problem._value = status, value
    problem._solution = Solution(status, value, primal, dual, {})
