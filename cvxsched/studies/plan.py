"""A study's definition, checked, and its division into tasks. The division never depends on the workers."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cvxsched.declaration.trace import MOST_SLOTS, whole_number
from cvxsched.errors import InputError, unknown_name
from cvxsched.io.documents import plain
from cvxsched.model.system import System
from cvxsched.online.slot_solver import METHODS
from cvxsched.planning.compare import default_policies
from cvxsched.planning.simulate import named_policy
from cvxsched.studies.identity import digest, identity_of, scenario_of, versions

MOST_RUNS = 1_000_000
MOST_POINTS = 1_000
MOST_ROWS = 10_000_000  # points x policies x runs
MOST_BOUNDS = 100_000
MOST_SIMULATED = 100_000_000_000  # slots, over all rows
BOUNDS = ("none", "stationary", "first", "all")
CONFIDENCE = 0.95

_BATCH_RUNS, _BATCH_VALUES = 250, 16_000_000
# A step of the loop has a fixed cost, so long runs get more memory to keep enough values in each step.
_STEP_VALUES, _LONG_BATCH_VALUES = 6_000, 60_000_000
# Slots of a batch that goes to CVXPY. Plans and binaries are solved run by run, so a longer batch gains
# nothing. Other slots share the cost of their checks, up to about this many runs.
_BATCH_SOLVES, _BATCH_SHARED, _SHARING_RUNS = 2_000, 5_000, 32
_COLUMNS = (
    "point policy run metric unit mean low high stderr runs method notes note utility lower upper value"
)
_COLUMNS += (
    " first_run samples bottleneck kind name entry guarantee limit measured holds unmet queue slot level"
)
_COLUMNS += " decision device"


@dataclass(frozen=True)
class Task:
    """ "settled" is "runs" once the prices are known. A "comparison" takes one run of every policy."""

    kind: Literal["runs", "settled", "hindsight", "stationary", "comparison"]
    point: int
    policy: int = 0
    first: int = 0
    count: int = 1

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.point}-{self.policy}-{self.first}-{self.count}"

    @property
    def runs(self) -> range:
        return range(self.first, self.first + self.count)


@dataclass(frozen=True)
class Options:
    policies: list[str]
    slots: int
    runs: int
    seed: int
    method: str
    bound: str
    samples: int | None
    tolerance: float
    time_limit: float | None

    @property
    def compares(self) -> bool:
        return self.bound in ("ceiling", "losses")


@dataclass(frozen=True)
class Study:
    """Each point has its system, and its setting: the swept parameters in SI."""

    systems: list[System]
    settings: list[dict[str, Any]]
    options: Options

    def manifest(self) -> dict[str, Any]:
        options, first = vars(self.options), self.systems[0]
        identity = {"kind": "study", **options, "swept values": digest(self.settings)}
        return {
            "kind": "study",
            "scenario": scenario_of(first),
            "over": list(self.settings[0]),
            "points": plain(self.settings, name_infinity=True),
            **options,
            "confidence": CONFIDENCE,
            "versions": versions(),
            "identity": identity | identity_of(self.systems),
        }

    def batches(self, point: int, policy: int) -> Iterator[Task]:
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
        count = math.ceil(options.runs / max(size, 1))
        if count > 1:  # no odd one to wait for on two cores
            count = min(count + count % 2, options.runs)
        settled = options.bound != "none" and not options.compares
        for first, last in itertools.pairwise(options.runs * k // count for k in range(count + 1)):
            yield Task("settled" if settled else "runs", point, policy, first, last - first)

    def hindsights(self, point: int, policy: int) -> list[Task]:
        bounded = {"first": 1, "all": self.options.runs}.get(self.options.bound, 0)
        return [Task("hindsight", point, policy, run) for run in range(bounded)]

    @cached_property
    def comparisons(self) -> list[Task]:
        return [Task("comparison", 0, 0, run) for run in range(self.options.runs * self.options.compares)]

    @cached_property
    def stationaries(self) -> list[Task]:
        """One for each point. V reaches a built-in system's U* only through a battery that is sized by it."""
        tasks: dict[str, Task] = {}
        shared = []
        for point, system in enumerate(self.systems if self.options.bound != "none" else ()):
            built_in = system.parameters is not None and not system.added
            setting = {
                key: value for key, value in self.settings[point].items() if key != "V" or not built_in
            }
            key = digest([setting, [queue.capacity for queue in system.queues.values()]])
            shared.append(tasks.setdefault(key, Task("stationary", point)))
        return shared

    def cells(self) -> Iterator[tuple[int, int]]:
        return itertools.product(range(len(self.systems)), range(len(self.options.policies)))

    def stages(self, workers: int) -> Iterator[tuple[str, list[Task]]]:
        """Labelled lists of tasks. A task needs only the results of earlier stages."""
        optima = list(dict.fromkeys(self.stationaries))
        if not self.options.compares:
            yield "optima", optima + [task for cell in self.cells() for task in self.hindsights(*cell)]
            yield "study", [task for cell in self.cells() for task in self.batches(*cell)]
            return
        names, runs, first, batches = self.options.policies, self.options.runs, 0, []
        order = sorted(range(len(names)), key=lambda k: names[k] != "priced")  # it takes longest
        for batch in self.batches(0, 0):
            batches += [replace(batch, policy=policy) for policy in order]
            if (last := batch.runs.stop) == runs or last - first >= workers:
                which = f", runs {first + 1:,} to {last:,} of {runs:,}" * (last - first < runs)
                yield "U* and " * bool(optima) + "policies" + which, optima + batches
                yield self.options.bound + which, self.comparisons[first:last]
                first, optima, batches = last, [], []


