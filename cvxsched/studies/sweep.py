"""`sweep`: policies over a grid of parameters, on common random numbers."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from cvxsched.errors import SolveError
from cvxsched.io.folder import Folder
from cvxsched.modeling.system import System
from cvxsched.progress import tracked
from cvxsched.studies.assembly import Assembly
from cvxsched.studies.plan import Study, plan
from cvxsched.studies.results import Results
from cvxsched.studies.work import packed
from cvxsched.studies.workers import performing, worker_count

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
    run 0, or "all" for that of every run. `tolerance` and `time_limit` are those of `hindsight`.

    With `out`, results and a report are stored in that folder, and an interrupted study resumes from it.
    """
    workers = worker_count(workers, scheduler)
    given: dict[str, Any] = {
        "policies": policies,
        "slots": slots,
        "runs": runs,
        "seed": seed,
        "method": method,
    }
    given |= {"bound": bound, "samples": samples, "tolerance": tolerance, "time_limit": time_limit}
    study, folder = plan(system, over, given), Folder(out)
    complete = folder.open_for(study.manifest())
    try:
        if not complete:
            _perform(study, folder, workers, scheduler)
            Assembly(study, folder).write()
        results = Results(folder)
        if folder.path is not None and not (folder.path / "report.html").exists():
            results.export(folder.path, "html")
    except (OSError, SolveError, KeyboardInterrupt) as error:
        if folder.path is not None and folder.path.is_dir():
            error.add_note(RESUME)
        raise
    return results


def _perform(study: Study, folder: Folder, workers: int, scheduler: str | None) -> None:
    tasks = [task for task in study.tasks() if folder.part(task.name) is None]
    if not tasks:
        return
    copy = lru_cache(maxsize=1)(lambda point: packed(study.systems[point]))
    jobs = ((task, copy(task.point), study.options) for task in tasks)
    with performing(jobs, min(workers, len(tasks)), scheduler) as done:
        for task, part in tracked(done, "study", len(tasks)):
            folder.keep_part(task.name, part)
