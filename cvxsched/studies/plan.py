"""A study of a system: its definition, checked, and its tasks."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from cvxsched.arrays import Values
from cvxsched.errors import InputError
from cvxsched.io.builders import Builder, keywords_of
from cvxsched.io.documents import plain
from cvxsched.model.outline import arguments_of
from cvxsched.model.system import System
from cvxsched.online.closed_loop import PolicyLike
from cvxsched.planning.simulate import named_policy
from cvxsched.studies import grid
from cvxsched.studies.description import policy_lines, scenario_of
from cvxsched.studies.digests import digest
from cvxsched.studies.identity import Marks, identity_of, marks_of, versions, without_policies
from cvxsched.studies.options import Options, checked_options
from cvxsched.studies.statistics import CONFIDENCE
from cvxsched.studies.tasks import Task, division

_BATCH_RUNS, _BATCH_VALUES = 250, 16_000_000
# A step of the loop has a fixed cost, so long runs get more memory to keep enough values in each step.
_STEP_VALUES, _LONG_BATCH_VALUES = 6_000, 60_000_000
# Slots of a batch that goes to CVXPY. Plans and binaries are solved run by run, so a longer batch gains
# nothing. Other slots share the cost of their checks, up to about this many runs.
_BATCH_SOLVES, _BATCH_SHARED, _SHARING_RUNS = 2_000, 5_000, 32
_COLUMNS = """point policy run metric unit mean low high stderr runs method notes note utility lower upper
    value first_run samples bottleneck kind name entry guarantee limit measured holds unmet queue slot level
    decision device"""


@dataclass(frozen=True)
class Study:
    """Each point has its system, and its setting: the swept parameters in SI.

    `base` is the system before the sweep. `rules` has the policies that the system does not know by the names
    that they have here. `trace` is that of a comparison whose one run is not sampled.
    """

    base: System
    systems: list[System]
    settings: list[grid.Point]
    options: Options
    rules: Mapping[str, PolicyLike] = field(default_factory=dict)
    trace: Values | None = None

    @cached_property
    def marks(self) -> list[Marks]:
        found = [marks_of(system, self.rules) for system in self.systems]
        return (
            found if self.trace is None else [found[0] | {"inputs": digest([found[0]["inputs"], self.trace])}]
        )

    def manifest(self) -> dict[str, Any]:
        options, first = vars(self.options), self.systems[0]
        identity = {"kind": "study", **options, "swept values": digest(self.settings), "system": first.name}
        return {
            "kind": "study",
            "scenario": scenario_of(first, self.trace),
            "over": list(self.settings[0]),
            "points": plain(self.settings, name_infinity=True),
            **options,
            "descriptions": policy_lines(first, {name: self.rule(name) for name in self.options.policies}),
            "confidence": CONFIDENCE,
            "versions": versions(),
            "identity": identity | identity_of(self.marks),
            "marks": self.marks,
        }

    def rule(self, name: str) -> PolicyLike:
        return self.rules.get(name, name)

    def cells(self) -> Iterator[tuple[int, int]]:
        return itertools.product(range(len(self.systems)), range(len(self.options.policies)))

    def _key(self, marks: Marks, policies: list[str], *more: Any) -> str:
        """Neither the number of runs nor the other points and policies have a part in it."""
        shared = [value for name, value in vars(self.options).items() if name not in ("policies", "runs")]
        own = [(name, marks["policies"].get(name)) for name in policies]
        return digest([versions(), shared, without_policies(marks), own, more])

    def runs(self, point: int, policy: int) -> Task:
        """The first run of a policy at a point. The others differ only in their numbers."""
        names = [self.options.policies[policy]]
        if self.options.bound == "none" or self.options.compares:
            return Task("runs", self._key(self.marks[point], names), point, policy)
        return Task(
            "settled", self._key(self.marks[point], names, self.stationaries[point].key), point, policy
        )

    def batches(self, point: int, policy: int) -> list[range]:
        system, options = self.systems[point], self.options
        values = min(max(_BATCH_VALUES, _STEP_VALUES * options.slots), _LONG_BATCH_VALUES)
        # A comparison holds the runs of all its policies at once, so they share the memory and the batches.
        together = options.policies if options.compares else [options.policies[policy]]
        size = min(_BATCH_RUNS, values // (options.slots * system.size * len(together)))
        closed = options.method != "cvxpy" and system.problems and not system.added
        plans = any(name.startswith("lookahead") for name in together)
        if plans or (not closed and any(decision.binary for decision in system.decisions.values())):
            size = min(size, _BATCH_SOLVES // options.slots)
        elif not closed:
            size = min(size, max(_BATCH_SHARED // options.slots, min(_SHARING_RUNS, options.runs // 8)))
        return division(options.runs, size)

    def hindsights(self, point: int, policy: int) -> list[Task]:
        bounded = {"first": 1, "all": self.options.runs}.get(self.options.bound, 0)
        key = self._key(self.marks[point], [self.options.policies[policy]])
        return [Task("hindsight", key, point, policy, run) for run in range(bounded)]

    @cached_property
    def comparisons(self) -> list[Task]:
        """The search for a ceiling starts from the best run, so it depends on all the policies."""
        key = self._key(self.marks[0], self.options.policies)
        return [
            Task("comparison", key, 0, 0, run) for run in range(self.options.runs * self.options.compares)
        ]

    @cached_property
    def optimised(self) -> list[System]:
        """For each point, the system whose U* it takes. Points that differ only in V mostly share one."""
        found, shared = [], dict[str, System]()
        for system, setting, marks in zip(self.systems, self.settings, self.marks, strict=True):
            if "V" in setting and "V" not in arguments_of(system) and self.base.V is not None:
                others = digest([value for key, value in setting.items() if key != "V"])
                if others not in shared:
                    shared[others] = system.with_parameters(V=self.base.V)
                system = shared[others] if _same_but_for_V(system, marks, shared[others]) else system
            found.append(system)
        return found

    @cached_property
    def stationaries(self) -> list[Task]:
        """One for each point."""
        tasks: dict[int, Task] = {}
        systems = self.optimised if self.options.bound != "none" else []
        for point, system in enumerate(systems):
            if id(system) not in tasks:
                marks = self.marks[point] if system is self.systems[point] else marks_of(system)
                tasks[id(system)] = Task("stationary", self._key(marks, []), point)
        return [tasks[id(system)] for system in systems]


def _same_but_for_V(system: System, marks: Marks, other: System) -> bool:
    if system.parameters is not None and not system.added:
        # The formulas of a built-in system all hold V, but use it only to size a battery.
        ours, theirs = ([queue.capacity for queue in each.queues.values()] for each in (system, other))
        return digest(ours) == digest(theirs)
    other_marks = marks_of(other)
    return all(marks[part] == other_marks[part] for part in ("model", "inputs"))


def plan(
    source: System | Callable[..., System], over: Mapping[str, Iterable[Any]] | None, given: Mapping[str, Any]
) -> Study:
    """`given` has the fields of `Options`. Sizes are checked before the points' systems are built."""
    points = grid.points_of(over, _COLUMNS.split())
    base = _base(source, points[0])
    options = checked_options(base, len(points), **given)
    systems, settings = [], list[grid.Point]()
    for point in points:
        system = base.with_parameters(**point)
        for policy in options.policies:
            named_policy(system, policy)
        known = dict(system.parameters or [("V", system.V)])
        if "V" in point and "V" in arguments_of(system) and point["V"] != system.V:
            known["V"] = point["V"]  # the function's own argument, of which it makes something else
        settings.append(grid.new_setting({key: known.get(key, point[key]) for key in point}, settings))
        systems.append(system)
    return Study(base, systems, settings, options)


def plan_comparison(
    system: System, policies: Mapping[str, PolicyLike], given: Mapping[str, Any], trace: Values | None = None
) -> Study:
    """A study of one point, with the losses of every run and, if `given["bound"]`, its ceiling."""
    options = checked_options(system, 1, **{**given, "policies": list(policies), "bound": "all"})
    options = replace(options, bound="ceiling" if given["bound"] else "losses")
    rules = {name: rule for name, rule in policies.items() if rule != name}
    return Study(system, [system], [{}], options, rules, trace)


def _base(source: System | Callable[..., System], first: grid.Point) -> System:
    """A function builds it at its defaults, and at the first point where it has none."""
    if isinstance(source, System):
        return source
    if not callable(source):
        raise InputError(
            f"Give a System, such as cs.load('ers'), or a function that builds one; got {source!r}."
        )
    named, open_ended = keywords_of(source)
    needed = [name for name, argument in named.items() if argument.default is inspect.Parameter.empty]
    given = {key: value for key, value in first.items() if key in needed or (open_ended and key not in named)}
    return Builder(source, f"{getattr(source, '__name__', 'build')}()", given, takes_any=True)()
