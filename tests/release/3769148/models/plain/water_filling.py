"""Water-filling: share a power budget among parallel channels, for the most nats a symbol.

    cvxsched verify models/plain/water_filling.py

`gain` is each channel's gain over its noise power, in 1/W. Every channel in use is filled to one level:
power = max(level - 1 / gain, 0).
"""

from typing import Any

import cvxpy as cp
import numpy as np


def model(gain: np.ndarray, budget: float) -> cp.Problem:
    power = cp.Variable(len(gain), nonneg=True, name="power")
    nats = cp.sum(cp.log1p(cp.multiply(gain, power)))
    return cp.Problem(cp.Maximize(nats), [cp.sum(power) <= budget])


def solver(gain: np.ndarray, budget: float) -> dict[str, Any]:
    floor = 1 / gain - 1 / gain.max()  # from the lowest, so that a small budget keeps its digits
    level = np.min((budget + np.cumsum(np.sort(floor))) / np.arange(1, len(gain) + 1))
    return {"power": np.maximum(level - floor, 0)}


def draw(rng: np.random.Generator) -> dict[str, Any]:
    return {"gain": 10 ** rng.uniform(-1, 4, rng.integers(1, 9)), "budget": 10 ** rng.uniform(-3, 1)}
