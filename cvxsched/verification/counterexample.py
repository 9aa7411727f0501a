"""A failing case, made as small and round as it will go, and a way to run it again."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.model.system import System
from cvxsched.offline.scales import tuned
from cvxsched.verification.candidates import Candidate
from cvxsched.verification.cases import Cases, case_names
from cvxsched.verification.draws import Draws, Subject
from cvxsched.verification.judge import Verdict
from cvxsched.verification.shrinking import shrink_draw, shrink_slot

FORMAT = 1


@dataclass(frozen=True)
class Counterexample:
    """`parameters` are the changes to the verified system. Give it as `replay=` to run it again."""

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
        system = tuned(system.with_parameters(**self.parameters))
        values = {name: _restored(value).real[None].astype(float) for name, value in self.case.items()}
        if set(values) != set(case_names(system, self.problem)) or any(
            values[name].shape[1:] != system.shapes[name] for name in (*system.inputs, *system.queues)
        ):
            raise InputError(
                f"This counterexample is not one of {system.name}. Give the scenario that made it."
            )
        return Cases(system, values, [self.source], self.parameters)

    def draws(self, subject: Subject) -> Draws:
        if self.problem != subject.name:
            raise InputError(f"This counterexample is one of {self.problem}, not of {subject.name}.")
        return Draws(subject, [{name: _restored(value) for name, value in self.case.items()}])

    def __str__(self) -> str:
        lines = [f"{self.problem}, {self.candidate}: {self.verdict}; {self.detail}. Found in: {self.source}."]
        sections = {"parameters": self.parameters, "case": self.case, "its decision": self.decisions}
        for title, values in (sections | {"a better one": self.better}).items():
            if values:
                shown = (
                    f"{k}={np.array2string(_restored(v), precision=6, threshold=12, separator=', ')}"
                    for k, v in values.items()
                )
                lines.append(f"  {title}: {' '.join(' '.join(shown).split())}")
        return "\n".join(lines)


def counterexample(
    problem: str, candidate: Candidate, cases: Cases | Draws, verdict: Verdict
) -> Counterexample:
    def still_fails(change: Callable[[], Any]) -> Any:
        nonlocal cases, verdict
        try:
            trial = change()
            found = trial.verdicts(problem, candidate.answers(trial))[0]
        except InputError:
            return None
        # A solver that only raises on the smaller case shows another fault than the one being shrunk.
        if found.outcome != verdict.outcome or found.detail[:8] != verdict.detail[:8]:
            return None
        cases, verdict = trial, found
        return trial

    if candidate.reusable and isinstance(cases, Draws):
        shrink_draw(cases, still_fails)
    elif candidate.reusable and isinstance(cases, Cases):
        shrink_slot(cases, still_fails)

    def plain(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _stored(np.asarray(value[0])) for name, value in values.items()}

    changes = {name: np.asarray(value).tolist() for name, value in cases.changes.items()}
    facts = (verdict.outcome, verdict.detail, cases.sources[0], changes)
    return Counterexample(
        problem, candidate.name, *facts, *map(plain, (cases.values, verdict.decisions, verdict.better))
    )


def _stored(value: Array) -> Any:
    """JSON has no complex numbers."""
    return (
        {"real": value.real.tolist(), "imag": value.imag.tolist()}
        if np.iscomplexobj(value)
        else value.tolist()
    )


def _restored(value: Any) -> Array:
    return (
        np.array(value["real"]) + 1j * np.array(value["imag"]) if isinstance(value, dict) else np.array(value)
    )
