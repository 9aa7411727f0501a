"""The gallery's models with a state, against closed forms, enumerations and separately written models."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq, linprog, minimize, minimize_scalar
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

import cvxsched as cs
from models import (
    backpressure,
    directional_water_filling,
    energy_optimal_downlink,
    execution_cost,
    leaky_storage,
    power_delay_tradeoff,
    queued_offloading_choice,
    right_sizing,
)
from tests.test_gallery import optimum

MJ = 1e-3


@pytest.mark.parametrize(
    ("capacity", "spent"),
    [
        # The floors are 1, 2, 4, 1, 1 mJ. The first 4 mJ fill two slots to 3.5, and the rest three to 6.
        (20, [2.5, 1.5, 2, 5, 5]),
        # Now the fourth slot brings a full battery, so the third must spend its 5 mJ, or lose them.
        (7, [2.5, 1.5, 5, 3.5, 3.5]),
    ],
)
def test_directional_water_filling(capacity, spent):
    floors, harvest = np.array([1, 2, 4, 1, 1]), np.array([4, 0, 5, 7, 0])
    system = directional_water_filling.build(capacity * MJ)
    found = optimum(system, harvest=harvest * MJ, gain=1e-13 / (floors * MJ))
    assert found == pytest.approx(1e6 * np.log2(1 + spent / floors).mean(), 1e-4)


def delay_of(mode, energy, gain):
    """Of one task that is given this energy; infinite if it would miss its deadline."""
    if mode == "drop":
        return 2e-3
    if mode == "local":
        delay = 737_500 / min(np.sqrt(energy / (1e-28 * 737_500)), 1.5e9)
        return delay if delay <= 2e-3 else np.inf

    def missing(time):
        return 1000 - 1e6 * time * np.log2(1 + gain * min(energy / time, 1) / 1e-13)

    return brentq(missing, 1e-6, 2e-3, xtol=1e-14) if missing(2e-3) <= 0 else np.inf


@pytest.mark.parametrize(
    ("stored", "modes"), [(60e-6, ("offload", "local")), (8e-6, ("offload", "drop"))], ids=["rich", "poor"]
)
def test_execution_cost_against_all_modes(stored, modes):
    # The first slot fills the battery. Two tasks then share it, on a good channel and on a bad one.
    gains, firsts = (4e-11, 1e-12), np.linspace(0, stored, 401)[1:-1]
    firsts = np.append(firsts, stored * (1 - 1e-9))
    costs = {
        (one, two): min(delay_of(one, e, gains[0]) + delay_of(two, stored - e, gains[1]) for e in firsts)
        for one, two in product(("local", "offload", "drop"), repeat=2)
    }
    assert min(costs, key=costs.get) == modes
    found = optimum(execution_cost.build(), requested=[0, 1, 1], harvest=[stored, 0, 0], gain=[1e-11, *gains])
    assert found == pytest.approx(-costs[modes] / 3, 1e-4)


def test_the_downlinks_least_power():
    # Queue 1 always finds a good channel: 8/27 of the slots. Queue 2 has one in 1/9 of the slots, which
    # carries 3/9, and sends its other 2/9 on a medium one, in another 1/9. In all, 14/27 W.
    speed = energy_optimal_downlink.SPEEDS
    arrivals = np.array([[1.0, 1]] * 5 + [[1, 0]] * 3 + [[0, 0]])
    system = energy_optimal_downlink.build().with_inputs(speed=speed, arrivals=arrivals)
    assert cs.stationary(system, samples=9).value == pytest.approx(-14 / 27, 1e-4)


def test_backpressure_carries_the_least_cut_in_the_long_run():
    system = backpressure.build()
    capacity = system.sample(40)["capacity"]
    graph = csr_array((capacity.sum(axis=0).astype(np.int32), np.array(list(backpressure.LINKS)).T), (5, 5))
    limit = cs.stationary(system.with_inputs(capacity=capacity), samples=40)
    assert limit.value == pytest.approx(maximum_flow(graph, 0, 4).flow_value / 40, 1e-4)


def test_drift_plus_penalty_is_backpressure():
    system = backpressure.build(V=30.5)
    v = cs.simulate(system, "drift-plus-penalty", system.sample(60)).values
    tails, heads = np.array(list(backpressure.LINKS)).T
    backlog = np.pad(v["backlog"], [(0, 0), (0, 1)])
    pressure = backlog[:, tails] - backlog[:, heads]
    # No node's links carry more than 5 packets, so such a node can fill them all.
    pushed, held = (pressure > 0.1) & (backlog[:, tails] >= 5), pressure < -0.1
    assert min(pushed.sum(), held.sum()) > 10
    assert v["carried"][pushed] == pytest.approx(v["capacity"][pushed], abs=1e-3)
    assert v["carried"][held] == pytest.approx(0, abs=1e-3)


def test_queued_offloading_choice_against_all_modes():
    # The first slot only fills the queues. The second has no energy debt, so offloading is at full power,
    # and the time goes to the devices in the order of what a second earns.
    backlog, gain = np.array([6.0, 2.5, 9, 4]), np.array([3e-11, 1e-11, 4e-12, 2e-13])
    worth = backlog + 20 * np.array([1.5, 1, 1.5, 1])
    speed = 2 / 1.1 * np.log2(1 + 0.1 * gain / (2e6 * 10**-20.4))

    def best(offloads):
        total, left = (worth * np.minimum(backlog, 3))[~offloads].sum(), 1.0
        for device in sorted(np.flatnonzero(offloads), key=lambda i: -worth[i] * speed[i]):
            time = min(left, backlog[device] / speed[device])
            total, left = total + worth[device] * speed[device] * time, left - time
        return total

    trace = {"gain": np.array([gain, gain]), "arrivals": np.array([1e6 * backlog, 0 * backlog])}
    run = cs.simulate(queued_offloading_choice.build(4), "drift-plus-penalty", trace)
    assert run.values["energy_debt"][1] == pytest.approx(0, abs=1e-9)
    expected = max(best(np.array(modes)) for modes in product((False, True), repeat=4))
    assert worth @ (run.values["computed"] + run.values["sent"])[1] / 1e6 == pytest.approx(expected, 1e-6)
    assert run.summary["failed_slots"] == 0


def test_leaky_storage_against_a_linear_program():
    demand, tariff = np.array([2, 1, 3, 1, 2, 3.0]), np.array([0.05, 0.1, 0.2, 0.45, 0.15, 0.4])
    # In kWh, over (stored, drawn). What is stored in slot j has leaked t - j times as slot t starts.
    age, eye = np.subtract.outer(np.arange(6), np.arange(6)), np.eye(6)
    kept = np.where(age > 0, 0.9**age, 0)
    level, bought = np.hstack([kept, -kept]), np.hstack([eye / 0.95, -0.95 * eye])
    rows = np.vstack([np.hstack([0 * eye, eye]) - level, level + np.hstack([eye, -eye]), -bought])
    program = linprog(
        tariff @ bought, rows, np.concatenate([np.zeros(6), np.full(6, 3), demand]), bounds=(0, 2)
    )
    found = optimum(leaky_storage.build(0.1, 3 * 3.6e6), demand=3.6e6 * demand, tariff=tariff / 3.6e6)
    assert found == pytest.approx(-(program.fun + tariff @ demand) / 6, 1e-4)


def test_right_sizing_stays_awake_through_a_short_lull():
    # Sleeping through the lull would save 2 a server and cost 6. So one number serves the first four slots,
    # and pays for waking once. The last slot is free to shrink, to load * (1 + sqrt(delay_cost)).
    load = np.array([50.0, 20, 20, 50, 10])

    def running(servers, load):
        return np.sum(servers + 0.1 * servers * load / (servers - load))

    busy = minimize_scalar(lambda x: 6 * x + running(x, load[:4]), bounds=(50.1, 100), method="bounded").fun
    expected = (busy + running(10 * (1 + np.sqrt(0.1)), 10)) / 5
    assert optimum(right_sizing.build(), load=load) == pytest.approx(-expected, 1e-4)


def test_the_power_delay_tradeoff_against_a_separate_model():
    arrivals, gain = np.array([2, 1, 0.5, 1.5, 0, 0]), 1e-12 * np.array([5, 2, 15, 1, 4, 10])

    def backlog(sent):
        return np.append(0, np.cumsum(arrivals - sent)[:-1])

    limits = [
        {"type": "ineq", "fun": lambda sent: backlog(sent) - sent},
        {"type": "ineq", "fun": lambda sent: 1.5 * arrivals.mean() - backlog(sent).mean()},
    ]
    separate = minimize(
        lambda sent: np.mean((2**sent - 1) * 1e-13 / gain),
        np.append(0, arrivals[:-1]),
        bounds=[(0, None)] * 6,
        constraints=limits,
        tol=1e-12,
    )
    assert separate.success
    found = optimum(power_delay_tradeoff.build(1.5), arrivals=1e6 * arrivals, gain=gain)
    assert found == pytest.approx(-separate.fun, 1e-4)
