"""The stationary problem on one sample: its optimum, its noise and its bias.

A sample's optimum is too low on average, because the prices are fitted to its accidents. The optimum is
concave in the balances, so that bias is what the curvature takes when they move by as much as their noise.
One more solve measures it. With hardly more samples than prices, that misses most of it. But at any prices
the dual on fresh samples is too high on average, so the optimum lies between the two.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.trace import STATIONARY, draw, scattered_rows, window
from cvxsched.errors import InfeasibleError, SolveError
from cvxsched.model.system import System
from cvxsched.offline.size import fits, slots_within
from cvxsched.offline.stationary.dual import Dual, dual_at, minimise_dual, predicts_well
from cvxsched.offline.stationary.error_bar import standard_error, standard_error_over_rows
from cvxsched.offline.stationary.luck import Luck, drift_at_rest, noise_of_mean, priced
from cvxsched.offline.stationary.overdraft import is_infeasible
from cvxsched.offline.stationary.pilot import Pilot, moved_pilot, pilot_samples, solve_pilot
from cvxsched.online.physics import physics, rows_within
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_FASTER_AS_ONE = 400_000  # rows up to which one conic problem beats several passes of CVXPY over single slots
_AGREEMENT = 1e-4
_RECHECKED, _RECHECKED_VALUES = 100, 5000  # the most that is solved again slot by slot, without closed forms
_SLIGHT_BIAS = 0.5  # of the noise. So much hardly changes what an interval covers.
_STEP = 0.5  # of the noise. The whole would often be infeasible.
_AT_A_KINK = 2.0  # times the measured bias is the true one, where the optimum has kinks in place of curvature
_FEWEST_FRESH, _FRESH_PART = 4, 2**19  # the part of the stream lies beyond the blocks of any sample
_GROWTH = 4  # of a sample that cannot tell


@dataclass(frozen=True)
class Sample:
    """`count` draws, of which one conic solve takes the first `in_pilot`. `luck` is taken out, if given."""

    system: System
    count: int
    seed: int
    method: str
    in_pilot: int
    luck: Luck | None = None

    @property
    def step(self) -> int:
        return max(rows_within(self.system, SETTINGS.block_values), self.in_pilot)

    def blocks(self) -> Iterable[Values]:
        parts = -(-self.count // self.step)
        for part in tracked(range(parts), "stationary optimum", parts):
            first = part * self.step
            yield draw(self.system, min(self.step, self.count - first), self.seed, STATIONARY, part, first)

    @cached_property
    def pilot_inputs(self) -> Values:
        return window(next(iter(self.blocks())), 0, self.in_pilot)

    def allowance(self, blocks: Iterable[Values]) -> Values:
        return self.luck.allowance(blocks) if self.luck else {}


class Optimum:
    """`each` has each draw's part in it. It is `at_edge` if noise alone could make it infeasible."""

    def __init__(self, sample: Sample, pilot: Pilot) -> None:
        system, self.sample = sample.system, sample
        plan = SlotSolver(system, sample.method).plan(system.split)
        dual, self.disagreement = _checked_dual(pilot, everywhere=any(closed for _, closed in plan))
        if sample.count > sample.in_pilot:
            allowance, first_blocks = sample.allowance(sample.blocks()), sample.count // sample.step // 4
            dual, pilot = minimise_dual(system, sample.blocks, allowance, pilot, first_blocks)
        self.dual, self.pilot, self.each = dual, pilot, dual.each
        # Measured rows are all that is known of their own means, so their luck stays in the error.
        self._luck = None if system.recorded_slots else sample.luck
        if self._luck:
            lucks = [self._luck.worth(inputs, dual.prices) for inputs in sample.blocks()]
            self.each = dual.each + np.concatenate(lucks)
        self.own_noise = standard_error(self.each)
        if system.recorded_slots:
            rows = scattered_rows(system, sample.seed, 0, sample.count)
            self.own_noise = standard_error_over_rows(self.each, rows)
        further = self._luck.standard_error(dual.prices) if self._luck else 0.0
        self.noise = float(np.hypot(self.own_noise, further))
        world = physics(system, sample.in_pilot, relaxed=True)
        self._drifts = {name: world.drift(name, pilot.values) for name in pilot.prices}
        self.bias, self.at_edge = self._bias()
        self.overfit = 0.0 if predicts_well(system, sample.count) else self._overfit()

    @property
    def value(self) -> float:
        """With the bias taken out, where it stands out from the noise. That of all measured rows is kept."""
        if self.at_edge or self.sample.count >= self.sample.system.distinct_samples:
            return self.dual.value
        return self.dual.value + max(self.bias - _SLIGHT_BIAS * self.noise, 0.0)

    @property
    def stderr(self) -> float:
        bias = self.bias if self.at_edge else _AT_A_KINK * self.bias
        return float(np.hypot(self.noise, max(bias, self.overfit / 2)))

    def _overfit(self) -> float:
        """By how much the dual on fresh samples lies above the value, beyond their noise."""
        sample, system = self.sample, self.sample.system
        if system.recorded_slots:  # no row is fresh
            return 0.0
        closed = SlotSolver(system, "auto").all_closed(system.split)
        count = min(_RECHECKED, sample.step) if closed else max(_rechecked(system), _FEWEST_FRESH)
        fresh = draw(system, count, sample.seed, STATIONARY, _FRESH_PART)
        each = dual_at(system, [fresh], self.dual.prices).each
        if self._luck:
            each = each + self._luck.worth(fresh, self.dual.prices)
        return max(float(each.mean()) - standard_error(each) - self.value, 0.0)

    def _bias(self) -> tuple[float, bool]:
        pilot, sample, moves = self.pilot, self.sample, {}
        world = physics(sample.system, sample.in_pilot, relaxed=True)
        lucks = self._luck.of_each(pilot.model.inputs) if self._luck else {}
        share = np.sqrt(sample.in_pilot / min(sample.count, sample.system.distinct_samples))
        for name, drift in self._drifts.items():
            move = share * noise_of_mean(drift - lucks.get(name, 0.0))
            move = move + (self._luck.noise(name) if self._luck else 0.0)
            flow = np.abs(world.outflow[name](pilot.values)).mean(axis=0)
            moves[name] = np.where(np.abs(move) > SETTINGS.pilot_gap * flow, move, 0.0)
        if not any(move.any() for move in moves.values()):
            return 0.0, False
        shift = pilot.search.conic.shift.copy()
        for name, balance in pilot.model.balances.items():
            shift[pilot.model.extraction.rows(balance)] += _STEP * moves[name]
        steps = (shift - pilot.search.conic.shift) * pilot.guess.y
        moved = moved_pilot(pilot, shift, briefly=True)
        if moved is None or not moved.distance <= 10 * SETTINGS.rough_gap:
            return float(np.abs(steps).sum()) / _STEP, True
        rounding = (pilot.distance + moved.distance) * pilot.size
        return max(pilot.value + float(steps.sum()) - moved.value - rounding, 0.0) / _STEP**2, False

    def is_good_enough(self) -> bool:
        """False if its luck, left in or taken out, would give far less bias; or if that is slight, noise."""
        sample, prices = self.sample, self.dual.prices
        if sample.system.recorded_slots or not prices:
            return True
        at_rest = drift_at_rest(sample.system, self.pilot.model.inputs)
        if self.at_edge or max(self.bias, self.overfit) > _SLIGHT_BIAS * self.noise:
            drifts = self._drifts.items()
            plain = sum(np.sum(prices[name] ** 2 * drift.var(axis=0)) for name, drift in drifts)
            without_luck = sum(
                np.sum(prices[n] ** 2 * (drift - at_rest[n]).var(axis=0)) for n, drift in drifts
            )
        else:
            each = self.dual.each[: sample.in_pilot]
            plain, without_luck = each.std(), (each + priced(at_rest, prices)).std()
        own, other = (without_luck, plain) if sample.luck else (plain, without_luck)
        return bool(own <= 2 * other)


