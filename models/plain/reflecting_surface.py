"""A reflecting surface between an access point with several antennas and one device, by relaxation.

    python models/plain/reflecting_surface.py

The surface turns the path through each of its elements by a phase, and the access point then beams along
the sum. With v = (phases, 1) and one column of `paths` an element, the last being the direct path, the
power gain is |paths @ v|^2. After Wu and Zhang, "Intelligent Reflecting Surface Enhanced Wireless Network
via Joint Active and Passive Beamforming".
"""

import cvxpy as cp
import numpy as np

import cvxsched as cs


def design(paths: np.ndarray, rng: np.random.Generator, trials: int = 200) -> tuple[np.ndarray, float, float]:
    """The phases in radians, the gain that they reach, and a proven bound on that of any phases."""
    # The gain is linear in V = v v^H. Without the demand that V has rank one, the problem is convex.
    outer = cp.Variable((paths.shape[1],) * 2, hermitian=True)
    gain = cp.real(cp.trace(paths.conj().T @ paths @ outer))
    relaxed = cs.solve(cp.Problem(cp.Maximize(gain), [outer >> 0, cp.diag(outer) == 1]))

    # Candidates: the leading eigenvector, and draws with the covariance V. Each keeps only its phases.
    values, vectors = np.linalg.eigh(np.asarray(outer.value))
    draws = vectors * np.sqrt(values.clip(0)) @ rayleigh(rng, len(values), trials)
    angles = np.angle(np.column_stack([vectors[:, -1], draws]))
    gains = np.sum(np.abs(paths @ np.exp(1j * angles)) ** 2, axis=0)
    best = angles[:, gains.argmax()]
    return best[:-1] - best[-1], float(gains.max()), relaxed.bound


def rayleigh(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def channel(rng: np.random.Generator, antennas: int, elements: int) -> np.ndarray:
    """Each hop by way of the surface loses 60 dB, and the direct path 110 dB."""
    reflected = 1e-3 * rayleigh(rng, antennas, elements) * 1e-3 * rayleigh(rng, elements)
    return np.column_stack([reflected, 10**-5.5 * rayleigh(rng, antennas)])


if __name__ == "__main__":
    random = np.random.default_rng(0)
    for count in (1, 4, 8):
        _, reached, bound = design(channel(random, count, elements=32), random)
        print(
            f"{count} antennas: a gain of {reached:.3e}, proven within {1 - reached / bound:.2%} of the best"
        )
