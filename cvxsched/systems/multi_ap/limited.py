"""The slot problem with (4), (5) and (9): for fixed choices, by enumeration, and by relax-then-adjust."""

from itertools import product

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.errors import InputError
from cvxsched.systems.multi_ap.closed_form import Relaxed
from cvxsched.systems.multi_ap.parameters import Preset
from cvxsched.systems.multi_ap.timeshare import BITS, ENERGY, LOCAL, TIME, solve_fixed

MOST_ASSOCIATIONS = 1024


def enumerable(p: Preset) -> bool:
    return max(p.access_points, 2) ** min(p.devices, 64) <= MOST_ASSOCIATIONS


class Limited(Relaxed):
    def _devices(self, case: Values, computes: Array | float) -> Array:
        """(cases, devices, 9), in the columns of `timeshare`."""
        columns = (case["backlog_price"], case["battery_price"], self.edge, case["backlog"], case["battery"])
        limits = (self.cubic, self.max_local * computes, self.peak, self.width)
        return np.stack(np.broadcast_arrays(*columns, *limits), axis=2)

    def _decisions(
        self, charger: Array, association: Array, charging: Array, plan: Array
    ) -> dict[str, Array]:
        links = {"offload_time": TIME, "offload_energy": ENERGY, "offloaded": BITS}
        return (
            self.charging(charger, charging[:, None, None])
            | {"association": association, "local": plan[..., LOCAL]}
            | {name: association * plan[..., column, None] for name, column in links.items()}
        )

    def fixed(self, case: Values) -> dict[str, Array]:
        charger, association = case["chosen_charger"], case["chosen_ap"]
        devices, snr = self._devices(case, case["computes"]), case["gain"] / self.noise
        choice = np.where(association.any(axis=2), association.argmax(axis=2), -1)
        ap, income = (
            charger[:, 0].argmax(axis=1),
            np.maximum((self.income(case) * charger).sum(axis=(1, 2)), 0),
        )
        charging, plan = np.empty(len(snr)), np.empty((*choice.shape, 4))
        for k in range(len(snr)):
            _, charging[k], plan[k] = solve_fixed(
                devices[k], snr[k], choice[k], ap[k], income[k], self.T, self.p.simultaneous, -np.inf
            )
        return self._decisions(charger, association, charging, plan)

    def enumerated(self, case: Values) -> Values:
        """The best of all choices. A choice may go unused, so only those that could earn are tried."""
        if not enumerable(self.p):
            raise InputError(
                f"{self.p.devices} devices at {self.p.access_points} APs have too many associations to try. "
                f"Keep access_points^devices within {MOST_ASSOCIATIONS}."
            )
        devices, snr = self._devices(case, 1.0), case["gain"] / self.noise
        income, useful = np.maximum(self.income(case)[:, 0], 0.0), self.best_power(case) > 0
        charger, association = np.zeros((len(snr), 1, snr.shape[2])), np.zeros(snr.shape)
        charging, plan = np.empty(len(snr)), np.empty((*snr.shape[:2], 4))
        for k in range(len(snr)):
            options = [np.flatnonzero(links).tolist() or [-1] for links in useful[k]]
            best = -np.inf
            for ap, choice in product(np.flatnonzero(income[k]).tolist() or [0], product(*options)):
                chosen = np.array(choice)
                value, *found = solve_fixed(
                    devices[k], snr[k], chosen, ap, income[k, ap], self.T, self.p.simultaneous, best
                )
                if value > best:
                    best, (charging[k], plan[k]), aps = value, found, np.arange(snr.shape[2])
                    charger[k, 0] = (aps == ap) & (charging[k] > 0)
                    association[k] = (aps == chosen[:, None]) & (plan[k, :, TIME, None] > 0)
        return self._decisions(charger, association, charging, plan)

    def relax_then_adjust(self, case: Values, exact_offloading: bool) -> Values:
        links = self.offloading(case) if exact_offloading else self.alternating(case)
        return self.fixed(with_choices(case, self.power_transfer(case)["charger"], links["association"]))


def with_choices(case: Values, charger: Array, association: Array, computes: bool = True) -> Values:
    chosen = {"chosen_charger": np.rint(charger), "chosen_ap": np.rint(association)}
    return {**case, **chosen, "computes": np.full(case["backlog"].shape, float(computes))}
