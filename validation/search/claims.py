"""A paper's claim as a series of checks, each of which holds, fails, or is lost in the noise of the runs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.stats import t as student

from validation.search.bench import Bench

Outcome = Literal["holds", "fails", "unresolved"]


@dataclass(frozen=True)
class Check:
    """`values`, one a run, should have a mean between `low` and `high`. `form` is a format string.

    A `premise` is a condition for a fair comparison. Where it fails, the claim is left open.
    """

    label: str
    values: Any
    low: float = -math.inf
    high: float = math.inf
    form: str = "{:+.1%}"
    premise: bool = False

    def __post_init__(self) -> None:
        if not np.isfinite(self.values).all():
            raise ValueError(f"The check {self.label!r} got {self.values}, so it can give no verdict.")

    @property
    def mean(self) -> float:
        return float(np.mean(self.values))

    @property
    def half_width(self) -> float:
        """Of the 95% interval of the mean. A single run is taken at its value."""
        runs = np.size(self.values)
        if runs == 1:
            return 0.0
        return float(student.ppf(0.975, runs - 1) * np.std(self.values, ddof=1) / math.sqrt(runs))

    @property
    def margin(self) -> float:
        return min(self.mean - self.low, self.high - self.mean)

    @property
    def outcome(self) -> Outcome:
        if self.margin > self.half_width:
            return "holds"
        return "fails" if self.margin <= -self.half_width and not self.premise else "unresolved"

    def __str__(self) -> str:
        low, high = (self.form.format(x) if x else "0" for x in (self.low, self.high))
        text = self.form.format(self.mean)
        if abs(self.margin) < self.half_width:
            text += f" ± {self.form.format(self.half_width).lstrip('+')}"
        if math.isinf(self.low):
            return f"{self.label}: {text} (needs under {high})"
        return (
            f"{self.label}: {text} (needs {f'over {low}' if math.isinf(self.high) else f'{low} to {high}'})"
        )


Checks = Iterator[Check]


def gain(label: str, ours: Any, theirs: Any, low: float = 0.0, high: float = math.inf) -> Check:
    """By what share `ours` exceeds `theirs`, run by run on the same traces."""
    return Check(label, ours / theirs - 1, low, high)


@dataclass(frozen=True)
class Finding:
    outcome: Outcome
    measured: str


@dataclass(frozen=True)
class Claim:
    """`corrections` names the errata that its runs apply, and `guess` what we had to invent to test it."""

    text: str
    source: str
    checks: Callable[[Bench], Checks]
    corrections: str
    guess: str = ""

    def holds(self, bench: Bench) -> bool:
        """Cheaper than `at`, which goes on after an unresolved check to look for one that fails."""
        return all(check.outcome == "holds" for check in self.checks(bench))

    def at(self, bench: Bench) -> Finding:
        """It stops at the first check that settles the matter, since each one costs runs."""
        made = []
        for check in self.checks(bench):
            if check.outcome == "fails" or (check.premise and check.outcome != "holds"):
                return Finding(check.outcome, str(check))
            if not check.premise:
                made.append(check)
        closest = min(made, key=lambda check: check.margin / (check.half_width or 1e-12))
        shown = (
            "; ".join(map(str, made)) if len(made) <= 2 else f"{closest}, the closest of {len(made)} checks"
        )
        return Finding(closest.outcome, shown)


@dataclass
class Claims:
    """One paper's claims, which its module adds by decorating their checks."""

    corrections: str
    listed: list[Claim] = field(default_factory=list)

    def __call__(
        self, text: str, source: str, corrections: str = "", guess: str = ""
    ) -> Callable[[Callable[[Bench], Checks]], None]:
        return lambda checks: self.listed.append(
            Claim(text, source, checks, corrections or self.corrections, guess)
        )
