"""`lookahead`: receding-horizon control with a window of foresight.

Each slot it maximises the window's utility less the change of the Lyapunov function over V, under the exact
dynamics, and executes the first slot. A window of one is drift plus penalty with the exact drift.
"""

from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.box import unlimited
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Budget, Search
from cvxsched.conic.strategy import general, over_many_slots
from cvxsched.declaration.declared import RATIO, previous_name
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.formulation.ages import within_age
from cvxsched.formulation.horizon import Horizon
from cvxsched.formulation.probe import unchanged
from cvxsched.model.system import System
from cvxsched.offline.size import refuse_too_large
from cvxsched.online.advice import advised
from cvxsched.online.boundary import Controller
from cvxsched.online.closed_loop import GenericPolicy, best_of_slot
from cvxsched.online.simulator import Simulator
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.settings import SETTINGS
from cvxsched.solving.conflict import infeasibility
from cvxsched.solving.elastic import excesses
from cvxsched.solving.lifting import Compiled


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
            price = cp.Parameter(system.shapes[name], nonneg=queue.is_virtual)
            keys[price.id] = f"{name}_price"
            if queue.max_age is not None:
                young = cp.Parameter((slots, *system.shapes[name]))
                keys[young.id], on_state[f"{name} age"] = f"{name}_young", [0]
                dynamics[f"{name} age"] = [within_age(statement, name, young)]
            # The change is a variable of its own, because a level may be far larger than what a window moves.
            change = cp.Variable(system.shapes[name])
            drift = cp.sum(statement.drift(name), axis=0)
            if queue.is_virtual:
                tied = [change >= drift, change >= -starts[name]]
            elif queue.conserves:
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


def lookahead(foresight: int) -> GenericPolicy:
    return GenericPolicy(partial(_start, foresight=foresight))


def _solved(conic: Conic, bounds: tuple[Array, Array]) -> Answer:
    """A rough plan will do, as it is made again in the next slot."""
    large = len(conic.cost) > 30 * SETTINGS.small_problem
    search = Search(Region(conic, bounds), over_many_slots(conic) if large else general(), 1e-8)
    return search.run(lambda answer: answer.gap.within(SETTINGS.rough_gap), Budget(4 if large else 12))


def _first_slot(window: Foresight, solver: SlotSolver, data: Values, chosen: Values) -> dict[str, Array]:
    conic = window.compiled.conic(data)
    low, high = unlimited(len(conic.cost))
    for name, value in chosen.items():
        low[window.first[name]] = high[window.first[name]] = np.rint(value)
    answer = _solved(conic, (low, high))
    if answer.infeasible:
        for excess in excesses(conic, window.soft_rows):
            shift = conic.shift.copy()
            shift[window.soft_rows] += excess
            answer = _solved(replace(conic, shift=shift), (low, high))
            if answer.feasible:
                break
    if answer.infeasible:
        error = infeasibility("The window", conic, window.compiled.rows, answer.proof, solver.slot)
        raise advised(solver.system, error)
    if answer.best is None or answer.best.violation > SETTINGS.residual:  # the simulator cuts what is less
        solver.answers["failed"] += 1
        return {name: np.zeros(columns.shape) for name, columns in window.first.items()}
    solver.answers[answer.best.solver if answer.gap.within(SETTINGS.rough_gap) else "unproven"] += 1
    return {name: answer.best.x[columns] for name, columns in window.first.items()}


def _start(simulator: Simulator, solver: SlotSolver, foresight: int) -> Controller:
    """Near the end of the trace, the window is filled with its last slots again."""
    if solver.method == "closed-form":
        raise InputError("lookahead has no closed form. Use the method 'auto' or 'cvxpy'.")
    system, slots = simulator.system, simulator.slots
    refuse_too_large(system, foresight, f"A window of {foresight} slots", "at most lookahead:{}")
    window = system.cached(("window", foresight), lambda: Foresight(system, foresight))
    if system.late_inputs:
        solver.notes.append(f"lookahead knows {', '.join(system.late_inputs)} before it is revealed.")
    binary = [name for name, decision in system.decisions.items() if decision.binary]

    def decide() -> Values:
        seen, young, rows = (
            simulator.seen(),
            simulator.young(foresight),
            simulator.slot + np.arange(foresight),
        )
        rows = np.where(rows < slots, rows, np.maximum(2 * slots - 1 - rows, 0))
        # Later slots are relaxed to time sharing. This one takes the binary choices of the slot problem.
        myopic, plans = best_of_slot(simulator, solver, seen) if binary else {}, []
        for run in range(simulator.runs):
            data = {name: value[run] for name, value in seen.items()}
            data |= {name: trace[rows, run] for name, trace in simulator.inputs.items()}
            data |= {f"{name}_young": amounts[:, run] for name, amounts in young.items()}
            if system.ratio:
                data[RATIO] = np.full(foresight, seen[RATIO][run])
            plans.append(_first_slot(window, solver, data, {name: myopic[name][run] for name in binary}))
        return {name: np.concatenate([one[name] for one in plans]) for name in window.first}

    return decide
