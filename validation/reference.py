"""The time allocation to 50 digits, by the Lambert W form and bisection. It shares nothing with cvxsched."""

from collections.abc import Sequence

import mpmath as mp


def time_allocation(weight: Sequence[float], snr: Sequence[float]) -> tuple[float, list[float], float]:
    """The charging share, the offloading shares, and their value in bits."""
    with mp.workdps(80):  # the branch point of W costs half the digits at low SNR
        devices = [(mp.mpf(float(w)), mp.mpf(float(s))) for w, s in zip(weight, snr, strict=True)]

        def inverse_gains(price: mp.mpf) -> list[mp.mpf]:
            """1 / (1 + SNR) of each device."""
            return [-mp.lambertw(-mp.exp(-1 - price / w)).real for w, _ in devices]

        def excess(log_price: mp.mpf) -> mp.mpf:
            price = mp.exp(log_price)
            return (
                mp.log(sum(w * s * v for (w, s), v in zip(devices, inverse_gains(price), strict=True)))
                - log_price
            )

        low = mp.log(max(w * mp.log1p(s) / 2 for w, s in devices))
        high = mp.log(sum(w * s for w, s in devices))
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if excess(middle) > 0 else (low, middle)
        price = mp.exp(mp.findroot(excess, (low, high), solver="anderson", tol=mp.mpf(10) ** -110))
        ratios = [s * v / (1 - v) for (_, s), v in zip(devices, inverse_gains(price), strict=True)]
        charge = 1 / (1 + sum(ratios))
        value = sum(
            w * charge * r * mp.log1p(s / r) for (w, s), r in zip(devices, ratios, strict=True)
        ) / mp.log(2)
        return float(charge), [float(charge * r) for r in ratios], float(value)
