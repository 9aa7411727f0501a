"""`compare`: policies ranked under one ceiling, with all that the command gives."""

import math
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvxsched.arrays import Values
from cvxsched.declaration.trace import checked_trace, slots_of, whole_number
from cvxsched.errors import InputError
from cvxsched.io.folder import Folder
from cvxsched.model.system import System, checked_system
from cvxsched.planning import compare as on_one_trace
from cvxsched.planning.compare import Comparison, Policies, named_policies
from cvxsched.report.results import Results
from cvxsched.report.sweep import carried_out, reported
from cvxsched.studies.assembly import Assembly
from cvxsched.studies.comparison import described_comparison
from cvxsched.studies.grid import MOST_RUNS
from cvxsched.studies.plan import Study, plan_comparison
from cvxsched.studies.records import described_limit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Compared(Comparison):
    """Policies on one trace. Their `runs` are kept by name.

    `ranking` is best first. Its `gap` is the upper end of the `ceiling` less the settled utility, and its
    `difference_stderr` is the standard error of a policy's distance from the first. `stationary` has U* and
    the prices at which the queues were settled. Each row of `losses` adds up to the `price_bound` less that
    policy's settled utility. A policy that breaks a constraint is ranked last, and no bound covers it.
    """

    _study: Study
    _folder: Folder

    @cached_property
    def results(self) -> Results:
        """The same comparison as the tidy tables that `cvxsched compare` stores."""
        study, folder = self._study, self._folder
        if not folder.manifest:
            folder.open_for(study.manifest())
        if not folder.manifest["complete"]:
            folder.keep_part(study.stationaries[0].name, described_limit(self.limit, shadow_prices=False))
            folder.keep_part(study.comparisons[0].name, described_comparison(self, 0))
            Assembly(study, folder, {}).write()
        return reported(folder)

    def figures(self) -> "dict[str, Figure]":
        """The report's figures by name."""
        return self.results.figures()

    def export(self, folder: str | os.PathLike[str], formats: str | Sequence[str] = "html") -> list[Path]:
        """Write the report ("html"), figures ("pdf", "png", "svg"), tables ("mat") or ranking ("tex")."""
        return self.results.export(folder, formats)

    def latex(self, metric: str, labels: Mapping[str, str] | None = None) -> str:
        """One metric of every policy, as a LaTeX table."""
        return self.results.latex(metric, labels)

    def __repr__(self) -> str:
        only_costs = "utility" not in self._study.base.terms
        return repr(self.results) if only_costs else super().__repr__()

    def _repr_html_(self) -> str:
        return self.results._repr_html_()


def compare(
    system: System,
    policies: Policies = None,
    trace: Values | None = None,
    slots: int | None = 1000,
    seed: int = 0,
    *,
    method: str = "auto",
    samples: int | None = None,
    tolerance: float = 1e-2,
    time_limit: float | None = None,
    runs: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    extend: bool = False,
    online: bool = False,
) -> Any:
    """Run policies on the same traces, and rank them by settled utility.

    Settled utility is the mean utility after each queue has paid its stationary price for its change of
    level, so that hoarding data or draining a battery gains nothing. `policies` are names or functions, or a
    dictionary that names them; by default they are the system's own and "priced". Without `trace`, `slots`
    slots are drawn from `seed`, or as many as a measured input has.

    `samples` is that of `stationary`, and `tolerance` the relative width at which the ceiling is good enough.
    A horizon too long for one quick solve keeps the price bound as its ceiling, unless a `time_limit` allows
    more work. With `online`, the ranking gets an `online_gap`: the part of the gap that is the policy's own,
    and not the worth of foresight. The result's `online` is then that of `online_optimum`.

    One run gives a `Compared`, which holds the runs themselves. Several `runs` give a `ComparedRuns`, with
    means and intervals; `workers`, `scheduler`, `out` and `extend` are then those of `sweep`.
    """
    chosen = named_policies(checked_system(system), policies)
    several = whole_number("runs", runs, 1, MOST_RUNS) > 1
    if trace is not None:
        if several:
            raise InputError("One trace is one run. Leave out trace, or measure inputs with with_inputs().")
        trace = checked_trace(system, trace)
        slots = slots_of(trace)
    elif system.recorded_slots and slots == 1000:
        slots = min(system.recorded_slots, 1000)
    if several and online:
        raise InputError("online is for one run. Call cs.online_optimum, or use the command with --online.")
    if not several and (extend or scheduler is not None):
        raise InputError("extend and scheduler are for several runs. Give runs too.")
    options: dict[str, Any] = {
        "method": method,
        "samples": samples,
        "tolerance": tolerance,
        "time_limit": time_limit,
    }
    given: dict[str, Any] = {"slots": slots, "runs": runs, "seed": seed, "bound": True, **options}
    given |= (
        {"time_limit": sys.float_info.max} if time_limit == math.inf else {}
    )  # a manifest has no infinity
    study = plan_comparison(system, {str(name): policy for name, policy in chosen.items()}, given, trace)
    if several:
        return carried_out(study, workers, scheduler, out, extend)
    folder = Folder(out)
    if out is not None:
        folder.open_for(study.manifest())
    trace = system.sample(study.options.slots, seed) if trace is None else trace
    found = on_one_trace.compare(system, chosen, trace, seed, **options, online=online)
    result = Compared(**{f.name: getattr(found, f.name) for f in fields(found)}, _study=study, _folder=folder)
    if out is not None:
        _ = result.results
    return result
