"""An access point with several antennas powers its users by an energy beam, and computes what they offload.

    python models/plain/wireless_powered_offloading.py

The problem follows Wang, Xu, Wang and Cui, "Joint offloading and computing optimization in wireless powered
mobile-edge computing systems" (2018); the numbers are this example's own. Within one block, each user
computes part of its task and offloads the rest in its turn, on no more energy than it harvests. The access
point minimises the energy of its beam, and of the bits that it computes.
"""

from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs

BLOCK, BANDWIDTH, NOISE = 0.2, 2e6, 1e-9  # s, Hz, W
EFFICIENCY, CIRCUIT_POWER, SERVER_ENERGY = 0.3, 1e-4, 1e-4  # of harvesting; W while sending; J a bit
CYCLES_PER_BIT, KAPPA, MAX_FREQUENCY = 1000, 1e-28, 1e9


def model(downlink: np.ndarray, uplink_gain: np.ndarray, bits: np.ndarray) -> cp.Problem:
    """`downlink` has one complex channel vector a user. `uplink_gain` is the power gain after combining."""
    users, antennas = downlink.shape
    covariance = cp.Variable((antennas, antennas), hermitian=True, name="covariance")
    time, offloaded = (cp.Variable(users, nonneg=True, name=name) for name in ("time", "offloaded"))
    received = cp.hstack([cp.real(channel.conj() @ covariance @ channel) for channel in downlink])
    spent = (
        cs.cpu_energy(bits - offloaded, BLOCK, CYCLES_PER_BIT, KAPPA)
        + cs.transmit_energy(offloaded, time, uplink_gain, BANDWIDTH, NOISE)
        + CIRCUIT_POWER * time
    )
    return cp.Problem(
        cp.Minimize(BLOCK * cp.real(cp.trace(covariance)) + SERVER_ENERGY * cp.sum(offloaded)),
        [
            covariance >> 0,
            spent <= EFFICIENCY * BLOCK * received,
            cp.sum(time) <= BLOCK,
            offloaded <= bits,
            CYCLES_PER_BIT * (bits - offloaded) <= MAX_FREQUENCY * BLOCK,
        ],
    )


def draw(rng: np.random.Generator, users: int = 4, antennas: int = 4) -> dict[str, Any]:
    """Rayleigh fading, at a mean power gain of 5e-6 an antenna."""
    down, up = np.sqrt(5e-6 / 2) * (rng.normal(size=(2, users, antennas, 2)) @ [1, 1j])
    return {
        "downlink": down,
        "uplink_gain": np.sum(np.abs(up) ** 2, axis=1),
        "bits": rng.uniform(1e4, 4e4, users),
    }


if __name__ == "__main__":
    problem = model(**draw(np.random.default_rng(0)))
    best = cs.solve(problem)
    print(f"{best.value:.4f} J, proven within {best.gap:.0e}")
    print("offloaded bits:", problem.var_dict["offloaded"].value.round())
