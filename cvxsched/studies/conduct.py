"""A study from its plan to its tables: stage after stage, and only the tasks that its folder lacks."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from cvxsched.io.folder import Folder
from cvxsched.progress import tracked
from cvxsched.studies.assembly import Assembly
from cvxsched.studies.plan import Study, Task
from cvxsched.studies.work import packed
from cvxsched.studies.workers import Job, performing


def conduct(study: Study, folder: Folder, workers: int, scheduler: str | None) -> None:
    if stages := _unfinished(study, folder, workers):
        _perform(study, folder, stages, workers, scheduler)
    Assembly(study, folder).write()


def _unfinished(study: Study, folder: Folder, workers: int) -> list[tuple[str, list[Task]]]:
    """Whole runs are never stored, so those of an unfinished comparison are simulated again."""
    stages = list(study.stages(workers))
    missing = {task for _, tasks in stages for task in tasks if folder.part(task.name) is None}
    awaited = {task.first for task in missing if task.kind == "comparison"}

    def needed(task: Task) -> bool:
        return task in missing or (task.kind == "runs" and not awaited.isdisjoint(task.runs))

    return [(label, left) for label, tasks in stages if (left := list(filter(needed, tasks)))]


def _perform(
    study: Study, folder: Folder, stages: list[tuple[str, list[Task]]], workers: int, scheduler: str | None
) -> None:
    copy = lru_cache(maxsize=1)(lambda point: packed(study.systems[point]))
    whole: dict[tuple[int, int], Any] = {}  # by policy and run, until that run is compared

    def jobs(tasks: list[Task]) -> Iterator[Job]:
        for task in tasks:
            given = {}
            if task.kind in ("settled", "comparison"):
                given["limit"] = folder.finished_part(study.stationaries[task.point].name)
            if task.kind == "comparison":
                given["runs"] = [whole.pop((k, task.first)) for k in range(len(study.options.policies))]
            yield task, copy(task.point), study.options, given

    with performing(min(workers, max(len(tasks) for _, tasks in stages)), scheduler) as do:
        for label, tasks in stages:
            # A bar of one step would stand still; without a total, it pulses.
            for task, part in tracked(do(jobs(tasks)), label, len(tasks) if len(tasks) > 1 else None):
                for number, run in enumerate(part.pop("whole", ()), task.first):
                    whole[task.policy, number] = run
                folder.keep_part(task.name, part)
