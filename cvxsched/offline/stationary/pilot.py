"""The stationary problem as one conic solve, on a pilot: a sample small enough for that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.following import FollowPath
from cvxsched.conic.form import SEMIDEFINITE
from cvxsched.conic.gap import Gap
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Budget, Goal, Iterate, Search
from cvxsched.conic.strategy import over_many_slots
from cvxsched.conic.transforms.scaling import Scaling
from cvxsched.declaration.trace import TRAINING, draw, slots_of
from cvxsched.errors import InfeasibleError, SolveError
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.models import Averaged
from cvxsched.offline.size import refuse_too_large, slots_within
from cvxsched.online.closed_loop import engine_policy, runs_of
from cvxsched.online.physics import physics, rows_within
from cvxsched.settings import SETTINGS

_SLOW_ROWS = 30_000


@dataclass
class Pilot:
    """`guess` is the attempt whose relative `distance` from proving itself optimal is the least."""

    model: Averaged
    search: Search
    guess: Iterate
    distance: float

    @property
    def upper(self) -> float:
        return -self.search.answer.bound

    @property
    def value(self) -> float:
        return -self.guess.value

    @property
    def size(self) -> float:
        return self.search.size_of(float(np.abs(self.search.conic.cost) @ np.abs(self.guess.x)))

    @property
    def values(self) -> dict[str, Array]:
        return {**self.model.inputs, **self.model.decisions(self.guess.x)}

    @cached_property
    def noisier_values(self) -> dict[str, Array]:
        """Each decision is off by about as much as a solver may leave it."""
        sizes = np.maximum(self.search.scaling.sizes, 10 * np.abs(self.guess.x))
        noise = np.random.default_rng(0).normal(0.0, SETTINGS.pilot_gap * sizes)
        return {**self.model.inputs, **self.model.decisions(self.guess.x + noise)}

    @property
    def prices(self) -> dict[str, Array]:
        return self.model.prices(self.guess.y)

    def sends_dummy_data(self) -> bool:
        system, values = self.model.system, self.values
        world = physics(system, self.model.slots, relaxed=True)
        return any(
            np.any(
                allowance - world.drift(name, values).mean(axis=0)
                > 1e-4 * np.abs(world.outflow[name](values)).mean(axis=0)
            )
            for name, allowance in self.model.allowance.items()
            if system.queues[name].conserves
        )


def pilot_samples(system: System) -> int:
    samples = int(min(max(rows_within(system, SETTINGS.pilot_values), 30), 4000, system.distinct_samples))
    if system.size * samples <= SETTINGS.pilot_values:
        return samples
    refuse_too_large(system, 2, "The stationary problem on two samples", "")
    return min(samples, slots_within(system))


def middling_slots(unlinked: System, inputs: Values) -> Values:
    """Each decision is offered the middle of its range, and cut to what is possible. No solver is needed."""
    count, values = slots_of(inputs), dict(inputs)
    for name, decision in unlinked.decisions.items():
        least, most = (np.where(np.isfinite(end), end, decision.resting_value) for end in decision.bounds)
        values[name] = np.full((count, *unlinked.shapes[name]), decision.nearest((least + most) / 2))
    with np.errstate(all="ignore"):
        physics(unlinked, count, relaxed=True).feasibility.cut(values)
    return values


def typical_run(system: System, slots: int) -> Values:
    """A short run of the first policy on separate draws, for the sizes of the decisions."""
    if system.needs_tuning:  # there is no policy yet
        return middling_slots(system, draw(system, min(slots, 60), 0, TRAINING))
    declared = relaxation(system).declared
    policy = engine_policy(declared)
    slots = min(slots, 300 if declared.problems else 60)

    def run() -> Values:
        try:
            run = next(runs_of(declared, policy, [draw(system, slots, 0, TRAINING)]))
            return relaxation(system).values(run.values)
        except InfeasibleError:  # a single slot may be infeasible where the long run is not
            return {}

    return system.cached(("typical run", slots), run)


def solve_pilot(
    system: System,
    inputs: Values,
    allowance: Values | None = None,
    like: Pilot | None = None,
    briefly: bool = False,
) -> Pilot:
    """`like` is a solve of the same samples, from which to start. See `pilot_search` for `briefly`.

    Data balances are inequalities, which keeps their prices from going negative, unless that lets the optimum
    profit from sending data that never arrived.
    """
    relaxed = _solve(
        Averaged(system, inputs, allowance, exact=bool(like and like.model.exact)), like, briefly
    )
    if like is not None or not relaxed.sends_dummy_data():
        return relaxed
    as_good = relaxed.value - 2e-5 * abs(relaxed.value)
    exact = _solve(Averaged(system, inputs, allowance, exact=True), relaxed, briefly, enough=as_good)
    return exact if exact.upper < as_good else relaxed


def _solve(model: Averaged, like: Pilot | None, briefly: bool, enough: float = np.inf) -> Pilot:
    typical = typical_run(model.system, pilot_samples(model.system) if model.system.problems else model.slots)
    region = Region(model.conic)
    balances = [model.extraction.rows(balance).ravel() for balance in model.balances.values()]
    every_price = bool(balances) and _pins(region, np.concatenate(balances))
    search = pilot_search(model, region, typical, like, every_price, briefly)
    found = settle(model, search, enough)
    if found is None:
        raise model.infeasible("The stationary problem", search.answer.proof, row_word="sample")
    if not found.distance <= 1e-3:
        raise SolveError(
            f"The stationary problem was solved only to {found.distance:.1e}. Give every decision an upper "
            "limit, and check that the queues can be stable."
        )
    return found


def moved_pilot(pilot: Pilot, shift: Array, briefly: bool = False) -> Pilot | None:
    """The same solve with other right sides, or None if they are infeasible."""
    region = Region(replace(pilot.search.conic, shift=shift))
    # A variable that the limits pin must stay in the problem, or they get no price.
    every_price = pilot.search.every_price or not briefly
    return settle(pilot.model, pilot_search(pilot.model, region, pilot.values, pilot, every_price, briefly))


def _pins(region: Region, rows: Array) -> bool:
    """Whether one of these rows has variables, but none that can move. A solver would give it no price."""
    reads = abs(region.conic.matrix[rows])
    return bool(np.any((reads.sum(axis=1) > 0) & (reads @ ~region.pinned == 0)))


def pilot_search(
    model: Averaged, region: Region, run: Values, like: Pilot | None, every_price: bool, briefly: bool
) -> Search:
    """A caller that can do without the answer asks `briefly`: a large problem then gets only one method.

    One that is all but infeasible would otherwise keep every other busy for minutes.
    """
    start = Scaling(_sizes(model, region, run), like.search.scaling.centres if like else None)
    if like and briefly:  # at the sizes that served it
        start = like.search.scaling
    accuracy = SETTINGS.accuracy if (like and not briefly) or model.is_small else SETTINGS.pilot_gap / 100
    strategy = over_many_slots(region.conic)
    if briefly and len(region.conic.shift) > _SLOW_ROWS and not region.conic.cones.count(SEMIDEFINITE):
        strategy = [(name, attempt) for name, attempt in strategy if isinstance(attempt, FollowPath)]
    return Search(region, strategy, accuracy, start, every_price)


def _sizes(model: Averaged, region: Region, run: Values) -> Array:
    """Where there are only costs, no gain limits their epigraphs. They then share what the run paid."""
    sizes, cost = model.sizes(region, run), region.conic.cost
    unknown = (cost != 0) & ~np.isfinite(region.high - region.low) & (region.extent == 1.0)
    if run and unknown.any() and not model.is_small:
        with np.errstate(all="ignore"):
            paid = np.abs(physics(model.system, slots_of(run), relaxed=True).utility(run)).mean()
        if 0 < paid < np.inf:
            sizes[unknown] = paid / np.abs(cost[unknown]) / np.count_nonzero(unknown)
    return sizes


def settle(model: Averaged, search: Search, enough: float = np.inf) -> Pilot | None:
    """None if it is infeasible. A feasible point whose utility is `enough` ends the search, with no proof.

    The prices are wanted too, so a guess is held against the bound of its own dual for as long as possible.
    """
    found: list[Pilot] = []

    def within(gap: float, any_bound: bool = False) -> Goal:
        def goal(answer: Answer) -> bool:
            guess = answer.last
            assert guess is not None
            size = search.size_of(float(np.abs(search.conic.cost) @ np.abs(guess.x)))
            bound = answer.bound if any_bound else search.region.bound_from(guess.y, guess.value + size)
            distance = Gap(guess.value, bound, size or np.inf, guess.violation_cost).relative
            found.append(Pilot(model, search, guess, 0.0 if -answer.gap.reached >= enough else distance))
            return min(pilot.distance for pilot in found) <= gap

        return goal

    stages = (
        (within(SETTINGS.pilot_gap), Budget(attempts=4)),
        (within(10 * SETTINGS.pilot_gap), Budget(attempts=4)),
        (within(10 * SETTINGS.pilot_gap, any_bound=True), Budget()),
    )
    for goal, budget in stages:
        if search.run(goal, budget).infeasible:
            return None
        if not found:
            raise SolveError("No solver answered the stationary problem.")
        if min(pilot.distance for pilot in found) <= 10 * SETTINGS.pilot_gap:
            break
    return min(found, key=lambda pilot: pilot.distance)
