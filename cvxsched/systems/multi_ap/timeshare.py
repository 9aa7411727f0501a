"""The slot problem for a fixed charging AP and association, with every limit, by prices on time and energy.

At a price of time and a price of energy, a device has one cheapest transmit power, and so a fixed cost for
each offloaded bit; it computes locally while that is cheaper. Bisection finds each device's energy price and
each AP's time price. Demand jumps where offloading just breaks even, so each search ends by blending the
plans at the two ends of its bracket, which by convexity is feasible.
"""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.jit import jit

# A row of `devices`: the prices of backlog and battery, the AP's joules a bit, the two levels, joules a cubed
# local bit, the most local bits, the peak power, and bits a second and nat.
REWARD, PRICE, EDGE, BACKLOG, BATTERY, CUBIC, MOST_LOCAL, PEAK, WIDTH = range(9)
LOCAL, BITS, TIME, ENERGY = range(4)  # a row of a plan
Plan = tuple[float, float, float, float]

_STEPS = 44
_DEPTH = 1e-24  # a price below this share of the one that stops all demand counts as zero


@jit(error_model="numpy")
def _cheapest_nats(ratio: float, most: float) -> float:
    """The u = log(1 + SNR) <= `most` with e^u (u - 1) + 1 = `ratio`: least time and energy cost a bit."""
    u = min(np.sqrt(2 * ratio), 1 + np.log1p(ratio), most)  # above the root, from where Newton is monotone
    for _ in range(60):
        growth = np.exp(u)
        series = u * u * (1 / 2 + u * (1 / 3 + u * (1 / 8 + u * (1 / 30 + u / 144))))
        step = ((series if u < 1e-2 else growth * (u - 1) + 1) - ratio) / (u * growth)
        if not step > 0:
            break
        u -= step
        if step < 1e-7 * u:
            break
    return u


@jit(error_model="numpy")
def _at_prices(d: Array, snr_a_watt: float, time_price: float, energy_price: float) -> Plan:
    margin, offloads, seconds, joules = d[REWARD], False, 0.0, 0.0
    if (d[REWARD] - d[EDGE]) * snr_a_watt * d[WIDTH] > energy_price:
        top = np.log1p(snr_a_watt * d[PEAK])
        nats = _cheapest_nats(time_price * snr_a_watt / energy_price, top) if energy_price > 0 else top
        seconds = 1 / (d[WIDTH] * nats)
        joules = seconds * np.expm1(nats) / snr_a_watt
        cost = d[EDGE] + time_price * seconds + energy_price * joules
        if cost < margin:
            margin, offloads = cost, True
    backlog = min(d[BACKLOG], 1e30)  # finite, so that plans can be blended
    local = (
        min(np.sqrt(margin / (3 * d[CUBIC] * energy_price)), d[MOST_LOCAL], backlog) if margin > 0 else 0.0
    )
    if not offloads:
        return local, 0.0, 0.0, 0.0
    bits = backlog - local
    return local, bits, bits * seconds, bits * joules


@jit()
def _spent(d: Array, plan: Plan) -> float:
    return d[CUBIC] * plan[0] ** 3 + plan[3]


@jit(error_model="numpy")
def _at_time_price(d: Array, snr_a_watt: float, time_price: float) -> Plan:
    if d[BATTERY] <= 0 or d[REWARD] <= 0:
        return 0.0, 0.0, 0.0, 0.0
    over = _at_prices(d, snr_a_watt, time_price, d[PRICE])
    if _spent(d, over) <= d[BATTERY]:
        return over
    affordable = (d[BATTERY] / d[CUBIC]) ** (1 / 3)
    high = 2 * d[REWARD] * max(snr_a_watt * d[WIDTH], 1 / (3 * d[CUBIC] * affordable**2))
    low, under = max(d[PRICE], _DEPTH * high), _at_prices(d, snr_a_watt, time_price, high)
    for _ in range(_STEPS):
        middle = np.sqrt(low) * np.sqrt(high)
        plan = _at_prices(d, snr_a_watt, time_price, middle)
        if _spent(d, plan) > d[BATTERY]:
            low, over = middle, plan
        else:
            high, under = middle, plan
    share = (d[BATTERY] - _spent(d, under)) / (_spent(d, over) - _spent(d, under))
    return (
        under[0] + share * (over[0] - under[0]),
        under[1] + share * (over[1] - under[1]),
        under[2] + share * (over[2] - under[2]),
        under[3] + share * (over[3] - under[3]),
    )


