"""From CVXPY's trees to a graph. An expression becomes an array that holds one `Form` for each entry."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.advice import shown
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.evaluate import Defined
from cvxsched.nonconvex import terms
from cvxsched.nonconvex.graph import Form, Graph, combined, number, of_column

_TAKEN = (
    "It takes real variables, in sums, products, ratios, powers, logarithms, exponentials, norms, maxima and "
    "minima, and the rates and energies of cvxsched."
)


def _refusal(what: str) -> InputError:
    return InputError(f"nonconvex=True cannot relax {what}. {_TAKEN}")


def _array(forms: Iterable[Form], shape: tuple[int, ...]) -> Array:
    return np.fromiter(forms, dtype=object).reshape(shape)


def _each(function: Callable[..., Form], *arguments: Array) -> Array:
    arguments = np.broadcast_arrays(*arguments)
    return _array(map(function, *(argument.flat for argument in arguments)), arguments[0].shape)


def _along(node: Any, function: Callable[..., Form], forms: Array) -> Array:
    axes = np.arange(forms.ndim) if node.axis is None else np.atleast_1d(node.axis)
    groups = np.moveaxis(forms, axes, range(len(axes))).reshape(-1, node.size, order="F").T
    return _array((function(*group) for group in groups), (node.size,)).reshape(node.shape, order="F")


class Reading:
    """The graph of `minimise objective`. Its first columns are the entries of `variables`, row by row."""

    def __init__(
        self,
        variables: Sequence[cp.Variable],
        objective: Any,
        constraints: Sequence[Any],
        watched: Sequence[Any] = (),
    ) -> None:
        """Each entry of a `watched` expression gets a column too."""
        self.graph = graph = Graph()
        self._read: dict[int, tuple[Any, Array]] = {}  # each node is held, so that its id stays its own
        self._entries: dict[int, Array] = {}
        self._required: list[Form] = []
        constraints = [part for constraint in constraints for part in atoms.as_choice(constraint)]
        for variable in [*variables, *(v for constraint in constraints for v in constraint.variables())]:
            if variable.id not in self._entries and not isinstance(variable, Defined):
                self._declare(variable)
        graph.objective = graph.column(self._forms(objective).item())
        for expression in watched:
            self.columns(expression)
        for constraint in constraints:
            self._state(constraint)
        for form in self._required:
            graph.require(form)
        sums = [form for form in graph.definitions if isinstance(form, Form)]
        numbers = [x for form in sums for x in (form.constant, *(slope for _, slope in form.terms))]
        if not np.isfinite(numbers).all() or np.isnan([form.constant for form in self._required]).any():
            raise InputError("The problem holds a number that is NaN or infinite, other than as a limit.")

    def columns(self, expression: Any) -> Array:
        return np.reshape(
            [self.graph.column(form) for form in self._forms(expression).flat], expression.shape
        )

    def _declare(self, variable: cp.Variable) -> None:
        if atoms.is_structured(variable):
            raise _refusal(f"{variable.name()}, whose entries are complex or tied to each other")
        least, most, whole = atoms.range_of(variable)
        forms = [of_column(self.graph.variable(bool(is_whole))) for is_whole in whole.flat]
        self._entries[variable.id] = _array(forms, variable.shape)
        for form, low, high in zip(forms, least.flat, most.flat, strict=True):
            self._required += [form.plus(number(low), -1.0), number(high).plus(form, -1.0)]

    def _state(self, constraint: Any) -> None:
        if isinstance(constraint, cp.constraints.PSD):
            raise _refusal(f"the semidefinite constraint {shown(constraint)}")
        for comparison in atoms.as_comparisons(constraint):
            use, allowed = map(self._forms, comparison.args)
            for room in _each(lambda a, b: b.plus(a, -1.0), use, allowed).flat:
                self._required += [room, room.scaled(-1.0)] if atoms.is_equality(comparison) else [room]

    def _forms(self, node: Any) -> Array:
        if id(node) not in self._read:
            try:
                self._read[id(node)] = node, np.reshape(self._translated(node), node.shape)
            except NotImplementedError:
                raise _refusal(f"the term {shown(node)}") from None
        return self._read[id(node)][1]

    def _translated(self, node: Any) -> Array:
        graph, kind, name = self.graph, atoms.kind_of(node), atoms.name_of(node)
        if kind is Kind.INDICATOR:
            for constraint in [] if atoms.is_definition(node) else node.args:
                self._state(constraint)
            return _array([number(0)], ())
        if node.is_complex():
            raise _refusal(f"the complex term {shown(node)}")
        if isinstance(node, Defined):
            if node.formula.__name__ not in terms.OF_THE_FIELD:
                raise NotImplementedError
            function = terms.OF_THE_FIELD[node.formula.__name__]
            return _each(partial(function, graph), *map(self._forms, node.arguments))
        if isinstance(node, cp.Variable):
            return self._entries[node.id]
        if not node.variables():
            return _array(map(number, atoms.constant_value(node).flat), node.shape)
        if parts := atoms.perspective_log_parts(node):
            return _each(lambda *both: terms.shannon(graph, *both).scaled(-1.0), *map(self._forms, parts))
        arguments = [self._forms(argument) for argument in node.args]
        if name in terms.ENTRYWISE:
            return _each(partial(terms.ENTRYWISE[name], graph, node), *arguments)
        if name in terms.ALONG_AN_AXIS:
            return _along(node, partial(terms.ALONG_AN_AXIS[name], graph, node), arguments[0])
        if name == "quad_over_lin":
            squares = _each(partial(terms.square_over, graph), arguments[0], arguments[1].reshape(()))
            return _along(node, partial(terms.ALONG_AN_AXIS["Sum"], graph, node), squares)
        if name == "QuadForm":
            return _array([self._quadratic(arguments[0].ravel(), atoms.constant_value(node.args[1]))], ())
        if kind is Kind.MATRIX_PRODUCT:
            return self._matrix_product(*arguments)
        if kind is Kind.SELECTION:
            return _selected(node, arguments)
        if node.is_atom_affine() and sum(bool(argument.variables()) for argument in node.args) == 1:
            return _linear_map(node, arguments)
        raise NotImplementedError

    def _dot(self, first: Array, second: Array) -> Form:
        return combined((1.0, self.graph.product(a, b)) for a, b in zip(first, second, strict=True))

    def _matrix_product(self, left: Array, right: Array) -> Array:
        if max(left.ndim, right.ndim) > 2:
            raise NotImplementedError
        rows, columns = np.atleast_2d(left), np.atleast_2d(right.T)
        return _array((self._dot(row, column) for row in rows for column in columns), (-1,))

    def _quadratic(self, x: Array, matrix: Array) -> Form:
        """A definite one is a sum of squares, and so stays exact."""
        matrix = np.atleast_2d(matrix + matrix.T) / 2
        for sign in (1.0, -1.0):
            try:
                factor = np.linalg.cholesky(sign * matrix).T
            except np.linalg.LinAlgError:
                continue
            roots = _array((combined(zip(row.tolist(), x, strict=True)) for row in factor), (-1,))
            return self._dot(roots, roots).scaled(sign)
        return combined((float(matrix[i, j]), self.graph.product(x[i], x[j])) for i, j in np.argwhere(matrix))


def _selected(node: Any, arguments: list[Array]) -> Array:
    """The atom is applied to the positions of the entries."""
    starts = np.cumsum([0, *(argument.size for argument in arguments)])
    positions = [np.arange(starts[k], starts[k + 1], 1.0).reshape(a.shape) for k, a in enumerate(arguments)]
    chosen = atoms.operation(node)(*positions).astype(np.int64)
    return np.concatenate([argument.ravel() for argument in arguments])[chosen.ravel()]


def _linear_map(node: Any, arguments: list[Array]) -> Array:
    """The atom is applied to each unit vector, in place of its one argument that varies."""
    place = next(k for k, argument in enumerate(node.args) if argument.variables())
    values = [None if k == place else atoms.constant_value(argument) for k, argument in enumerate(node.args)]
    operation, forms = atoms.operation(node), arguments[place]
    parts: list[list[tuple[float, Form]]] = [[] for _ in range(node.size)]
    for k, form in enumerate(forms.flat):
        values[place] = np.eye(1, forms.size, k).reshape(forms.shape)
        image = operation(*values).ravel()
        for entry in np.flatnonzero(image):
            parts[entry].append((float(image[entry]), form))
    return _array(map(combined, parts), node.shape)
