"""`allocate_time`: the public door to both solvers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxsched.arrays import Array
from cvxsched.errors import InputError, unknown_name
from cvxsched.timeshare.closed_form import share_slots


@dataclass(frozen=True)
class TimeAllocation:
    """Shares of one slot. For a batch, every field gains a leading axis of cases."""

    charge_time: Any
    offload_time: Array
    value: Any
    solver: Any


def allocate_time(weight: ArrayLike, snr: ArrayLike, method: str = "closed-form") -> TimeAllocation:
    """Split a slot between charging and each device's offloading.

    Maximises `sum(weight * offload_time * log2(1 + snr * charge_time / offload_time))` over shares that sum
    to at most 1. `snr` is linear, not in dB. Both arguments have shape (devices,), or (cases, devices) for a
    batch. A device with a zero gain or a weight that is not positive gets no time.

    `method` is "closed-form" or "cvxpy". The latter is proven within 1e-6 of the optimum, or raises.
    """
    if method not in ("closed-form", "cvxpy"):
        raise unknown_name("method", method, ("closed-form", "cvxpy"))
    weights, snrs = _checked("weight", weight), _checked("snr", snr)
    if (snrs < 0).any():
        raise InputError(f"snr must be linear and not negative, but holds {snrs.min():g}. Convert dB first.")
    if weights.shape[-1] != snrs.shape[-1] or (weights.ndim == snrs.ndim and weights.shape != snrs.shape):
        raise InputError(f"weight has shape {weights.shape} and snr {snrs.shape}; give one of each a device.")
    single = weights.ndim == snrs.ndim == 1
    weights, snrs = (np.array(np.atleast_2d(a), order="C") for a in np.broadcast_arrays(weights, snrs))
    if method == "closed-form":
        fields = [*share_slots(weights, snrs), np.broadcast_to("closed-form", len(weights))]
    else:
        from cvxsched.timeshare.model import solve_cases

        fields = [np.array(field) for field in zip(*solve_cases(weights, snrs), strict=True)]
    charge_time, offload_time, value, solver = fields
    if single:
        return TimeAllocation(float(charge_time[0]), offload_time[0], float(value[0]), str(solver[0]))
    return TimeAllocation(charge_time, offload_time, value, solver)


def _checked(name: str, values: ArrayLike) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None
    if array.ndim > 2 or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}; give (devices,) or (cases, devices), not empty.")
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{name} holds {array[where]} at index {where}; every value must be finite.")
    return array
