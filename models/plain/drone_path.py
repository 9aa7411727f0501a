"""A drone flies from one place to another, and shares each slot among users on the ground.

    python models/plain/drone_path.py

It chooses its path and the shares, for the largest mean rate of the worst served user. Each rate falls with
the squared distance, so the problem is not convex. The script solves it for ten seconds, and draws the path.
"""

from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs

USERS = np.array([[150.0, 450.0], [500.0, -300.0], [850.0, 350.0]])  # m
START, END = np.array([0.0, 0.0]), np.array([1000.0, 0.0])
HEIGHT, SPEED = 100.0, 20.0  # m, m/s
SNR_AT_ONE_METRE = 0.1 * 1e-6 / 1e-14  # power times gain, over the noise


def model(users: np.ndarray = USERS, points: int = 40, seconds: float = 100.0) -> cp.Problem:
    path = cp.Variable((points, 2), name="path")
    share = cp.Variable((points, len(users)), nonneg=True, name="share")
    squared = cp.vstack([HEIGHT**2 + cp.sum(cp.square(path - user[None]), axis=1) for user in users]).T
    rate = cp.log(1 + SNR_AT_ONE_METRE / squared) / np.log(2)  # bit/s/Hz
    limits = [
        path[0] == START,
        path[-1] == END,
        cp.norm(path[1:] - path[:-1], axis=1) <= SPEED * seconds / (points - 1),
        cp.sum(share, axis=1) <= 1,
    ]
    return cp.Problem(cp.Maximize(cp.min(cp.sum(cp.multiply(share, rate), axis=0)) / points), limits)


def drawn(problem: cp.Problem, users: np.ndarray = USERS) -> Any:
    """Each point of the path has the colour of the user that it serves most."""
    from matplotlib.figure import Figure

    path, share = (problem.var_dict[name].value for name in ("path", "share"))
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    ax: Any = figure.subplots()
    ax.plot(*path.T, color="0.7", zorder=0)
    for k, user in enumerate(users):
        ax.scatter(*path[share.argmax(axis=1) == k].T, s=16, color=f"C{k}")
        ax.scatter(*user, marker="^", s=90, color=f"C{k}", label=f"user {k + 1}")
    for name, place in (("start", START), ("end", END)):
        ax.annotate(name, place, xytext=(0, -14), textcoords="offset points", ha="center")
    ax.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    ax.legend(loc="lower left", frameon=False)
    return figure


if __name__ == "__main__":
    flight = model()
    best = cs.solve(flight, nonconvex=True, time_limit=10)
    print(f"{best.value:.3f} bit/s/Hz for each user; no path gives more than {best.bound:.3f}")
    drawn(flight).savefig("drone-path.png", dpi=150)
