"""`dynamic-programming`: the slot problem with a learnt value of the state that it leaves.

Queues with much room, and long-run constraints, are steered by prices that follow their levels.
"""

from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Values
from cvxsched.errors import InputError
from cvxsched.model.system import System
from cvxsched.online.boundary import Controller
from cvxsched.online.closed_loop import GenericPolicy, best_of_slot
from cvxsched.online.measures import long_run_limits
from cvxsched.online.simulator import Simulator
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.planning.dynamic.learning import Learnt, learn
from cvxsched.planning.priced import PriceCurves, curves_around, fit_prices, from_the_past


@dataclass(frozen=True)
class Plan:
    learnt: Learnt | None
    curves: PriceCurves

    def decide(self, simulator: Simulator, solver: SlotSolver) -> Values:
        seen = simulator.seen()
        prices = self.curves.prices(simulator.system, seen)
        for name in long_run_limits(
            simulator.system
        ):  # its own price keeps rising for as long as it is missed
            prices[f"{name}_price"] = np.maximum(prices[f"{name}_price"], seen[f"{name}_price"])
        if self.learnt is None:
            return best_of_slot(simulator, solver, seen | prices)
        if solver.method == "closed-form":
            raise InputError("A learnt value has no closed form. Use the method 'auto' or 'cvxpy'.")
        worth = self.learnt.worth
        return best_of_slot(simulator, solver, worth.case(seen)[0] | prices, worth.stage.valued)


def plan_of(system: System, deadline: float = float("inf")) -> Plan:
    learnt = learn(system, deadline)
    return Plan(learnt, fit_prices(system) if learnt is None else curves_around(system, learnt.worth.prices))


def _start(simulator: Simulator, solver: SlotSolver) -> Controller:
    plan_so_far = from_the_past(simulator, "plan", plan_of)

    def decide() -> Values:
        plan = plan_so_far()
        return (
            best_of_slot(simulator, solver, simulator.seen())
            if plan is None
            else plan.decide(simulator, solver)
        )

    return decide


DYNAMIC_PROGRAMMING = GenericPolicy(_start)
