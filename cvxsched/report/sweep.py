"""`sweep` and `sweep_problem`: policies over a grid of parameters, on common random numbers."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cvxsched.errors import InputError, SolveError
from cvxsched.io.folder import REPORT, Folder
from cvxsched.model.system import System
from cvxsched.report.results import Results, results_in
from cvxsched.studies.conduct import conduct
from cvxsched.studies.identity import obstacle_to_extending
from cvxsched.studies.plan import Study, plan
from cvxsched.studies.problem import ProblemStudy, conduct_problem, plan_problem
from cvxsched.studies.workers import worker_count

if TYPE_CHECKING:
    import cvxpy as cp

RESUME = "Finished work is kept, and the same command resumes it."


def sweep(
    system: System | Callable[..., System],
    over: Mapping[str, Iterable[Any]] | None = None,
    *,
    policies: Sequence[str] | str | None = None,
    slots: int | None = None,
    runs: int = 1,
    seed: int = 0,
    method: str = "auto",
    bound: bool | str = False,
    samples: int | None = None,
    tolerance: float = 1e-2,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    extend: bool = False,
) -> Results:
    """Simulate each policy `runs` times at every combination of the values in `over`.

    `system` may be a function that builds one; `over` then takes its arguments as well.
    Run k has the trace `system.sample(slots, seed, k)` for every policy and point. The results are the same
    for any `workers` (by default all cores) and on the Dask cluster at the address `scheduler`.

    `bound` is "stationary" for U* from `samples` draws, True or "first" for U* and the hindsight bound of
    run 0, or "all" for that of every run. Wherever U* is computed, each run also gets its settled
    utility. `tolerance` and `time_limit` are those of `hindsight`.

    With `out`, results and a report are stored in that folder, and an interrupted study resumes from it.
    With `extend`, the folder may hold this study with fewer points, runs or policies; only the rest is run.
    """
    given: dict[str, Any] = {
        "policies": policies,
        "slots": slots,
        "runs": runs,
        "seed": seed,
        "method": method,
    }
    given |= {"bound": bound, "samples": samples, "tolerance": tolerance, "time_limit": time_limit}
    return carried_out(plan(system, over, given), workers, scheduler, out, extend)


def sweep_problem(
    model: Callable[..., "cp.Problem"],
    draw: Callable[..., Mapping[str, Any]],
    over: Mapping[str, Iterable[Any]] | None = None,
    baselines: Mapping[str, Callable[..., Any]] | None = None,
    cases: int = 1000,
    seed: int = 0,
    nonconvex: bool = False,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    scheduler: str | None = None,
    extend: bool = False,
) -> Results:
    """Solve a problem, with proof, on `cases` random draws at every combination of the values in `over`.

    `draw(rng, **point)` gives the arguments of `model`, as for `verify_problem`, and of each baseline. Draw k
    has the same `rng` for every policy and point. A baseline returns values by the names of the variables,
    and those that it leaves out are chosen optimally; or a problem of its own; or None for an outage.

    The results are those of `sweep`, with the policy "optimum". The metric "outage" is the share of draws
    without a feasible answer, and "unproven" that of those which no solver settled. "objective" is the mean
    over the other draws, and "common_objective" that over the draws in which every policy has an answer.
    `nonconvex` is that of `solve`.
    """
    study = plan_problem(model, draw, over, baselines, cases, seed, nonconvex)
    return carried_out(study, workers, scheduler, out, extend)


def carried_out(
    study: Study | ProblemStudy,
    workers: int | None,
    scheduler: str | None,
    out: str | os.PathLike[str] | None,
    extend: bool = False,
) -> Results:
    workers, folder = worker_count(workers, scheduler), Folder(out)
    if extend and out is None:
        raise InputError("Give the folder of the study to extend, as out= or --out.")
    complete = folder.open_for(study.manifest(), obstacle_to_extending, extend)
    try:
        if not complete and isinstance(study, ProblemStudy):
            conduct_problem(study, folder, workers, scheduler)
        elif not complete and isinstance(study, Study):
            conduct(study, folder, workers, scheduler)
        return reported(folder)
    except (OSError, SolveError, KeyboardInterrupt) as error:
        if folder.path is not None and folder.path.is_dir():
            error.add_note(RESUME)
        raise


def reported(folder: Folder) -> Results:
    """The results of a finished study. On disk they get their report."""
    results = results_in(folder)
    if folder.path is not None and not (folder.path / REPORT).exists():
        results.export(folder.path, "html")
    return results
