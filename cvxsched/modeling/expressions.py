"""Convex expressions for rate and energy, in plain SI. Each works elementwise, on numbers too."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.modeling.evaluate import Defined


def rate(time: Any, energy: Any, gain: Any, bandwidth: Any, noise: Any) -> Any:
    """Bits sent in `time` seconds with `energy` joules; concave in both.

    `bandwidth * time * log2(1 + gain * energy / (noise * time))`, with the noise power in watts.
    """
    _constants("rate", gain=gain, bandwidth=bandwidth, noise=noise)
    time, signal = _broadcast(time, cp.multiply(gain / noise, energy))
    return cp.multiply(-bandwidth / np.log(2), cp.rel_entr(time, time + signal))


def transmit_energy(bits: Any, time: Any, gain: Any, bandwidth: Any, noise: Any) -> Any:
    """Joules to send `bits` in `time` seconds; convex in both. The inverse of `rate`."""
    _constants("transmit_energy", gain=gain, bandwidth=bandwidth, noise=noise)
    arguments = _broadcast(bits, time, gain, bandwidth, noise)
    if not any(argument.variables() or argument.parameters() for argument in arguments):
        return cp.Constant(_transmit_energy(*(argument.value for argument in arguments)))
    # CVXPY has no elementwise perspective of exp, so this is the least energy whose rate is enough.
    energy = Defined(arguments[0].shape, _transmit_energy, arguments)
    enough = [energy >= 0, arguments[0] <= rate(arguments[1], energy, gain, bandwidth, noise)]
    return energy + cp.transforms.indicator(enough)


def _transmit_energy(bits: Array, time: Array, gain: Array, bandwidth: Array, noise: Array) -> Array:
    with np.errstate(all="ignore"):
        energy = noise * time / gain * np.expm1(np.log(2) * bits / (bandwidth * time))
    return np.where(bits > 0, np.where(time > 0, energy, np.inf), 0.0)


def cpu_energy(bits: Any, time: Any, cycles_per_bit: Any, kappa: Any) -> Any:
    """Joules to compute `bits` in a fixed `time`, at a power of `kappa * frequency^3`; convex in the bits."""
    _constants("cpu_energy", time=time, cycles_per_bit=cycles_per_bit, kappa=kappa)
    return cp.power(cp.multiply(_root_joules_a_bit(time, cycles_per_bit, kappa), bits), 3)


def cpu_bits(energy: Any, time: Any, cycles_per_bit: Any, kappa: Any) -> Any:
    """Bits computed with `energy` joules in a fixed `time`; concave. The inverse of `cpu_energy`."""
    _constants("cpu_bits", time=time, cycles_per_bit=cycles_per_bit, kappa=kappa)
    return cp.multiply(1 / _root_joules_a_bit(time, cycles_per_bit, kappa), cp.power(energy, 1 / 3))


def _root_joules_a_bit(time: Any, cycles_per_bit: Any, kappa: Any) -> Any:
    return cp.multiply(cycles_per_bit, (kappa / time**2) ** (1 / 3))


def saturating_harvest(received: Any, limit: Any, efficiency: Any = 1.0) -> Any:
    """What a rectifier gives for `received`: `efficiency * received` at first, and never `limit`; concave.

    With x = efficiency * received it is `x * limit / (x + limit)`. Give both in watts, or both in joules.
    """
    _constants("saturating_harvest", limit=limit, efficiency=efficiency)
    return cp.multiply(limit, 1 - cp.inv_pos(1 + cp.multiply(efficiency / limit, received)))


def _broadcast(*values: Any) -> list[Any]:
    expressions = [value if isinstance(value, cp.Expression) else cp.Constant(value) for value in values]
    shape = np.broadcast_shapes(*(expression.shape for expression in expressions))
    return [e if e.shape == shape else cp.multiply(np.ones(shape), e) for e in expressions]


def _constants(function: str, **values: Any) -> None:
    for name, value in values.items():
        if isinstance(value, cp.Expression):
            if value.variables():
                raise InputError(f"In cs.{function}(), {name} cannot depend on a decision.")
        elif not np.all(
            np.isfinite(value) & (np.greater(value, 0) | ((name == "gain") & np.equal(value, 0)))
        ):
            raise InputError(f"In cs.{function}(), {name} is {value}; it must be positive, linear and SI.")
