"""WMMSE on the interference channel, graded against the global optimum.

    python models/plain/interference.py

Each transmitter chooses its power, and is noise to the other receivers. `gains[i, j]` is from transmitter j
to receiver i. The weighted minimum mean square error method (WMMSE) is the usual heuristic for the sum rate.
"""

from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs

NOISE, POWER = 1e-13, 0.1  # W


def model(gains: np.ndarray) -> cp.Problem:
    power, own = cp.Variable(len(gains), nonneg=True, name="power"), np.diag(gains)
    sinr = cp.multiply(own, power) / (NOISE + (gains - np.diag(own)) @ power)
    return cp.Problem(cp.Maximize(cp.sum(cp.log(1 + sinr)) / np.log(2)), [power <= POWER])


def wmmse(gains: np.ndarray) -> dict[str, Any]:
    """From full power, it updates the receivers, their weights and the amplitudes in turn."""
    own, amplitude = np.sqrt(np.diag(gains)), np.full(len(gains), np.sqrt(POWER))
    for _ in range(500):
        receiver = own * amplitude / (NOISE + gains @ amplitude**2)
        weight = 1 / (1 - receiver * own * amplitude)
        amplitude = np.minimum(weight * receiver * own / ((weight * receiver**2) @ gains), np.sqrt(POWER))
    return {"power": np.minimum(amplitude**2, POWER)}


def draw(rng: np.random.Generator, links: int = 4) -> dict[str, Any]:
    return {"gains": 1e-10 * rng.exponential(size=(links, links))}


if __name__ == "__main__":
    print(cs.verify_problem(model, wmmse, draw, cases=100, nonconvex=True))
