"""Convex expressions for rate and energy, in plain SI. Each works elementwise, on numbers and lists too."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.evaluate import Defined


def rate(time: Any, energy: Any, gain: Any, bandwidth: Any, noise: Any) -> Any:
    """Bits sent in `time` seconds with `energy` joules; concave in both.

    `bandwidth * time * log2(1 + gain * energy / (noise * time))`, with the noise power in watts.
    """
    given = _Arguments("rate", {"time": time, "energy": energy}, gain=gain, bandwidth=bandwidth, noise=noise)
    return given.marked(_shannon(*given.values))


def fdma_rate(bandwidth: Any, power: Any, gain: Any, noise_density: Any) -> Any:
    """Bits a second over `bandwidth` hertz at `power` watts; concave in both.

    `bandwidth * log2(1 + gain * power / (noise_density * bandwidth))`, with the noise in watts a hertz.
    """
    given = _Arguments(
        "fdma_rate", {"bandwidth": bandwidth, "power": power}, gain=gain, noise_density=noise_density
    )
    bandwidth, power, gain, noise_density = given.values
    return given.marked(_shannon(bandwidth, power, gain, 1.0, noise_density))


def _shannon(time: Any, energy: Any, gain: Any, bandwidth: Any, noise: Any) -> Any:
    time, signal = _broadcast(time, cp.multiply(gain / noise, energy))
    if _are_numbers(time, signal):  # the sum below would lose a faint signal
        with np.errstate(all="ignore"):
            nats = np.where(time.value == 0, 0.0, time.value * np.log1p(signal.value / time.value))
        return cp.multiply(bandwidth / np.log(2), nats)
    return cp.multiply(-bandwidth / np.log(2), cp.rel_entr(time, time + signal))


def transmit_energy(bits: Any, time: Any, gain: Any, bandwidth: Any, noise: Any) -> Any:
    """Joules to send `bits` in `time` seconds; convex in both. The inverse of `rate`.

    `noise * time / gain * (2^(bits / (bandwidth * time)) - 1)`.
    """
    given = _Arguments(
        "transmit_energy", {"bits": bits, "time": time}, gain=gain, bandwidth=bandwidth, noise=noise
    )
    bits, time, *link = given.values
    return given.defined(
        _transmit_energy, lambda energy: [energy >= 0, bits <= _shannon(time, energy, *link)]
    )


def _transmit_energy(bits: Array, time: Array, gain: Array, bandwidth: Array, noise: Array) -> Array:
    with np.errstate(all="ignore"):
        energy = noise * time / gain * np.expm1(np.log(2) * bits / (bandwidth * time))
    return np.where(bits > 0, np.where(time > 0, energy, np.inf), 0.0)


def cpu_energy(bits: Any, time: Any, cycles_per_bit: Any, kappa: Any) -> Any:
    """Joules to compute `bits` in `time` seconds, at a power of `kappa * frequency^3`; convex in both.

    `kappa * (cycles_per_bit * bits)^3 / time^2`.
    """
    given = _Arguments("cpu_energy", {"bits": bits, "time": time}, cycles_per_bit=cycles_per_bit, kappa=kappa)
    bits, time, cycles_per_bit, kappa = given.values
    if not _varies(time):
        given.positive("time", time)
        return given.marked(cp.power(cp.multiply(_root_joules_a_bit(time, cycles_per_bit, kappa), bits), 3))
    root = _root_joules_a_bit(1.0, cycles_per_bit, kappa)
    return given.defined(_cpu_energy, lambda energy: [cp.multiply(root, bits) <= _mean(energy, time, [1, 2])])


def _cpu_energy(bits: Array, time: Array, cycles_per_bit: Array, kappa: Array) -> Array:
    with np.errstate(all="ignore"):
        energy = kappa * (cycles_per_bit * bits) ** 3 / time**2
    return np.where(bits > 0, np.where(time > 0, energy, np.inf), np.where(time < 0, np.inf, 0.0))


def cpu_bits(energy: Any, time: Any, cycles_per_bit: Any, kappa: Any) -> Any:
    """Bits computed with `energy` joules in `time` seconds; concave in both. The inverse of `cpu_energy`."""
    given = _Arguments(
        "cpu_bits", {"energy": energy, "time": time}, cycles_per_bit=cycles_per_bit, kappa=kappa
    )
    energy, time, cycles_per_bit, kappa = given.values
    if not _varies(time):
        given.positive("time", time)
        root = _root_joules_a_bit(time, cycles_per_bit, kappa)
        return given.marked(cp.multiply(1 / root, cp.power(energy, 1 / 3)))
    root = _root_joules_a_bit(1.0, cycles_per_bit, kappa)
    return given.defined(
        _cpu_bits,
        lambda bits: [bits >= 0, cp.multiply(root, bits) <= _mean(energy, time, [1, 2])],
        concave=True,
    )


def _cpu_bits(energy: Array, time: Array, cycles_per_bit: Array, kappa: Array) -> Array:
    return np.where((energy < 0) | (time < 0), -np.inf, np.cbrt(energy * time**2 / kappa) / cycles_per_bit)


def _root_joules_a_bit(time: Any, cycles_per_bit: Any, kappa: Any) -> Any:
    return cp.multiply(cycles_per_bit, (kappa / time**2) ** (1 / 3))


def saturating_harvest(received: Any, limit: Any, efficiency: Any = 1.0) -> Any:
    """What a rectifier gives for `received`: `efficiency * received` at first, and never `limit`; concave.

    With x = efficiency * received it is `x * limit / (x + limit)`. Give both in watts, or both in joules.
    """
    given = _Arguments("saturating_harvest", {"received": received}, limit=limit, efficiency=efficiency)
    received, limit, efficiency = given.values
    x = cp.multiply(efficiency, received)
    if not _varies(x):
        return given.marked(cp.multiply(x, limit) / (x + limit))
    # h (x + limit) <= x limit, as a cone in which nothing cancels, far below saturation or far above.
    return given.defined(_saturated, lambda h: [cp.abs(h) <= _mean(x - h, limit - h, [1, 1])], concave=True)


def _saturated(received: Array, limit: Array, efficiency: Array) -> Array:
    x = efficiency * received
    with np.errstate(all="ignore"):
        return np.where(x > -limit, x * limit / (x + limit), -np.inf)


class _Implicit(Defined):
    """Its value follows from its arguments, also where a solver had no reason to make it tight."""

    @property
    def value(self) -> Any:
        values = [argument.value for argument in self.arguments]
        return None if any(value is None for value in values) else self.formula(*values)

    @value.setter
    def value(self, value: Any) -> None:
        pass


class _Arguments:
    """The checked arguments of one call: first those that may be decisions, then the positive constants."""

    def __init__(self, function: str, free: dict[str, Any], **constants: Any) -> None:
        self._function = function
        named = {name: self._array(name, value) for name, value in (free | constants).items()}
        for name in constants:
            self.positive(name, named[name])
        self.values, self._outer_product = list(named.values()), ""
        shapes = ", ".join(f"{name} {value.shape}" for name, value in named.items() if value.shape)
        try:
            shape = np.broadcast_shapes(*(value.shape for value in self.values))
        except ValueError:
            raise InputError(f"In cs.{function}(), the shapes do not fit: {shapes}.") from None
        shorter = [value for value in self.values if value.ndim < len(shape) and value.size > 1]
        if shorter and all(value.shape != shape for value in self.values):
            self._outer_product = (
                f"In cs.{function}(), the shapes {shapes} would pair every entry with every other. Flatten "
                "the column with .ravel(). For all pairs, give both two axes: a[:, None], b[None, :]."
            )
            # In a System, a column of slots rightly meets numbers for each device. `marked` keeps the doubt.
            columns = [value for value in self.values if value.ndim == len(shape)]
            if any(map(_varies, shorter)) or not any(isinstance(c, cp.Expression) for c in columns):
                raise InputError(self._outer_product)

    def _array(self, name: str, value: Any) -> Any:
        if isinstance(value, list | tuple) and any(isinstance(item, cp.Expression) for item in value):
            value = cp.hstack(value)
        try:
            if value.is_complex() if isinstance(value, cp.Expression) else np.iscomplexobj(value):
                raise InputError(f"In cs.{self._function}(), {name} is complex. A power gain is abs(h)**2.")
            return value if isinstance(value, cp.Expression) else np.asarray(value, dtype=float)[()]
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"In cs.{self._function}(), {name} must be numbers; got {value!r}.") from None

    def positive(self, name: str, value: Any) -> None:
        if _varies(value):
            hint = " Use cs.fdma_rate." if name == "bandwidth" else ""
            raise InputError(f"In cs.{self._function}(), {name} cannot depend on a decision.{hint}")
        if not isinstance(value, cp.Expression) and not np.all(
            np.isfinite(value) & ((value > 0) | ((name == "gain") & (value == 0)))
        ):
            raise InputError(
                f"In cs.{self._function}(), {name} is {value}; it must be positive, linear and SI."
            )

    def marked(self, expression: Any) -> Any:
        if self._outer_product:
            expression.outer_product = self._outer_product
        return expression

    def defined(
        self, formula: Callable[..., Array], limits: Callable[[Any], list[Any]], concave: bool = False
    ) -> Any:
        """The least value within `limits`, or if `concave` the largest, for what CVXPY has no atom."""
        arguments = _broadcast(*self.values)
        if _are_numbers(*arguments):
            return cp.Constant(formula(*(argument.value for argument in arguments)))
        value = _Implicit(arguments[0].shape, formula, arguments)
        value.never_negative = formula is not _saturated
        stated = limits(value)
        if not all(limit.is_dcp() for limit in stated):
            raise InputError(
                f"In cs.{self._function}(), an argument has the wrong curvature: bits may be convex, "
                "and time, energy and what is received may be concave."
            )
        within = atoms.definition(stated)
        return self.marked(value - within if concave else value + within)


def refuse_outer_product(node: Any) -> None:
    """Outside a System, a column against a flat array is an accident."""
    if message := getattr(node, "outer_product", ""):
        raise InputError(message)


def _varies(value: Any) -> bool:
    return isinstance(value, cp.Expression) and bool(value.variables())


def _are_numbers(*expressions: Any) -> bool:
    return not any(expression.variables() or expression.parameters() for expression in expressions)


def _mean(first: Any, second: Any, weights: list[int]) -> Any:
    first, second = _broadcast(first, second)
    return atoms.entrywise_mean(first, second, weights)


def _broadcast(*values: Any) -> list[Any]:
    expressions = [value if isinstance(value, cp.Expression) else cp.Constant(value) for value in values]
    shape = np.broadcast_shapes(*(expression.shape for expression in expressions))
    return [e if e.shape == shape else cp.multiply(np.ones(shape), e) for e in expressions]
