"""The gallery's models in which foresight matters, against value iteration and derivations.

Little learning keeps these quick. It widens an interval, which must still hold the optimum.
`test_information` holds the online optima of the first two models to the values that are found here.
"""

import json
import re

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import cvxsched as cs
from cvxsched.planning.dynamic import interval
from cvxsched.planning.dynamic.policy import plan_of
from models import lossy_link, markov_harvesting, power_delay_tradeoff, random_recharges, task_causality
from tests.test_cli import cli as cli
from validation import online_optimum
from validation.value_iteration import Process, Store, exact_optimum, independent


@pytest.fixture
def little_work(override):
    override(learning_steps=50, learning_chains=16, trial_solves=1000, trial_runs=8)


def assert_encloses(system, right):
    best = cs.online_optimum(system)
    assert best.lower - 3.5 * best.stderr <= right <= best.upper + 3.5 * best.stderr
    assert best.upper - best.lower + 3.5 * best.stderr <= 0.15 * abs(right)


def test_random_recharges():
    # The k-th slot after a refill is reached with the chance 0.9^k, so the best is water-filling over those.
    reached = 0.9 ** np.arange(200)
    level = brentq(lambda level: np.maximum(level * reached - 1, 0).sum() - 20, 1, 21)
    right = 0.1 * reached @ np.log2(np.maximum(level * reached, 1)) / 2
    battery = Store(True, independent([0, 20], [0.9, 0.1]), 20, inflow_first=True)
    iterated, _ = exact_optimum([battery], independent([1], [1.0]), lambda _, e: np.log2(1 + e) / 2, 16)
    assert iterated == pytest.approx(right, 1e-4) and right == pytest.approx(0.5412, 1e-4)
    best = cs.hindsight(random_recharges.build(), {"sun": [20, 0, 0, 0, 20]}, end="free")
    assert best.upper == pytest.approx((4 * np.log2(6) + np.log2(21)) / 10, 1e-4)


def test_markov_harvesting():
    battery = Store(True, Process([0, 2], [[0.95, 0.05], [0.05, 0.95]]), 10)
    snr = Process([0.5, 8], [[0.8, 0.2], [0.2, 0.8]])
    right, _ = exact_optimum([battery], snr, lambda snr, e: np.log1p(snr * e), 32)
    assert right == pytest.approx(1.1846, 1e-4)
    # The harvest comes too late for its own slot, and fills the floors 2 and 1/8 to the level 33/16.
    best = cs.hindsight(markov_harvesting.build(), {"sun": [2, 0, 0], "snr": [8, 0.5, 8]}, end="free")
    assert best.upper == pytest.approx(np.log(33 / 32 * 33 / 2) / 3, 1e-4)


def test_lossy_link(little_work):
    # All that the transmitter knows is the chance that the link works.
    battery = Store(True, independent([0, 2], [0.6, 0.4]), 4)
    right, _ = exact_optimum([battery], independent([0.7], [1.0]), lambda chance, e: chance * np.log1p(e), 32)
    assert_encloses(lossy_link.build(), right)


def least_cost_with_waiting(price, step=0.05):
    """In J and Mbit, by value iteration. A convex cost is least when the cheapest steps are taken first."""
    levels, arrivals = np.arange(0, 20, step), np.r_[0.5, np.ones(round(2 / step) - 1), 0.5] * step / 2
    edges = np.geomspace(1e-12, 2e-11, 41)
    chances, per_snr = np.diff(edges) / 19e-12, 1e-13 * np.diff(np.log(edges)) / np.diff(edges)
    sending, value = per_snr[:, None] * np.diff(2**levels), 0 * levels
    while True:
        beyond = value[-1] + (value[-1] - value[-2]) * np.arange(1, len(arrivals))
        later = np.convolve(np.r_[value, beyond], arrivals, "valid")
        steps = np.sort(np.hstack([sending, np.broadcast_to(np.diff(later), sending.shape)]), axis=1)
        new = price * levels + later[0] + np.r_[0, np.cumsum(chances @ steps[:, : len(levels) - 1])]
        if np.ptp(new - value) < 1e-7:
            return new[0] - value[0]
        value = new - new[0]


