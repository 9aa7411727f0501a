"""Which form a plain problem has, and so how it is solved."""

from collections.abc import Sequence
from contextlib import suppress

import cvxpy as cp
import numpy as np

from cvxsched.expressions.ratio import least_of_ratios
from cvxsched.plain.fairness import FairModel, FairOptimum
from cvxsched.plain.geometric import GeometricModel, GeometricOptimum, NotGeometric
from cvxsched.plain.goal import NotConvex
from cvxsched.plain.model import PlainModel
from cvxsched.plain.optimum import Optimum, optimum_of


def optimum_for(problem: cp.Problem, solvers: Sequence[str], deadline: float = np.inf) -> Optimum:
    """A DCP problem or one ratio; else a geometric program; else the least of several ratios."""
    try:
        return optimum_of(PlainModel(problem), {}, solvers, deadline)
    except NotConvex:
        if all(variable.is_pos() for variable in problem.variables()):
            with suppress(NotGeometric):
                return GeometricOptimum(GeometricModel(problem), solvers, deadline)
        gain = (
            problem.objective.expr if isinstance(problem.objective, cp.Maximize) else -problem.objective.expr
        )
        if least_of_ratios(gain) and all(constraint.is_dcp() for constraint in problem.constraints):
            return FairOptimum(FairModel(problem), solvers, deadline)
        raise
