"""The time allocation as a DCP model, compiled once for each number of devices."""

from collections.abc import Iterator
from functools import lru_cache

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.gap import Gap
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Search
from cvxsched.conic.strategy import general
from cvxsched.conic.transforms.scaling import Scaling
from cvxsched.errors import SolveError
from cvxsched.solving.parametric import Parametric

TOLERANCE = 1e-6

# The charging share, the offloading shares, their value in bits, and the solver that found them.
Allocation = tuple[float, Array, float, str]


class _Compiled:
    def __init__(self, devices: int) -> None:
        weight, snr = cp.Parameter(devices), cp.Parameter(devices, nonneg=True)
        charge_time, offload_time, nats = cp.Variable(), cp.Variable(devices), cp.Variable(devices)
        constraints = [
            charge_time >= 0,
            offload_time >= 0,
            charge_time + cp.sum(offload_time) <= 1,
            nats >= 0,
            nats <= -cp.rel_entr(offload_time, offload_time + snr * charge_time),
        ]
        self.form = Parametric(cp.Problem(cp.Minimize(-weight @ nats), constraints), [weight, snr])
        self.charge_column = self.form.extraction.columns(charge_time)
        self.offload_columns = self.form.extraction.columns(offload_time)


_compiled = lru_cache(maxsize=16)(_Compiled)


def solve_cases(weights: Array, snrs: Array) -> Iterator[Allocation]:
    model, useful = _compiled(weights.shape[1]), (weights > 0) & (snrs > 0)
    weights, snrs = np.where(useful, weights, 0.0), np.where(useful, snrs, 0.0)
    top = weights.max(axis=1)
    weights /= np.where(top > 0, top, 1.0)[:, None]
    for weight, snr, unit in zip(weights, snrs, top, strict=True):
        if unit > 0:
            yield _allocation(model, weight, snr, unit)
        else:
            yield 1.0, np.zeros(len(weight)), 0.0, "none needed"


def _allocation(model: _Compiled, weight: Array, snr: Array, top: float) -> Allocation:
    """`weight` is in units of `top`, and a device of no use has no SNR."""
    region = Region(model.form.conic([weight, snr]))
    sizes = region.extent.copy()
    sizes[model.offload_columns] = _guessed_shares(weight, snr)
    search = Search(region, general(), start=Scaling(sizes))
    useful = snr > 0
    best = (0.0, np.zeros(len(weight)), 1.0, "")

    def proven(answer: Answer) -> bool:
        nonlocal best
        assert answer.last is not None
        x = np.maximum(answer.last.x, 0.0)
        shares = np.append(x[model.offload_columns] * useful, x[model.charge_column])
        shares /= shares.sum() or 1.0
        time, charge = shares[:-1], float(shares[-1])
        nats = float(weight @ (time * np.log1p(snr * charge / np.maximum(time, 1e-200))))
        if nats > best[0]:
            best = (nats, time, charge, answer.last.solver)
            search.suggest(x, -nats)
        if Gap.between(best[0], -answer.bound).within(TOLERANCE / 2):
            return True
        return _is_bound(best[0] * (1 + TOLERANCE / 2), weight[useful], snr[useful])

    if not proven(search.run(proven)):
        raise SolveError(
            f"No conic solver reached the time allocation to {TOLERANCE:g} at a best SNR of {snr.max():.3g}. "
            "Use method='closed-form', which holds at any SNR."
        )
    nats, time, charge, solver = best
    return charge, time, top * nats / np.log(2), solver


def _guessed_shares(weight: Array, snr: Array) -> Array:
    """At low SNR the shares shrink as its root, and a light device's share shrinks exponentially."""
    price = np.max(weight * np.log1p(snr)) / np.maximum(weight, 1e-300)
    operating_snr = np.sqrt(price) + np.expm1(np.minimum(price / 2, 20.0))
    time = np.clip(snr / operating_snr, 1e-30, 1.0)
    return np.where(time > 1e-2, 1.0, 100 * time)


def _is_bound(limit: float, weight: Array, snr: Array) -> bool:
    """Whether no allocation exceeds `limit`, for when rounding keeps the conic dual from showing it.

    The tangent at any SNR r gives nats <= t (log(1 + r) - r / (1 + r)) + snr c / (1 + r). If every device's
    weighted slope in t, and the summed slope in c, are at most `limit`, then so is the value.
    """
    low, high = np.full(len(weight), -60.0), np.full(len(weight), 600.0)
    for _ in range(50):
        middle = (low + high) / 2
        r = np.exp(middle)
        fits = weight * (np.log1p(r) - r / (1 + r)) <= limit
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return limit > 0 and float(weight @ (snr / (1 + np.exp(low)))) <= limit
