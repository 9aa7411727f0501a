"""A recipe in plain CVXPY at a friendly scale. It imports nothing of cvxsched."""

import warnings
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from validation.random_systems.recipe import Part, Recipe

_CAUTIOUS = {"max_step_fraction": 0.8, "tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7}


class Unsolved(Exception):
    pass


class Plain:
    """The horizon with a free end, or with `steady` the queues as balances of averages.

    A steady queue also takes in what is `added` to it in each slot.
    """

    def __init__(self, recipe: Recipe, steady: bool = False, added: dict[str, Any] | None = None) -> None:
        self._added = added or {}
        self.recipe, self._gain = recipe, recipe.trace["gain"]
        self.values: dict[str, Any] = {name: cp.Variable(self._gain.shape) for name in recipe.ranges}
        self.on = cp.Parameter((recipe.slots, 1), nonneg=True, value=np.zeros((recipe.slots, 1)))
        self.each_slot: list[Any] = []
        self.long_run: list[Any] = []
        self.doubt = 0.0  # how much of the optimum may be owed to the solver's tolerance
        self.levels: dict[str, cp.Variable] = {}
        for name, (least, most) in recipe.ranges.items():
            self.each_slot += [self.values[name] >= least, self.values[name] <= most]
        for name, queue in recipe.queues.items():
            self._queue(name, queue, steady)
        for part in recipe.limits:
            (self.long_run if part.kind.startswith("mean") else self.each_slot).extend(self._limit(part))
        means = sum(p.number * cp.mean(self._term(p), axis=0) for p in recipe.gains)
        spent = sum(p.number * cp.sum(self._term(p)) / recipe.slots for p in recipe.costs)
        combined = {"least average": cp.min, "log averages": lambda m: cp.sum(cp.log(0.1 + m))}
        self.numerator = combined.get(recipe.objective, cp.sum)(means)
        self.denominator: Any = cp.Constant(1.0)
        if recipe.objective == "ratio":
            self.denominator += spent - 0.5 + self._gain.sum(axis=1).mean()
        else:
            self.numerator -= spent

    def _queue(self, name: str, queue: dict[str, Any], steady: bool) -> None:
        shape, known = self._gain.shape, self.values | {"supply": cp.Constant(self.recipe.trace["supply"])}
        came, left = known[queue["inflow"]], known.get(queue["outflow"], queue["outflow"])
        left = cp.square(left) if queue.get("squared") else left
        came = came + self._added[name][None] if name in self._added else came
        if name == "debt":
            self.long_run.append(cp.mean(came, axis=0) <= left)
            return
        capped = np.isfinite(queue["capacity"])
        if steady:
            balance = cp.mean(left - came, axis=0)
            self.long_run.append(balance == 0 if name == "backlog" else balance <= 0)
            self.each_slot += [left <= queue["capacity"]] if capped else []
            return
        level = self.levels[name] = cp.Variable((shape[0] + 1, shape[1]))
        now, after, kept = level[:-1], level[1:], 1 - queue["leak"]
        self.values[name] = now
        self.each_slot += [level >= 0, level[0] == queue["initial"]]
        if queue.get("squared"):  # x^2 <= 0 leaves a solver an x of 1e-4, so say what it implies
            supply = self.recipe.trace["supply"]
            so_far = queue["initial"] + np.cumsum(supply, axis=0) - supply * (not queue["inflow_first"])
            self.each_slot.append(cp.multiply(so_far <= 1e-12, known[queue["outflow"]]) == 0)
        if name == "backlog":
            self.each_slot += [left <= now, after == kept * (now - left + came)]
            self.each_slot += [now - left + came <= queue["capacity"]] if capped else []
            for slot in range((queue["max_age"] or shape[0] + 1) - 1, shape[0]):
                overdue = slot - queue["max_age"] + 1  # what came before this slot must have left by now
                arrived = queue["initial"] + (cp.sum(came[:overdue], axis=0) if overdue else 0)
                self.each_slot.append(cp.sum(left[: slot + 1], axis=0) >= arrived)
        elif queue["inflow_first"]:
            stored = cp.minimum(now + came, queue["capacity"])
            self.each_slot += [left <= stored, after <= kept * (stored - left)]
        else:
            self.each_slot += [left <= now, after <= kept * cp.minimum(now - left + came, queue["capacity"])]

    def _change(self, x: Any) -> Any:
        return cp.abs((np.eye(x.shape[0]) - np.eye(x.shape[0], k=-1)) @ x)

    def _term(self, part: Part) -> Any:
        x, y, gain = self.values[part.x], self.values.get(part.y), self._gain
        if part.kind == "linear" and any(part is cost for cost in self.recipe.costs):
            return cp.abs(x)
        match part.kind:
            case "log1p":
                return cp.log(1 + cp.multiply(gain, x))
            case "sqrt" | "power" | "cube":
                return cp.power(x, {"sqrt": 0.5, "power": 0.371, "cube": 3}[part.kind], approx=False)
            case "log":
                return cp.log(x + 0.3)
            case "inverse":
                return -cp.power(x + 0.5, -1)
            case "square":
                return -((x - gain) ** 2)
            case "entropy":
                return -cp.rel_entr(x, np.ones(x.shape))
            case "least":
                return cp.minimum(x, cp.multiply(gain, y))
            case "linear":
                return cp.multiply(gain, x)
            case "rate":
                return -cp.rel_entr(x, x + cp.multiply(2 * gain, y)) / np.log(2)
            case "harvest":
                return 2 - 4 * cp.inv_pos(x + 3)
            case "exp":
                return cp.exp(x)
            case "steep":
                return cp.power(cp.abs(x), 1.713, approx=False)
            case "transmit":
                return cp.multiply(0.5 / gain, cp.pos(cp.exp(np.log(2) * x) - 1))
            case "norm":
                return cp.norm(x - y, 2, axis=1)
            case "switching":
                return self._change(x)
            case "being on":
                return self.on
        return x

    def _limit(self, part: Part) -> list[Any]:
        x, y, number = self.values[part.x], self.values.get(part.y), part.number
        on = self.on @ np.ones((1, self.recipe.devices))
        match part.kind:
            case "budget":
                return [cp.sum(x + y, axis=1) <= number]
            case "coupling":
                return [x <= cp.multiply(self._gain, y) + 0.1 * number]
            case "norm":
                return [cp.norm(x, 2, axis=1) <= number]
            case "floor":
                return [x >= 0.1 / number]
            case "pin":
                return [x == 0.2 * number]
            case "mean cap" | "mean backlog":
                return [cp.mean(x, axis=0) <= number]
            case "mean floor":
                return [cp.mean(x, axis=0) >= 0.05 / number]
            case "mean equality":
                return [cp.mean(x, axis=0) == 0.2 * number]
            case "ramp":
                return [self._change(x) <= number]
            case "reserve":
                return [self.levels["battery"][1:] >= number]
            case "switch":
                return [x <= self.recipe.ranges[part.x][1] * on]
            case "either":
                return [x <= cp.multiply(np.sqrt(self._gain), on) + number * (1 - on)]
        return [x <= number]

    def optimum(self) -> float:
        """Over every choice of the binaries; minus infinity if there is no feasible one."""
        choices = product((0.0, 1.0) if self.recipe.binary else (0.0,), repeat=self.recipe.slots)
        ratio = cp.Parameter(nonneg=True)
        goal = (
            self.numerator - ratio * self.denominator if self.recipe.objective == "ratio" else self.numerator
        )
        problem, best = cp.Problem(cp.Maximize(goal), self.each_slot + self.long_run), -np.inf
        for choice in choices:
            self.on.value, ratio.value = np.array(choice)[:, None], max(best, 0.0)
            while np.isfinite(value := self._solved(problem)):
                if self.recipe.objective != "ratio":
                    best = max(best, value)
                    break
                reached = ratio.value + value / self.denominator.value
                gained = reached - ratio.value
                best, ratio.value = max(best, reached), max(reached, 0.0)
                if not gained > 1e-7:
                    break
        return float(best)

    def _solved(self, problem: cp.Problem) -> float:
        for solver, options in (
            (cp.CLARABEL, {}),
            (cp.CLARABEL, _CAUTIOUS),
            (cp.SCS, {"eps": 1e-7, "max_iters": 20_000}),
        ):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    problem.solve(solver, warm_start=False, **options)
                except cp.SolverError:
                    continue
            if problem.status in (cp.OPTIMAL, cp.INFEASIBLE):
                value = float(problem.solution.opt_val)
                if np.isfinite(value):
                    self._doubt_violations(problem)
                if np.isfinite(value) and self.recipe.features & {"sqrt", "power"}:
                    self._doubt_roots(problem, value)
                return value
        raise Unsolved

    def _doubt_violations(self, problem: cp.Problem) -> None:
        """Twice their worth at the duals, as a limit on a square gives way by the root of its violation."""
        with np.errstate(all="ignore"):
            worth = sum(np.sum(np.abs(c.dual_value) * c.violation()) for c in problem.constraints)
        self.doubt = float(np.fmax(self.doubt, 2 * worth))

    def _doubt_roots(self, problem: cp.Problem, value: float) -> None:
        """A root makes 1e-3 of the 1e-8 that a solver leaves where 0 is the only feasible value."""
        for name in self.recipe.ranges:
            self.values[name].value = np.where(
                abs(self.values[name].value) < 1e-6, 0.0, self.values[name].value
            )
        with np.errstate(all="ignore"):
            self.doubt = float(np.fmax(self.doubt, value - problem.objective.value))

    def audit(self, values: dict[str, np.ndarray]) -> tuple[float, float, float]:
        """Of a run: its utility, and by how much it breaks the limits on a slot and on the long run."""
        for name, variable in (self.values | self.levels).items():
            variable.value = values[name]
        self.on.value = values.get("on", np.zeros(self.recipe.slots))[:, None]
        with np.errstate(all="ignore"):
            worst = (
                max((np.max(c.violation()) for c in g), default=0.0) for g in (self.each_slot, self.long_run)
            )
            return float(self.numerator.value / self.denominator.value), *worst  # type: ignore[return-value]
