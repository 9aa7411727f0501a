"""Which branch of a closed form each case took, so that `verify` can show that it reached them all."""

from cvxsched.arrays import Array, Values
from cvxsched.systems.plyse.parameters import Preset
from cvxsched.systems.plyse.proposition import Proposition

_NEARLY = 1 - 1e-9


def _clipped(name: str, bits: Array, most: float, backlog: Array) -> dict[str, Array]:
    at_most, emptied = bits >= _NEARLY * most, bits >= _NEARLY * backlog
    return {
        f"{name} idle": bits == 0,
        f"{name} below its limits": (bits > 0) & ~(at_most | emptied),
        f"{name} at top frequency": at_most,
        f"{name} empties the queue": (bits > 0) & emptied,
    }


class Branches:
    def __init__(self, p: Preset) -> None:
        self._p = p

    def edge(self, case: Values, decided: Values) -> dict[str, Array]:
        return _clipped("server", decided["served"], self._p.max_served, case["server_backlog"])

    def sensing(self, case: Values, decided: Values) -> dict[str, Array]:
        return {"senses": decided["sensed"] == self._p.max_sensed, "rests": decided["sensed"] == 0}

    def local(self, case: Values, decided: Values) -> dict[str, Array]:
        return _clipped("processor", decided["computed"], self._p.max_computed, case["backlog"])

    def radio(self, case: Values, decided: Values) -> dict[str, Array]:
        power, sends = decided["power"], decided["offloaded"] > 0
        limited = power >= _NEARLY * Proposition(self._p, case).power_limit
        at_peak, emptied = (
            power >= _NEARLY * self._p.max_power,
            decided["offloaded"] >= _NEARLY * case["backlog"],
        )
        return {
            "radio silent": ~sends,
            "radio below its limits": sends & ~(limited | emptied),
            "peak power binds": at_peak,
            "interference cap binds": sends & limited & ~at_peak,
            "radio empties the queue": sends & emptied,
        }

    def execution(self, case: Values, decided: Values) -> dict[str, Array]:
        # With a price on its backlog, a device that computes nothing has nothing to send either.
        radio = {name: taken for name, taken in self.radio(case, decided).items() if "empties" not in name}
        return Proposition(self._p, case).branches | self.local(case, decided) | radio

    def most_bits(self, case: Values, decided: Values) -> dict[str, Array]:
        bits = decided["computed"] + decided["offloaded"]
        drained = self._energy(decided) >= _NEARLY * case["spare_energy"]
        emptied = bits >= _NEARLY * case["backlog"]
        return {
            "no energy": case["spare_energy"] == 0,
            "energy binds": (bits > 0) & drained,
            "backlog binds": (bits > 0) & emptied,
            "only hardware binds": ~(drained | emptied),
        }

    def device(self, case: Values, decided: Values) -> dict[str, Array]:
        sensed, most = decided["sensed"], self._p.max_sensed
        energy = self._energy(decided) + self._p.sensing_energy * sensed
        drained = (energy > 0) & (energy >= _NEARLY * case["battery"])
        return {
            "energy to spare": energy < _NEARLY * case["battery"],
            "battery empty": case["battery"] == 0,
            "drained, senses all": drained & (sensed == most),
            "drained, senses some": drained & (sensed > 0) & (sensed < most),
            "drained, senses nothing": drained & (sensed == 0),
        }

    def _energy(self, decided: Values) -> Array:
        p = self._p
        frequency = decided["computed"] * p.cycles_per_bit / p.slot_length
        return p.slot_length * (decided["power"] + p.device_kappa * frequency**3)
