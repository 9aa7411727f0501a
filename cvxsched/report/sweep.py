"""`sweep`: policies over a grid of parameters, on common random numbers."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cvxsched.errors import SolveError
from cvxsched.io.folder import Folder
from cvxsched.model.system import System
from cvxsched.report.results import Results
from cvxsched.studies.conduct import conduct
from cvxsched.studies.plan import Study, plan
from cvxsched.studies.workers import worker_count

RESUME = "Finished work is kept, and the same command resumes it."


def sweep(
    system: System,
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
) -> Results:
    """Simulate each policy `runs` times at every combination of the values in `over`.

    Run k has the trace `system.sample(slots, seed, k)` for every policy and point. The results are the same
    for any `workers` (by default all cores) and on the Dask cluster at the address `scheduler`.

    `bound` is "stationary" for U* from `samples` draws, True or "first" for U* and the hindsight bound of
    run 0, or "all" for that of every run. Wherever U* is computed, each run also gets its settled
    utility. `tolerance` and `time_limit` are those of `hindsight`.

    With `out`, results and a report are stored in that folder, and an interrupted study resumes from it.
    """
    given: dict[str, Any] = {
        "policies": policies,
        "slots": slots,
        "runs": runs,
        "seed": seed,
        "method": method,
    }
    given |= {"bound": bound, "samples": samples, "tolerance": tolerance, "time_limit": time_limit}
    return carried_out(plan(system, over, given), workers, scheduler, out)


def carried_out(
    study: Study, workers: int | None, scheduler: str | None, out: str | os.PathLike[str] | None
) -> Results:
    workers, folder = worker_count(workers, scheduler), Folder(out)
    complete = folder.open_for(study.manifest())
    try:
        if not complete:
            conduct(study, folder, workers, scheduler)
        results = Results(folder)
        if folder.path is not None and not (folder.path / "report.html").exists():
            results.export(folder.path, "html")
    except (OSError, SolveError, KeyboardInterrupt) as error:
        if folder.path is not None and folder.path.is_dir():
            error.add_note(RESUME)
        raise
    return results
