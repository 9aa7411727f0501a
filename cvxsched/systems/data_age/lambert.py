"""Lemma 2 as the paper states it: (20) to (22) with SciPy's Lambert W, and bisection on (37)."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import ClosedForm
from cvxsched.systems.data_age.closed_form import printed_weight
from cvxsched.systems.data_age.parameters import Preset


def lambert_form(p: Preset, series: bool) -> ClosedForm:
    """At low SNR the argument of W rounds to the branch point -1/e. `series` expands W about it there."""

    def phi(nats_price: Array) -> Array:
        """(22), which is one over a device's SNR."""
        from scipy.special import lambertw

        printed = -1 / (1 + 1 / lambertw(-np.exp(-nats_price - 1)).real)
        root = np.sqrt(2 * nats_price)
        expanded = 1 / np.expm1(root * (1 + root / 6 + root**2 / 36))
        return np.abs(np.where(series & (nats_price < 1e-6), expanded, printed))

    @np.errstate(all="ignore")
    def solve(case: Values) -> Values:
        weight, delta = printed_weight(case), p.snr_a_gain_squared * case["gain"] ** 2
        sends = (weight > 0) & (delta > 0)
        # The multiplier is the optimal value: above that of the best device at half the slot, and below
        # the sum of all at no loss to the logarithm.
        low = np.where(sends, weight * np.log1p(delta) / 2, 0.0).max(axis=1, keepdims=True)
        high = np.where(sends, weight * delta, 0.0).sum(axis=1, keepdims=True)
        for _ in range(60):
            multiplier = np.sqrt(low) * np.sqrt(high)
            ratio = np.where(sends, phi(multiplier / weight), 0.0)
            short = (weight * delta / (1 + 1 / ratio)).sum(axis=1, keepdims=True) > multiplier  # (37)
            low, high = np.where(short, multiplier, low), np.where(short, high, multiplier)
        charge = 1 / (1 + (delta * ratio).sum(axis=1))  # (20)
        time = delta * ratio * charge[:, None]  # (21)
        bits = p.slot_length * p.bandwidth * time * np.log1p(1 / ratio) / np.log(2)
        return {"charge_time": charge, "offload_time": time, "sent": np.where(time > 1e-200, bits, 0.0)}

    return solve
