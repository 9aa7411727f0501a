"""Solve multi-antenna problems in SI, as their authors would write them, against answers that need no solver.

    python -m validation.antennas --draws 200

Each draw has 2 to 64 antennas or elements, a path loss of 60 to 120 dB, and an SNR of 0 to 70 dB. The exit
status is 1 if an answer is wrong, or if fewer than 99% of a family are proven.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxsched as cs
from cvxsched.arrays import Array
from cvxsched.progress import tracked

PROVEN, WRONG, REFUSED = OUTCOMES = ("proven", "wrong", "refused")
Known = tuple[cp.Problem, float]


class Link(NamedTuple):
    antennas: int
    gain: float
    snr: float  # of one antenna at full power; or for least power, the target
    users: int  # or receiving antennas


def rayleigh(rng: np.random.Generator, *shape: int) -> Array:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def least_power_by_duality(channel: Array, target: float, noise: float) -> float:
    """The uplink needs the same total power. Its receivers and its powers are improved in turn."""
    h = np.asarray(np.linalg.qr(channel / np.sqrt(noise), mode="r"))
    beams, total = np.linalg.inv(h).conj().T, np.inf  # zero forcing meets any target
    for _ in range(200):
        beams = beams / np.linalg.norm(beams, axis=0)
        gains = np.abs(beams.conj().T @ h) ** 2
        wanted = np.diag(np.diag(gains))
        power = np.linalg.solve(wanted / target - (gains - wanted), np.ones(len(h)))
        if power.sum() >= total * (1 - 1e-14):
            break
        total, beams = power.sum(), np.linalg.solve(np.eye(len(h)) + (h * power) @ h.conj().T, h)
    return float(total)


def beamforming(rng: np.random.Generator, link: Link, noise: float = 1e-13) -> Known:
    """The least power that gives each user its SINR, as a second-order cone problem."""
    users = min(link.users, link.antennas)
    h = np.sqrt(link.gain) * rayleigh(rng, link.antennas, users)
    w, limits = cp.Variable(h.shape, complex=True), []
    for k in range(users):
        heard = [h[:, k].conj() @ w[:, j] for j in range(users)]
        wanted = heard.pop(k)
        limits.append(cp.norm(cp.hstack([*heard, np.sqrt(noise)])) <= cp.real(wanted) / np.sqrt(link.snr))
        limits.append(cp.imag(wanted) == 0)
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), limits), least_power_by_duality(h, link.snr, noise)


def relaxed_beamforming(rng: np.random.Generator, link: Link, noise: float = 1e-13) -> Known:
    """The same with one covariance a user. That relaxation is tight."""
    users = min(link.users, link.antennas)
    h = np.sqrt(link.gain) * rayleigh(rng, link.antennas, users)
    covariances = [cp.Variable((link.antennas,) * 2, hermitian=True) for _ in range(users)]
    limits = [q >> 0 for q in covariances]
    for k in range(users):
        heard = [cp.real(h[:, k].conj() @ q @ h[:, k]) for q in covariances]
        limits.append(heard.pop(k) >= link.snr * (sum(heard) + noise))
    power = sum(cp.real(cp.trace(q)) for q in covariances)
    return cp.Problem(cp.Minimize(power), limits), least_power_by_duality(h, link.snr, noise)


def capacity(rng: np.random.Generator, link: Link, power: float = 0.2) -> Known:
    """Against water-filling over the channel's singular values."""
    h, noise = np.sqrt(link.gain) * rayleigh(rng, link.users, link.antennas), power * link.gain / link.snr
    q = cp.Variable((link.antennas,) * 2, hermitian=True)
    nats = cp.log_det(np.eye(len(h)) + h @ q @ h.conj().T / noise)
    gains = np.linalg.svd(h, compute_uv=False) ** 2 / noise
    level = np.min((power + np.cumsum(1 / gains)) / np.arange(1, len(gains) + 1))
    problem = cp.Problem(cp.Maximize(1e6 * nats / np.log(2)), [q >> 0, cp.real(cp.trace(q)) <= power])
    return problem, 1e6 * float(np.log2(np.maximum(level * gains, 1)).sum())


def surface(rng: np.random.Generator, link: Link) -> Known:
    """The SNR through a reflecting surface and a direct path, which is largest with all paths in phase."""
    paths = np.append(rayleigh(rng, link.antennas) * rayleigh(rng, link.antennas), 3 * rayleigh(rng, 1))
    paths, noise = np.sqrt(link.gain) * paths, link.gain / link.snr
    v = cp.Variable((len(paths),) * 2, hermitian=True)
    snr = cp.real(cp.trace(np.outer(paths, paths.conj()) @ v)) / noise
    return cp.Problem(cp.Maximize(snr), [v >> 0, cp.diag(v) == 1]), float(np.abs(paths).sum() ** 2 / noise)


FAMILIES: dict[str, Callable[[np.random.Generator, Link], Known]] = {
    "beamforming": beamforming,
    "capacity": capacity,
    "surface": surface,
    "relaxed-beamforming": relaxed_beamforming,
}


def drawn(family: str, seed: int, index: int) -> tuple[Link, Known]:
    rng = np.random.default_rng([seed, index])
    antennas = round(2 ** rng.uniform(1, 6))
    link = Link(antennas, 10 ** rng.uniform(-12, -6), 10 ** rng.uniform(0, 7), int(rng.integers(2, 9)))
    return link, FAMILIES[family](rng, link)


def outcome(problem: cp.Problem, optimum: float) -> str:
    try:
        best = cs.solve(problem)
    except cs.InfeasibleError:
        return WRONG
    except (cs.SolveError, cs.InputError):
        return REFUSED
    beyond = (optimum - best.bound) * (1 if isinstance(problem.objective, cp.Maximize) else -1)
    rounding = 1e-10 * optimum  # of the reference, and of the problem's own data
    right = abs(best.value - optimum) <= 1e-7 * optimum + rounding and beyond <= rounding
    return PROVEN if right and best.gap <= 1e-7 else WRONG


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES)[:3])
    arguments = parser.parse_args()
    if arguments.draws < 1 or arguments.seed < 0:
        parser.error("--draws must be at least 1, and --seed at least 0")
    rows = []
    for family in arguments.families:
        for index in tracked(range(arguments.draws), family, arguments.draws):
            link, known = drawn(family, arguments.seed, index)
            started = time.process_time()
            rows.append((family, index, *link, outcome(*known), time.process_time() - started))
    found = pd.DataFrame(rows, columns=["family", "draw", *Link._fields, "outcome", "seconds"])
    table = pd.crosstab(found["family"], found["outcome"]).reindex(columns=list(OUTCOMES), fill_value=0)
    seconds = found.groupby("family")["seconds"]
    table["median CPU seconds"], table["most"] = seconds.median().round(2), seconds.max().round(1)
    print(table.to_string())
    if len(missed := found[found["outcome"] != PROVEN]):
        print("", missed.to_string(index=False), sep="\n")
    return int(table[WRONG].any() or (table[PROVEN] < 0.99 * arguments.draws).any())


if __name__ == "__main__":
    sys.exit(main())
