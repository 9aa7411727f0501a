import numpy as np
import pytest
from scipy.optimize import linprog

import cvxsched as cs
from cvxsched.systems.partial_info.closed_form import Rules
from cvxsched.systems.partial_info.guarantees import drift_constant

SMALL = {"devices": 12, "max_subchannels": 1, "max_cycles": 1e8}
ALIKE = {"power": 0.1, "mean_rate": 40e3}
# The paper's unweighted Lyapunov function, in kbit, mJ and Mcycles.
UNWEIGHTED = {"battery_weight": 1e12, "server_weight": 1e-6, "cycles_per_bit": 1000}


def one_case(system, **given):
    """One case, with empty queues and batteries at theta unless given."""
    values = {name: np.zeros((1, *system.shapes[name])) for name in (*system.inputs, *system.queues)}
    values["battery"] += system.parameters.battery_target
    values |= {name: np.array([value], dtype=float) for name, value in given.items()}
    return values | system.prices(values)


def profit(p, values):
    """(37) in the paper's units: kbit, mJ and Mcycles, the last weighted by 1e-3."""
    backlog, rate, server = values["backlog"] / 1e3, values["link_rate"] / 1e3, values["server_backlog"] / 1e6
    return (backlog - 1e-3 * server[:, None]) * rate + 1e6 * (values["battery"] - p.battery_target) * p.powers


def test_the_auxiliary_rule_has_its_three_pieces():
    system = cs.load("partial-info", devices=4)
    aim = system.problems["auxiliary"].closed_form(one_case(system, deficit=[0, 5e3, 10e3, 58e3]))["aim"]
    assert aim[0] == pytest.approx([10e3, 10e3, 4770.780163555854, 0])  # 4 / ln 2 - 1 kbit


def test_theta_is_that_of_theorem_3():
    p = cs.load("partial-info", devices=1, **ALIKE).parameters
    assert p.battery_target[0] == pytest.approx(((40 / np.log(2) + 20) * 80 / 100 + 100) * 1e-3)


def test_the_breaking_item_rule_solves_the_linear_program():
    system = cs.load("partial-info", devices=60, max_subchannels=4)
    p, values = system.parameters, cs.simulate(system, "full-feedback", system.sample(200)).values
    longest = np.minimum(np.minimum(values["backlog"] / values["link_rate"], values["battery"] / p.powers), 1)
    alpha, reached = profit(p, values), []
    for t in range(100, 200, 2):
        bounds = np.column_stack([np.zeros(60), longest[t]])
        best = linprog(-alpha[t], np.ones((1, 60)), [values["subchannels"][t]], bounds=bounds)
        reached.append(alpha[t] @ values["offload_time"][t])
        assert reached[-1] == pytest.approx(-best.fun, rel=1e-9, abs=1e-9)
    assert np.count_nonzero(reached) > 25


def test_every_closed_form_agrees_and_every_branch_is_reached():
    report = cs.verify(cs.load("partial-info", **SMALL), cases=72)
    assert report.passed, report
    assert (report.branches["cases"] > 0).all(), report.branches


@pytest.mark.parametrize("devices", [500, 5000])
def test_safe_self_nomination_matches_full_feedback_in_every_slot(devices):
    system = cs.load("partial-info", devices=devices)
    trace = system.sample(300, seed=1)
    few, full = (cs.simulate(system, policy, trace).values for policy in ("self-nomination", "full-feedback"))
    objectives = [(profit(system.parameters, v) * v["offload_time"]).sum(axis=1) for v in (few, full)]
    np.testing.assert_allclose(*objectives, rtol=1e-12)
    assert np.count_nonzero(objectives[0]) > 200
    assert (few["scheduled"] <= few["reports"]).all()
    assert few["reports"].mean() < 0.6 < full["reports"].mean()


def test_erratum_threshold_durations_need_c_max():
    system = cs.load("partial-info", devices=3, **ALIKE, **UNWEIGHTED)
    case = one_case(system, backlog=[20e3, 16e3, 10e3], link_rate=[80e3, 80e3, 20e3], subchannels=1)
    case |= {"reported_backlog": np.array([[20e3, 16e3, 0.0]]), "reported_battery": case["battery"]}
    problem, alpha = system.problems["nomination"], np.array([1600, 1280, 200])
    assert alpha @ problem.closed_form(case)["offload_time"][0] == pytest.approx(400 + 256 + 100)
    assert alpha @ problem.printed["threshold (41)"](case)["offload_time"][0] == pytest.approx(400 + 256)


def test_erratum_c_min_is_no_lower_bound_on_the_profit():
    system = cs.load("partial-info", devices=1, **ALIKE, **UNWEIGHTED)
    case = one_case(
        system, backlog=[5e3], battery=system.parameters.battery_target + 0.01, server_backlog=1e7
    )
    slow, fast = (40 * Rules(system.parameters).profit(case, np.array([[c]]))[0, 0] for c in (20e3, 80e3))
    assert (slow, fast) == pytest.approx((-5 * 20 + 1000, -5 * 80 + 1000))


def test_erratum_the_schedule_must_skip_losses():
    system = cs.load("partial-info", devices=1, **ALIKE, **UNWEIGHTED)
    case = one_case(system, backlog=[5e3], link_rate=[40e3], server_backlog=1e7, subchannels=1)
    problem = system.problems["knapsack"]
    assert 40 * Rules(system.parameters).profit(case, case["link_rate"])[0, 0] == pytest.approx((5 - 10) * 40)
    assert problem.printed["(39) at any profit"](case)["offload_time"][0, 0] == 0.125
    assert problem.closed_form(case)["offload_time"][0, 0] == 0


