"""`hindsight`: the best that any policy could have done on a trace, as a proven interval."""

import math
import time
from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Values
from cvxsched.errors import InputError
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import checked_trace, slots_of
from cvxsched.offline.models import slots_within
from cvxsched.offline.schedule import ending, paths
from cvxsched.offline.stretch import Effort, Stretch
from cvxsched.offline.windows import priced_bound, stitched_schedule
from cvxsched.online.measures import with_averages
from cvxsched.online.physics import initial_levels
from cvxsched.online.run import Run
from cvxsched.online.simulate import simulate

ONE_SOLVE = 1_000_000  # the most rows of one conic problem


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The optimal mean utility lies between `lower` and `upper`.

    `lower` is the utility of `schedule`, which was replayed through the simulator; it is minus infinity, with
    no schedule, if none was found. `upper` follows from weak duality. `notes` say why an interval is wide.
    """

    lower: float
    upper: float
    schedule: Run | None
    notes: tuple[str, ...] = ()

    @property
    def gap(self) -> float:
        """The interval's relative width."""
        size = max(abs(self.lower), abs(self.upper))
        return (self.upper - self.lower) / size if 0 < size < math.inf else size

    def __repr__(self) -> str:
        return "\n".join([f"Hindsight optimum in [{self.lower:.7g}, {self.upper:.7g}]", *self.notes])


def hindsight(
    system: System,
    trace: Values | None = None,
    ends_like: Run | None = None,
    *,
    tolerance: float = 1e-4,
    time_limit: float | None = None,
) -> Hindsight:
    """The optimum over all schedules that know the whole trace and end no worse than the run `ends_like`.

    No worse means no more backlog, no less stored energy, and no more overshoot of a long-run constraint;
    with a free end, the optimum would admit everything. The default run is that of the system's first policy.
    The work stops when the interval is within `tolerance`, or after about `time_limit` seconds.
    """
    if not 0 < tolerance < 1 or (time_limit is not None and not time_limit >= 0):
        raise InputError(f"Give 0 < tolerance < 1 and time_limit >= 0; got {tolerance} and {time_limit}.")
    effort = Effort(tolerance, time.monotonic() + (math.inf if time_limit is None else time_limit))
    trace, run = _trace_and_run(system, trace, ends_like)
    slots, path = slots_of(trace), paths(system, run)
    end, notes = ending(system, path), []
    reference = with_averages(
        system, {name: run.values[name] for name in system.shapes if name in run.values}
    )
    reference |= {
        name: np.zeros((slots, *system.shapes[name])) for name in system.queues if name not in reference
    }
    if slots <= slots_within(system, ONE_SOLVE):
        start = initial_levels(system)
        stretch = Stretch(
            system, trace, start, end, {name: level[None] for name, level in start.items()}, reference
        )
        stretch.offer(reference)
        stretch.solve(effort)
        if stretch.infeasible:
            raise stretch.model.infeasible("The hindsight problem", stretch.ray)
        schedule, lower, upper = stretch.schedule, stretch.lower, stretch.upper
    else:
        upper = priced_bound(system, trace, end, reference, effort)
        schedule, lower = stitched_schedule(system, trace, path, reference, effort)
        notes.append(
            "This horizon is solved in windows, and bounded with one price a queue, which leaves a gap."
        )
    if any(decision.binary for decision in system.decisions.values()):
        notes.append(
            "The upper end relaxes the binary decisions to time sharing, so the interval includes that gap."
        )
    elif not effort.met(lower, upper) and not notes:
        notes.append(
            "The time limit ended the search."
            if effort.left <= 0
            else "The solver stalled short of the tolerance."
        )
    if run.violations or run.system.added != system.added:
        notes.append(
            f"The run of {run.policy} may break constraints of this problem, so it need not lie below it."
        )
    if schedule is None:
        notes.append("No feasible schedule was found.")
    # A replay may end a rounding error beyond the limits, and gain as much.
    return Hindsight(
        min(lower, upper) if lower - upper <= 1e-6 * abs(upper) else lower, upper, schedule, tuple(notes)
    )


def _trace_and_run(system: System, trace: Values | None, run: Run | None) -> tuple[Values, Run]:
    if run is not None and not isinstance(run, Run):
        raise InputError(f"ends_like takes the result of cs.simulate(); got {type(run).__name__}.")
    trace = checked_trace(system, (run.trace if run else system.sample()) if trace is None else trace)
    if run is None:
        return trace, simulate(system, None, trace)
    if any(not np.array_equal(values, run.values.get(name, ())) for name, values in trace.items()):
        raise InputError(
            "ends_like is a run on another trace. Simulate on this trace, or leave the trace out."
        )
    for name, queue in system.queues.items():
        if queue.kind != "virtual" and (
            name not in run.final or np.any(run.values[name][0] != queue.initial)
        ):
            raise InputError(
                f"ends_like is a run of another system: its {name} does not start as this one's."
            )
    for name in system.decisions.keys() - run.values.keys():
        raise InputError(f"ends_like is a run of another system: it has no decision {name!r}.")
    return trace, run
