"""`stationary`: the long-run optimum U*, and what each queue and constraint is worth."""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cvxsched.arrays import Array
from cvxsched.declaration.trace import STATIONARY, draw, whole_number
from cvxsched.errors import SolveError, unknown_name
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.ratios import best_pilot, mean_denominator
from cvxsched.offline.scales import tuned
from cvxsched.offline.size import fits, refuse_too_large, slots_within
from cvxsched.offline.stationary.caveats import caveats
from cvxsched.offline.stationary.dual import predicts_well
from cvxsched.offline.stationary.knowledge import before_outcomes, over_placements
from cvxsched.offline.stationary.pilot import pilot_samples
from cvxsched.offline.stationary.sample import optimum_of
from cvxsched.offline.stationary.shadow_prices import ShadowPrices
from cvxsched.offline.stationary.worth import worth_of_resources
from cvxsched.online.physics import rows_within
from cvxsched.online.slot_solver import METHODS, SlotSolver
from cvxsched.settings import seconds_of

MOST_SAMPLES = 100_000_000
_FIRST_SAMPLES, _ROWS_A_SECOND = 30, 3000  # under a time limit


@dataclass(frozen=True, repr=False, eq=False)
class Stationary:
    """`value` estimates U*, the best long-run utility with unlimited buffers and batteries.

    `stderr` allows for the bias of a finite sample as well as for its noise.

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
    deadline = time.monotonic() + seconds_of(time_limit)

    def ordinary(derived: System, seed: int, seconds: float) -> Stationary:
        limit = None if seconds == np.inf else max(seconds, 0.0)
        return stationary(derived, samples, seed, method, time_limit=limit)

    if system.per_run_inputs:
        return over_placements(system, ordinary, seed, deadline)
    if system.late_inputs:
        return before_outcomes(system, ordinary, seed, deadline)
    ready = tuned(system) if system.stand_ins else system  # those need their ranges, but nothing needs V
    may_draw_more = samples is None and time_limit is None
    samples = _samples(relaxation(ready).system, samples, method)
    count = samples if time_limit is None else min(samples, _first_samples(ready, time_limit))
    while True:
        started = time.monotonic()
        found = (_of_ratio if ready.ratio else _estimate)(ready, count, seed, method, may_draw_more)
        times_as_many = 0.5 * (deadline - time.monotonic()) / (time.monotonic() - started + 1e-3)
        affordable = int(min(count * times_as_many, samples))
        if count == samples or affordable < min(2 * count, samples):
            break
        count = min(samples, affordable, 8 * count)
    notes = found.notes
    if count < samples:
        notes += (f"The time limit allowed {count:,} of {samples:,} samples.",)
    return replace(found, system=system, notes=notes)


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
            samples = min(3 * in_pilot, max(slots_within(system), in_pilot))  # for one conic problem
        samples, recorded = int(min(samples, system.distinct_samples)), system.recorded_slots
        if recorded and (closed or recorded <= samples):  # each row counts equally often
            samples = -(-samples // recorded) * recorded
    samples = whole_number("samples", samples, 2, MOST_SAMPLES)
    if method == "cvxpy":
        refuse_too_large(system, samples, "One conic problem", "the method 'auto', at most {:,} samples")
    return samples


def _of_ratio(system: System, samples: int, seed: int, method: str, may_draw_more: bool) -> Stationary:
    """A pilot finds the ratio nearly, and all the samples give the last step of Dinkelbach's method."""
    inputs = draw(system, min(samples, pilot_samples(system)), seed, STATIONARY, scatter=0)
    pilot, ratio = best_pilot(system, inputs)
    assert ratio is not None
    found = _estimate(ratio.system(system), samples, seed, method, may_draw_more)
    spent = mean_denominator(system, pilot.values)
    found._shadow.unit = 1 / spent
    note = "The utility is a ratio. The queues' prices are in the unit of its numerator."
    return replace(
        found,
        value=ratio.from_utility(found.value, spent),
        stderr=found.stderr / spent,
        worth={name: worth / spent for name, worth in found.worth.items()},
        notes=(*found.notes, note) if found.prices else found.notes,
    )


def _estimate(declared: System, samples: int, seed: int, method: str, may_draw_more: bool) -> Stationary:
    system = relaxation(declared).system
    planner = SlotSolver(system, method)
    used = "closed-form" if planner.all_closed(system.split) else "cvxpy"
    found = optimum_of(system, samples, seed, method, may_draw_more)
    return Stationary(
        system,
        found.value,
        found.stderr,
        found.dual.prices,
        worth_of_resources(found.pilot),
        found.sample.count,
        seed,
        used,
        found.disagreement,
        (*planner.notes, *caveats(found)),
        ShadowPrices(found.pilot, found.dual if found.sample.count > found.sample.in_pilot else None),
    )