def test_power_against_a_limit_on_mean_delay(little_work):
    # So little learning leaves the limit's price wrong, which must not raise the lower end.
    dual = minimize_scalar(
        lambda price: 3 * price - least_cost_with_waiting(price), bounds=(2e-4, 5e-3), options={"xatol": 2e-5}
    )
    assert_encloses(power_delay_tradeoff.build(), dual.fun)


def test_task_causality():
    # The first slot can only do its own tasks, and the others share the rest evenly. All energy is beamed in
    # the first slot, whose downlink is the best.
    def least_energy(bits):
        def energy(local):
            return 1e-28 * (1e3 * local) ** 3 / 0.1**2 + 0.1 * 1e-9 / 1e-7 * (2 ** ((bits - local) / 1e5) - 1)

        return minimize_scalar(energy, bounds=(0, bits)).fun

    right = (least_energy(5e4) + 3 * least_energy(1e5)) / (0.3 * 1.5e-3) / 4
    trace = {"tasks": [5e4, 2e5, 1e5, 0], "downlink": [1.5e-3, 1e-3, 5e-4, 1e-3], "uplink": [1e-7] * 4}
    assert cs.hindsight(task_causality.build(), trace, end={"backlog": 0}).upper == pytest.approx(
        -right, 1e-4
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_random_systems_against_value_iteration(seed):
    found = online_optimum.check(seed)
    assert abs(found.miss) <= 3.5 and found.width <= 0.1


def test_without_any_time_there_is_only_u_star():
    best = cs.online_optimum(random_recharges.build(), time_limit=0)
    assert best.lower == -np.inf and abs(best.upper - np.log2(3) / 2) <= 3.5 * best.stderr
    assert best.upper == pytest.approx(cs.stationary(random_recharges.build()).value, 1e-5)  # all samples


def test_where_no_values_can_be_learnt_in_time_a_policy_of_prices_gives_the_lower_end(monkeypatch):
    monkeypatch.setattr(interval, "plan_of", lambda system, deadline: plan_of(system, 0))
    best = cs.online_optimum(random_recharges.build(), time_limit=1000)
    assert 0.45 < best.lower <= 0.5412 + 3.5 * best.stderr and "prices alone" in best.notes[0]


def test_the_interval_does_without_u_star(monkeypatch, override):
    asked = []

    def failing(*given):
        asked.append(given)
        raise cs.SolveError("The stationary problem has no answer.")

    override(learning_steps=1, trial_solves=1000)  # so that the interval is wide, and U* is worth a try
    monkeypatch.setattr(interval, "limit_within", failing)
    best = cs.online_optimum(random_recharges.build())
    assert asked and best.lower - 3.5 * best.stderr <= 0.5412 <= best.upper + 3.5 * best.stderr


def test_the_command_splits_each_gap(cli, override):
    override(learning_steps=10, learning_chains=8, trial_solves=100, trial_runs=4)
    line = f"compare {random_recharges.__file__} --online --slots 12 --runs 2 --workers 1 --policy priced"
    found = json.loads(cli(f"{line} --json"))
    online, ceiling = found["online"], found["ceiling"]["upper"]
    assert online["lower"] - 3.5 * online["stderr"] <= 0.5412 <= online["upper"] + 3.5 * online["stderr"]
    assert {entry["policy"] for entry in found["ranking"]} == {"priced", "dynamic-programming"}
    for summary in (entry["summary"] for entry in found["ranking"]):
        assert summary["settled_utility"] + summary["online_gap"] + online["foresight"] == pytest.approx(
            ceiling
        )
    printed = cli(line)
    ends = re.search(r"Online optimum (\S+) to (\S+) mbit", printed).groups()
    assert list(map(float, ends)) == pytest.approx([1e3 * online["lower"], 1e3 * online["upper"]], abs=1)
    assert "online gap (mbit)" in printed and "With --online" not in printed
    assert "--no-bound" in cli(f"{line} --no-bound", status=2)


def test_task_causality_has_a_long_run_optimum():
    system = task_causality.build()
    best, trace = cs.stationary(system, 300), system.sample(300)
    finished = cs.hindsight(system, trace, end={"backlog": 0})
    assert finished.upper <= best.value + 4 * best.stderr < 0
