"""Time and energy allocation for devices with batteries, caps and floors: a search on the price of time.

With a charging share c, and for each device a share t and a signal energy x (SNR times share), maximise

    reward c + sum(weight * min(t log(1 + x / t), cap) - price x)
    over  c + sum(t) <= budget,  floor <= t <= top,  x <= peak t,  x <= min(stored + slope c, full).

At a given price of time the devices separate. Each has a best SNR: the water-filling one decides whether it
sends at all, and it then takes time until its energy or its cap runs out (`_respond`). The charging share
follows from a concave search of its own (`_best_charge`). Demand for time jumps where a device is linear in
time, so the outer search keeps one schedule below the budget and one above, prices time at the slope between
them, and ends on their blend. The gap between that blend and the priced optimum is its proven error.
"""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.jit import jit, kernel
from cvxsched.timeshare.closed_form import log_snr_at_price

WEIGHT, PRICE, CAP, FLOOR, TOP, PEAK, STORED, SLOPE, FULL = range(9)  # the columns of `devices`
# Log-SNRs and SNRs: by water-filling, at peak power, when energy runs out, and when the cap is reached.
_FILL, _FILL_SNR, _MOST, _SPEND, _SPEND_SNR, _SAVE, _SAVE_SNR = range(7)
_TOLERANCE = 1e-11


@jit(error_model="numpy")
def _log_snr_for_cap(y: float) -> float:
    """The u with u exp(u) - exp(u) + 1 = y: the cheapest way to send a fixed amount."""
    if y > 1e300:
        return 690.0
    u = np.sqrt(2 * y) if y < 1.5 else 1 + np.log(y / max(np.log(y) - 1, 1.0))
    if u < 1e-4:
        return u * (1 - u / 3)
    for _ in range(50):
        step = (
            (u - 1 + (1 - y) * np.exp(-u)) / u
            if u > 0.1
            else (u * np.exp(u) - np.expm1(u) - y) / (u * np.exp(u))
        )
        u -= step
        if abs(step) < 1e-8 * u:
            break
    return u


@jit(error_model="numpy")
def _log_snr_for_both(ratio: float) -> float:
    """The u with (exp(u) - 1) / u = ratio: the cap reached with all the energy."""
    target = np.log(ratio)
    u = 2 * target if target < 1 else target + np.log(2 * target + 1)
    for _ in range(50 if u > 1e-7 else 0):
        rise = -np.expm1(-u)
        step = (u + np.log(rise / u) - target) / (1 / rise - 1 / u)
        u -= step
        if abs(step) < 1e-8 * u:
            break
    return u


@kernel(error_model="numpy", inline="always")
def _respond(
    d: Array, u: Array, i: int, time_price: float, energy: float
) -> tuple[float, float, float, float]:
    """A device's best share, energy and nats, and what more energy would be worth to it."""
    weight, price, cap = d[i, WEIGHT], d[i, PRICE], d[i, CAP]
    if u[i, _FILL] == 0.0:
        return d[i, FLOOR], 0.0, 0.0, 0.0
    time = 0.0
    if u[i, _SPEND] >= 0.0:  # time pays
        level, time, spent = u[i, _SPEND], energy / u[i, _SPEND_SNR] if energy > 0 else 0.0, energy
        nats = time * level if level > 0 else energy
        worth = (weight * level - time_price) / u[i, _SPEND_SNR] - price if level > 0 else weight - price
        if nats >= cap:
            if u[i, _SAVE] < 0.0:
                u[i, _SAVE] = min(_log_snr_for_cap(time_price / price if price > 0 else np.inf), u[i, _MOST])
                u[i, _SAVE_SNR] = np.expm1(u[i, _SAVE])
            level, nats, worth = u[i, _SAVE], cap, 0.0
            spent = cap * u[i, _SAVE_SNR] / level if level > 0 else cap
            if spent > energy:
                level, spent = _log_snr_for_both(max(energy / cap, 1.0)), energy
                worth = time_price / (level * np.exp(level) - np.expm1(level)) - price
            time = cap / level
        if d[i, FLOOR] <= time <= d[i, TOP]:
            return time, spent, nats, worth
    time = min(max(time, d[i, FLOOR]), d[i, TOP])
    if time == 0.0:
        return 0.0, 0.0, 0.0, 0.0
    level = min(u[i, _FILL], cap / time)
    spent = time * (u[i, _FILL_SNR] if level == u[i, _FILL] else np.expm1(level))
    if spent <= energy:
        return time, spent, time * level, 0.0
    return time, energy, time * np.log1p(energy / time), weight / (1 + energy / time) - price


@kernel(error_model="numpy")
def _at_charge(
    d: Array, u: Array, reward: float, time_price: float, charge: float, plan: Array
) -> tuple[float, float]:
    """Fill `plan` with shares, energies, charge, total time and value. Return priced value and slope."""
    count = len(d)
    total, value, slope = charge, reward * charge, reward - time_price
    for i in range(count):
        energy = d[i, STORED] + d[i, SLOPE] * charge
        time, spent, nats, worth = _respond(d, u, i, time_price, min(energy, d[i, FULL]))
        plan[i], plan[count + i] = time, spent
        total += time
        value += d[i, WEIGHT] * nats - d[i, PRICE] * spent
        if energy < d[i, FULL] and worth > 0:
            slope += worth * d[i, SLOPE]
    plan[-3], plan[-2], plan[-1] = charge, total, value
    return value - time_price * total, slope


