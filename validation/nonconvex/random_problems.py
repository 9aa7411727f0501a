"""Hold the bounds and points of random problems against a fine grid.

    python -m validation.nonconvex.random_problems --problems 1000

A problem has one to four variables. Some have a whole number, an equality, or a variable whose limits must be
derived. Each variable, each constraint and the objective has a unit of its own between 1e-12 and 1e12.
"""

import argparse
import itertools
import time
import warnings
from collections import Counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import cvxsched as cs
from validation.nonconvex.formulas import Formula, fitted, random_formula

CLOSED, OPEN, NO_POINT, CUT_OFF, NOT_FEASIBLE = (
    "closed",
    "open",
    "no point",
    "cuts off a point",
    "not feasible",
)
_GRID, _ZOOMS = 60_000, 12


class Trial(NamedTuple):
    outcome: str
    seconds: float
    detail: str


class RandomProblem:
    """In NumPy, every quantity is in a unit that makes it about 1."""

    def __init__(self, seed: int) -> None:
        self._rng = rng = np.random.default_rng(seed)
        count = int(rng.integers(1, 5))
        self.whole = (np.arange(count) == 0) & (rng.random() < 0.2)
        self.low = np.where(self.whole, -2, np.where(rng.random(count) < 0.5, 0, rng.uniform(-2, 1, count)))
        self.high = self.low + np.where(self.whole, rng.integers(1, 8), rng.uniform(0.5, 3, count))
        self.units = np.where(self.whole, 1.0, 10 ** rng.uniform(-12, 12, count))
        self.variables = [cp.Variable(name=f"x{k}", integer=bool(self.whole[k])) for k in range(count)]
        leaves = [Formula(x / self.units[k], lambda u, k=k: u[k]) for k, x in enumerate(self.variables)]  # type: ignore[misc]
        self.tied: Formula | None = None  # what the last variable equals, if it is not free
        self._free = count - int(count > 1 and rng.random() < 0.25)
        sample = self._grid(self.low, self.high, 3000)
        stated = [
            x >= end for x, end in zip(self.variables[: self._free], self.low * self.units, strict=False)
        ]
        stated += [
            x <= end for x, end in zip(self.variables[: self._free], self.high * self.units, strict=False)
        ]
        if self._free < count:
            self.tied = fitted(rng, random_formula(rng, leaves[:-1], sample, 2), sample, "a")
            stated.append(self.variables[-1] == self.units[-1] * self.tied.stated)
            sample = self._grid(self.low, self.high, 3000)
        self.objective, self.limits = self._sum(leaves, sample, 3), list[Formula]()
        for _ in range(rng.integers(3)):
            use, unit = self._sum(leaves, sample, 1), self._unit()
            most = np.nanquantile(use.at(sample), rng.uniform(0.3, 0.9))
            self.limits.append(use.affine(1.0, -most))
            stated.append(unit * use.stated <= unit * most)
        self.unit = self._unit() * rng.choice([-1, 1])  # a negative one maximises
        goal = cp.Minimize if self.unit > 0 else cp.Maximize
        self.problem = cp.Problem(goal(self.unit * self.objective.stated), stated)

    def _unit(self) -> float:
        return float(10 ** self._rng.uniform(-12, 12))

    def _sum(self, leaves: list[Formula], sample: np.ndarray, count: int) -> Formula:
        rng = self._rng
        parts = [fitted(rng, random_formula(rng, leaves, sample, 3), sample, "a") for _ in range(count)]
        return Formula(sum(part.stated for part in parts), lambda u: np.sum([p.at(u) for p in parts], axis=0))

    def _grid(self, low: np.ndarray, high: np.ndarray, points: int) -> np.ndarray:
        side = round(points ** (1 / self._free))
        axes = [np.linspace(low[k], high[k], side) for k in range(self._free)]
        axes = [
            np.unique(np.rint(axis)) if whole else axis for axis, whole in zip(axes, self.whole, strict=False)
        ]
        grid = np.array([mesh.ravel() for mesh in np.meshgrid(*axes)])
        return grid if self.tied is None else np.vstack([grid, self.tied.at(grid)])

    def best_on_grid(self) -> float:
        """A grid over the box, and then ever finer ones around its best point."""
        low, high, best, centre = self.low, self.high, np.inf, self.low
        for zoom in range(_ZOOMS):
            grid = self._grid(low, high, _GRID // 10 if zoom else _GRID)
            values = self.objective.at(grid)
            for limit in self.limits:
                values = np.where(limit.at(grid) <= 0, values, np.inf)
            values = np.where(np.isfinite(values), values, np.inf)
            if values.min() < best:
                best, centre = values.min(), grid[:, values.argmin()]
            reach = (high - low) / 6
            low, high = np.maximum(centre - reach, self.low), np.minimum(centre + reach, self.high)
        return float(best)

    def holds(self, value: float) -> bool:
        """Whether the variables' values are feasible and reach `value`, or those within 1e-9 of them are.

        A point on the edge of a domain is on either side of it after rounding.
        """
        u = np.array([x.value for x in self.variables], float) / self.units
        moves = np.array(
            list(itertools.product([0, -1e-14, 1e-14, -1e-12, 1e-12, -1e-9, 1e-9], repeat=len(u)))
        ).T
        near = u[:, None] + moves * ~self.whole[:, None]
        fits = np.abs(self.objective.at(near) - value) <= 1e-5 * max(abs(value), 1)
        for limit in self.limits:
            fits &= limit.at(near) <= 1e-6
        if self.tied is not None:
            fits &= np.abs(self.tied.at(near) - near[-1]) <= 1e-6
        inside = ((self.low - 1e-9 <= u) & (u <= self.high + 1e-9))[: self._free].all()
        return bool(fits.any() and inside and (u == np.rint(u))[self.whole].all())


def tried(seed: int, time_limit: float) -> Trial | None:
    """None for a problem in which the grid finds no point."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        drawn = RandomProblem(seed)
        if (known := drawn.best_on_grid()) == np.inf or drawn.problem.is_dcp():
            return None
        started = time.process_time()
        try:
            best = cs.solve(drawn.problem, nonconvex=True, time_limit=time_limit)
        except (cs.InfeasibleError, cs.SolveError) as error:
            outcome = CUT_OFF if isinstance(error, cs.InfeasibleError) else NO_POINT
            return Trial(outcome, time.process_time() - started, str(error))
        seconds, value, bound = (
            time.process_time() - started,
            best.value / drawn.unit,
            best.bound / drawn.unit,
        )
        detail = f"value {value:.9g}, bound {bound:.9g}, grid {known:.9g}"
        if bound > known + 1e-11 * max(abs(known), 1):
            return Trial(CUT_OFF, seconds, detail)
        if not drawn.holds(value):
            return Trial(NOT_FEASIBLE, seconds, detail)
        return Trial(CLOSED if best.status == cp.OPTIMAL else OPEN, seconds, detail)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the first problem")
    parser.add_argument("--time-limit", type=float, default=10.0)
    options = parser.parse_args()
    trials: list[Trial] = []
    for seed in itertools.count(options.seed):
        if (trial := tried(seed, options.time_limit)) is None:
            continue
        trials.append(trial)
        if trial.outcome != CLOSED:
            print(f"seed {seed}: {trial.outcome}; {trial.detail}", flush=True)
        if len(trials) == options.problems:
            break
        if len(trials) % 50 == 0:
            print(f"after {len(trials)}: {dict(Counter(trial.outcome for trial in trials))}", flush=True)
    counts, seconds = Counter(trial.outcome for trial in trials), [trial.seconds for trial in trials]
    print(
        ", ".join(
            f"{outcome}: {counts[outcome]}" for outcome in (CLOSED, OPEN, NO_POINT, CUT_OFF, NOT_FEASIBLE)
        )
    )
    print(f"CPU seconds: median {np.median(seconds):.2f}, 95th percentile {np.quantile(seconds, 0.95):.2f}")
    if counts[CUT_OFF] or counts[NOT_FEASIBLE] or counts[CLOSED] < 0.95 * len(trials):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
