"""The time allocation in closed form, up to one scalar equation.

Maximise sum(w t log(1 + s c / t)) over a charging share c and offloading shares t that sum to one. With
u = log(1 + SNR) and the price of time L, the optimum has

    w (u - 1 + exp(-u)) = L  for each device,      sum(w s exp(-u)) = L,

and its value is L nats. The first equation is the Lambert W form of the papers, solved here in a way that
keeps its digits at any SNR.
"""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.jit import jit


@jit(inline="always")
def _excess(u: float, rise: float) -> float:
    """u - 1 + exp(-u), given rise = 1 - exp(-u)."""
    if u > 0.05:
        return u - rise
    series = 1 - u / 7 * (1 - u / 8 * (1 - u / 9 * (1 - u / 10)))
    return u * u / 2 * (1 - u / 3 * (1 - u / 4 * (1 - u / 5 * (1 - u / 6 * series))))


@jit(error_model="numpy")
def log_snr_at_price(y: float) -> float:
    """The u >= 0 with u - 1 + exp(-u) = y."""
    if y > 36.0:
        return y + 1.0
    if y > 1.5:
        u = y + 1.0 - np.exp(-y - 1.0)
    else:
        q = np.sqrt(2.0 * y)
        u = q * (1 + q * (1 / 6 + q * (1 / 36 + q * (1 / 270 + q / 4320))))
        if q < 2e-3:
            return u
    for _ in range(4):
        rise = -np.expm1(-u)
        newton = (_excess(u, rise) - y) / rise
        u -= newton / (1 - newton * (1 - rise) / (2 * rise))  # Halley: the error is cubed
        if abs(newton) < 5e-6 * u:
            break
    return u


@jit(error_model="numpy")
def share_slot(weight: Array, snr: Array, offload_time: Array) -> tuple[float, float]:
    """Fill `offload_time` for one case; return the charging share and the value in bits."""
    top, price = 0.0, 0.0
    for i in range(len(weight)):
        if weight[i] > 0 and snr[i] > 0:
            top = max(top, weight[i])
            price = max(price, weight[i] * 0.5 * np.log1p(snr[i]))
    offload_time[:] = 0.0
    if price == 0.0:
        return 1.0, 0.0
    # Newton on log(demand / price), which is convex and falling. The start is the value of a feasible
    # allocation, so it lies left of the root and the steps rise to it.
    price /= top
    log_snr = offload_time
    for _ in range(100):
        demand, slope = 0.0, 0.0
        for i in range(len(weight)):
            if weight[i] > 0 and snr[i] > 0:
                share = weight[i] / top
                log_snr[i] = log_snr_at_price(price / share)
                decay = np.exp(-log_snr[i])
                demand += share * snr[i] * decay
                slope += snr[i] * decay / (1 - decay if log_snr[i] > 1e-4 else log_snr[i])
        step = np.log(demand / price) / (slope / demand + 1 / price)
        price += step
        if abs(step) <= 3e-8 * price:  # the next step would be below rounding, so follow this one linearly
            for i in range(len(weight)):
                if log_snr[i] > 0:
                    log_snr[i] -= step * top / weight[i] / np.expm1(-log_snr[i])
            break
    total = 1.0
    for i in range(len(weight)):
        if log_snr[i] > 0:
            offload_time[i] = snr[i] / np.expm1(log_snr[i]) if log_snr[i] < 700 else 0.0
            total += offload_time[i]
    offload_time /= total
    return 1 / total, top * price / np.log(2.0)


@jit()
def share_slots(weight: Array, snr: Array) -> tuple[Array, Array, Array]:
    """Charging shares, offloading shares and values, for arrays of shape (cases, devices)."""
    charge_time, value, offload_time = np.empty(len(weight)), np.empty(len(weight)), np.empty(weight.shape)
    for case in range(len(weight)):
        charge_time[case], value[case] = share_slot(weight[case], snr[case], offload_time[case])
    return charge_time, offload_time, value