@jit()
def _demand(devices: Array, snr: Array, members: Array, time_price: float, plan: Array) -> float:
    total = 0.0
    for k, i in enumerate(members):
        plan[k, LOCAL], plan[k, BITS], plan[k, TIME], plan[k, ENERGY] = _at_time_price(
            devices[i], snr[i], time_price
        )
        total += plan[k, TIME]
    return total


@jit(error_model="numpy")
def _share_ap(devices: Array, snr: Array, members: Array, budget: float, floor: float, plan: Array) -> float:
    """Share `budget` seconds, which are worth `floor` each if left over. Returns the price of time."""
    high = floor
    for i in members:
        d = devices[i]
        high = max(high, 2 * (d[REWARD] - d[EDGE]) * d[WIDTH] * np.log1p(snr[i] * d[PEAK]))
    low = max(floor, _DEPTH * high)
    over = np.empty((len(members), 4))
    under, trial = over.copy(), over.copy()
    too_long = _demand(devices, snr, members, low, over)
    if too_long <= budget:
        plan[members] = over
        return floor
    short = _demand(devices, snr, members, high, under)
    for _ in range(_STEPS):
        middle = np.sqrt(low) * np.sqrt(high)
        time = _demand(devices, snr, members, middle, trial)
        if time > budget:
            low, too_long, over, trial = middle, time, trial, over
        else:
            high, short, under, trial = middle, time, trial, under
    plan[members] = under + (budget - short) / (too_long - short) * (over - under)
    return high


@jit()
def worth(devices: Array, plan: Array) -> float:
    total = 0.0
    for i in range(len(devices)):
        d, row = devices[i], plan[i]
        total += d[REWARD] * (row[LOCAL] + row[BITS]) - d[EDGE] * row[BITS]
        total -= d[PRICE] * (d[CUBIC] * row[LOCAL] ** 3 + row[ENERGY])
    return total


@jit()
def _share_all(
    devices: Array, snr: Array, choice: Array, budget: float, charger: int, income: float, plan: Array
) -> float:
    """Every AP shares `budget`. Returns the sum of their prices of time."""
    prices = 0.0
    for ap in range(snr.shape[1]):
        members = np.flatnonzero(choice == ap)
        if len(members):
            prices += _share_ap(devices, snr[:, ap], members, budget, income if ap == charger else 0.0, plan)
    return prices


@jit()
def solve_fixed(
    devices: Array,
    snr: Array,
    choice: Array,
    charger: int,
    income: float,
    slot: float,
    simultaneous: bool,
    to_beat: float,
) -> tuple[float, float, Array]:
    """The best value, charging time and plan. `choice` is each device's AP, or -1; `snr` is a watt's.

    A second of charging by `charger` earns `income` >= 0. The search may stop short once it is sure to stay
    below `to_beat`.
    """
    plan = np.zeros((len(devices), 4))
    for i in np.flatnonzero(choice < 0):
        plan[i, LOCAL] = _at_time_price(devices[i], 0.0, 0.0)[0]
    if simultaneous or income <= 0:
        _share_all(devices, snr, choice, slot, charger, income, plan)
        charging = max(slot - plan[:, TIME][choice == charger].sum(), 0.0) if income > 0 else 0.0
        return worth(devices, plan) + income * charging, charging, plan
    # Charging silences every AP, so it stops where their prices of time add up to its income.
    low, high, budget = 0.0, slot, slot
    best, best_charging, best_plan = -np.inf, 0.0, plan.copy()
    for step in range(_STEPS):
        slope = _share_all(devices, snr, choice, budget, -1, 0.0, plan) - income
        value = worth(devices, plan) + income * (slot - budget)
        if value > best:
            best, best_charging, best_plan = value, slot - budget, plan.copy()
        if slope > 0:
            low = budget
        else:
            high = budget
        if low == high or value + abs(slope) * (high - low) <= max(to_beat, best + 1e-11 * abs(best)):
            break
        budget = (low + high) / 2 if step else 0.0
    return best, best_charging, best_plan
