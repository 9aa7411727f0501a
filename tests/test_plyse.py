import math

import mpmath
import numpy as np
import pytest

import cvxsched as cs
from cvxsched.systems.plyse.guarantees import peak_rate_rms

SYSTEM = cs.load("plyse")
NOISE, V = 10**-14.4, 2.56e9


def case_of(system, **given):
    """One case. The battery is full, and whatever else is not given is zero."""
    values = dict.fromkeys((*system.inputs, *system.queues), 0.0) | {"battery": system.parameters.capacity}
    values = {name: np.array([float(value)]) for name, value in (values | given).items()}
    return values | system.prices(values)


def solved(problem, system=SYSTEM, **given):
    return {k: v[0] for k, v in system.problem(problem).closed_form(case_of(system, **given)).items()}


def below_full(joules):
    return SYSTEM.parameters.capacity - joules


def test_edge_frequency_follows_23():
    frequency = math.sqrt(1e9 / (3 * (20 * 1e7) * 1e7 * 100 * 1e-26))  # Z is 20 J in units of lambda_c
    assert solved("edge", server_backlog=1e9, power_deficit=20)["served"] == pytest.approx(frequency / 100)
    assert solved("edge", server_backlog=1e9)["served"] == 4e7
    assert solved("edge", server_backlog=5.0)["served"] == 5


def test_sensing_follows_25():
    # Ten joules below full, sensing stops at a backlog of V - 1e9.
    assert solved("sensing", backlog=V - 1.01e9, battery=below_full(10))["sensed"] == 1e7
    assert solved("sensing", backlog=V - 0.99e9, battery=below_full(10))["sensed"] == 0


def test_the_four_branches_of_proposition_1():
    def check(branch, computed, power, **state):
        case, problem = case_of(SYSTEM, gain=1e4 * NOISE, **state), SYSTEM.problem("execution")
        for solver in (problem.closed_form, problem.variants["Proposition 1"]):
            found = solver(case)
            assert (found["computed"][0], found["power"][0]) == pytest.approx((computed, power), rel=1e-9)
            assert problem.branch(case, found)[branch]

    local = math.sqrt(2e9 / (3 * 5e16 * 1e-26 * 100)) / 100
    water = 1e9 * 1e6 / (5e16 * math.log(2)) - 1e-4
    check("(29a)", local, water, backlog=2e9, server_backlog=1e9, battery=below_full(5))
    check("(29b)", 4e6, (2**2 - 1) / 1e4, backlog=6e6, server_backlog=1e6)
    check("(29d)", local, 0, backlog=2e9, server_backlog=3e9, battery=below_full(5))
    # (30) with an empty server queue, in Mbit computed.
    share = float(mpmath.findroot(lambda x: 0.03 * x**2 - math.log(2) * 2 ** (6 - x) / 1e4, 0.3))
    check("(29c)", share * 1e6, (2 ** (6 - share) - 1) / 1e4, backlog=6e6, battery=below_full(0.01))


def test_the_interference_cap_binds_only_while_the_primary_is_active():
    state = {"gain": 1e-10, "leak_gain": 1e-10, "backlog": 1e9}
    assert solved("execution", **state)["power"] == pytest.approx(0.1)
    assert solved("execution", primary_active=1, **state)["power"] == pytest.approx(124 * NOISE / 1e-10)


def test_most_bits_spends_exactly_the_spare_energy():
    found = solved("most-bits", backlog=1e9, spare_energy=0.08)  # no channel: 0.08 J = 1e-20 bits^3
    assert (found["computed"], found["offloaded"]) == pytest.approx((2e6, 0))


def test_closed_forms_agree_with_cvxpy():
    report = cs.verify(SYSTEM, cases=60, seed=2)
    assert report.passed, report
    assert set(report.verdicts["problem"]) == set(SYSTEM.problems)


def test_stationary_optimum_with_no_channel():
    # All the harvest goes into sensing and computing: 1e-8 r + 1e-20 r^3 = 0.3 J.
    steady = SYSTEM.with_inputs(gain=cs.uniform(0, 0), harvest=cs.uniform(0.3, 0.3))
    best = 1e6 * float(mpmath.findroot(lambda r: 0.01 * r + 0.01 * r**3 - 0.3, 3))
    assert cs.stationary(steady, samples=50).value == pytest.approx(best, rel=1e-4)


def test_stationary_optimum():
    best = cs.stationary(SYSTEM, samples=2000)
    assert best.value == pytest.approx(8.10e6, rel=0.01)
    # The budget binds, so the server's prices balance at the rate that 1.6 J buys.
    served = math.sqrt(best.prices["server_backlog"] / (3e-20 * best.prices["power_deficit"]))
    assert served == pytest.approx((1.6 / 1e-20) ** (1 / 3), rel=2e-3)


def test_plyse_nears_the_optimum_within_every_limit():
    run = cs.simulate(SYSTEM, "plyse", SYSTEM.sample(40_000))
    values = run.values
    assert run.summary["utility_after_warmup"] == pytest.approx(8.10e6, rel=0.01)
    assert run.summary["stable"] and not run.cuts and not run.violations
    assert np.mean(1e-20 * values["served"] ** 3) <= 1.6 * 1.001
    assert np.max(values["primary_active"] * values["power"] * values["leak_gain"]) <= 124 * NOISE * (
        1 + 1e-12
    )
    assert run.guarantees(8.10e6)["holds"].all()


