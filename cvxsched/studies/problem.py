"""A study of a plain problem: its definition, checked, and its way from tasks to tables."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import cvxpy as cp

from cvxsched.declaration.trace import whole_number
from cvxsched.errors import InputError, unknown_name
from cvxsched.io.builders import keywords_of
from cvxsched.io.documents import plain
from cvxsched.io.folder import Folder
from cvxsched.studies import grid
from cvxsched.studies.conduct import perform_stages
from cvxsched.studies.description import baseline_lines, scenario_of_problem
from cvxsched.studies.digests import digest
from cvxsched.studies.identity import Marks, identity_of, versions, without_policies
from cvxsched.studies.outcomes import OPTIMUM, ProblemOptions
from cvxsched.studies.packing import packed
from cvxsched.studies.problem_tables import COLUMNS, write_tables
from cvxsched.studies.statistics import CONFIDENCE
from cvxsched.studies.tasks import Part, Task, covering, division
from cvxsched.verification.draws import Subject

_FEWEST_DRAWS, _MOST_DRAWS = 10, 500  # of a task, which compiles the problem once
_CHECKED_DRAWS = 3


@dataclass(frozen=True)
class ProblemStudy:
    """Each point has its subject, whose `draw` is bound to the point's values."""

    subjects: list[Subject]
    settings: list[grid.Point]
    baselines: dict[str, Callable[..., Any]]
    options: ProblemOptions
    minimises: bool

    @cached_property
    def marks(self) -> list[Marks]:
        shared = {"model": digest(self.subjects[0].model)}
        policies = {name: digest(baseline) for name, baseline in self.baselines.items()}
        return [
            shared | {"parameters": digest(setting), "inputs": digest(subject.draw), "policies": policies}
            for subject, setting in zip(self.subjects, self.settings, strict=True)
        ]

    def manifest(self) -> dict[str, Any]:
        options = vars(self.options)
        identity = {"kind": "study of a problem", **options, "swept values": digest(self.settings)}
        return {
            "kind": "study",
            "sense": "minimise" if self.minimises else "maximise",
            "scenario": scenario_of_problem(self.subjects[0]),
            "over": list(self.settings[0]),
            "points": plain(self.settings, name_infinity=True),
            **options,
            "descriptions": baseline_lines(self.baselines),
            "confidence": CONFIDENCE,
            "versions": versions(),
            "identity": identity | identity_of(self.marks),
            "marks": self.marks,
        }

    def draws(self, point: int, policy: int) -> Task:
        """The first draw of a policy at a point. The others differ only in their numbers."""
        marks, options = self.marks[point], self.options
        name = options.policies[policy]
        own = [options.seed, options.nonconvex, name, marks["policies"].get(name)]
        return Task("draws", digest([versions(), without_policies(marks), own]), point, policy)


def plan_problem(
    model: Callable[..., Any],
    draw: Callable[..., Any],
    over: Mapping[str, Iterable[Any]] | None,
    baselines: Mapping[str, Callable[..., Any]] | None,
    cases: int,
    seed: int,
    nonconvex: bool,
) -> ProblemStudy:
    Subject(model, draw)  # refuses what is no function
    points, baselines = grid.points_of(over, COLUMNS), checked_baselines(baselines)
    options = ProblemOptions(
        [OPTIMUM, *baselines],
        whole_number("cases", cases, 1, grid.MOST_RUNS),
        whole_number("seed", seed, 0, 2**63 - 1),
        bool(nonconvex),
    )
    grid.refuse_above(grid.MOST_ROWS, len(points) * len(options.policies) * options.runs, "draws in all")
    refuse_unknown(draw, points[0])
    for name, argument in arguments_of_draw(draw).items():
        if argument.default is inspect.Parameter.empty and name not in points[0]:
            raise InputError(f"draw needs a value of {name}. Sweep it, or give it a default.")
    subjects, settings, senses = [], list[grid.Point](), set()
    for point in points:
        settings.append(grid.new_setting(point, settings))
        subjects.append(subject := Subject(model, partial(draw, **point), options.nonconvex))
        problem, _ = subject.problem(subject.case(options.seed, 0))
        senses.add(isinstance(problem.objective, cp.Minimize))
    if len(senses) > 1:
        raise InputError("The model minimises at one point and maximises at another. Sweep them apart.")
    for number in range(_CHECKED_DRAWS):
        if digest(subjects[0].case(options.seed, number)) != digest(subjects[0].case(options.seed, number)):
            raise InputError(
                "draw gives different cases for the same rng, so the policies and points would not meet the "
                "same ones. Take every random number from rng."
            )
    return ProblemStudy(subjects, settings, baselines, options, senses.pop())


def checked_baselines(baselines: Mapping[str, Callable[..., Any]] | None) -> dict[str, Callable[..., Any]]:
    baselines = {} if baselines is None else baselines
    if not isinstance(baselines, Mapping) or not all(
        isinstance(name, str) and name and callable(baseline) for name, baseline in baselines.items()
    ):
        raise InputError("baselines maps each name to a function that takes what draw gives, as keywords.")
    if OPTIMUM in baselines:
        raise InputError(f"{OPTIMUM!r} names the model's own optimum. Give that baseline another name.")
    return dict(baselines)


def arguments_of_draw(draw: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Those after the first, which takes the generator."""
    first = next(iter(inspect.signature(draw).parameters), None)
    return {name: argument for name, argument in keywords_of(draw)[0].items() if name != first}


def refuse_unknown(draw: Callable[..., Any], names: Iterable[str]) -> None:
    for name in names:
        if name not in arguments_of_draw(draw) and not keywords_of(draw)[1]:
            raise unknown_name("argument of draw", name, arguments_of_draw(draw))


def conduct_problem(study: ProblemStudy, folder: Folder, workers: int, scheduler: str | None) -> None:
    """A task takes all the policies that lack its draws, since they share the stating of each problem."""
    options = study.options
    size = _FEWEST_DRAWS if options.nonconvex else min(max(options.runs // 4, _FEWEST_DRAWS), _MOST_DRAWS)
    batches, parts = division(options.runs, size), {}
    lacking: dict[tuple[int, range], list[int]] = defaultdict(list)
    for point in range(len(study.subjects)):
        for policy in range(len(options.policies)):
            parts[point, policy], missing = covering(study.draws(point, policy), batches, folder)
            for task in missing:
                lacking[point, task.runs].append(policy)
    tasks = [Task("draws", "", point, together=tuple(own)).of(runs) for (point, runs), own in lacking.items()]
    copy = lru_cache(maxsize=1)(lambda point: packed((study.subjects[point], study.baselines)))

    def keep(task: Task, part: Part) -> None:
        for policy in task.together:
            folder.keep_part(
                study.draws(task.point, policy).of(task.runs).name, part[options.policies[policy]]
            )

    perform_stages(
        [("draws", tasks)], lambda task: (task, copy(task.point), options, {}), keep, workers, scheduler
    )
    write_tables(study.settings, options, parts, folder)
