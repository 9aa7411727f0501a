"""A drone's path in ten seconds, against the best of many starts of another local method.

    python -m validation.nonconvex.drone --layouts 3 --starts 20

The other method is SciPy's SLSQP on the problem rescaled by hand, from random paths. It shares no code with
cvxsched. The first layout of users is that of models/plain/drone_path.py, and the others are random.
"""

import argparse
import sys
import time

import numpy as np
from scipy.optimize import minimize

import cvxsched as cs
from models.plain.drone_path import END, HEIGHT, SNR_AT_ONE_METRE, SPEED, START, USERS, model

POINTS, SECONDS = 40, 100.0
STEP = SPEED * SECONDS / (POINTS - 1)


def rates(path: np.ndarray, users: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each point for each user, and their slopes in the point."""
    offset = path[:, None] - users
    squared = HEIGHT**2 + (offset**2).sum(axis=2)
    slope = -2 * SNR_AT_ONE_METRE / (squared * (squared + SNR_AT_ONE_METRE) * np.log(2))
    return np.log2(1 + SNR_AT_ONE_METRE / squared), slope[:, :, None] * offset


def worst_rate(path: np.ndarray, share: np.ndarray, users: np.ndarray, slack: float) -> float:
    """NaN unless every limit holds within `slack` of its size."""
    steps, ends = np.linalg.norm(np.diff(path, axis=0), axis=1), np.abs(path[[0, -1]] - [START, END])
    excess = max(steps.max() / STEP - 1, ends.max() / STEP, share.sum(axis=1).max() - 1, -share.min())
    return float((share * rates(path, users)[0]).mean(axis=0).min()) if excess <= slack else np.nan


def from_a_random_start(users: np.ndarray, rng: np.random.Generator) -> float:
    """The unknowns are the inner points in units of 100 m, the shares, and the worst rate."""
    count, inner, own = len(users), 2 * (POINTS - 2), np.eye(len(users))
    differences = np.diff(np.eye(POINTS), axis=0)[:, 1:-1, None]

    def parts(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.vstack([START, 100 * x[:inner].reshape(-1, 2), END]), x[inner:-1].reshape(POINTS, count)

    def room(x: np.ndarray) -> np.ndarray:
        path, share = parts(x)
        moves, means = (np.diff(path, axis=0) ** 2).sum(axis=1), (share * rates(path, users)[0]).mean(axis=0)
        return np.concatenate([1 - moves / STEP**2, 1 - share.sum(axis=1), means - x[-1]])

    def slopes(x: np.ndarray) -> np.ndarray:
        (path, share), table = parts(x), np.zeros((2 * POINTS - 1 + count, len(x)))
        rate, slope = rates(path, users)
        moves = differences * np.diff(path, axis=0)[:, None]
        table[: POINTS - 1, :inner] = -200 / STEP**2 * moves.reshape(POINTS - 1, inner)
        table[POINTS - 1 : -count, inner:-1] = -np.repeat(np.eye(POINTS), count, axis=1)
        in_path = (share[:, :, None] * slope)[1:-1].transpose(1, 0, 2)
        table[-count:, :inner] = 100 / POINTS * in_path.reshape(count, inner)
        table[-count:, inner:-1] = (rate[None] * own[:, None]).reshape(count, -1) / POINTS
        table[-count:, -1] = -1
        return table

    stops = np.vstack([START, rng.permutation(users) + rng.normal(0, 150, users.shape), END])
    path = np.array(
        [np.interp(np.linspace(0, count + 1, POINTS), range(count + 2), axis) for axis in stops.T]
    ).T
    start = np.concatenate([path[1:-1].ravel() / 100, rng.dirichlet(np.ones(count), POINTS).ravel(), [0.0]])
    goal = -10 * np.eye(len(start))[-1]
    found = minimize(
        lambda x: (goal @ x, goal),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(None, None)] * inner + [(0, 1)] * (POINTS * count) + [(0, None)],
        constraints={"type": "ineq", "fun": room, "jac": slopes},
        options={"maxiter": 300, "ftol": 1e-5},
    )
    return worst_rate(*parts(found.x), users, 1e-4)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--layouts", type=int, default=3)
    parser.add_argument("--starts", type=int, default=20)
    options, missed = parser.parse_args(), False
    for layout in range(options.layouts):
        rng = np.random.default_rng(layout)
        users = rng.uniform([0, -600], [1000, 600], (3, 2)) if layout else USERS
        problem, started = model(users, POINTS, SECONDS), time.process_time()
        best = cs.solve(problem, nonconvex=True, time_limit=10)
        seconds = time.process_time() - started
        reached = worst_rate(problem.var_dict["path"].value, problem.var_dict["share"].value, users, 1e-8)
        others = np.array([from_a_random_start(users, rng) for _ in range(options.starts)])
        print(
            f"layout {layout}: {reached:.5f} in {seconds:.1f} CPU s, with a gap of {best.gap:.0%}. "
            f"SLSQP: best {np.nanmax(others):.5f}, worst {np.nanmin(others):.5f}, "
            f"of {np.isfinite(others).sum()} feasible",
            flush=True,
        )
        missed |= not 0.99 * np.nanmax(others) <= reached <= best.bound
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
