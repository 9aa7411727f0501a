"""Solvers as a researcher would write them. `verify` must pass each, and catch each planted mistake."""

import numpy as np
import pytest
from scipy.special import lambertw

import cvxsched as cs

LN2 = np.log(2)


def collection(case, mistake):
    best = (case.V * case.data_unit / case.backlog - (mistake != "no minus one")) * case.data_unit
    return {
        "admitted": np.minimum(best if mistake == "no clip at zero" else np.maximum(best, 0), case.arrivals)
    }


def discard(case, mistake):
    age = case.age_queue * (1 if mistake == "Z / p for Z" else case.drop_price)
    return {"dropped": case.max_arrival * (case.backlog + age > case.V * case.data_unit * case.drop_price)}


def time(case, mistake):
    sign = 1 if mistake == "flipped sign" else -1
    weight = case.backlog + case.age_queue + sign * case.server_backlog
    delta = case.efficiency * case.ap_power * case.gain**2 / case.noise
    sends = (weight > 0) & (delta > 0)
    if not sends.any():
        return {"charge_time": 1.0, "offload_time": 0 * delta}
    weight, delta, shares = weight[sends], delta[sends], np.zeros(len(sends))
    low, high = np.max(weight * np.log1p(delta)) / 2, np.sum(weight * delta)
    for _ in range(4 if mistake == "bisection stopped early" else 60):
        price = np.sqrt(low * high)
        w = lambertw(-np.exp(-price / weight - 1), -1 if mistake == "wrong Lambert branch" else 0).real
        demand = np.sum(weight * delta * -w) / (LN2 if mistake == "stray ln 2" else 1)
        low, high = (price, high) if demand > price else (low, price)
    shares[sends] = np.abs(delta * w / (1 + w))
    charge = 1 / (1 + shares.sum())
    shares = np.where(shares > 1e-100, shares * charge, 0.0)
    return {"charge_time": charge * (0.999 if mistake == "0.1% error" else 1), "offload_time": shares}


def edge(case, mistake):
    price = case.power_deficit * case.budget_scale ** (1 if mistake == "lambda_c not squared" else 2)
    best = np.sqrt(case.server_backlog / (3 * price * case.cycles_per_bit * case.server_kappa))
    served = np.fmin(best, case.server_frequency) * case.slot_length / case.cycles_per_bit
    return {"served": served if mistake == "no clip at the backlog" else min(served, case.server_backlog)}


def sensing(case, mistake):
    energy = case.battery_scale**2 * (case.battery - case.battery_capacity) * case.sensing_energy
    sign = -1 if mistake == "flipped sign" else 1
    return {"sensed": case.max_sensed * (case.V + sign * energy >= case.backlog)}


def execution(case, mistake):
    """For each split of the backlog the two paths separate, so search on the most that may be computed."""
    T, price = case.slot_length, case.battery_scale**2 * (case.battery_capacity - case.battery)
    sinr = case.gain / (case.noise + case.primary_active * case.primary_power * case.primary_gain)
    most_power, cube = case.max_power, case.device_kappa * case.cycles_per_bit**3 / T**2
    if case.primary_active and mistake != "no interference cap":
        most_power = min(most_power, (case.interference_limit - 1) * case.noise / case.leak_gain)
    nat, lead = T * case.bandwidth / LN2, case.backlog - case.server_backlog
    water = lead * nat * (LN2 if mistake == "lost ln 2" else 1) / (price * T) - 1 / sinr
    sent = nat * np.log1p(sinr * np.clip(water, 0, most_power)) if lead > 0 and sinr > 0 else 0.0
    local = min(np.fmin(np.sqrt(case.backlog / (3 * price * cube)), case.max_computed), case.backlog)
    if sent > 0 and local + sent > case.backlog:
        low = max(case.backlog - sent, 0.0)
        for _ in range(2 if mistake == "bisection stopped early" else 80):
            middle = (low + local) / 2
            radio = T / (sinr * nat) * np.exp((case.backlog - middle) / nat)
            rising = case.server_backlog + price * (radio - 3 * cube * middle**2) > 0
            low, local = (middle, local) if rising else (low, middle)
        sent = case.backlog - local
    power = np.expm1(sent / nat) / sinr if sent > 0 else 0.0
    return {"computed": local * (0.999 if mistake == "0.1% error" else 1), "power": power, "offloaded": sent}


SYSTEMS = {"data-age": cs.load("data-age", devices=3), "plyse": cs.load("plyse")}
PLANTED = {
    ("data-age", collection): ["no minus one", "no clip at zero"],
    ("data-age", discard): ["Z / p for Z"],
    ("data-age", time): [
        "flipped sign",
        "wrong Lambert branch",
        "stray ln 2",
        "bisection stopped early",
        "0.1% error",
    ],
    ("plyse", edge): ["lambda_c not squared", "no clip at the backlog"],
    ("plyse", sensing): ["flipped sign"],
    ("plyse", execution): ["lost ln 2", "no interference cap", "bisection stopped early", "0.1% error"],
}


@pytest.mark.parametrize(
    ("name", "solver", "mistake"),
    [(*key, mistake) for key, mistakes in PLANTED.items() for mistake in (None, *mistakes)],
)
def test_verify_passes_a_right_solver_and_catches_each_mistake(name, solver, mistake):
    @np.errstate(all="ignore")
    def answer(case):
        return solver(case, mistake)

    cases = 25 if name == "data-age" else 80
    report = cs.verify(SYSTEMS[name], cases=cases, problem=solver.__name__, solver=answer, vary=False)
    verdicts = set(report.verdicts["verdict"])
    if mistake is None:
        assert verdicts == {"agrees"}, report
    else:
        assert not report.passed and verdicts & {"suboptimal", "infeasible"}
        assert "raised an error" not in verdicts
