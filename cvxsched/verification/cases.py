"""Cases for a slot problem: states met in closed loop, wide log-uniform draws, and edges."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values, along_rows
from cvxsched.conic.strategy import SOLVERS
from cvxsched.declaration.declared import RATIO, previous_name
from cvxsched.declaration.parts import Policy
from cvxsched.declaration.trace import CASES, draw, slots_of
from cvxsched.model.system import System
from cvxsched.offline.scales import tuned
from cvxsched.online.closed_loop import pricing, run_policy
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.verification.judge import Verdict, judge_of

_LOOP_SLOTS = 400
_MANY_DEVICES = 1000


@dataclass
class Cases:
    """Cases on one system: the verified one with `changes` to its parameters."""

    system: System
    values: dict[str, Array]
    sources: list[str]
    changes: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.sources)

    def one(self, row: int) -> "Cases":
        values = {name: value[row : row + 1] for name, value in self.values.items()}
        return Cases(self.system, values, [self.sources[row]], self.changes)

    def verdicts(
        self, problem: str, answers: Sequence[Any], solvers: Sequence[str] = SOLVERS
    ) -> list[Verdict]:
        """Of a single case. On a large one, only the default order of solvers is quick."""
        order = SOLVERS if self.system.devices > 100 else solvers
        return judge_of(self.system, problem).verdicts(self.values, answers, order)

    def branches(self, problem: str, decisions: Values) -> Values:
        label = self.system.problem(problem).branch
        return label(self.values, decisions) if label else {}


class _Listener(SlotSolver):
    """Keeps the cases whose prices are those of their levels, so that either may be used to solve them."""

    def __init__(self, system: System) -> None:
        super().__init__(system, "auto")
        self.met: dict[str, list[Values]] = {}

    def __call__(self, asked: Mapping[str, Values]) -> dict[str, Array]:
        for name, case in asked.items():
            if all(np.array_equal(case[key], price) for key, price in self.system.prices(case).items()):
                self.met.setdefault(name, []).append(
                    {key: np.array(value, float) for key, value in case.items()}
                )
        return super().__call__(asked)


class CaseMaker:
    def __init__(self, system: System, seed: int, count: int) -> None:
        self._system, self._seed = (system := tuned(system)), seed
        slots = min(max(_LOOP_SLOTS, count // 3), max(50, 20_000_000 // system.size))
        trace, listener = draw(system, slots, seed, CASES), _Listener(system)
        # Only a `Policy` is handed the solver, and so can show which cases it meets.
        policies = [name for name in system.compared if isinstance(system.rules.get(name), Policy)]
        policies = policies if system.problems and policies else ["drift-plus-penalty"]
        records = [run_policy(system, name, [trace], listener, pricing(system), name) for name in policies]
        self._met = listener.met
        self._states = {name: records[0].values[name][:, 0] for name in _drawn_names(system)}
        self._highest = {
            name: max(
                float(records[0].values[name].max()),
                float(np.max(np.minimum(queue.resting_level, queue.capacity))),
            )
            or 1.0
            for name, queue in system.queues.items()
        }

    def cases(self, problem: str, count: int, vary: bool) -> list[Cases]:
        """`count` cases. With `vary`, some are on other parameters and numbers of devices."""
        rng = np.random.default_rng([self._seed, *problem.encode()])
        system, most = self._system, self._system.problem(problem).most_devices
        base = self._devices(range(most)) if most and system.devices > most else {}
        variants = [(base or {}) | dict(changes) for changes in system.stress if vary and system.remake]
        alone = [self._devices([i]) for i in sorted({0, system.devices - 1}) if vary and system.devices > 1]
        plans = [("wide", changes, count // 4 // len(variants)) for changes in variants]
        plans += [("one device", changes, count // 25) for changes in alone if changes]
        if vary and not most and (many := self._devices(sorted(np.arange(_MANY_DEVICES) % system.devices))):
            plans.append((f"{_MANY_DEVICES:,} devices", many, min(count // 250, 8)))
        found = [
            self._drawn(problem, label, changes, n, rng, part)
            for part, (label, changes, n) in enumerate(plans)
            if n
        ]
        left = count - sum(map(len, found))
        in_loop = self._in_loop(problem, (2 * left + 4) // 5, rng, base or {})
        rest = [
            self._drawn(problem, "wide", base or {}, n, rng, len(plans)) for n in [left - len(in_loop)] if n
        ]
        return [in_loop, *rest, *found]

    def _devices(self, kept: Any) -> dict[str, Any] | None:
        return self._system.parameters.for_devices(list(kept)) if self._system.parameters else None

    def _in_loop(self, problem: str, count: int, rng: np.random.Generator, changes: dict[str, Any]) -> Cases:
        system, met = self._system, self._met.get(problem)
        if met:
            values = {
                name: np.concatenate([case[name] for case in met]) for name in case_names(system, problem)
            }
        else:
            values = _completed(system, problem, self._states, rng)
        rows = np.sort(rng.permutation(slots_of(values))[:count])
        cases = Cases(
            system, {name: value[rows] for name, value in values.items()}, ["closed loop"] * len(rows)
        )
        return on_devices(cases, list(range(system.problem(problem).most_devices or 0))) if changes else cases

    def _drawn(
        self,
        problem: str,
        label: str,
        changes: dict[str, Any],
        count: int,
        rng: np.random.Generator,
        part: int,
    ) -> Cases:
        system = self._system.cached(
            ("variant", repr(changes)), lambda: tuned(self._system.with_parameters(**changes))
        )
        values = {
            name: value.copy() for name, value in draw(system, count, self._seed, CASES, part + 1).items()
        }

        def decades(shape: tuple[int, ...], low: float, high: float, spread: float) -> Array:
            entries = 10 ** (rng.uniform(-spread, 0, shape) * along_rows(rng.random(count), np.empty(shape)))
            return along_rows(10 ** rng.uniform(low, high, count), entries) * entries

        for name, spec in system.inputs.items():
            if not spec.binary:
                values[name] = np.minimum(values[name] * decades(values[name].shape, -2, 3, 3), spec.most)
        for name, queue in system.queues.items():
            shape = (count, *system.shapes[name])
            if queue.is_supply:
                near = decades(shape, -3, 0, 4)  # to empty, or to the level toward which it is steered
                above = (
                    rng.choice([-1.0, 1.0], shape) if np.all(queue.capacity > queue.resting_level) else -1.0
                )
                level = queue.room * np.where(rng.random(shape) < 0.5, near, 1 + above * near)
            else:
                level = self._highest[name] * decades(shape, -3, 1, 3)
            values[name] = np.minimum(level, queue.capacity)
        for name in system.remembered:
            shape, (least, most) = (count, *system.shapes[name]), system.decisions[name].bounds
            usual = float(np.abs(self._states[previous_name(name)]).max()) or 1.0
            low, high = (
                np.maximum(least, np.minimum(most, 0) - 2 * usual),
                np.minimum(most, np.maximum(least, 0) + 2 * usual),
            )
            values[previous_name(name)] = system.decisions[name].nearest(rng.uniform(low, high, shape))
        if system.ratio:
            values[RATIO] = float(self._states[RATIO][-1]) * decades((count,), -1, 1, 0)
        sources, edges = [label] * count, list(_edges(system))
        for turn, row in enumerate(range(0, count, 3)):
            extra = rng.choice(len(edges), rng.integers(3)).tolist() if turn >= len(edges) else []
            chosen = [edges[k] for k in dict.fromkeys([turn % len(edges), *extra])]
            for _, apply in chosen:
                apply({name: value[row : row + 1] for name, value in values.items()}, rng)
            sources[row] = "edge: " + ", ".join([label] * (label != "wide") + [name for name, _ in chosen])
        return Cases(system, _completed(system, problem, values, rng), sources, changes)


def _edges(system: System) -> Iterator[tuple[str, Any]]:
    def setting(name: str, level: Any, share: float) -> Any:
        def apply(case: dict[str, Array], rng: np.random.Generator) -> None:
            case[name][...] = np.where(rng.random(case[name].shape) < share, level, case[name])

        return apply

    def clipped(case: dict[str, Array], name: str, value: Array) -> None:
        case[name][...] = np.minimum(
            value, system.queues[name].capacity if name in system.queues else system.inputs[name].most
        )

    def tie(case: dict[str, Array], rng: np.random.Generator) -> None:
        for name, value in case.items():
            if value.shape[1:2] == (system.devices,):
                clipped(case, name, value[:, -1:])

    def empty(case: dict[str, Array], rng: np.random.Generator) -> None:
        for name in system.queues:
            case[name][...] = 0.0

    yield "all queues empty", empty
    yield "ties", tie
    for name in [*system.inputs, *system.queues]:
        yield f"{name} zero", setting(name, 0.0, 1.0)
        if system.shapes[name]:
            yield f"some {name} zero", setting(name, 0.0, 0.5)
    for name, queue in system.queues.items():
        if queue.is_supply:
            yield f"{name} full", setting(name, queue.room, 1.0)
            yield f"some {name} full", setting(name, queue.room, 0.5)
        for other in system.queues:
            alike = system.shapes[name] == system.shapes[other] and queue.unit == system.unit(other)
            if alike and other != name:  # either way round, one of these leaves nobody eligible
                yield f"{name} equal to {other}", lambda case, rng, a=name, b=other: clipped(case, a, case[b])
                yield (
                    f"{name} above {other}",
                    lambda case, rng, a=name, b=other: clipped(case, a, 2 * case[b]),
                )


def _drawn_names(system: System) -> list[str]:
    """The inputs, and what a slot inherits."""
    inherited = [*system.queues, *map(previous_name, system.remembered), *[RATIO] * bool(system.ratio)]
    return [*system.inputs, *inherited]


def case_names(system: System, problem: str) -> list[str]:
    prices = [f"{name}_price" for name in system.queues]
    return [*_drawn_names(system), *prices, *system.problem(problem).given]


def _completed(system: System, problem: str, values: Values, rng: np.random.Generator) -> dict[str, Array]:
    case = {**values, **pricing(system)(values)}
    drawn = system.problem(problem).draw
    return case | {
        name: np.asarray(value, float) for name, value in (drawn(case, rng) if drawn else {}).items()
    }


def on_devices(cases: Cases, kept: list[int]) -> Cases:
    """The same cases with only these devices. The system must be able to change its devices."""
    system = cases.system
    changes = system.parameters.for_devices(kept) if system.parameters else None
    assert changes is not None
    values = {
        name: np.ascontiguousarray(value[:, kept]) if value.shape[1:2] == (system.devices,) else value
        for name, value in cases.values.items()
    }
    return Cases(tuned(system.with_parameters(**changes)), values, cases.sources, cases.changes | changes)
