"""The stationary problem as one conic solve, on a pilot: a sample small enough for that."""

from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.search import Answer, Search
from cvxsched.conic.strategy import solve_until_proven
from cvxsched.declaration.trace import TRAINING, draw
from cvxsched.errors import InfeasibleError, SolveError
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.models import Averaged
from cvxsched.offline.size import ONE_SOLVE, refuse_too_large, slots_within
from cvxsched.online.physics import physics, rows_within
from cvxsched.online.simulate import runs_of

PILOT_VALUES = 40_000  # over the samples that one conic solve takes


@dataclass
class Pilot:
    """`x` and `y` are the primal and dual answer of one attempt, whose relative `distance` is the least."""

    model: Averaged
    search: Search
    x: Array
    y: Array
    distance: float

    @property
    def upper(self) -> float:
        return -self.search.answer.bound

    @property
    def value(self) -> float:
        return -float(self.search.conic.cost @ self.x) - self.search.conic.offset

    @property
    def size(self) -> float:
        return self.search.size_of(float(np.abs(self.search.conic.cost) @ np.abs(self.x)))

    @property
    def values(self) -> dict[str, Array]:
        return {**self.model.inputs, **self.model.decisions(self.x)}

    @property
    def prices(self) -> dict[str, Array]:
        return self.model.prices(self.y)

    def sends_dummy_data(self) -> bool:
        system, values = self.model.system, self.values
        world = physics(system, self.model.slots, relaxed=True)
        return any(
            np.any(
                allowance - world.drift(name, values).mean(axis=0)
                > 1e-4 * np.abs(world.outflow[name](values)).mean(axis=0)
            )
            for name, allowance in self.model.allowance.items()
            if system.queues[name].kind == "data" and not system.queues[name].loses_data
        )


def pilot_samples(system: System) -> int:
    samples = int(min(max(rows_within(system, PILOT_VALUES), 30), 4000, system.distinct_samples))
    if system.size * samples <= PILOT_VALUES:
        return samples
    refuse_too_large(system, 2, "The stationary problem on two samples", "")
    return min(samples, slots_within(system, ONE_SOLVE))


def typical_run(system: System, slots: int) -> Values:
    """A short run of the first policy on separate draws, for the sizes of the decisions."""
    if system.needs_tuning:
        return {}
    declared = relaxation(system).declared
    policy = declared.policies[0]
    slots = min(slots, 300 if declared.problems else 60)

    def run() -> Values:
        try:
            run = next(runs_of(declared, policy, [draw(system, slots, 0, TRAINING)]))
            return relaxation(system).values(run.values)
        except InfeasibleError:  # a single slot may be infeasible where the long run is not
            return {}

    return system.cached(("typical run", slots), run)


def solve_pilot(
    system: System, inputs: Values, allowance: Values | None = None, like: Pilot | None = None
) -> Pilot:
    """`like` is a solve of the same samples, from which to start.

    Data balances are inequalities, which keeps their prices from going negative, unless that lets the optimum
    profit from sending data that never arrived.
    """
    relaxed = _solve(Averaged(system, inputs, allowance, exact=bool(like and like.model.exact)), like)
    if like is not None or not relaxed.sends_dummy_data():
        return relaxed
    as_good = relaxed.value - 2e-5 * abs(relaxed.value)
    exact = _solve(Averaged(system, inputs, allowance, exact=True), relaxed, enough=as_good)
    return exact if exact.upper < as_good else relaxed


def _solve(model: Averaged, like: Pilot | None, enough: float = np.inf) -> Pilot:
    typical = typical_run(model.system, pilot_samples(model.system) if model.system.problems else model.slots)
    search = model.search(typical)
    balances = [model.extraction.rows(balance).ravel() for balance in model.balances.values()]
    if balances and _pins(search, np.concatenate(balances)):
        search = model.search(typical, keep_fixed=True)
    found = settle(model, search, like, enough)
    if found is None:
        raise model.infeasible("The stationary problem", search.answer.y, row_word="sample")
    if not found.distance <= 1e-3:
        raise SolveError(
            f"The stationary problem was solved only to {found.distance:.1e}. Give every decision an upper "
            "limit, and check that the queues can be stable."
        )
    return found


def _pins(search: Search, rows: Array) -> bool:
    """Whether one of these rows has variables, but none that can move. A solver would give it no price."""
    reads = abs(search.conic.matrix[rows])
    return bool(np.any((reads.sum(axis=1) > 0) & (reads @ ~search.fixed == 0)))


def settle(model: Averaged, search: Search, like: Pilot | None, enough: float = np.inf) -> Pilot | None:
    """None if it is infeasible. A feasible point whose utility is `enough` ends the search, with no proof."""
    search.centres = like.search.centres if like else None
    found: list[Pilot] = []

    def done(answer: Answer) -> bool:
        if search.last is None:
            return False
        x, y, conic = search.inside(search.last[0]), search.last[1], search.conic
        claimed = float(conic.cost @ x)
        size = max(search.size_of(float(np.abs(conic.cost) @ np.abs(x))), 1e-300)
        gap = abs(claimed - search.bound_from(y, claimed + size))
        if len(answer.attempts) > 8:  # the later attempts prove their bound over a smaller box
            gap = min(gap, abs(claimed + conic.offset - answer.bound))
        gap += search.violation(x, y)[1]
        good_enough = answer.feasible and -answer.value >= enough
        found.append(Pilot(model, search, x, y, 0.0 if good_enough else gap / size))
        return min(pilot.distance for pilot in found) <= (1e-5 if len(found) < 5 else 1e-4)

    if solve_until_proven(search, done, 1e-9 if like or model.is_small else 1e-7, many_slots=True).infeasible:
        return None
    return min(found, key=lambda pilot: pilot.distance)
