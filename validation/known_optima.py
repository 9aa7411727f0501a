"""Random conic problems whose optimum is known, because each is built from its optimality conditions.

Choose a point x, and for each constraint a slack s in a cone and a multiplier y in its dual with s.y = 0.
With b = s - A x and c = A'y, that point minimises c.x subject to A x + b in the cones. Then every variable,
every row and the objective get a unit between 1e-12 and 1e12.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array

Rng = np.random.Generator
LIMITS = ("near", "loose", "none")


@dataclass
class Block:
    """One constraint. `inward` points into its cone, and `outside` is how far a slack is from it."""

    slack: Array
    multiplier: Array
    inward: Array
    state: Callable[[Any], Any]
    outside: Callable[[Array], float]


def _unit(rng: Rng, size: int | None = None) -> Any:
    return 10 ** rng.uniform(-12, 12, size)


def _equality(rng: Rng) -> Block:
    unit = _unit(rng)
    return Block(np.zeros(1), rng.normal(size=1), np.zeros(1), lambda s: unit * s == 0, lambda s: abs(s[0]))


def _linear(rng: Rng) -> Block:
    size = rng.integers(2, 6)
    active, units = np.append(True, rng.random(size - 1) < 0.5), _unit(rng, int(size))
    slack, multiplier = rng.uniform(0.2, 2, (2, size)) * [~active, active]
    return Block(slack, multiplier, np.ones(size), lambda s: cp.multiply(units, s) >= 0, lambda s: -s.min())


def _second_order(rng: Rng) -> Block:
    rest, unit, as_atom = rng.normal(size=rng.integers(2, 5)), _unit(rng), rng.random() < 0.5
    length = np.linalg.norm(rest)
    return Block(
        np.append(length, rest),
        rng.uniform(0.2, 2) * np.append(1, -rest / length),
        np.append(1, 0 * rest),
        lambda s: cp.norm(unit * s[1:]) <= unit * s[0] if as_atom else cp.SOC(unit * s[0], unit * s[1:]),
        lambda s: float(np.linalg.norm(s[1:]) - s[0]),
    )


def _exponential(rng: Rng) -> Block:
    time, log, unit, as_atom = rng.uniform(0.2, 2), rng.uniform(-2, 2), _unit(rng), rng.random() < 0.5
    return Block(
        time * np.array([log, 1, np.exp(log)]),
        rng.uniform(0.2, 2) * np.array([-1, log - 1, np.exp(-log)]),
        np.array([-1.0, 1, 1]),
        lambda s: (
            unit * s[0] <= -cp.rel_entr(unit * s[1], unit * s[2])
            if as_atom
            else cp.ExpCone(unit * s[0], unit * s[1], unit * s[2])
        ),
        lambda s: s[0] - s[1] * np.log(s[2] / s[1]) if s[1:].min() > 0 else np.inf,
    )


def _power(rng: Rng) -> Block:
    share, (p, q), (first, second) = rng.uniform(0.1, 0.9), rng.uniform(0.2, 2, 2), _unit(rng, 2)
    mean, third = p**share * q ** (1 - share), first**share * second ** (1 - share)
    return Block(
        np.array([p, q, mean]),
        rng.uniform(0.2, 2) * np.array([share * mean / p, (1 - share) * mean / q, -1]),
        np.array([1.0, 1, 0]),
        lambda s: cp.PowCone3D(first * s[0], second * s[1], third * s[2], share),
        lambda s: abs(s[2]) - s[0] ** share * s[1] ** (1 - share) if s[:2].min() > 0 else np.inf,
    )


def _semidefinite(rng: Rng, imaginary: complex = 0) -> Block:
    """The rows are coordinates in an orthonormal basis of the symmetric, or Hermitian, matrices."""
    side = int(rng.integers(2, 4 if imaginary else 5))
    units, basis = np.sqrt(_unit(rng, side)), []
    for i, j in zip(*np.triu_indices(side), strict=True):
        for entry in (1, imaginary) if imaginary and i < j else (1,):
            matrix = np.zeros((side, side), type(imaginary + 0.0))
            matrix[i, j], matrix[j, i] = entry, np.conj(entry)
            basis.append(matrix.ravel() / np.linalg.norm(matrix))
    to_matrix = np.transpose(basis)
    vectors = np.linalg.qr(rng.normal(size=(side, side)) + imaginary * rng.normal(size=(side, side)))[0]
    values, in_slack = rng.uniform(0.2, 2, side), np.arange(side) < rng.integers(1, side)
    slack, multiplier, inward = (
        (to_matrix.conj().T @ ((vectors * part) @ vectors.conj().T).ravel()).real
        for part in (values * in_slack, values * ~in_slack, np.ones(side))
    )
    scaled = np.outer(units, units).reshape(-1, 1) * to_matrix
    return Block(
        slack,
        multiplier,
        inward,
        lambda s: cp.reshape(scaled @ s, (side, side), order="C") >> 0,
        lambda s: -np.linalg.eigvalsh((to_matrix @ s).reshape(side, side))[0],
    )


_CONES: dict[str, Callable[[Rng], Block]] = {
    "linear": _linear,
    "second-order": _second_order,
    "exponential": _exponential,
    "power": _power,
    "semidefinite": _semidefinite,
    "Hermitian": lambda rng: _semidefinite(rng, 1j),
}
FAMILIES = (*_CONES, "mixed")


@dataclass
class Known:
    """`outside` is the worst violation at a value of `variable`, before any rescaling."""

    family: str
    limits: str
    problem: cp.Problem
    variable: cp.Variable
    optimum: float
    terms: float  # the size of the objective's terms at the optimum
    outside: Callable[[Array], float]


def known_problem(seed: int, index: int) -> Known:
    rng = np.random.default_rng([seed, index])
    family, limits = FAMILIES[index % len(FAMILIES)], LIMITS[index // len(FAMILIES) % len(LIMITS)]
    width = int(rng.integers(3, 13))
    names = rng.choice(list(_CONES), 4) if family == "mixed" else [family] * int(rng.integers(1, 4))
    blocks = [_CONES[name](rng) for name in names] + [_equality(rng) for _ in range(rng.integers(0, 3))]
    best, toward, units = rng.normal(size=width), rng.normal(size=width), _unit(rng, width)
    variable = cp.Variable(width, name="x")
    x, cost, constraints, rows = cp.multiply(1 / units, variable), np.zeros(width), [], []
    for block in blocks:
        matrix = rng.normal(size=(len(block.slack), width))
        matrix += np.outer(block.inward - matrix @ toward, toward) / (toward @ toward)  # leaves an interior
        rows.append((matrix, block.slack - matrix @ best))
        constraints.append(block.state((matrix / units) @ variable + rows[-1][1]))
        cost += matrix.T @ block.multiplier
    if limits == "none":  # a slanted ellipsoid keeps the optimal set bounded, but limits no single variable
        matrix, unit = rng.normal(size=(width + 2, width)), _unit(rng)
        constraints.append(cp.norm(unit * (matrix @ x)) <= 3 * unit * np.linalg.norm(matrix @ best))
    else:
        room = rng.uniform(0.5, 3, (2, width))
        if limits == "loose":  # where the optimum is not unique, only a limit of the usual size keeps it so
            constraints.append(cp.norm(rng.normal(size=(width + 2, width)) @ (x - best)) <= 10)
            room *= 10 ** rng.uniform(3, 15, (2, width))
        constraints += [variable >= units * (best - room[0]), variable <= units * (best + room[1])]
    unit = _unit(rng)

    def outside(value: Array) -> float:
        return max(block.outside(a @ (value / units) + b) for block, (a, b) in zip(blocks, rows, strict=True))

    problem = cp.Problem(cp.Minimize(unit * cost @ x), constraints)
    return Known(
        family, limits, problem, variable, unit * cost @ best, unit * np.abs(cost) @ np.abs(best), outside
    )
