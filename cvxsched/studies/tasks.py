"""Units of work. A task is named by all that its result depends on, so a larger study finds it done."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from cvxsched.io.folder import Folder

Part = dict[str, Any]  # the result of a task


@dataclass(frozen=True)
class Task:
    """`key` is a digest of what the result depends on, apart from the numbers of the runs.

    "settled" is "runs" once the prices are known. A "comparison" takes one run of every policy, and "draws"
    are those of a plain problem, for the policies in `together`.
    """

    kind: Literal["runs", "settled", "hindsight", "stationary", "comparison", "draws"]
    key: str
    point: int
    policy: int = 0
    first: int = 0
    count: int = 1
    together: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.key}-{self.first}-{self.count}"

    @property
    def runs(self) -> range:
        return range(self.first, self.first + self.count)

    def of(self, runs: range) -> "Task":
        return replace(self, first=runs.start, count=len(runs))


def division(runs: int, size: int) -> list[range]:
    """Nearly equal batches of at most `size` runs. They never depend on the workers."""
    count = math.ceil(runs / max(size, 1))
    if count > 1:  # no odd one to wait for on two cores
        count = min(count + count % 2, runs)
    return [range(*ends) for ends in itertools.pairwise(runs * k // count for k in range(count + 1))]


def within(batches: Sequence[range], done: set[int]) -> Iterator[range]:
    """The stretches of the batches that are not done."""
    for batch in batches:
        for is_done, runs in itertools.groupby(batch, done.__contains__):
            if not is_done:
                stretch = list(runs)
                yield range(stretch[0], stretch[-1] + 1)


def covering(task: Task, batches: Sequence[range], folder: Folder) -> tuple[list[Task], list[Task]]:
    """Tasks like this one that hold each run once, in order; and those of them that the folder lacks."""
    kept: list[Task] = []
    for runs in folder.kept_runs(f"{task.kind}-{task.key}"):
        is_new = not kept or runs.start >= kept[-1].runs.stop
        if is_new and runs.stop <= batches[-1].stop and folder.part(task.of(runs).name) is not None:
            kept.append(task.of(runs))
    missing = [task.of(runs) for runs in within(batches, {run for each in kept for run in each.runs})]
    return sorted(kept + missing, key=lambda each: each.first), missing
