"""`stationary`: the long-run optimum U*, and what each queue and constraint is worth."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cvxsched.arrays import Array, Values
from cvxsched.declaration.trace import STATIONARY, draw, scattered_rows, whole_number, window
from cvxsched.errors import InputError, SolveError, unknown_name
from cvxsched.expressions.evaluate import as_function
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.ratios import best_pilot, mean_denominator
from cvxsched.offline.scales import tuned
from cvxsched.offline.size import fits, refuse_too_large, slots_within
from cvxsched.offline.stationary.dual import Dual, dual_at, minimise_dual, predicts_well
from cvxsched.offline.stationary.error_bar import standard_error, standard_error_over_rows
from cvxsched.offline.stationary.pilot import Pilot, pilot_samples, solve_pilot
from cvxsched.offline.stationary.shadow_prices import ShadowPrices
from cvxsched.online.physics import physics, rows_within
from cvxsched.online.slot_solver import METHODS, SlotSolver
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

MOST_SAMPLES = 100_000_000
_FIRST_SAMPLES, _ROWS_A_SECOND = 30, 3000  # under a time limit
_FASTER_AS_ONE = 400_000  # rows up to which one conic problem beats several passes of CVXPY over single slots
_AGREEMENT = 1e-4
_RECHECKED = 100  # samples that are solved again one by one, where no closed form makes that cheap


@dataclass(frozen=True, repr=False, eq=False)
class Stationary:
    """`value` estimates U*, the best long-run utility with unlimited buffers and batteries.

    Every price is the utility gained a slot when a limit is loosened by one SI unit in every slot, so none is
    negative, except that of an equality, which is for raising its right side. `prices` has those of the
    queues, and `shadow_prices` those of the constraints. `worth` is the utility gained, at the margin, from
    100% more of each resource. `disagreement` is the relative distance between CVXPY's optimum and the dual
    over single slots, on the same samples.
    """

    system: System
    value: float
    stderr: float
    prices: dict[str, Array]
    worth: dict[str, float]
    samples: int
    seed: int
    method: str
    disagreement: float
    notes: tuple[str, ...]
    _shadow: ShadowPrices

    def __post_init__(self) -> None:
        if not np.isfinite(
            np.concatenate([[self.value, self.stderr], *self.prices.values()], axis=None)
        ).all():
            raise SolveError(f"The stationary problem has no finite answer: U* came out as {self.value}.")

    @cached_property
    def shadow_prices(self) -> dict[str, Array]:
        """The slope of U* in each constraint's limit, with an entry for each of the constraint's."""
        return self._shadow.by_part()

    @property
    def bottleneck(self) -> str:
        """The resource that is worth most, or "none" if more of any would gain next to nothing."""
        name = max(self.worth, key=self.worth.__getitem__, default="none")
        return name if self.worth.get(name, 0.0) > 1e-4 * abs(self.value) else "none"

    @cached_property
    def constraints(self) -> pd.DataFrame:
        """Each added constraint's shadow price, summed over its entries, and what it costs in U*.

        `price` is the slope for loosening the limit, and `tighter` that for tightening it, which is infinite
        where no tighter limit can be met. `kink` says whether they differ. The cost takes one more solve a
        constraint, without it, on the same samples.
        """
        system, rows = self.system, []
        for name in (name for name in system.added if name in system.constraints):
            price, tighter = self._shadow.both_sides(name)
            relaxed = stationary(system.without_constraint(name), self.samples, self.seed)
            unit = system.constraint_units[name]
            rows.append(
                (
                    name,
                    price,
                    f"{system.utility_unit or 'utility'} per {unit or '1'}",
                    max(relaxed.value - self.value, 0.0),
                    tighter,
                    price != tighter,
                )
            )
        return pd.DataFrame(
            rows, columns=["constraint", "price", "unit", "cost", "tighter", "kink"]
        ).set_index("constraint")

    def __repr__(self) -> str:
        head = f"U* = {self.value:.6g} +- {self.stderr:.2g} ({self.samples:,} samples)"
        return "\n".join([f"{head}; bottleneck: {self.bottleneck}", *self.notes])


def stationary(
    system: System,
    samples: int | None = None,
    seed: int = 0,
    method: str = "auto",
    *,
    time_limit: float | None = None,
) -> Stationary:
    """U* from independent draws of the inputs, or from the rows of measured ones.

    With "closed-form" the dual runs over the batched closed forms, by default on 100,000 samples of a
    ten-device system. With "cvxpy" one conic problem takes all the samples. "auto" uses the closed forms
    where they apply, and else CVXPY, by default on a few thousand. With a `time_limit` in seconds, it uses as
    many of the samples as fit.
    """
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit is {time_limit}; give a number of seconds from 0.")
    deadline = time.monotonic() + (np.inf if time_limit is None else time_limit)
    ready = tuned(system) if system.stand_ins else system  # those need their ranges, but nothing needs V
    samples = _samples(relaxation(ready).system, samples, method)
    count = samples if time_limit is None else min(samples, _first_samples(ready, time_limit))
    while True:
        started = time.monotonic()
        found = (_of_ratio if ready.ratio else _estimate)(ready, count, seed, method)
        times_as_many = 0.5 * (deadline - time.monotonic()) / (time.monotonic() - started + 1e-3)
        affordable = int(min(count * times_as_many, samples))
        if count == samples or affordable < min(2 * count, samples):
            break
        count = min(samples, affordable, 8 * count)
    cut_short = [f"The time limit allowed {count:,} of {samples:,} samples."] * (count < samples)
    return replace(found, system=system, notes=(*found.notes, *cut_short))


def _first_samples(system: System, seconds: float) -> int:
    """The first estimate cannot be cut short, so it must be small enough to end in time."""
    rows = _ROWS_A_SECOND * max(seconds, 5.0)
    return _FIRST_SAMPLES if fits(system, _FIRST_SAMPLES, rows) else max(slots_within(system, rows), 2)


def _samples(system: System, samples: int | None, method: str) -> int:
    closed = SlotSolver(system, method).all_closed(system.split)
    in_pilot = pilot_samples(system)
    if samples is None:
        if closed:
            samples = max(min(100_000, rows_within(system, 20_000_000)), in_pilot)
        elif predicts_well(system, in_pilot):
            samples = min(8 * in_pilot, max(3 * in_pilot, 3000), 10_000)
        else:
            samples = 3 * in_pilot  # which one conic problem takes
        samples, recorded = int(min(samples, system.distinct_samples)), system.recorded_slots
        if recorded and (closed or recorded <= samples):  # each row counts equally often
            samples = -(-samples // recorded) * recorded
    samples = whole_number("samples", samples, 2, MOST_SAMPLES)
    if method == "cvxpy":
        refuse_too_large(system, samples, "One conic problem", "the method 'auto', at most {:,} samples")
    return samples


def _of_ratio(system: System, samples: int, seed: int, method: str) -> Stationary:
    """A pilot finds the ratio nearly, and all the samples give the last step of Dinkelbach's method."""
    inputs = draw(system, min(samples, pilot_samples(system)), seed, STATIONARY, scatter=0)
    pilot, ratio = best_pilot(system, inputs)
    assert ratio is not None
    found = _estimate(ratio.system(system), samples, seed, method)
    spent = mean_denominator(system, pilot.values)
    found._shadow.unit = 1 / spent
    note = "The utility is a ratio. The queues' prices are in the unit of its numerator."
    return replace(
        found,
        value=ratio.from_utility(found.value, spent),
        stderr=found.stderr / spent,
        worth={name: worth / spent for name, worth in found.worth.items()},
        notes=(*found.notes, *[note] * bool(found.prices)),
    )