def optimum_of(system: System, samples: int, seed: int, method: str, may_draw_more: bool) -> Optimum:
    """The best estimate from a sample as drawn, or with its luck taken out; or else from a larger one."""
    plain = Sample(system, samples, seed, method, _in_pilot(system, samples, method))
    luck, found, failures = Luck(system, samples, seed), [], []
    corrected = replace(plain, luck=luck)
    for sample in (plain, corrected) if predicts_well(system, samples) else (corrected, plain):
        if sample.luck and not luck.matters:
            continue
        try:
            pilot = _pilot_of(sample)
        except (InfeasibleError, SolveError) as error:
            failures.append(error)
            continue
        found.append(Optimum(sample, pilot))
        if found[-1].is_good_enough():
            break
    if found:
        return min(found, key=lambda optimum: (optimum.at_edge, optimum.stderr))
    failure, inputs = failures[0], plain.pilot_inputs
    if not isinstance(failure, InfeasibleError):
        raise failure
    if is_infeasible(system, inputs, luck.allowance([inputs]), luck):
        raise failure
    most = min(slots_within(system), system.distinct_samples, np.inf if may_draw_more else samples)
    if (more := int(min(_GROWTH * plain.in_pilot, most))) > 1.5 * plain.in_pilot:
        count = max(more, samples)
        larger = Sample(system, count, seed, method, more, Luck(system, count, seed))
        try:
            return Optimum(larger, _pilot_of(larger))
        except InfeasibleError as error:
            if more >= system.distinct_samples:
                raise
            failure, plain = error, larger
    raise SolveError(
        f"{plain.in_pilot:,} samples cannot tell whether the system is feasible. On them "
        f"{' and '.join(map(repr, failure.constraints)) or 'its constraints'} cannot hold, but by no more "
        "than chance could explain. Give more samples, or loosen one of those."
    )


