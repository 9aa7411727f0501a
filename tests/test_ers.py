import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import cvxsched as cs
from cvxsched.verification.judge import judge_of

PAPER = ["ers-on", "ers-rn", "hdo-on", "eot-on", "pfn", "gan"]


def test_the_papers_policies_come_first(ers):
    assert ers.policies[:6] == ers.compared == PAPER


def test_closed_forms_agree_with_cvxpy_on_every_branch(ers):
    report = cs.verify(ers, cases=150)
    assert report.passed, report
    assert set(report.table["problem"]) == {"P1", "P3", "P4", "equal-time", "P3-limited"}
    assert report.branches["cases"].min() > 0


def test_a_device_at_an_snr_of_1e_minus_12_does_not_leave_a_case_open():
    system = cs.load("ers", max_sent=5000, max_power=1e-4, battery_weight=1e13)
    gain = [40063.09, 4975.889, 203374.7, 69.15655, 1443.033, 108942.8, 276240.4, 1289.732, 34.22982, 34554.3]
    state = {
        "gain": 1e-12 * np.array(gain),
        "backlog": [3548, 61667, 28418, 2497, 4298, 4436, 127384, 298151, 356056, 359477],
        "server_backlog": [255, 8, 148, 79, 63, 437, 189, 12, 9, 23],
        "battery": [0] * 5 + [1e-3] * 5,
    }
    case = {name: np.array([values], dtype=float) for name, values in state.items()}
    case |= system.prices(case)
    decided = system.problems["equal-time"].closed_form(case)
    assert judge_of(system, "equal-time").verdicts(case, [decided])[0].outcome == "agrees"


@settings(max_examples=25)
@given(
    policy=st.sampled_from([*PAPER, "drift-plus-penalty"]),
    counts=st.sampled_from([(0, 1), (1, 0), (0, 3), (3, 0), (2, 2)]),
    V=st.floats(1, 1000),
    capacity=st.floats(1e-6, 1e-2),
    slack=st.floats(0, 0.2),
    seed=st.integers(0, 99),
)
def test_runs_obey_the_papers_physics(policy, counts, V, capacity, slack, seed):
    system = cs.load(
        "ers",
        V=V,
        type1_devices=counts[0],
        type2_devices=counts[1],
        battery_capacity=capacity,
        feedback_slack=slack,
    )
    run = cs.simulate(system, policy, system.sample(60, seed))
    v, two, close = run.values, np.arange(sum(counts)) >= counts[0], 1 + 1e-9
    harvest = 0.8 * 2 * v["gain"] * v["charge_time"][:, None] * 0.1
    seconds = np.maximum(v["offload_time"], 1e-100) * 0.1
    assert min(value.min() for value in v.values()) >= 0
    assert np.all(v["charge_time"] + v["offload_time"].sum(axis=1) <= close)
    assert np.all(v["energy"] <= close * np.where(two, np.minimum(v["battery"] + harvest, capacity), harvest))
    assert np.all(
        v["sent"] <= close * seconds * 2e5 * np.log1p(v["energy"] / seconds * v["gain"] / 1e-9) / np.log(2)
    )
    assert np.all(v["sent"] <= np.minimum(v["backlog"], 1e5))
    assert np.all(v["admitted"] <= v["arrivals"])
    stored = two * (np.minimum(v["battery"] + harvest, capacity) - v["energy"])
    assert v["battery"][1:] == pytest.approx(stored[:-1], abs=1e-15)
    assert np.array_equal(v["served"], np.minimum(v["server_backlog"], v["service"]))
    left = run.final["backlog"] + run.final["server_backlog"]
    assert v["admitted"].sum(axis=0) == pytest.approx(v["served"].sum(axis=0) + left)
    assert run.summary["utility"] == pytest.approx(np.log1p(v["admitted"] / 1e3).sum(axis=1).mean())
    assert run.summary["throughput_bps"] == pytest.approx(v["sent"].sum() / 6)
    assert not run.violations


def test_admission_is_equation_16(ers):
    v = cs.simulate(ers, "ers-on", ers.sample(50)).values
    expected = np.clip(300 / np.maximum(v["backlog"] / 1e3, 1e-9) - 1, 0, v["arrivals"] / 1e3)
    assert v["admitted"] / 1e3 == pytest.approx(expected)


@pytest.mark.parametrize("interval", [1, 4])
def test_no_report_is_older_than_the_interval(interval):
    v = cs.simulate(cs.load("ers", feedback_interval=interval), "ers-on").values
    assert max(np.diff(np.flatnonzero(device)).max() for device in v["reports"].T) == interval
    assert np.array_equal(v["reports"] > 0, v["offload_time"] >= 0.005 * (1 - 1e-9))
    assert v["sent"].sum() > 1e7


def test_a_report_alone_carries_no_data_and_costs_equation_24(ers):
    v = cs.simulate(ers, "ers-on", ers.sample(200)).values
    alone = (
        (v["offload_time"] == 0.005)
        & (v["server_backlog"] > 1.2e5)
        & (v["battery"] > 1e-5)
        & (v["gain"] > 1e-7)
    )
    assert alone.sum() > 10
    assert v["sent"][alone].max() == 0
    needed = 0.005 * 1e-9 * 0.1 / v["gain"][alone] * (2 ** (16 / (0.005 * 0.1 * 2e5)) - 1)
    assert np.median(v["energy"][alone] / needed) == pytest.approx(1)


def test_complete_feedback_reports_every_slot():
    run = cs.simulate(cs.load("ers", complete_feedback=True), "ers-on")
    assert (run.summary["reports_a_slot"], run.summary["feedback_share"]) == pytest.approx((10, 0.05))