def plan(system: System, over: Mapping[str, Iterable[Any]] | None, given: Mapping[str, Any]) -> Study:
    """`given` has the fields of `Options`. Sizes are checked before any system is built."""
    if not isinstance(system, System):
        raise InputError(f"Give a System, such as cs.load('ers'); got {system!r}.")
    axes, options = _axes({} if over is None else over), _options(system, **given)
    points = math.prod(map(len, axes.values()))
    rows = points * len(options.policies) * options.runs
    bounds = rows if options.bound == "all" else 0
    sizes = {"points": (points, MOST_POINTS), "runs in all": (rows, MOST_ROWS)}
    sizes |= {"slots in all": (rows * options.slots, MOST_SIMULATED), "bounds": (bounds, MOST_BOUNDS)}
    for what, (size, most) in sizes.items():
        if size > most:
            raise InputError(f"This study has {size:,} {what}, and the limit is {most:,}. Make it smaller.")
    systems, settings = [], []
    for values in itertools.product(*axes.values()):
        changes = dict(zip(axes, values, strict=True))
        variant = system.with_parameters(**changes)
        for policy in options.policies:
            named_policy(variant, policy)
        known = dict(variant.parameters or [("V", variant.V)])
        setting = {key: plain(known.get(key, value), name_infinity=True) for key, value in changes.items()}
        settings.append({key: _one_cell(value) for key, value in setting.items()})
        if settings[-1] in settings[:-1]:
            raise InputError(f"The sweep has the point {changes} twice. Give each value once.")
        systems.append(variant)
    return Study(systems, settings, options)


def plan_comparison(system: System, given: Mapping[str, Any]) -> Study:
    """A study of one point, with the losses of every run and, if `given["bound"]`, its ceiling."""
    policies = given["policies"] or default_policies(system)
    study = plan(system, None, {**given, "policies": policies, "bound": "all"})
    return replace(study, options=replace(study.options, bound="ceiling" if given["bound"] else "losses"))


def _one_cell(value: Any) -> Any:
    if value in ("inf", "-inf"):
        return float(value)
    if isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", None) or str(value)


def _axes(over: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(over, Mapping) or not all(isinstance(key, str) for key in over):
        raise InputError(f"over maps each parameter to its values, as in {{'V': [100, 200]}}; got {over!r}.")
    axes = {}
    for key, values in over.items():
        if key in _COLUMNS.split():
            raise InputError(f"{key!r} names a column of the results, so it cannot be swept as a parameter.")
        if isinstance(values, str | Mapping | set) or not np.iterable(values):
            raise InputError(f"The values of {key} are {values!r}; give a list, such as [100, 200].")
        axes[key] = list(itertools.islice(values, MOST_POINTS + 1))
        if not 0 < len(axes[key]) <= MOST_POINTS:
            raise InputError(f"Give from 1 to {MOST_POINTS:,} values of {key}.")
    return axes


def _options(system: System, **given: Any) -> Options:
    policies, slots, bound = given["policies"], given["slots"], given["bound"]
    policies = system.compared if policies is None else [policies] if isinstance(policies, str) else policies
    policies = list(policies) if np.iterable(policies) else []
    if not policies or not all(isinstance(name, str) for name in policies):
        raise InputError("policies is a list of names. Name your own with system.with_policy(name, policy).")
    recorded = system.recorded_slots
    slots = whole_number("slots", (recorded or 1000) if slots is None else slots, 1, MOST_SLOTS)
    bound = "first" if bound is True else "none" if bound is False else bound
    if bound not in BOUNDS:
        raise unknown_name("bound", bound, BOUNDS)
    if given["method"] not in METHODS:
        raise unknown_name("method", given["method"], METHODS)
    tolerance, time_limit, samples = given["tolerance"], given["time_limit"], given["samples"]
    if not 0 < tolerance < 1 or (time_limit is not None and not 0 <= time_limit < math.inf):
        raise InputError(f"Give 0 < tolerance < 1 and a finite time limit; got {tolerance} and {time_limit}.")
    return Options(
        list(dict.fromkeys(policies)),
        slots,
        whole_number("runs", given["runs"], 1, MOST_RUNS),
        whole_number("seed", given["seed"], 0, 2**63 - 1),
        given["method"],
        bound,
        None if samples is None else whole_number("samples", samples, 2, 100_000_000),
        float(tolerance),
        None if time_limit is None else float(time_limit),
    )