def test_the_oblivious_policy_swamps_a_small_budget():
    system = cs.load("plyse", server_budget="0.1 J")
    run = cs.simulate(system, "qs-oblivious", system.sample(4000))
    assert not run.summary["stable"] and "server_backlog" in run.notes[0]
    left = run.values["sensed"].sum() - run.final["backlog"] - run.final["server_backlog"]
    assert run.summary["processed_bps"] == pytest.approx(left / 4000)


def test_lco_and_eco_each_use_one_path():
    local, edge = (cs.simulate(SYSTEM, policy, SYSTEM.sample(200)).values for policy in ("lco", "eco"))
    assert local["computed"].any() and not local["power"].any() and not local["offloaded"].any()
    assert edge["offloaded"].any() and not edge["computed"].any()


@pytest.mark.parametrize("policy", ["plyse", "lco", "eco", "qs-oblivious"])
def test_the_device_sleeps_below_the_least_battery(policy):
    system = cs.load("plyse", battery_capacity=1.0, least_battery=0.5, initial_charge=0)
    run = cs.simulate(system, policy, system.sample(200))
    spent, asleep = run.frame["device_energy"], run.values["battery"] < 0.5
    assert asleep.any() and not spent[asleep].any() and spent.any()
    assert (spent <= run.values["battery"] * (1 + 1e-9)).all()


def test_a_measured_harvest_may_pass_the_nominal_largest():
    solar = SYSTEM.with_inputs(harvest=np.linspace(0, 5, 50))
    assert cs.simulate(solar).values["battery"].max() == SYSTEM.parameters.capacity


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_the_primary_link_has_its_activity_and_memory(correlation):
    active = cs.load("plyse", primary_correlation=correlation).sample(200_000)["primary_active"]
    assert active.mean() == pytest.approx(0.6, abs=0.02)
    assert np.corrcoef(active[1:], active[:-1])[0, 1] == pytest.approx(correlation, abs=0.01)


def test_hindsight_bounds_a_run():
    system = cs.load("plyse", V=4e7, battery_scale=2e7)
    run = cs.simulate(system, "plyse", system.sample(60))
    bound = cs.hindsight(system, ends_like=run)
    assert run.summary["utility"] < bound.lower <= bound.upper < 1e7 and bound.gap < 1e-3


def test_the_papers_units_are_read():
    given = {"noise_density": "-174 dBm/Hz", "primary_power": "33 dBm", "max_power": "20 dBm"}
    preset = cs.load("plyse", **given).parameters
    for name in given:
        assert getattr(preset, name) == pytest.approx(getattr(SYSTEM.parameters, name), abs=0, rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"battery_sizing": "given"}, "battery_capacity"),
        ({"battery_capacity": 1e-4}, "sleeps"),
        ({"battery_sizing": "printed", "bandwidth": 1e3}, "arccosine"),
        ({"interference_limit": 0.5}, "at least 1"),
    ],
)
def test_bad_parameters_are_explained(changes, message):
    with pytest.raises(cs.InputError, match=message):
        cs.load("plyse", **changes)


def test_erratum_the_printed_roots_give_too_small_a_battery():
    def excess(x):  # (49), in units of 1e-8 J
        backlog = V + 1e7
        return 1e-18 * (backlog / (3e8 * x * 1e-24)) ** 1.5 + backlog * 1e6 / (x * math.log(2)) - 1e5

    printed = cs.load("plyse", battery_sizing="printed", battery_scale=1e8)
    root = float(mpmath.findroot(excess, (1e10, 1e11), solver="anderson")) / 1e8
    assert SYSTEM.parameters.capacity == pytest.approx(root + 0.84 + 0.6, rel=1e-9)
    assert (round(printed.parameters.capacity, 1), round(SYSTEM.parameters.capacity, 1)) == (137.8, 385.0)

    def spent(system):  # from B_min, with the largest backlog of Lemma 2
        found = solved("execution", system, gain=4e-10, backlog=V + 1e7, battery=1e-3)
        return found["power"] + 1e-20 * found["computed"] ** 3

    assert spent(SYSTEM) <= 1e-3 and spent(printed) == pytest.approx(2.83e-3, rel=0.01)


def test_erratum_the_drift_constant_squares_a_mean_rate():
    snr = 0.1 * 4.11 * (3e8 / (4 * math.pi * 2.4e9 * 50)) ** 2.7 / NOISE
    mean, square = (
        float(mpmath.quad(lambda x, k=k: mpmath.log(1 + snr * x, 2) ** k * mpmath.exp(-x), [0, 1e-3, 1, 50]))
        for k in (1, 2)
    )
    assert square - mean**2 > 3  # Mbit^2, by which (40) falls short with an idle primary
    assert peak_rate_rms(SYSTEM.parameters) == pytest.approx(1e6 * math.sqrt(square), rel=1e-6)