def test_erratum_the_drift_constant_needs_the_square_of_the_total_work():
    p = cs.load("partial-info", devices=30, **ALIKE, **UNWEIGHTED | {"cycles_per_bit": 2000}).parameters
    # Each device sends 70 kbit, which is 140 Mcycles. This is the server's drift less its linear term.
    remainder = (30 * 140) ** 2 / 2
    printed = (30 * (80**2 + 3 * 10**2 + 100**2 + 20**2 + 160**2) + 3000**2) / 2
    assert drift_constant(p, as_printed=True) == pytest.approx(printed)
    assert (printed, remainder) == (5_140_500, 8_820_000) and remainder <= drift_constant(p)


def test_processed_data_by_hand():
    system = cs.load("partial-info", devices=2, cycles_per_bit=[1000, 3000], slot_length=0.5)
    # 2 and 1 kbit need 5 Mcycles, and the next slot's 4 kbit need 4. The server does 6 in all.
    values = {
        "link_rate": [[4e3, 2e3], [8e3, 2e3], [1e3, 1e3]],
        "offload_time": [[0.5, 0.5], [0.5, 0], [0, 0]],
    }
    values |= {"server_backlog": [0, 5e6, 6e6], "served": [0, 3e6, 3e6]}
    figures = system.metrics({name: np.array(rows) for name, rows in values.items()})
    assert figures["processed_bps"] == pytest.approx((3e3 + 1e3) / 1.5)
    assert figures["processed_utility"] == pytest.approx(np.log2(1 + 1) + np.log2(1 + 1 / 3))


def test_a_baseline_that_floods_the_server_is_not_credited_with_the_flood():
    system = cs.load("partial-info", devices=100, max_cycles=2e8)
    run = cs.simulate(system, "proportional-fair", system.sample(200))
    assert run.summary["processed_bps"] == pytest.approx(run.values["served"].mean() / 1000)
    assert run.summary["processed_bps"] < 0.5 * run.summary["throughput_bps"]


def test_verify_shows_both_printed_rules():
    system = cs.load("partial-info", devices=60, max_subchannels=4, V=10)
    report = cs.verify(system, cases=100, as_printed=True, vary=False)
    found = {(example.problem, example.verdict) for example in report.counterexamples}
    assert found == {("knapsack", "suboptimal"), ("nomination", "suboptimal")}


@pytest.mark.parametrize("changes", [{}, {"V": 2, "server_weight": 1e-6}, {"battery_weight": 1e13}])
def test_theorems_2_and_3_hold(changes):
    system = cs.load("partial-info", devices=100, max_subchannels=6, max_cycles=4e8, **changes)
    run = cs.simulate(system, None, system.sample(400))
    table = run.guarantees()
    assert len(table) == 4 and table["holds"].all(), table
    assert run.summary["throughput_bps"] > 5e4 and not run.cuts and not run.violations


def test_round_robin_takes_turns_and_proportional_fair_evens_out():
    system = cs.load("partial-info", devices=3, power=1e-3, mean_rate=[2e3, 4e3, 3e3])
    steady = {"link_rate": [2e3, 4e3, 3e3], "arrivals": [1e4] * 3, "harvest": [0.02] * 3, "subchannels": 1}
    trace = {name: np.array([value] * 7, dtype=float) for name, value in (steady | {"cycles": 1e9}).items()}
    turns, fair = (cs.simulate(system, name, trace).values for name in ("round-robin", "proportional-fair"))
    assert turns["offload_time"][1:].argmax(axis=1).tolist() == [0, 1, 2, 0, 1, 2]
    assert (turns["reports"][1:] == turns["scheduled"][1:]).all()
    assert fair["offload_time"][1:].argmax(axis=1).tolist() == [1, 2, 0, 1, 2, 0]


def test_the_utility_is_of_the_mean_and_the_bounds_hold_it():
    system = cs.load("partial-info", **SMALL)
    run = cs.simulate(system, None, system.sample(150))
    assert run.summary["utility"] == pytest.approx(
        np.log2(1 + run.values["admitted"].mean(axis=0) / 1e3).sum()
    )
    bound = cs.hindsight(system, ends_like=run)
    assert run.summary["utility"] < bound.lower <= bound.upper and bound.gap < 1e-3


def test_the_stationary_optimum_shares_a_slow_server_evenly():
    system = cs.load("partial-info", devices=4, max_cycles=8e6)  # 4 kbit a slot in the mean
    limit = cs.stationary(system, samples=20_000)
    assert limit.value == pytest.approx(4 * np.log2(1 + 1), abs=4 * limit.stderr + 1e-3)
    assert limit.bottleneck == "server"


def test_self_nomination_refuses_a_link_below_c_min():
    system = cs.load("partial-info", devices=2)
    trace = system.sample(5)
    trace["link_rate"][3, 1] = 1.0
    with pytest.raises(cs.InputError, match="least_rate_factor"):
        cs.simulate(system, "self-nomination", trace)


@pytest.mark.parametrize("policy", ["self-nomination", "round-robin"])
def test_policies_honour_an_added_constraint(policy):
    system = cs.load("partial-info", devices=4, V=1).with_constraint(
        "short", lambda s: s.offload_time <= 0.02
    )
    run = cs.simulate(system, policy, system.sample(40))
    assert run.values["offload_time"].max() == pytest.approx(0.02) and not run.cuts


def test_at_the_fitted_constants_under_60_of_5000_devices_report():
    system = cs.load("partial-info-fitted", devices=5000)
    run = cs.simulate(system, "self-nomination-printed", system.sample(1000, seed=2))
    assert run.summary["scheduled_a_slot"] < run.summary["reports_a_slot"] < 60