def _pilot_of(sample: Sample) -> Pilot:
    return solve_pilot(sample.system, sample.pilot_inputs, sample.allowance([sample.pilot_inputs]))


def _in_pilot(system: System, samples: int, method: str) -> int:
    usual = pilot_samples(system)
    if method == "cvxpy" or (samples <= 3 * usual and fits(system, samples)):
        return samples
    if SlotSolver(system, method).all_closed(system.split):  # cheap passes make up for a smaller pilot
        return min(max(usual // 4, min(usual, 80)), samples)
    return samples if fits(system, samples, _FASTER_AS_ONE) else min(usual, samples)


def _rechecked(system: System) -> int:
    return min(_RECHECKED, rows_within(system, _RECHECKED_VALUES))


def _checked_dual(pilot: Pilot, everywhere: bool) -> tuple[Dual, float]:
    """The dual on the pilot's samples, and how far the slot solvers are from the conic solve on them."""
    system, slots = pilot.model.system, pilot.model.slots
    rechecked = _rechecked(system)
    if everywhere or slots <= rechecked:
        dual = dual_at(system, [pilot.model.inputs], pilot.prices, pilot.model.allowance)
        again, theirs = dual, pilot.upper
    else:
        with np.errstate(all="ignore"):
            each: Array = physics(system, slots, relaxed=True).priced_utility(pilot.values, pilot.prices)
        dual = Dual(pilot.prices, pilot.upper, each, {}, {})
        again = dual_at(system, [window(pilot.model.inputs, 0, rechecked)], pilot.prices)
        theirs = float(each[:rechecked].mean())
    ours, size = again.value, max(abs(dual.value), pilot.size, 1e-300)
    allowed = _AGREEMENT * size + 3 * abs(pilot.value - pilot.upper) + pilot.search.least_size
    if not abs(ours - theirs) <= allowed:
        advice = "Run verify on this system's closed forms."
        if again.unproven:
            advice = "U* takes the queues as endless, so give `most` to each decision that only they limit."
        raise SolveError(
            f"The slot solvers give U* = {ours:.8g} and CVXPY gives {theirs:.8g} on the same samples. "
            f"{advice}"
        )
    return dual, abs(ours - theirs) / size
