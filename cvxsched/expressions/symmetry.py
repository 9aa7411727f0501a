"""What holds of an affine expression for all values of its variables, found by trying random ones."""

from collections.abc import Collection, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.advice import shown
from cvxsched.expressions.evaluate import as_function

_FAR = 1e40  # a value at which one variable's terms drown the constant ones, whatever their units
_LOPSIDED = 1e-7  # of a matrix's entries. The inverse of a symmetric matrix may be out by nearly as much
_ROUNDING = 1e-14
_MOST_TURNED = 32  # rows of a determinant, since a new basis multiplies its coefficients


def _samples(*expressions: Any) -> Iterator[list[Array]]:
    """Their values with all variables at zero, and then with each in turn far from it."""
    rng, first = np.random.default_rng(0), expressions[0]
    keys = {leaf.id: leaf.id for leaf in first.variables() + first.parameters()}
    functions = [as_function(expression, keys) for expression in expressions]
    rest = {p.id: atoms.any_value(p, rng) for p in first.parameters()}
    rest |= {v.id: np.zeros(v.shape) for v in first.variables()}
    for moved in [{}, *({v.id: _FAR * atoms.any_value(v, rng)} for v in first.variables())]:
        with np.errstate(all="ignore"):
            values = [np.asarray(function(rest | moved)) for function in functions]
        yield values


def is_always_hermitian(matrix: Any) -> bool:
    for (value,) in _samples(matrix):
        mirror = np.conj(np.swapaxes(value, -1, -2))
        root = np.sqrt(np.max(np.abs(value) + np.abs(mirror), axis=-1, keepdims=True))
        if (np.abs(value - mirror) > _LOPSIDED * root * np.swapaxes(root, -1, -2)).any():
            return False
    return True


def with_hermitian_argument(node: Any, equated: Collection[int] = ()) -> Any:
    """A function of a Hermitian matrix is refused any other, for which CVXPY would solve another problem.

    A matrix that may yet turn out Hermitian is left to the check of its domain: a bare variable, or one with
    variables whose ids are `equated` to something.
    """
    place = atoms.hermitian_argument(node)
    if place is None:
        return node
    matrix = node.args[place]
    if not matrix.is_affine():
        return node
    if is_always_hermitian(matrix):
        return atoms.on_hermitian(node, place)
    variables = matrix.variables()
    if isinstance(matrix, cp.Variable) or any(variable.id in equated for variable in variables):
        return node
    raise InputError(_lopsided(node))


def with_fixed_directions_apart(node: Any) -> Any:
    """A determinant in a basis in which the directions that no variable reaches have rows of their own.

    With more receivers than senders, I + H Q H^H has eigenvalues of 1 that large entries would else drown.
    """
    if not isinstance(node, cp.log_det) or not atoms.is_declared_hermitian(matrix := node.args[0]):
        return node
    if not matrix.variables() or not matrix.is_affine() or matrix.shape[0] > _MOST_TURNED:
        return node
    constant, *moved = (value for (value,) in _samples(matrix))
    parts = [part / np.abs(part).max() for value in moved if (part := value - constant).any()]
    sizes = np.sqrt(sum(np.abs(np.diag(part)) for part in parts))
    if not np.all(sizes > 0):
        return node
    sizes /= np.exp(np.mean(np.log(sizes)))  # so that the determinant stays as it is
    basis, values, _ = np.linalg.svd(np.hstack([part / sizes[:, None] / sizes for part in parts]), False)
    if values[-1] > 10 * _ROUNDING * values[0]:
        return node
    left, right = (
        atoms.exact(cp.Constant(turn)) for turn in (basis.conj().T / sizes, basis / sizes[:, None])
    )
    return cp.log_det(left @ matrix @ right)


def hint_on_symmetry(problem: cp.Problem) -> str:
    """For a problem that was not solved: a matrix that need not be symmetric is a likely cause."""
    fixed = {p.id: cp.Constant(p.value) for p in problem.parameters()}
    with_numbers = atoms.rewriter(lambda node: fixed[node.id] if isinstance(node, cp.Parameter) else node)
    for node in atoms.nodes(problem.objective.expr, *problem.constraints):
        place = 0 if atoms.is_semidefinite(node) else atoms.hermitian_argument(node)
        if place is None:
            continue
        if node.args[place].is_affine() and not is_always_hermitian(with_numbers(node.args[place])):
            return f" {_lopsided(node)}"
    return ""


def _lopsided(node: Any) -> str:
    """What to do about a semidefinite constraint, or a function of a matrix, that is not symmetric."""
    matrix = node.args[atoms.hermitian_argument(node) or 0]
    fault = f"The matrix in {shown(node)} is not {'symmetric' if matrix.is_real() else 'Hermitian'}."
    for variable in matrix.variables():
        if variable.ndim > 1 and variable.shape[-1] == variable.shape[-2] and not atoms.is_mirrored(variable):
            kind = "symmetric=True" if variable.is_real() else "hermitian=True, in place of complex=True"
            return f"{fault} If {variable.name()} is a covariance, declare it with {kind}."
    return f"{fault} Write a product such as det(I + Q H^H H) as det(I + H Q H^H), which is equal to it."


def without_rounding_rows(constraint: Any) -> Any:
    """An equality without those of its parts that always hold, such as the imaginary part of h^H Q h == 1.

    Their coefficients are rounding errors, which a solve in any units would take for constraints.
    """
    if not atoms.is_equality(constraint) or not any(map(atoms.is_mirrored, constraint.variables())):
        return constraint
    excess = constraint.expr
    real, imaginary = np.zeros(excess.shape, dtype=bool), np.zeros(excess.shape, dtype=bool)
    for value, size in _samples(excess, atoms.magnitude(excess)):
        for part, matters in ((value.real, real), (value.imag, imaginary)):
            matters |= np.abs(part) > _ROUNDING * np.abs(size)
    if excess.is_real():
        return (
            constraint if real.all() else constraint.copy([cp.multiply(1.0 * real, excess), cp.Constant(0.0)])
        )
    kept = cp.multiply(1.0 * real, cp.real(excess))
    if imaginary.any():
        kept = kept + 1j * cp.multiply(1.0 * imaginary, cp.imag(excess))
    return constraint.copy([kept, cp.Constant(0.0)])
