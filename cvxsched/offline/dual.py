"""The dual of the stationary problem: one price a queue, and slots that are then solved one by one.

A conic solve on a few samples gives prices. The dual at those prices on all samples shows by how much the few
misjudged each balance; the few are solved again with their balances shifted by that much. The few supply the
curvature and the kinks, on which gradient methods stall, and all the samples supply the slope. Two or three
passes settle it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.checked import Answer
from cvxsched.errors import InfeasibleError, SolveError
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import TRAINING, draw, slots_of, window
from cvxsched.offline.models import Averaged
from cvxsched.online.physics import physics, rows_within
from cvxsched.online.simulate import simulate
from cvxsched.online.slot_solver import SlotSolver

FEW = 40_000  # values, over the samples that one conic solve takes
BLOCK = 1_000_000
_PASSES = 5


@dataclass
class Solved:
    """The stationary problem on a few samples, by CVXPY."""

    model: Averaged
    answer: Answer
    x: Array
    y: Array
    centres: Array | None

    @property
    def upper(self) -> float:
        return -self.answer.bound

    @property
    def value(self) -> float:
        return -float(self.model.conic.cost @ self.x) - self.model.conic.offset

    @property
    def prices(self) -> dict[str, Array]:
        duals = {name: self.y[rows] for name, rows in self.model.balance_rows.items()}
        return {name: y if name in self.model.exact else np.maximum(y, 0.0) for name, y in duals.items()}

    def sends_dummy_data(self, inputs: Values, allowance: Values) -> bool:
        system, values = self.model.system, {**inputs, **self.model.decisions(self.x)}
        world = physics(system, self.model.slots, unlimited=True)
        return any(
            np.any(
                allowance.get(name, 0.0) - world.strain(name, values).mean(axis=0)
                > 1e-4 * world.outflow[name](values).mean(axis=0)
            )
            for name, queue in system.queues.items()
            if queue.kind == "data"
        )


@dataclass
class Dual:
    """The dual at some prices: its value, which no policy exceeds on these samples, and its slope."""

    prices: dict[str, Array]
    value: float
    stderr: float
    strain: dict[str, Array]
    constraint_duals: dict[str, Array]


def typical_run(system: System) -> Values:
    """A short run of the first policy on separate draws, for the sizes of the decisions."""

    def run() -> Values:
        try:
            return simulate(system, None, draw(system, min(300, few_samples(system)), 0, TRAINING)).values
        except InfeasibleError:  # a single slot may be infeasible where the long run is not
            return {}

    return system.cached("typical run", run)


def solve_few(
    system: System, inputs: Values, allowance: Values | None = None, like: Solved | None = None
) -> Solved:
    """`like` is a solve of the same samples, from which to start.

    Data balances are inequalities, which keeps their prices from going negative, unless that lets the optimum
    profit from sending data that never arrived.
    """
    loose = _solve(system, Averaged(system, inputs, allowance, exact=bool(like and like.model.exact)), like)
    if like is not None or not loose.sends_dummy_data(inputs, allowance or {}):
        return loose
    as_good = loose.value - 2e-5 * abs(loose.value)
    exact = _solve(system, Averaged(system, inputs, allowance, exact=True), loose, enough=as_good)
    return exact if exact.upper < as_good else loose


def _solve(system: System, model: Averaged, like: Solved | None, enough: float = np.inf) -> Solved:
    """A feasible point whose utility is `enough` ends the search, with no proof that it is the best."""
    # A variable that an added constraint pins must stay in the problem, or that constraint gets no price.
    search = model.search(typical_run(system), keep_fixed=bool(system.added))
    search.centres = like.centres if like else None
    best: list[tuple[float, Array, Array]] = []
    for x, y in search.iterate(1e-9 if like else 1e-6):
        if search.answer.feasible and -search.answer.value >= enough:
            return Solved(model, search.answer, x, y, search.centres)
        claimed = float(model.conic.cost @ x) + model.conic.offset
        size = max(float(np.abs(model.conic.cost) @ np.abs(x)), search.least_size)
        best.append((abs(claimed - search.bound_from(y, claimed + size) - model.conic.offset) / size, x, y))
        if min(entry[0] for entry in best) <= (1e-5 if len(best) < 4 else 1e-4):
            break
    answer = search.answer
    if answer.infeasible:
        raise model.infeasible("The stationary problem", answer.y, row_word="sample")
    distance, x, y = min(best, key=lambda entry: entry[0])
    if not distance <= 1e-3:
        raise SolveError(
            f"The stationary problem was solved only to {distance:.1e}. Give every decision an upper limit, "
            "and check that the queues can be stable."
        )
    return Solved(model, answer, x, y, search.centres)


def dual_at(
    system: System, blocks: Iterable[Values], prices: Values, allowance: Values | None = None
) -> Dual:
    solver, rows = SlotSolver(system, "auto", unlimited=True), []
    strain = {name: np.zeros(system.shapes[name]) for name in prices}
    for inputs in blocks:
        count, values = slots_of(inputs), dict(inputs)
        for name, queue in system.queues.items():
            shape = (count, *system.shapes[name])
            values[name] = np.full(shape, queue.capacity, dtype=float)
            values[f"{name}_price"] = np.full(shape, prices.get(name, 0.0), dtype=float)
        world = physics(system, count, unlimited=True)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            world.enforce(values, world.offer(values, solver(dict.fromkeys(system.split, values))))
        rows.append(world.priced_utility(values, prices))
        strain = {name: total + world.strain(name, values).sum(axis=0) for name, total in strain.items()}
    if solver.answers["failed"]:
        raise SolveError(f"No solver answered {solver.answers['failed']} samples of the stationary problem.")
    each = np.concatenate(rows)
    granted = sum(float(np.sum(prices[name] * amount)) for name, amount in (allowance or {}).items())
    stderr = float(each.std(ddof=1) / np.sqrt(len(each))) if len(each) > 1 else np.nan
    mean = {name: total / len(each) for name, total in strain.items()}
    duals = {name: total / len(each) for name, total in solver.duals.items()}
    return Dual(dict(prices), float(each.mean()) + granted, stderr, mean, duals)


def minimise_dual(
    system: System, few: Values, blocks: Callable[[], Iterable[Values]], allowance: Values, solved: Solved
) -> tuple[Dual, Solved]:
    """`solved` is the problem on `few`. Returns the lowest dual on all `blocks`, and the solve behind it."""
    best: tuple[Dual, Solved] | None = None
    tried: list[Values] = []
    for _ in range(_PASSES):
        dual = dual_at(system, blocks(), solved.prices, allowance)
        tried.append(dual.prices)
        gain = best[0].value - dual.value if best else np.inf
        best = (dual, solved) if best is None or gain > 0 else best
        if gain <= max(0.03 * dual.stderr, 1e-6 * abs(dual.value)):
            break
        on_few = dual_at(system, [few], solved.prices).strain
        shifted = {name: allowance.get(name, 0.0) - (dual.strain[name] - on_few[name]) for name in on_few}
        for _ in range(3):
            try:
                solved = solve_few(system, few, shifted, solved)
                break
            except (
                InfeasibleError,
                SolveError,
            ):  # the shift overdrew a balance of the few, so take half of it
                shifted = {
                    name: (amount + solved.model.allowance[name]) / 2 for name, amount in shifted.items()
                }
    assert best is not None
    if len(tried) > 2:  # the few samples have few kinks, so the last passes hop around the minimum
        mean = {name: np.mean([prices[name] for prices in tried[1:]], axis=0) for name in tried[0]}
        between = {name: (mean[name] + best[0].prices[name]) / 2 for name in mean}
        dual = dual_at(system, blocks(), between, allowance)
        best = (dual, best[1]) if dual.value < best[0].value else best
    return best


def few_samples(system: System) -> int:
    return max(rows_within(system, FEW), 30)


def balance_prices(
    system: System, trace: Values, allowance: Values, reference: Values
) -> tuple[Values, float | None]:
    """Near-optimal prices for a trace whose queues may have this mean strain, as they have in `reference`.

    Where there are closed forms, also the dual's value at those prices.
    """
    slots, step = slots_of(trace), rows_within(system, BLOCK)
    rows = np.random.default_rng(0).permutation(slots)[: few_samples(system)]
    few = {name: values[rows] for name, values in trace.items()}

    def blocks() -> Iterable[Values]:
        return (window(trace, first, first + step) for first in range(0, slots, step))

    # The few slots are allowed as much more as the reference needed in them, so they can meet the balances.
    strains = {name: physics(system, slots).strain(name, reference) for name in allowance}
    fair = {name: allowance[name] + s[rows].mean(axis=0) - s.mean(axis=0) for name, s in strains.items()}
    try:
        solved = solve_few(system, few, fair)
    except (InfeasibleError, SolveError):  # the reference itself breaks a constraint
        return {name: np.zeros(system.shapes[name]) for name in allowance}, None
    if not SlotSolver(system, "auto").all_closed(system.split):
        return solved.prices, None
    dual = minimise_dual(system, few, blocks, allowance, solved)[0]
    return dual.prices, dual.value
