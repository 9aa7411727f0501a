"""Partial offloading with a deadline: compute part of a task and send the rest, for the least energy.

    cvxsched verify models/plain/partial_offloading.py

The CPU and the radio work side by side until the deadline T. Computing l bits costs kappa (C l)^3 / T^2, and
sending s costs (N T / g) (2^(s / (B T)) - 1). The CPU has a top frequency and the radio a top power, so a
task may be impossible. Otherwise both take the whole time, and at the optimum a further bit costs the same
either way, unless a limit binds first.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import wrightomega

import cvxsched as cs

BANDWIDTH, NOISE, MAX_POWER = 1e6, 1e-13, 0.2  # Hz, W, W
CYCLES_PER_BIT, KAPPA, MAX_FREQUENCY = 1000, 1e-28, 1e9


def model(bits: float, deadline: float, gain: float) -> cp.Problem:
    local, sent, cpu_time, radio_time, radio_energy = (
        cp.Variable(nonneg=True, name=name)
        for name in ("local", "sent", "cpu_time", "radio_time", "radio_energy")
    )
    return cp.Problem(
        cp.Minimize(cs.cpu_energy(local, cpu_time, CYCLES_PER_BIT, KAPPA) + radio_energy),
        [
            (local + sent >= bits).set_label("task"),
            (cp.maximum(cpu_time, radio_time) <= deadline).set_label("deadline"),
            (CYCLES_PER_BIT * local <= MAX_FREQUENCY * cpu_time).set_label("frequency"),
            (radio_energy <= MAX_POWER * radio_time).set_label("power"),
            (sent <= cs.rate(radio_time, radio_energy, gain, BANDWIDTH, NOISE)).set_label("link"),
        ],
    )


def solver(bits: float, deadline: float, gain: float) -> dict[str, Any] | None:
    nat = BANDWIDTH * deadline / np.log(2)  # the bits that one nat a symbol carries
    least = max(bits - nat * np.log1p(gain * MAX_POWER / NOISE), 0)
    most = min(MAX_FREQUENCY * deadline / CYCLES_PER_BIT, bits)
    if least > most:
        return None
    # Equal marginal costs: a l^2 = b exp((bits - l) / nat). Wright's omega(z) is Lambert's W(exp(z)).
    a, b = 3 * KAPPA * CYCLES_PER_BIT**3 / deadline**2, NOISE * deadline / (gain * nat)
    local = np.clip(2 * nat * wrightomega(np.log(np.sqrt(b / a) / (2 * nat)) + bits / (2 * nat)), least, most)
    return {
        "local": local,
        "sent": bits - local,
        "cpu_time": deadline,
        "radio_time": deadline,
        "radio_energy": NOISE * deadline / gain * np.expm1((bits - local) / nat),
    }


def draw(rng: np.random.Generator) -> dict[str, Any]:
    return {
        "bits": 10 ** rng.uniform(3, 6),
        "deadline": 10 ** rng.uniform(-2, 0),
        "gain": 10 ** rng.uniform(-13, -7),
    }