@kernel()
def _copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@kernel(error_model="numpy")
def _best_charge(
    d: Array, u: Array, reward: float, time_price: float, most: float, slack: float, plans: Array
) -> float:
    """Fill `plans[2]` with a schedule within `slack` of the best at this price. Return a bound on that best.

    The search starts between the charging shares of `plans[0]` and `plans[1]`, and widens if it must.
    """
    plan, trial = plans[2], plans[3]
    charge, stride = min(plans[0, -3], plans[1, -3]), max(abs(plans[0, -3] - plans[1, -3]), 1e-7 * most)
    low, low_value, low_slope, high, high_value, high_slope = -1.0, 0.0, 0.0, -1.0, 0.0, 0.0
    best, bound = -np.inf, np.inf
    for _ in range(200):
        value, slope = _at_charge(d, u, reward, time_price, charge, trial)
        if value >= best:
            best = value
            _copy(trial, plan)
        if (slope <= 0 and charge == 0) or (slope >= 0 and charge == most):
            return best
        if slope > 0:
            low, low_value, low_slope = charge, value, slope
        else:
            high, high_value, high_slope = charge, value, slope
        if low < 0 or high < 0:
            charge = min(charge + stride, most) if slope > 0 else max(charge - stride, 0.0)
            stride *= 4
            continue
        # The two tangents meet above the maximum.
        charge = low + (high_value - low_value - high_slope * (high - low)) / (low_slope - high_slope)
        bound = high_value + high_slope * (charge - high)
        if bound - best <= slack:
            break
        if not low < charge < high:
            charge = 0.5 * (low + high)
    return max(bound, best)


@kernel(error_model="numpy")
def _prepare(d: Array, u: Array) -> None:
    for i in range(len(d)):
        u[i, _MOST] = min(np.log1p(d[i, PEAK]), 690.0)
        useful = d[i, WEIGHT] > d[i, PRICE] and d[i, CAP] > 0 and d[i, TOP] > 0
        u[i, _FILL] = min(np.log(d[i, WEIGHT] / abs(d[i, PRICE])), u[i, _MOST]) if useful else 0.0
        u[i, _FILL_SNR] = np.expm1(u[i, _FILL])


@jit(error_model="numpy")
def allocate_stored(d: Array, reward: float, budget: float) -> Array:
    """The shares, then the signal energies, then the charging share. Prices and weights are not negative."""
    count = len(d)
    u, plans = np.empty((count, 7)), np.zeros((4, 2 * count + 3))
    _prepare(d, u)
    under, over, plan = plans[0], plans[1], plans[2]
    under[:count] = d[:, FLOOR]
    under[-2] = under[:count].sum()
    free = max(budget - under[-2], 0.0)
    idle_profit = np.empty(count)  # of a unit of free time, at the water-filling SNR
    for i in range(count):
        idle_profit[i] = d[i, WEIGHT] * u[i, _FILL] - d[i, PRICE] * u[i, _FILL_SNR]
    time_price, gap, share, least_bound = 0.0, 0.0, 1.0, np.inf
    for step in range(300):
        for i in range(count):
            u[i, _SPEND], u[i, _SAVE] = -1.0, -1.0
            if idle_profit[i] > time_price:
                u[i, _SPEND] = min(log_snr_at_price(time_price / d[i, WEIGHT]), u[i, _MOST])
                u[i, _SPEND_SNR] = np.expm1(u[i, _SPEND])
        if step == 0:
            _at_charge(d, u, reward, 0.0, free, over)
            if over[-2] <= budget:
                return over[:-2]
            least_bound = over[-1]
        else:
            bound = _best_charge(d, u, reward, time_price, free, 0.02 * gap, plans)
            least_bound = min(least_bound, bound + time_price * budget)
            if plan[-1] - time_price * plan[-2] > under[-1] - time_price * under[-2]:
                _copy(plan, over if plan[-2] > budget else under)
            elif step > 100:
                break
        share = max(budget - under[-2], 0.0) / (over[-2] - under[-2])
        value = under[-1] + share * (over[-1] - under[-1])
        gap = min(least_bound - value, gap if step else np.inf)
        time_price = max(over[-1] - under[-1], 0.0) / (over[-2] - under[-2])
        if gap <= _TOLERANCE * value:
            break
    return (under + share * (over - under))[:-2]


@jit(error_model="numpy")
def allocate_equal(d: Array, reward: float, budget: float) -> Array:
    """The same with one share for all devices, no less than any floor: a search on the charging share."""
    count = len(d)
    u, fixed, plan = np.full((count, 7), -1.0), d.copy(), np.zeros(2 * count + 3)
    _prepare(d, u)
    most = max(budget - count * d[:, FLOOR].max(), 0.0)
    golden = (np.sqrt(5.0) - 1) / 2
    low, high = 0.0, most
    points, values = np.array([high - golden * high, golden * high]), np.zeros(2)
    for step in range(72):
        if step < 2:
            side = step
        elif values[0] > values[1]:
            high, points[1], values[1], side = points[1], points[0], values[0], 0
            points[0] = high - golden * (high - low)
        else:
            low, points[0], values[0], side = points[0], points[1], values[1], 1
            points[1] = low + golden * (high - low)
        fixed[:, FLOOR] = fixed[:, TOP] = (budget - points[side]) / count
        values[side] = _at_charge(fixed, u, reward, 0.0, points[side], plan)[0]
    return plan[:-2]
