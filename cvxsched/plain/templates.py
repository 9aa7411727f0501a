"""Problems that differ only in their numbers share one model: compiling costs more than solving."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.evaluate import Defined
from cvxsched.plain.model import PlainModel
from cvxsched.plain.unknowns import substitution
from cvxsched.solving.limit import Point

_WORTHWHILE = 4  # problems of one form, from which on a model with parameters is built
_LARGEST = 200  # entries of a constant: at worst, each is probed by one compilation
# Atoms whose constant arguments are mere coefficients. Those of any other may shape the conic form.
_TAKES_NUMBERS = set(Kind) - {Kind.CUMULATIVE, Kind.REDUCTION, Kind.AFFINE, Kind.OTHER}


class _NoTemplate(Exception):
    pass


class Templates:
    def __init__(self, at_once: bool = False) -> None:
        """`at_once` builds a model for the first problem of a form, so that none depends on earlier ones."""
        self._worthwhile = 1 if at_once else _WORTHWHILE
        self._seen, self._models = Counter[Hashable](), dict[Hashable, PlainModel]()

    def model_of(self, problem: cp.Problem) -> tuple[PlainModel, Point]:
        """A model of the problem, and the values of its parameters."""
        try:
            with np.printoptions(precision=17, threshold=2**62):
                form, constants = _form_of(problem)
        except _NoTemplate:
            return PlainModel(problem), {}
        self._seen[form] += 1
        if self._seen[form] < self._worthwhile or not constants:
            return PlainModel(problem), {}
        if form not in self._models:
            self._models[form] = _with_parameters(problem, constants)
        return self._models[form], {("number", k): atoms.constant_value(c) for k, c in enumerate(constants)}


def _form_of(problem: cp.Problem) -> tuple[Hashable, list[cp.Constant]]:
    """All that there is to a problem but the values of its constants, and those constants."""
    places: dict[int, int] = {}
    form: list[Hashable] = []
    constants: list[cp.Constant] = []

    def visit(node: Any) -> int:
        if id(node) not in places:
            form.append(described(node))
            places[id(node)] = len(form)
        return places[id(node)]

    def described(node: Any) -> Hashable:
        if isinstance(node, Defined):
            return node.formula, *map(visit, node.arguments)
        if isinstance(node, cp.Variable) and not atoms.is_structured(node):
            return node.name(), node.shape, *(part.tobytes() for part in atoms.range_of(node))
        if isinstance(node, cp.Constant) and node.is_real() and node.size <= _LARGEST:
            if not np.isfinite(value := atoms.constant_value(node)).all():
                raise _NoTemplate
            constants.extend([node] if value.any() else [])
            return node.shape, bool((value >= 0).all()), bool((value <= 0).all())
        kind = Kind.ADDITION if atoms.is_comparison(node) else atoms.kind_of(node)
        if kind is Kind.LEAF or (isinstance(node, cp.Constraint) and kind is Kind.OTHER):
            raise _NoTemplate
        if atoms.is_perspective(node) or atoms.hermitian_argument(node) is not None:
            raise _NoTemplate  # the first hides its function, and the numbers decide what is Hermitian
        if kind not in _TAKES_NUMBERS and not all(arg.variables() for arg in node.args):
            raise _NoTemplate
        return atoms.settings_of(node), node.shape, *map(visit, node.args)

    if problem.parameters():
        raise _NoTemplate
    roots = [visit(problem.objective.expr), *((c.label, visit(c)) for c in problem.constraints)]
    return (problem.objective.NAME, *roots, *form), constants


def _with_parameters(problem: cp.Problem, constants: list[cp.Constant]) -> PlainModel:
    def like(constant: cp.Constant) -> cp.Parameter:
        value = atoms.constant_value(constant)
        return cp.Parameter(value.shape, nonneg=bool((value >= 0).all()), nonpos=bool((value <= 0).all()))

    parameters = {id(constant): like(constant) for constant in constants}
    lifted = substitution(lambda node: parameters.get(id(node), node))
    constraints = [lifted(constraint).set_label(constraint.label) for constraint in problem.constraints]
    keys = {parameter.id: ("number", k) for k, parameter in enumerate(parameters.values())}
    return PlainModel(cp.Problem(type(problem.objective)(lifted(problem.objective.expr)), constraints), keys)
