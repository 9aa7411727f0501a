"""Solvers of (22), (24), (26) and (37) that share nothing with the CVXPY model but the parameters.

Computing l bits takes `cube * l^3` joules, and sending them `noise_energy * expm1(l / nat)`,
where `noise_energy` buys an SNR of one for a slot and `nat` is the bits of one nat a hertz.
"""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.jit import jit
from cvxsched.systems.plyse.parameters import Preset

Task = tuple[float, float, float, float, float]  # worth of a bit, its cost at the server, backlog, and a link
Device = tuple[float, float, float]  # cube, nat, most bits computed


@jit(error_model="numpy")
def _compute(worth: float, energy_price: float, cube: float, most: float) -> float:
    """The bits at which the marginal cost of energy meets their worth: (23), and f hat of Proposition 1."""
    return min(np.sqrt(worth / (3 * abs(energy_price) * cube)), most) if worth > 0 else 0.0


@jit(error_model="numpy")
def _serve(worth: Array, energy_price: Array, backlog: Array, cube: float, most: float) -> Array:
    served = np.empty(len(worth))
    for k in range(len(worth)):
        served[k] = _compute(worth[k], energy_price[k], cube, min(most, backlog[k]))
    return served


@jit(error_model="numpy")
def _execute(task: Task, device: Device, energy_price: float) -> tuple[float, float, float]:
    """Proposition 1: bits computed, bits offloaded, and their energy. Of equal optima, the cheapest."""
    worth, server_cost, backlog, noise_energy, most_energy = task
    cube, nat, most_computed = device
    computed, offloaded = _compute(worth, energy_price, cube, min(most_computed, backlog)), 0.0
    if worth > server_cost and noise_energy < np.inf:
        water = (worth - server_cost) * nat / abs(energy_price) - noise_energy
        offloaded = min(nat * np.log1p(min(max(water, 0.0), most_energy) / noise_energy), backlog)
    if computed + offloaded > backlog:
        # The backlog is emptied either way. A bit moved to the processor spares the server and the radio.
        spared = server_cost / abs(energy_price) if server_cost > 0 else 0.0
        low, high = backlog - offloaded, computed
        for _ in range(100):
            computed = (low + high) / 2
            if not low < computed < high:
                break
            if spared + noise_energy / nat * np.exp((backlog - computed) / nat) > 3 * cube * computed**2:
                low = computed
            else:
                high = computed
        computed, offloaded = high, min(backlog - high, offloaded)
    radio = noise_energy * np.expm1(offloaded / nat) if offloaded > 0 else 0.0
    return computed, offloaded, cube * computed**3 + radio


@jit(error_model="numpy")
def _execute_within(
    task: Task, device: Device, energy_price: float, budget: float
) -> tuple[float, float, float]:
    """The same on at most `budget` joules: raise the price of energy until they are enough."""
    best = _execute(task, device, energy_price)
    if best[2] <= budget:
        return best
    best, low, high = (0.0, 0.0, 0.0), np.log(max(energy_price, 1e-100)), np.log(1e200)
    for _ in range(56 if budget > 0 else 0):
        middle = (low + high) / 2
        trial = _execute(task, device, np.exp(middle))
        if trial[2] <= budget:
            best, high = trial, middle
        else:
            low = middle
    return best


@jit(error_model="numpy")
def _decide(cases: Array, device: Device, sensing_energy: float, most_sensed: float) -> Array:
    """Rows of bits sensed, bits computed, joules sent and bits offloaded. `Solvers._solve` makes `cases`."""
    decided = np.empty((4, cases.shape[1]))
    for k in range(cases.shape[1]):
        worth, server_cost, backlog, noise_energy, most_energy, energy_price, budget = cases[:, k]
        task, sensed = (worth, server_cost, backlog, noise_energy, most_energy), 0.0
        break_even = (1 - worth) / sensing_energy  # the price of energy up to which sensing pays
        if most_sensed > 0 and break_even >= energy_price:
            left = budget - _execute(task, device, break_even)[2]
            sensed = min(max(left / sensing_energy, 0.0), most_sensed)
        computed, offloaded, _ = _execute_within(task, device, energy_price, budget - sensing_energy * sensed)
        radio = min(noise_energy * np.expm1(offloaded / device[1]), most_energy) if offloaded > 0 else 0.0
        decided[0, k], decided[1, k], decided[2, k], decided[3, k] = sensed, computed, radio, offloaded
    return decided


@jit(error_model="numpy")
def _link(
    gain: Array, primary_gain: Array, leak_gain: Array, active: Array, radio: tuple[float, ...], rows: Array
) -> None:
    """Fill `rows` with T / gamma of (2), and T p_th of (26c)."""
    slot_length, noise, primary_power, headroom, max_power = radio
    for k in range(len(gain)):
        rows[0, k] = slot_length * (noise + active[k] * primary_power * primary_gain[k]) / abs(gain[k])
        capped = active[k] * leak_gain[k] * max_power > headroom
        rows[1, k] = slot_length * (headroom / leak_gain[k] if capped else max_power)


class Solvers:
    def __init__(self, p: Preset) -> None:
        T, self._p = p.slot_length, p
        self._server = (p.server_kappa * p.cycles_per_bit**3 / T**2, p.max_served)
        self._device = (
            p.device_kappa * p.cycles_per_bit**3 / T**2,
            T * p.bandwidth / np.log(2),
            p.max_computed,
        )
        self._radio = (T, p.noise, p.primary_power, (p.interference_limit - 1) * p.noise, p.max_power)

    def edge(self, case: Values) -> Values:
        """(23)."""
        worth, price = case["server_backlog_price"], case["power_deficit_price"]
        return {"served": _serve(worth, price, case["server_backlog"], *self._server)}

    def sensing(self, case: Values) -> Values:
        """(25)."""
        cost = case["backlog_price"] + self._p.sensing_energy * case["battery_price"]
        return {"sensed": self._p.max_sensed * (cost <= 1)}

    def execution(self, case: Values) -> Values:
        return self._solve(case)

    def local_only(self, case: Values) -> Values:
        return self._solve(case, server_cost=np.inf)

    def edge_only(self, case: Values) -> Values:
        return self._solve(case, device=(*self._device[:2], 0.0))

    def most_bits(self, case: Values) -> Values:
        return self._solve(case, worth=1.0, server_cost=0.0, energy_price=0.0, budget=case["spare_energy"])

    def device(self, case: Values) -> Values:
        return self._solve(case, senses=True, budget=case["battery"])

    def _solve(
        self, case: Values, *, senses: bool = False, device: Device | None = None, **changes: Array | float
    ) -> Values:
        rows: dict[str, Array | float] = {
            "worth": case["backlog_price"],
            "server_cost": case["server_backlog_price"],
            "backlog": case["backlog"],
            "noise_energy": 0.0,
            "most_energy": 0.0,
            "energy_price": case["battery_price"],
            "budget": np.inf,
        }
        rows |= changes
        cases = np.empty((len(rows), len(case["gain"])))
        for index, row in enumerate(rows.values()):
            cases[index] = row
        _link(
            case["gain"],
            case["primary_gain"],
            case["leak_gain"],
            case["primary_active"],
            self._radio,
            cases[3:5],
        )
        p = self._p
        sensed, computed, radio, offloaded = _decide(
            cases, device or self._device, p.sensing_energy, p.max_sensed * senses
        )
        power = np.minimum(radio / p.slot_length, p.max_power)
        decided = {"computed": computed, "power": power, "offloaded": offloaded}
        return decided | {"sensed": sensed} if senses else decided
