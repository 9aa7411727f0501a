"""`lookahead`: receding-horizon control with a window of foresight.

Each slot it maximises the window's utility less the change of the Lyapunov function over V, under the exact
dynamics, and executes the first slot. A window of one is drift plus penalty with the exact drift.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.box import unlimited
from cvxsched.conic.search import Answer, Search
from cvxsched.conic.strategy import solve_until_proven
from cvxsched.declaration.declared import RATIO, previous_name
from cvxsched.declaration.parts import Decide, Policy
from cvxsched.declaration.trace import slots_of
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.formulation.horizon import Horizon, within_age
from cvxsched.formulation.probe import unchanged
from cvxsched.model.system import System
from cvxsched.offline.size import refuse_too_large
from cvxsched.online.advice import advised
from cvxsched.solving import feasibility
from cvxsched.solving.conflict import infeasibility
from cvxsched.solving.elastic import least_excess
from cvxsched.solving.lifting import Compiled

TOLERANCE = 1e-4  # of the window's objective; the plan is remade in the next slot anyway
_LARGE = 100_000  # variables from which a window is solved as hindsight is


class Foresight:
    def __init__(self, system: System, slots: int) -> None:
        shapes = system.shapes | {previous_name(name): system.shapes[name] for name in system.remembered}
        starts = {
            name: cp.Parameter(shapes[name])
            for name in (*system.queues, *map(previous_name, system.remembered))
        }
        statement = Horizon(unchanged(system), slots, starts)
        keys = statement.keys(system.inputs) | {start.id: name for name, start in starts.items()}
        objective = sum(cp.sum(term) * (slots / term.size) for term in statement.terms.values())
        keys |= {statement.ratio.id: RATIO}
        levels, dynamics = statement.levels, statement.dynamics()
        on_state = {
            name: [k for k, c in enumerate(stated) if statement.reads_state(c) and not atoms.is_equality(c)]
            for name, stated in statement.constraints.items()
        }
        for name, queue in statement.queues.items():
            price = cp.Parameter(system.shapes[name], nonneg=queue.kind == "virtual")
            keys[price.id] = f"{name}_price"
            if queue.max_age is not None:
                young = cp.Parameter((slots, *system.shapes[name]))
                keys[young.id], on_state[f"{name} age"] = f"{name}_young", [0]
                dynamics[f"{name} age"] = [within_age(statement, name, young)]
            # The change is a variable of its own, because a level may be far larger than what a window moves.
            change = cp.Variable(system.shapes[name])
            drift = cp.sum(statement.drift(name), axis=0)
            if queue.kind == "virtual":
                tied = [change >= drift, change >= -starts[name]]
            elif queue.kind == "data" and not queue.loses_data:
                tied = [change == drift]
            else:
                tied = [change == queue.sign * (levels[name][-1] - starts[name])]
            dynamics.setdefault(f"{name} range", []).extend(tied)
            objective -= cp.sum(cp.multiply(price, change))
            if queue.weight is not None and np.any(queue.weight):
                objective -= cp.sum(
                    cp.square(cp.multiply(np.sqrt(np.divide(queue.weight, 2 * system.V)), change))
                )
        self.compiled = Compiled(objective, statement.ranges | statement.slot_limits | dynamics, keys)
        soft = [self.compiled.rows[name][k].ravel() for name, found in on_state.items() for k in found]
        self.soft_rows = np.concatenate([np.zeros(0, dtype=np.int64), *soft])
        self.first = {
            name: self.compiled.extraction.columns(statement.quantities[name])[:1]
            for name in system.decisions
        }


def lookahead(foresight: int) -> Policy:
    return Policy(partial(_start, foresight=foresight))


def _solved(conic: Conic, low: Array, high: Array) -> Answer:
    large = len(conic.cost) > _LARGE

    def done(answer: Answer) -> bool:
        return answer.error <= TOLERANCE or len(answer.attempts) >= (4 if large else 9)

    return solve_until_proven(Search(conic, (low, high)), done, 1e-8, many_slots=large)


def _start(system: System, solver: Any, runs: int, foresight: int) -> Decide:
    """Near the end of the trace, the window is filled with its last slots again."""
    if solver.method == "closed-form":
        raise InputError("lookahead has no closed form. Use the method 'auto' or 'cvxpy'.")
    inputs, slots = solver.inputs, slots_of(solver.inputs)
    refuse_too_large(system, foresight, f"A window of {foresight} slots", "at most lookahead:{}")
    window = system.cached(("window", foresight), lambda: Foresight(system, foresight))
    binary = [name for name, decision in system.decisions.items() if decision.binary]

    def plan(data: Values, chosen: Values) -> dict[str, Array]:
        conic = window.compiled.conic(data)
        low, high = unlimited(len(conic.cost))
        for name, value in chosen.items():
            low[window.first[name]] = high[window.first[name]] = np.rint(value)
        answer = _solved(conic, low, high)
        if answer.infeasible and (excess := least_excess(conic, window.soft_rows)) is not None:
            shift = conic.shift.copy()
            shift[window.soft_rows] += excess
            answer = _solved(replace(conic, shift=shift), low, high)
        if answer.infeasible:
            raise advised(
                system, infeasibility("The window", conic, window.compiled.rows, answer.y, solver.slot)
            )
        usable = answer.violation <= feasibility.TOLERANCE  # the simulator cuts what is left
        solver.answers[
            answer.solver if answer.error <= TOLERANCE else "unproven" if usable else "failed"
        ] += 1
        x = answer.x if answer.x is not None and usable else np.zeros(len(conic.cost))
        return {name: x[columns] for name, columns in window.first.items()}

    def decide(seen: Values, previous: Values | None) -> Values:
        rows = solver.slot + np.arange(foresight)
        rows = np.where(rows < slots, rows, np.maximum(2 * slots - 1 - rows, 0))
        # Later slots are relaxed to time sharing. This one takes the binary choices of the slot problem.
        myopic = solver.derived(seen) if binary else {}
        young = solver.ages.young(foresight)
        plans = [
            plan(
                {name: value[run] for name, value in seen.items()}
                | {name: trace[rows, run] for name, trace in inputs.items()}
                | {f"{name}_young": amounts[:, run] for name, amounts in young.items()}
                | ({RATIO: np.full(foresight, seen[RATIO][run])} if system.ratio else {}),
                {name: myopic[name][run] for name in binary},
            )
            for run in range(runs)
        ]
        return {name: np.concatenate([one[name] for one in plans]) for name in window.first}

    return decide
