"""Time allocation when the value of a device's data is concave with one kink, and then capped.

Device i carries r = t log(1 + snr c / t) nats for an offloading share t and the charging share c. They are
worth slopes[0] each up to ends[0], slopes[1] each up to ends[1], and nothing beyond. Write u = log(1 + SNR).
At a given c and price of time, a device takes the u that the price sets for one of its slopes, or the u that
lands it on an end. An inner search finds the price at which the shares fill the slot. More charging pays
exactly when sum(snr / (u exp(u) - exp(u) + 1)) > 1, which an outer search brings to equality.
"""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.jit import jit
from cvxsched.timeshare.closed_form import log_snr_at_price, share_slot
from cvxsched.timeshare.stored import _log_snr_for_both

_LOW, _HIGH = 0, 1
_TOLERANCE = 1e-12


@jit(error_model="numpy")
def _narrow(bracket: Array, point: float, value: float, step: int) -> float:
    """The next trial for the root of a falling function: the Illinois rule, with every fourth a bisection.

    `bracket` has a row of point, value and whether it moved last, for each end.
    """
    moved = _LOW if value > 0 else _HIGH
    if bracket[moved, 2]:
        bracket[1 - moved, 1] /= 2
    bracket[moved, 0], bracket[moved, 1], bracket[moved, 2], bracket[1 - moved, 2] = point, value, 1.0, 0.0
    low, high = bracket[_LOW, 0], bracket[_HIGH, 0]
    trial = low + (high - low) * bracket[_LOW, 1] / (bracket[_LOW, 1] - bracket[_HIGH, 1])
    return trial if low < trial < high and step % 4 != 3 else (low + high) / 2


@jit(error_model="numpy")
def _demand(slopes: Array, at_ends: Array, snr: Array, price: float, log_snr: Array) -> float:
    """Fill `log_snr`, and return the offloading time wanted for each unit of charging time."""
    total = 0.0
    for i in range(len(snr)):
        if snr[i] > 0:
            u = log_snr_at_price(price / slopes[0, i]) if price > 0 else 0.0
            if u < at_ends[0, i]:
                u = log_snr_at_price(price / slopes[1, i]) if price > 0 else 0.0
                u = max(min(u, at_ends[0, i]), at_ends[1, i])
            log_snr[i] = u
            total += snr[i] / np.expm1(u)
    return total


@jit(error_model="numpy")
def _fill(slopes: Array, at_ends: Array, snr: Array, room: float, log_snr: Array) -> None:
    """Set `log_snr` at the price whose demand is `room`. Demand at no price must be above that."""
    ceiling = 0.0  # at this price nobody wants more than an equal part
    for i in range(len(snr)):
        if snr[i] > 0:
            ceiling = max(ceiling, slopes[0, i] * np.log1p(len(snr) * snr[i] / room))
    point, stride = np.log(ceiling), 1.0
    bracket = np.array([[-np.inf, np.inf, 0.0], [point, -np.inf, 0.0]])
    for step in range(300):
        excess = np.log(_demand(slopes, at_ends, snr, np.exp(point), log_snr) / room)
        if abs(excess) <= _TOLERANCE or bracket[_HIGH, 0] - bracket[_LOW, 0] <= _TOLERANCE:
            return
        point = _narrow(bracket, point, excess, step)
        if bracket[_LOW, 0] == -np.inf:
            point, stride = bracket[_HIGH, 0] - stride, 2 * stride


@jit(error_model="numpy")
def _charging_pays(snr: Array, log_snr: Array) -> float:
    """Positive where more charging is worth its time."""
    total = 0.0
    for i in range(len(snr)):
        u = log_snr[i]
        if snr[i] > 0 and u < 700:
            total += snr[i] / (u * np.exp(u) - np.expm1(u) if u > 1e-4 else u * u / 2 * (1 + 2 * u / 3))
    return np.log(total)


@jit(error_model="numpy")
def share_kinked(slopes: Array, ends: Array, snr: Array, offload_time: Array) -> float:
    """Fill `offload_time` and return the charging share. Where `snr` is positive, so are slopes and ends."""
    count = len(snr)
    charge, within = share_slot(slopes[0], snr, offload_time)[0], True
    for i in range(count):
        if offload_time[i] > 1e-200:
            within &= offload_time[i] * np.log1p(snr[i] * charge / offload_time[i]) <= ends[0, i]
    if within:
        return charge
    # The search runs on the logarithm of charging over offloading time, which resolves both extremes.
    point = np.log(charge / offload_time.sum())
    bracket = np.array([[-60.0, np.inf, 0.0], [60.0, -np.inf, 0.0]])
    at_ends, log_snr, stride = np.zeros((2, count)), np.zeros(count), 0.25
    for step in range(300):
        charge, room = 1 / (1 + np.exp(-point)), np.exp(-point)
        for i in range(count):
            for end in range(2):
                reached = snr[i] > 0 and snr[i] * charge > ends[end, i]
                at_ends[end, i] = _log_snr_for_both(snr[i] * charge / ends[end, i]) if reached else 0.0
        if _demand(slopes, at_ends, snr, 0.0, log_snr) <= room:  # everyone reaches the cap
            break
        _fill(slopes, at_ends, snr, room, log_snr)
        pays = _charging_pays(snr, log_snr)
        if abs(pays) <= 1e-9 or bracket[_HIGH, 0] - bracket[_LOW, 0] <= _TOLERANCE:
            break
        trial = _narrow(bracket, point, pays, step)
        if np.isinf(bracket[_LOW, 1] - bracket[_HIGH, 1]) and stride < abs(trial - point):
            trial, stride = point + np.sign(pays) * stride, 2 * stride  # the root is usually near the start
        point = trial
    for i in range(count):
        offload_time[i] = charge * snr[i] / np.expm1(log_snr[i]) if snr[i] > 0 else 0.0
    offload_time /= max(offload_time.sum() / (charge * room), 1.0)
    return charge
