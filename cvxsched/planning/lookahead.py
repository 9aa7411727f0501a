"""`lookahead`: receding-horizon control with a window of foresight.

Each slot it maximises the window's utility less the change of the Lyapunov function over V, under the exact
dynamics, and executes the first slot. A window of one is drift plus penalty with the exact drift.
"""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.proving import solve_until_proven
from cvxsched.conic.search import Search
from cvxsched.errors import InputError
from cvxsched.modeling.diagnosis import infeasibility
from cvxsched.modeling.lifting import Compiled
from cvxsched.modeling.parts import Decide, Policy
from cvxsched.modeling.statement import Statement
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import slots_of

TOLERANCE = 1e-4  # of the window's objective; the plan is remade in the next slot anyway


class Foresight:
    def __init__(self, system: System, slots: int) -> None:
        statement = Statement(system, slots, offline=True)
        keys: dict[int, Any] = {statement.quantities[name].id: name for name in system.inputs}
        objective = sum(cp.sum(term) * (slots / term.size) for term in statement.terms.values())
        starts = {name: cp.Parameter(system.shapes[name]) for name in statement.queues}
        levels, dynamics = statement.dynamics(starts)
        for name, queue in statement.queues.items():
            price = cp.Parameter(system.shapes[name], nonneg=queue.kind == "virtual")
            keys |= {starts[name].id: name, price.id: f"{name}_price"}
            # The change is a variable of its own, because a level may be far larger than what a window moves.
            change = cp.Variable(system.shapes[name])
            drift = cp.sum(statement.drift(name), axis=0)
            if queue.kind == "virtual":
                tied = [change >= drift, change >= -starts[name]]
            elif queue.kind == "data":
                tied = [change == drift]
            else:
                tied = [change == starts[name] - levels[name][-1]]
            dynamics.setdefault(f"{name} range", []).extend(tied)
            objective -= cp.sum(cp.multiply(price, change))
            if queue.weight is not None and np.any(queue.weight):
                objective -= cp.sum(
                    cp.square(cp.multiply(np.sqrt(np.divide(queue.weight, 2 * system.V)), change))
                )
        self.compiled = Compiled(objective, statement.ranges | statement.slot_limits | dynamics, keys)
        self.first = {
            name: self.compiled.extraction.columns(statement.quantities[name])[:1]
            for name in system.decisions
        }


def lookahead(foresight: int) -> Policy:
    return Policy(partial(_start, foresight=foresight))


def _start(system: System, solver: Any, runs: int, foresight: int) -> Decide:
    """Near the end of the trace, the window is filled with its last slots again."""
    if solver.method == "closed-form":
        raise InputError("lookahead has no closed form. Use the method 'auto' or 'cvxpy'.")
    inputs, slots = solver.inputs, slots_of(solver.inputs)
    window = system.cached(("window", foresight), lambda: Foresight(system, foresight))
    binary = [name for name, decision in system.decisions.items() if decision.binary]

    def plan(data: Values, chosen: Values) -> dict[str, Array]:
        conic = window.compiled.conic(data)
        low, high = np.full(len(conic.cost), -np.inf), np.full(len(conic.cost), np.inf)
        for name, value in chosen.items():
            low[window.first[name]] = high[window.first[name]] = np.rint(value)
        answer = solve_until_proven(
            Search(conic, (low, high)), lambda a: a.error <= TOLERANCE or len(a.attempts) >= 9, 1e-7
        )
        if answer.infeasible:
            raise infeasibility("The window", conic, window.compiled.rows, answer.y, solver.slot)
        solver.answers[
            answer.solver if answer.error <= TOLERANCE else "unproven" if answer.feasible else "failed"
        ] += 1
        x = answer.x if answer.x is not None and answer.feasible else np.zeros(len(conic.cost))
        return {name: x[columns] for name, columns in window.first.items()}

    def decide(seen: Values, previous: Values | None) -> Values:
        rows = solver.slot + np.arange(foresight)
        rows = np.where(rows < slots, rows, np.maximum(2 * slots - 1 - rows, 0))
        # Later slots are relaxed to time sharing. This one takes the binary choices of the slot problem.
        myopic = solver.derived(seen) if binary else {}
        plans = [
            plan(
                {name: value[run] for name, value in seen.items()}
                | {name: trace[rows, run] for name, trace in inputs.items()},
                {name: myopic[name][run] for name in binary},
            )
            for run in range(runs)
        ]
        return {name: np.concatenate([one[name] for one in plans]) for name in window.first}

    return decide
