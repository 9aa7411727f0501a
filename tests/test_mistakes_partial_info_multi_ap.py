"""Plain NumPy solvers, each of which `verify` must pass as written and fail with one planted mistake."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import cvxsched as cs


def auxiliary(s, mistake):
    base = 1.0 if mistake == "a lost ln 2" else np.log(2)
    aim = np.minimum(1 / (base * np.maximum(s.deficit_price, 1e-300)) - s.data_unit, s.max_arrival)
    return {"aim": aim if mistake == "no clip at zero" else np.maximum(aim, 0)}


def knapsack(s, mistake):
    sign = 1 if mistake == "a flipped sign" else -1
    profit = (s.backlog_price - s.server_backlog_price * s.cycles_per_bit) * s.link_rate
    profit += sign * s.battery_price * s.power
    longest = np.divide(s.backlog, s.link_rate, out=np.full(s.devices, np.inf), where=s.link_rate > 0)
    longest = np.minimum(longest, s.slot_length)
    if mistake != "an ignored battery":
        longest = np.minimum(longest, s.battery / s.power)
    time, left = np.zeros(s.devices), s.subchannels * s.slot_length
    left *= 0.999 if mistake == "0.1% too little time" else 1
    for i in np.argsort(-profit):
        if profit[i] <= 0 or (longest[i] > left and mistake == "no share for the breaking item"):
            break
        time[i] = min(longest[i], left)
        left -= time[i]
    return {"offload_time": time}


def power_transfer(s, mistake):
    ratio = 1 if mistake == "the uplink gain" else s.downlink_ratio
    income = ((s.battery_price * s.efficiency * ratio) @ s.gain - 1) * s.ap_power
    charger = 1.0 * ((np.arange(s.access_points) == income.argmax()) & (income > 0))
    return {"charger": charger, "charge_time": s.slot_length * charger}


def local_computing(s, mistake):
    factor = 2 if mistake == "a square for the cube" else 3
    frequency = np.sqrt(s.backlog_price / (factor * s.kappa * s.cycles_per_bit * (s.battery_price + 1e-200)))
    if mistake != "no clip at f_max":
        frequency = np.minimum(frequency, s.max_frequency)
    return {"local": frequency * s.slot_length / s.cycles_per_bit}


def offloading(s, mistake):
    width, snr = (s.bandwidth / s.overhead / np.log(2))[:, None], s.gain / s.noise
    edge = s.edge_energy * s.cycles_per_bit * (-1 if mistake == "a flipped sign" else 1)
    reward, price = (s.backlog_price - edge)[:, None], s.battery_price[:, None]
    level = reward * width / (price + 1e-100) * (np.log(2) if mistake == "a lost ln 2" else 1)
    power = np.clip(level - 1 / (snr + 1e-200), 0, s.max_power[:, None])
    speed = width * np.log1p(snr * power) * (1.001 if mistake == "0.1% too many bits" else 1)
    earning, chosen = np.maximum(reward * speed - price * power, 0), np.zeros(snr.shape)
    if mistake == "each device takes its best AP":
        chosen[np.arange(s.devices), earning.argmax(axis=1)] = 1
    else:
        chosen[linear_sum_assignment(earning, maximize=True)] = 1
    time = s.slot_length * chosen * (earning > 0)
    return {
        "association": chosen,
        "offload_time": time,
        "offload_energy": time * power,
        "offloaded": time * speed,
    }


PLANTED = {
    ("partial-info", auxiliary): ["a lost ln 2", "no clip at zero"],
    ("partial-info", knapsack): [
        "a flipped sign",
        "an ignored battery",
        "0.1% too little time",
        "no share for the breaking item",
    ],
    ("multi-ap", power_transfer): ["the uplink gain"],
    ("multi-ap", local_computing): ["a square for the cube", "no clip at f_max"],
    ("multi-ap", offloading): [
        "a lost ln 2",
        "a flipped sign",
        "0.1% too many bits",
        "each device takes its best AP",
    ],
}


@cache
def small(name):
    if name == "partial-info":
        return cs.load(name, devices=4, max_subchannels=1)
    return cs.load(name, devices=3, access_points=2)


@pytest.mark.parametrize(
    ("name", "solver", "mistake"),
    [(*key, mistake) for key, mistakes in PLANTED.items() for mistake in (None, *mistakes)],
)
def test_verify_tells_a_solver_from_its_mistakes(name, solver, mistake):
    problem = solver.__name__.replace("_", "-")
    cases = 300 if mistake == "an ignored battery" else 60  # by Theorem 3 it binds only in wide draws
    report = cs.verify(small(name), cases, problem=problem, solver=lambda s: solver(s, mistake), vary=False)
    verdicts = set(report.verdicts["verdict"])
    if mistake is None:
        assert verdicts == {"agrees"}, report
    else:
        assert not report.passed and verdicts & {"infeasible", "suboptimal"}
