"""A failing case, made as small and round as it will go, and a way to run it again."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.modeling.system import System
from cvxsched.online.simulate import pricing
from cvxsched.verification.candidates import Candidate
from cvxsched.verification.cases import Cases, case_names, on_devices
from cvxsched.verification.judge import Verdict, judge_of

FORMAT = 1


@dataclass(frozen=True)
class Counterexample:
    """`parameters` are the changes to the verified system. `cs.verify(system, replay=...)` runs it again."""

    problem: str
    candidate: str
    verdict: str
    detail: str
    source: str
    parameters: dict[str, Any]
    case: dict[str, Any]
    decisions: dict[str, Any]
    better: dict[str, Any]

    def save(self, path: str | Path) -> None:
        Path(path).write_text(json.dumps({"format": FORMAT, **asdict(self)}, indent=1), encoding="utf-8")

    @staticmethod
    def read(path: str | Path) -> "Counterexample":
        try:
            stored = json.loads(Path(path).read_bytes())
            if stored.pop("format") != FORMAT:
                raise ValueError("it is from a newer cvxsched")
            return Counterexample(**stored)
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a counterexample that verify saved: {error}.") from None

    def cases(self, system: System) -> Cases:
        system = system.with_parameters(**self.parameters)
        values = {name: np.array([value], dtype=float) for name, value in self.case.items()}
        if set(values) != set(case_names(system, self.problem)) or any(
            values[name].shape[1:] != system.shapes[name] for name in (*system.inputs, *system.queues)
        ):
            raise InputError(
                f"This counterexample is not one of {system.name}. Give the scenario that made it."
            )
        return Cases(system, values, [self.source], self.parameters)

    def __str__(self) -> str:
        lines = [f"{self.problem}, {self.candidate}: {self.verdict}; {self.detail}. Found in: {self.source}."]
        sections = {"parameters": self.parameters, "case": self.case, "its decision": self.decisions}
        for title, values in (sections | {"a better one": self.better}).items():
            if values:
                shown = (
                    f"{k}={np.array2string(np.array(v), precision=6, threshold=12, separator=', ')}"
                    for k, v in values.items()
                )
                lines.append(f"  {title}: {' '.join(' '.join(shown).split())}")
        return "\n".join(lines)


def counterexample(problem: str, candidate: Candidate, cases: Cases, verdict: Verdict) -> Counterexample:
    if candidate.reusable:
        cases, verdict = _shrunk(problem, candidate, cases, verdict)

    def plain(values: dict[str, Array]) -> dict[str, Any]:
        return {name: value[0].tolist() for name, value in values.items()}

    changes = {name: np.asarray(value).tolist() for name, value in cases.changes.items()}
    facts = (verdict.outcome, verdict.detail, cases.sources[0], changes)
    return Counterexample(
        problem, candidate.name, *facts, *map(plain, (cases.values, verdict.decisions, verdict.better))
    )


def _shrunk(problem: str, candidate: Candidate, cases: Cases, verdict: Verdict) -> tuple[Cases, Verdict]:
    def still_fails(change: Callable[[], Cases]) -> bool:
        nonlocal cases, verdict
        try:
            trial = change()
        except InputError:
            return False
        found = judge_of(trial.system, problem).verdicts(trial.values, candidate.answers(trial))[0]
        # A solver that only raises on the smaller case shows another fault than the one being shrunk.
        same = found.outcome == verdict.outcome and found.detail[:8] == verdict.detail[:8]
        if same:
            cases, verdict = trial, found
        return same

    parameters, budget = cases.system.parameters, 40
    while parameters and parameters.for_devices([0]) and budget > 0:
        for kept in _subsets(cases.system.devices):
            budget -= 1
            if budget < 0 or still_fails(lambda kept=kept: on_devices(cases, kept)):  # type: ignore[misc]
                break
        else:
            break
    for name in (*cases.system.inputs, *cases.system.queues):
        any(still_fails(lambda n=name, d=digits: _rounded(cases, n, d)) for digits in (0, 1, 2, 3))  # type: ignore[misc]
    return cases, verdict


def _subsets(count: int) -> Iterator[list[int]]:
    everyone = list(range(count))
    if count > 2:
        yield from (everyone[: count // 2], everyone[count // 2 :], everyone[::2], everyone[1::2])
    for block in np.array_split(everyone, min(count, 10)) if count > 1 else ():
        yield [device for device in everyone if device not in block]


def _rounded(cases: Cases, name: str, digits: int) -> Cases:
    """To this many significant digits; none means zero."""
    system, value = cases.system, cases.values[name]
    rounded = np.array([float(f"{x:.{digits}g}") if digits else 0.0 for x in value.flat]).reshape(value.shape)
    most = system.queues[name].capacity if name in system.queues else system.inputs[name].most
    values = cases.values | {name: np.minimum(rounded, most)}
    return Cases(system, values | pricing(system)(values), cases.sources, cases.changes)
