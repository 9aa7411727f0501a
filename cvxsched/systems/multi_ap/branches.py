"""Which branch of a closed form each case took, for `verify` to count."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.systems.multi_ap.closed_form import Relaxed

_NEARLY = 1 - 1e-6


class Branches(Relaxed):
    def of_charging(self, case: Values, decided: Values) -> dict[str, Array]:
        charges = decided["charge_time"].sum(axis=(1, 2)) > 0
        return {"an AP charges": charges, "no AP charges": ~charges}

    def of_local(self, case: Values, decided: Values) -> dict[str, Array]:
        local = decided["local"]
        at_peak = local >= _NEARLY * self.max_local
        return {"CPU idle": local == 0, "CPU below f_max": (local > 0) & ~at_peak, "CPU at f_max": at_peak}

    def of_power(self, case: Values, decided: Values) -> dict[str, Array]:
        time = decided["offload_time"] if "offload_time" in decided else self.T * case["chosen_ap"]
        sends = decided["offloaded"] > 0
        at_peak = decided["offload_energy"] >= _NEARLY * self.peak[:, None] * time
        return {
            "silent": sends.sum(axis=2) == 0,
            "water-filling": sends & ~at_peak,
            "peak power": sends & at_peak,
        }

    def of_offloading(self, case: Values, decided: Values) -> dict[str, Array]:
        earning = self.earning(case, self.best_power(case))
        second_best = (decided["association"] > 0) & (earning < earning.max(axis=2, keepdims=True))
        return self.of_power(case, decided) | {"a device yields its best AP": second_best}

    def of_unlimited(self, case: Values, decided: Values) -> dict[str, Array]:
        displaced = self.power_transfer(case)["charger"] > decided["charger"]
        return (
            self.of_charging(case, decided)
            | self.of_offloading(case, decided)
            | {"offloading displaces charging": displaced}
        )

    def of_limited(self, case: Values, decided: Values) -> dict[str, Array]:
        local, bits, charging = decided["local"], decided["offloaded"].sum(axis=2), decided["charge_time"]
        emptied = local + bits >= _NEARLY * case["backlog"]
        drained = self.cubic * local**3 + decided["offload_energy"].sum(axis=2) >= _NEARLY * case["battery"]
        return (
            self.of_charging(case, decided)
            | self.of_local(case, decided)
            | self.of_power(case, decided)
            | {
                "(4) binds": (bits > 0) & drained & ~emptied,
                "(5) binds": (bits > 0) & emptied & ~drained,
                "(4) and (5) bind": (bits > 0) & drained & emptied,
                "devices share an AP": np.count_nonzero(decided["offloaded"], axis=1) > 1,
                "charging shares the slot": (charging > 0) & (charging < _NEARLY * self.T),
            }
        )
