"""`sweep_problem` against a plain loop of `problem.solve()`, in turns on one core, in processor seconds.

python -m validation.monte_carlo
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs

DRAWS, ROUNDS = 1000, 3


def water_filling(gain: np.ndarray) -> cp.Problem:
    power = cp.Variable(4, nonneg=True, name="power")
    return cp.Problem(cp.Maximize(cp.sum(cp.log1p(cp.multiply(gain, power)))), [cp.sum(power) <= 1])


def least_power(gain: np.ndarray) -> cp.Problem:
    """About a quarter of the draws are infeasible."""
    power = cp.Variable(4, nonneg=True, name="power")
    return cp.Problem(cp.Minimize(cp.sum(power)), [cp.multiply(gain, power) >= 1, cp.sum(power) <= 2])


def draw(rng: np.random.Generator) -> dict[str, Any]:
    return {"gain": rng.exponential(10, 4)}


def plain_loop(model: Callable[..., cp.Problem], draws: int) -> float:
    with warnings.catch_warnings(action="ignore"):
        values = np.array([model(**draw(np.random.default_rng([0, k]))).solve() for k in range(draws)])
    return float(values[np.isfinite(values)].mean())


def swept(model: Callable[..., cp.Problem], draws: int) -> float:
    means = cs.sweep_problem(model, draw, cases=draws, workers=1).summary.set_index("metric")["mean"]
    if means["unproven"]:
        raise SystemExit(f"{means['unproven']:.1%} of the draws of {model.__name__} are unproven.")
    return float(means["objective"])


def main() -> None:
    print("| Problem | `sweep_problem` | Plain loop | Ratio (in single rounds) | The means differ by |")
    print("| --- | --- | --- | --- | --- |")
    for model in (water_filling, least_power):
        seconds, means = np.zeros((ROUNDS, 2)), [swept(model, 10), plain_loop(model, 10)]  # loads the code
        for turn in range(ROUNDS):
            for k, work in enumerate((swept, plain_loop)):
                started = time.process_time()
                means[k] = work(model, DRAWS)
                seconds[turn, k] = time.process_time() - started
        (ours, theirs), ratios = np.median(seconds, axis=0), seconds[:, 1] / seconds[:, 0]
        print(
            f"| {model.__name__} | {ours:.2f} s | {theirs:.2f} s | {theirs / ours:.1f} "
            f"({ratios.min():.1f} to {ratios.max():.1f}) | {abs(means[0] / means[1] - 1):.0e} |"
        )


if __name__ == "__main__":
    main()
