"""A study from its plan to its tables: stage after stage, and only the tasks that its folder lacks."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from cvxsched.io.folder import Folder
from cvxsched.progress import tracked
from cvxsched.studies.assembly import Assembly
from cvxsched.studies.packing import packed
from cvxsched.studies.plan import Study
from cvxsched.studies.tasks import Part, Task, covering, within
from cvxsched.studies.workers import Job, performing

Stages = list[tuple[str, list[Task]]]  # labelled; a task needs only the results of earlier stages


def perform_stages(
    stages: Stages,
    job_of: Callable[[Task], Job],
    keep: Callable[[Task, Part], None],
    workers: int,
    scheduler: str | None,
) -> None:
    if not (stages := [(label, tasks) for label, tasks in stages if tasks]):
        return
    with performing(min(workers, max(len(tasks) for _, tasks in stages)), scheduler) as do:
        for label, tasks in stages:
            # A bar of one step would stand still; without a total, it pulses.
            for task, part in tracked(do(map(job_of, tasks)), label, len(tasks) if len(tasks) > 1 else None):
                keep(task, part)


def conduct(study: Study, folder: Folder, workers: int, scheduler: str | None) -> None:
    def missing(tasks: list[Task]) -> list[Task]:
        return [task for task in dict.fromkeys(tasks) if folder.part(task.name) is None]

    optima, batches, stages = missing(study.stationaries), {}, Stages()
    if study.options.compares:
        stages += _comparing(study, optima, missing(study.comparisons), workers)
    else:
        bounds, runs = [], []
        for cell in study.cells():
            batches[cell], lacking = covering(study.runs(*cell), study.batches(*cell), folder)
            bounds += missing(study.hindsights(*cell))
            runs += lacking
        stages += [("optima", optima + bounds), ("study", runs)]
    whole: dict[tuple[int, int], Any] = {}  # by policy and run, until that run is compared

    @lru_cache(maxsize=1)
    def copy(point: int, policy: int | None) -> bytes:
        if policy is None:
            return packed((study.optimised[point], None))
        return packed((study.systems[point], study.rule(study.options.policies[policy])))

    def job_of(task: Task) -> Job:
        given = {}
        if task.kind in ("settled", "comparison"):
            given["limit"] = folder.finished_part(study.stationaries[task.point].name)
        if task.kind == "comparison":
            given["runs"] = [whole.pop((k, task.first)) for k in range(len(study.options.policies))]
        return (
            task,
            copy(task.point, None if task.kind == "stationary" else task.policy),
            study.options,
            given,
        )

    def keep(task: Task, part: Part) -> None:
        if "whole" not in part:
            folder.keep_part(task.name, part)
        for number, run in enumerate(part.get("whole", ()), task.first):
            whole[task.policy, number] = run, part["remembers"]

    perform_stages(stages, job_of, keep, workers, scheduler)
    Assembly(study, folder, batches).write()


def _comparing(
    study: Study, optima: list[Task], comparisons: list[Task], workers: int
) -> Iterator[tuple[str, list[Task]]]:
    """Whole runs are never stored, so a few are simulated, and compared before the next ones begin."""
    names, runs = study.options.policies, study.options.runs
    order = sorted(range(len(names)), key=lambda k: names[k] != "priced")  # it takes longest
    templates, waiting = (
        [study.runs(0, policy) for policy in order],
        {task.first: task for task in comparisons},
    )
    simulations, ready = list[Task](), list[Task]()
    for batch in within(study.batches(0, 0), set(range(runs)) - waiting.keys()):
        simulations += [template.of(batch) for template in templates]
        ready += [waiting.pop(run) for run in batch]
        if len(ready) >= workers or not waiting:
            which = f", runs {ready[0].first + 1:,} to {batch.stop:,} of {runs:,}" * (len(ready) < runs)
            yield "U* and " * bool(optima) + "policies" + which, optima + simulations
            yield study.options.bound + which, ready
            optima, simulations, ready = [], [], []
    yield "U*", optima
