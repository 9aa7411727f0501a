"""Beams to harvesters whose output is a sigmoid of what they receive.

    python models/plain/sigmoid_harvesters.py

An access point charges for a share of the slot, and splits its power among beams. Each device then sends with
what it harvested. A weak beam is mostly wasted, so it matters which devices get none.
"""

import cvxpy as cp
import numpy as np

import cvxsched as cs

SATURATION, STEEPNESS, TURN_ON = 0.024, 150.0, 0.014  # W, 1/W, W
DOWNLINK, UPLINK = np.array([6e-3, 5e-3, 4e-3]), np.array([1, 1.3, 1.7]) * 1e-10


def model(downlink: np.ndarray = DOWNLINK, uplink: np.ndarray = UPLINK, budget: float = 6.0) -> cp.Problem:
    beam, time, energy = (cp.Variable(len(uplink), name, nonneg=True) for name in ("beam", "time", "energy"))
    charge = cp.Variable(nonneg=True, name="charge")
    sigmoid = 1 / (1 + cp.exp(-STEEPNESS * (cp.multiply(downlink, beam) - TURN_ON)))
    idle = 1 / (1 + np.exp(STEEPNESS * TURN_ON))  # taken off, so that no beam gives no power
    harvested = SATURATION * (sigmoid - idle) / (1 - idle)
    limits = [energy <= charge * harvested, cp.sum(beam) <= budget, charge + cp.sum(time) <= 1]
    return cp.Problem(cp.Maximize(cp.sum(cs.rate(time, energy, uplink, bandwidth=1, noise=1e-13))), limits)


if __name__ == "__main__":
    slot = model()
    best = cs.solve(slot, nonconvex=True)
    print(f"{best.value:.4f} bit/s/Hz, and proven at most {best.bound:.4f}")
    print("beams in W:", slot.var_dict["beam"].value.round(2))
