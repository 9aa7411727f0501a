"""Rules as the paper prints them, one fault each."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.systems.multi_ap.limited import Limited


class Printed(Limited):
    def power_without_v(self, case: Values) -> Values:
        """Section III-C1 has Q - phi eta, where (17) gives Q - V phi eta."""
        power = np.clip(self.water_level(case, self.edge / self.p.V), 0.0, self.peak[:, None])
        return self.sending(case, case["chosen_ap"], power)

    def power_without_clip(self, case: Values) -> Values:
        power = np.minimum(self.water_level(case, self.edge), self.peak[:, None])
        rewarded = (case["backlog_price"] >= self.edge)[..., None] & (case["gain"] > 0)
        return self.sending(case, case["chosen_ap"], np.where(rewarded, power, 0.0))

    def full_power_at_a_loss(self, case: Values) -> Values:
        loses = (case["backlog_price"] < self.edge)[..., None]
        return self.sending(
            case, case["chosen_ap"], np.where(loses, self.peak[:, None], self.best_power(case))
        )

    def unweighted_adjustment(self, case: Values, decided: Values | None = None) -> Values:
        """(19) equates a device's joules with an AP's, though the slot problem weighs them by B^- and V.

        The times are those of `decided`, by default the exact ones. A device whose relaxed frequency and
        power break (4) or (5) moves along (19) as far as both allow.
        """
        decided = self.fixed(case) if decided is None else decided
        association, time = case["chosen_ap"], decided["offload_time"].sum(axis=2)
        snr, most_local = (
            (association * case["gain"] / self.noise).sum(axis=2),
            self.max_local * case["computes"],
        )
        floor = np.divide(1.0, snr, out=np.full_like(snr, np.inf), where=snr > 0)

        def fits(local: Array, power: Array) -> Array:
            enough_data = local + time * self.width * np.log1p(snr * power) <= case["backlog"]
            return enough_data & (self.cubic * local**3 + time * power <= case["battery"])

        def at(joules_a_bit: Array) -> tuple[Array, Array]:
            power = np.clip((joules_a_bit - self.edge) * self.width - floor, 0.0, self.peak)
            return np.minimum(np.sqrt(joules_a_bit / (3 * self.cubic)), most_local), power

        low, high = np.full(time.shape, -140.0), np.full(time.shape, 10.0)  # logarithms of joules a bit
        for _ in range(50):
            middle = (low + high) / 2
            within = fits(*at(np.exp(middle)))
            low, high = np.where(within, middle, low), np.where(within, high, middle)
        relaxed = (
            np.minimum(self.local_computing(case)["local"], most_local),
            (association * self.best_power(case)).sum(axis=2),
        )
        local, power = np.where(fits(*relaxed), relaxed, at(np.exp(low) * (low > -140)))
        return {
            **decided,
            "local": local,
            "offload_energy": association * (time * power)[..., None],
            "offloaded": association * (time * self.width * np.log1p(snr * power))[..., None],
        }