def _estimate(declared: System, samples: int, seed: int, method: str) -> Stationary:
    system = relaxation(declared).system
    planner, in_pilot = SlotSolver(system, method), pilot_samples(system)
    closed = planner.all_closed(system.split)
    if method == "cvxpy" or (samples <= 3 * in_pilot and fits(system, samples)):
        in_pilot = samples
    elif closed:  # passes over the samples are cheap, and make up for a smaller pilot
        in_pilot = max(in_pilot // 4, min(in_pilot, 80))
    elif fits(system, samples, _FASTER_AS_ONE):
        in_pilot = samples
    step = max(rows_within(system, SETTINGS.block_values), in_pilot)

    def blocks() -> Iterable[Values]:
        for part in tracked(range(-(-samples // step)), "stationary optimum", -(-samples // step)):
            yield draw(system, min(step, samples - part * step), seed, STATIONARY, part, scatter=part * step)

    pilot = solve_pilot(system, window(next(iter(blocks())), 0, in_pilot))
    dual, disagreement = _checked_dual(
        pilot, everywhere=any(closed for _, closed in planner.plan(system.split))
    )
    if samples > in_pilot:
        dual, pilot = minimise_dual(system, blocks, {}, pilot, samples // step // 4)
    notes = list(planner.notes)
    if left_out := relaxation(declared).left_out:
        notes.append(f"The value given for U* is an upper limit, as it leaves out {'; and '.join(left_out)}.")
    if not dual.settled:
        notes.append("The queues' prices had not settled, so U* may be lower. Try fewer samples.")
    if dual.unproven:
        notes.append(f"{dual.unproven:,} samples were solved without a proof, so U* may be a little low.")
    stderr = standard_error(dual.each)
    if system.recorded_slots:
        stderr = standard_error_over_rows(dual.each, scattered_rows(system, seed, 0, samples))
        notes.append("The standard error treats the measured rows as one stretch of a stationary process.")
    if stderr**2 > max(
        float(dual.each.var()) / 20, 3 * float(dual.each.var()) / samples, (1e-6 * dual.value) ** 2
    ):
        notes.append(
            "The inputs hold fewer than 20 independent samples, so the standard error is itself rough."
        )
    shadow = ShadowPrices(pilot, dual if samples > in_pilot else None)
    used = "closed-form" if closed else "cvxpy"
    return Stationary(
        system,
        dual.value,
        stderr,
        dual.prices,
        _worth(pilot),
        samples,
        seed,
        used,
        disagreement,
        tuple(notes),
        shadow,
    )


def _checked_dual(pilot: Pilot, everywhere: bool) -> tuple[Dual, float]:
    """The dual on the pilot's samples, and how far the slot solvers are from the conic solve on them."""
    system, slots = pilot.model.system, pilot.model.slots
    if everywhere or slots <= _RECHECKED:
        dual = dual_at(system, [pilot.model.inputs], pilot.prices)
        ours, theirs = dual.value, pilot.upper
    else:
        with np.errstate(all="ignore"):
            each = physics(system, slots, relaxed=True).priced_utility(pilot.values, pilot.prices)
        dual = Dual(pilot.prices, pilot.upper, each, {}, {})
        ours = dual_at(system, [window(pilot.model.inputs, 0, _RECHECKED)], pilot.prices).value
        theirs = float(each[:_RECHECKED].mean())
    size = max(abs(dual.value), pilot.size, 1e-300)
    if (
        not abs(ours - theirs)
        <= _AGREEMENT * size + 3 * abs(pilot.value - pilot.upper) + pilot.search.least_size
    ):
        raise SolveError(
            f"The slot solvers give U* = {ours:.8g} and CVXPY gives {theirs:.8g} on the same samples. "
            "Run verify on this system's closed forms."
        )
    return dual, abs(ours - theirs) / size


def _worth(pilot: Pilot) -> dict[str, float]:
    """Price times supply: a constraint's right side, a battery's inflow, or another queue's outflow."""
    model, values = (
        pilot.model,
        {name: pilot.guess.x[columns] for name, columns in pilot.model.columns.items()},
    )
    to_numpy = {model.statement.quantities[name].id: name for name in values}

    def worth(name: str) -> float:
        if name in pilot.prices:
            supply = model.system.queues[name].relief(
                model.statement.inflow(name), model.statement.outflow(name)
            )
            return float(
                np.sum(pilot.prices[name] * np.abs(as_function(supply, to_numpy)(values)).mean(axis=0))
            )
        return sum(
            float(
                np.sum(
                    pilot.guess.y[model.extraction.rows(c)] * np.abs(as_function(c.args[1], to_numpy)(values))
                )
            )
            for c in model.constraints.get(name, [])
        )

    system = model.system
    batteries = [name for name, queue in system.queues.items() if queue.is_supply]
    resources = system.resources or {name: [name] for name in (*system.constraints, *batteries)}
    resources = resources | {name: [name] for name in system.added if name in system.constraints}
    with np.errstate(all="ignore"):
        return {resource: max(sum(map(worth, names)), 0.0) for resource, names in resources.items()}