def test_baselines_do_what_their_names_say(ers):
    trace = ers.sample(600)
    runs = {policy: cs.simulate(ers, policy, trace) for policy in PAPER}
    assert np.ptp(runs["eot-on"].values["offload_time"], axis=1).max() == 0
    hdo = runs["hdo-on"].values
    assert np.all(hdo["energy"] <= hdo["harvested"] * (1 + 1e-9))
    assert runs["pfn"].summary["jain_index"] > runs["gan"].summary["jain_index"] + 0.1
    assert [run.summary["stable"] for run in runs.values()] == [True] * 4 + [False] * 2


@pytest.mark.parametrize("policy", PAPER)
def test_the_cvxpy_loop_follows_the_closed_form_one(ers, policy):
    trace = ers.sample(40)
    closed, conic = (cs.simulate(ers, policy, trace, method) for method in ("closed-form", "cvxpy"))
    assert (closed.method, conic.method, conic.summary["failed_slots"]) == ("closed-form", "cvxpy", 0)
    assert conic.summary["utility"] == pytest.approx(closed.summary["utility"], rel=0.01)


def test_guarantees_are_the_papers_numbers(ers):
    table = cs.simulate(ers, "ers-rn").guarantees(12.4918).set_index("guarantee")
    b1 = 10 * (100**2 + 5**2 + 2 * 100**2) / 2 + 1e4 * 5 * (0.16**2 + 100**2) / 2
    assert table["limit"].tolist() == pytest.approx([b1 / 300, 400e3, 500e3, 0, 200e3])
    assert table[table["unmet"] == ""]["holds"].all()
    assert not table.iloc[3]["holds"]


@pytest.mark.parametrize(("weight", "joules"), [(1e12, 8000.1), (1e16, 0.9)])
def test_erratum_the_battery_of_22_starves_the_network(weight, joules):
    # (22) is 400 kbit * 100 kbit / 0.005 mJ over the weight in kbit^2/mJ^2, and then 1 W * 0.1 s.
    system = cs.load("ers-printed", battery_weight=weight)
    assert system.queues["battery"].capacity.max() == pytest.approx(joules)
    summary = cs.simulate(system, "ers-on").summary
    assert summary["throughput_bps"] < 2e3
    assert summary["type2_share"] == 0


def test_p3_needs_no_energy_causality_with_the_papers_battery():
    system = cs.load("ers-printed")
    states = cs.simulate(system, "ers-rn").values
    decided = system.problems["P3"].printed["without energy causality"](states | system.prices(states))
    assert np.all(decided["energy"] <= (states["battery"] + decided["harvested"]) * (1 + 1e-9))


def test_p3_needs_energy_causality_with_our_small_battery(ers):
    (example,) = cs.verify(ers, 20, problem="P3", as_printed=True).counterexamples
    assert example.verdict == "infeasible"
    assert "battery causality" in example.detail


def test_erratum_p4_values_charging_for_scheduled_devices_only():
    system = cs.load("ers-printed", type1_devices=1, type2_devices=1, distance=3)
    state = {"gain": [1e-4, 1e-4], "backlog": [1e5, 0], "scheduled": [1, 0]}
    state |= {name: [0, 0] for name in ("server_backlog", "battery", "due")}
    case = {name: np.array([values], dtype=float) for name, values in state.items()}
    case |= system.prices(case)
    problem = system.problems["P4"]
    # Alone, the Type-I device has delta = 16. With z log z - z + 1 = 16, it charges for (z - 1) / (z + 15).
    z = brentq(lambda z: z * np.log(z) - z - 15, 2, 50)
    (printed,) = problem.printed.values()
    # The solver stops at a gap of 1e-11 in the objective, which fixes a decision to its square root.
    assert printed(case)["charge_time"][0] == pytest.approx((z - 1) / (z + 15), abs=1e-11**0.5)
    assert round((z - 1) / (z + 15), 2) == 0.38
    # A slot of charging gives 0.016 mJ at 8e6 a mJ, and no slot's data is worth over 100 * 100.
    assert problem.closed_form(case)["charge_time"][0] == pytest.approx(1 - 0.005)


def test_verify_shows_that_p4_as_printed_undervalues_charging(ers):
    (example,) = cs.verify(ers, 30, problem="P4", as_printed=True).counterexamples
    assert example.verdict == "suboptimal"
    assert example.better["charge_time"] > example.decisions["charge_time"]


def test_erratum_a_reported_backlog_can_exceed_the_true_one():
    v = cs.simulate(cs.load("ers-printed"), "ers-on").values
    assert ((v["backlog"][:-1] - v["backlog"][1:]) * v["reports"][:-1]).max() > 1e4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bandwidth": -1}, "bandwidth is -1; it must be above 0 Hz"),
        ({"bandwidth": "2 W"}, "expected Hz"),
        ({"bandwith": 1}, "Did you mean 'bandwidth'"),
        ({"noise": float("nan")}, "finite"),
        ({"feedback_slack": 0.1}, "keep it below 0.1"),
        ({"distance": [1, 2]}, "2 values for 10 devices"),
        ({"type1_devices": 0, "type2_devices": 0}, "at least one device"),
        ({"type1_devices": 2.5}, "type1_devices is 2.5"),
        ({"type1_devices": 10**9}, "at most"),
        ({"V": True}, "give a number"),
    ],
)
def test_bad_parameters(changes, message):
    with pytest.raises(cs.InputError, match=message):
        cs.load("ers", **changes)


def test_units_are_taken_to_si():
    p = cs.load(
        "ers", bandwidth="0.2 MHz", ap_power="30 dBm", max_arrival="100 kbit", path_gain="-30 dB"
    ).parameters
    assert (p.bandwidth, p.ap_power, p.max_arrival, p.path_gain) == pytest.approx((2e5, 1, 1e5, 1e-3))
