"""Users' constraints, costs, decisions and utilities."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs

SYSTEMS = ["ers", "data-age", "partial-info", "multi-ap", "plyse"]


def cap(limit):
    return lambda slot: slot.charge_time <= limit


@pytest.mark.parametrize("name", ["ers", "data-age"])
def test_a_cap_holds_in_every_slot_and_in_hindsight(name):
    system = cs.load(name)
    capped, trace = system.with_constraint("charge cap", cap(0.4)), system.sample(30)
    run = cs.simulate(capped, None, trace)
    assert run.frame["charge_time"].max() <= 0.4 < cs.simulate(system, None, trace).frame["charge_time"].max()
    assert "charge cap" not in run.cuts
    assert run.method == "cvxpy"
    assert "'charge cap', so CVXPY solves it" in run.notes[0]
    assert cs.hindsight(capped, ends_like=run).schedule.values["charge_time"].max() <= 0.4
    assert "charge cap" not in system.constraints
    with pytest.raises(cs.InputError, match=r"No closed form solves .* with 'charge cap'"):
        cs.simulate(capped, None, trace, "closed-form")


@pytest.mark.parametrize(
    "constraint",
    [
        cap,
        lambda x: lambda slot: cs.average(slot.charge_time) <= x,
        lambda x: lambda slot: slot.charge_time == x,
    ],
    ids=["each slot", "average", "equality"],
)
def test_a_shadow_price_is_the_slope_of_the_optimum(small_ers, constraint):
    low, middle, high = (
        cs.stationary(small_ers.with_constraint("c", constraint(x)), 60) for x in (0.19, 0.2, 0.21)
    )
    row = middle.constraints.loc["c"]
    assert row["price"] == pytest.approx((high.value - low.value) / 0.02, rel=0.02)
    assert row["cost"] == pytest.approx(cs.stationary(small_ers, 60).value - middle.value)
    assert row["cost"] > 0.05


def test_a_lower_limit_has_a_positive_price_too(small_ers):
    def floor(bits):
        return small_ers.with_constraint("floor", lambda slot: cs.average(slot.sent[:, 1]) >= bits)

    low, middle, high = (cs.stationary(floor(bits), 60) for bits in (5450, 5500, 5550))  # 4,770 if free
    assert middle.constraints.loc["floor", "price"] == pytest.approx((low.value - high.value) / 100, rel=0.02)
    assert middle.constraints.loc["floor", "unit"] == "utility per bit"
    assert low.value > high.value


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_a_long_run_budget_is_met_in_any_unit_without_a_weight(small_ers, unit):
    system = small_ers.with_constraint(
        "budget", lambda slot: cs.average(unit * slot.charge_time) <= 0.2 * unit
    )
    run = cs.simulate(system, "ers-rn", system.sample(1000))
    assert run.values["charge_time"][500:].mean() == pytest.approx(0.2, rel=0.02)


def test_hindsight_keeps_a_budget_exactly(small_ers):
    system = small_ers.with_constraint("budget", lambda slot: cs.average(slot.charge_time) <= 0.2)
    frugal = cs.simulate(
        system,
        lambda slot: {"charge_time": 0.1, "offload_time": 0.2, "admitted": np.minimum(slot.arrivals, 3e3)},
        system.sample(30),
    )
    assert cs.hindsight(system, ends_like=frugal).schedule.values["charge_time"].mean() == pytest.approx(
        0.2, rel=1e-3
    )


def test_a_constraint_across_two_slot_problems_joins_them(small_ers):
    system = small_ers.with_constraint("pace", lambda slot: slot.admitted <= 1e3 + slot.offload_time * 1e4)
    run = cs.simulate(system, "ers-rn", system.sample(20))
    assert (run.answers, run.cuts.get("pace")) == ({"clarabel": 20}, None)
    assert np.all(run.values["admitted"] <= 1e3 + run.values["offload_time"] * 1e4 + 1e-6)


def test_a_policy_that_ignores_a_constraint_is_flagged(ers):
    def fixed(slot):
        return {"charge_time": 0.5, "offload_time": 0.05}

    for formula, note in [
        (cap(0.4), "did not honour 'c'"),
        (lambda slot: slot.charge_time >= 0.6, "broke 'c' in 10 slots"),
        (lambda slot: cs.average(slot.charge_time) <= 0.4, "missed the long-run constraint 'c' by 25.0%"),
    ]:
        assert note in " ".join(cs.simulate(ers.with_constraint("c", formula), fixed, ers.sample(10)).notes)


def test_a_cut_on_one_device_leaves_the_others_alone(ers):
    system = ers.with_constraint("c", lambda slot: slot.offload_time[:, 2] <= 0.01)
    run = cs.simulate(system, lambda slot: {"offload_time": 0.05}, ers.sample(2))
    assert run.values["offload_time"][0] == pytest.approx([0.05, 0.05, 0.01] + [0.05] * 7)


def test_a_replaced_utility_moves_admission(small_ers):
    weights = np.array([1.0, 2, 3, 4])
    system = small_ers.with_utility(lambda slot: cp.log1p(slot.admitted / 1e3) @ weights)
    v = cs.simulate(system, "ers-rn", system.sample(15)).values
    expected = np.clip(weights * 300e6 / np.maximum(v["backlog"], 1e-9) - 1e3, 0, v["arrivals"])
    assert v["admitted"] == pytest.approx(expected, rel=0.01)


def test_a_utility_of_other_decisions_retires_the_admission_rule(small_ers):
    system = small_ers.with_utility(lambda slot: cp.sqrt(slot.sent / 1e3))
    assert "closed-form" not in cs.simulate(system, "ers-rn", system.sample(3)).answers
    limit = cs.stationary(system.with_parameters(max_arrival=200), 50)
    assert limit.value == pytest.approx(4 * np.sqrt(0.1), rel=0.1)  # no pay for data that never arrived


def test_added_decisions_and_costs(small_ers):
    system = (
        small_ers.with_decision("boost", cs.Decision(most=1))
        .with_constraint("cap", lambda slot: slot.charge_time <= 0.1 + slot.boost)
        .with_cost("rent", lambda slot: 2 * slot.boost)
    )
    run = cs.simulate(system, "ers-rn", system.sample(20))
    v = run.values
    assert v["boost"] == pytest.approx(np.maximum(v["charge_time"] - 0.1, 0), abs=1e-4)
    assert run.summary["utility"] == pytest.approx(
        np.log1p(v["admitted"] / 1e3).sum() / 20 - 2 * v["boost"].mean()
    )
    strict = small_ers.with_constraint("cap", cap(0.1))
    values = [cs.stationary(s, 40).value for s in (strict, system, small_ers)]
    assert values[0] + 0.01 < values[1] < values[2] - 0.01


def test_transmit_energy_works_in_a_constraint(small_ers):
    def frugal(slot):
        return cs.transmit_energy(slot.sent, 0.1 * slot.offload_time, slot.gain, 2e5, 1e-9) <= 1e-6

    system = small_ers.with_constraint("frugal", frugal)
    run = cs.simulate(system, "ers-rn", system.sample(10))
    v, seconds = run.values, 0.1 * run.values["offload_time"] + 1e-100
    needed = 1e-9 * seconds / v["gain"] * np.expm1(np.log(2) * v["sent"] / (2e5 * seconds))
    assert needed.max() == pytest.approx(1e-6, rel=1e-4, abs=0)
    assert cs.hindsight(system, ends_like=run).gap < 1e-3


def test_amendments_survive_a_change_of_parameters(ers):
    system = ers.with_constraint("cap", cap(0.4)).with_parameters(type1_devices=1, V=50)
    assert (system.devices, system.V, system.added) == (6, 50, ("cap",))


def test_a_conflict_names_its_constraints_slot_and_device(ers):
    system = ers.with_constraint("cap", cap(0.9)).with_constraint("floor", lambda slot: slot.admitted >= 2000)
    trace = ers.sample(6)
    trace["arrivals"] = np.full((6, 10), 5000.0)
    trace["arrivals"][4, 7] = 1000
    idle = cs.simulate(system, lambda slot: {}, trace)
    busy = cs.simulate(system, lambda slot: {"admitted": slot.arrivals}, trace)
    for attempt in (
        lambda: cs.simulate(system, "ers-rn", trace),
        lambda: cs.hindsight(system, ends_like=busy),
    ):
        with pytest.raises(cs.InfeasibleError, match=r"'floor' \(slot 4, device 7\)") as caught:
            attempt()
        assert set(caught.value.constraints) == {"arrival limit", "floor"}
    assert idle.violations == {"floor": 6}


def test_an_impossible_average_is_named(small_ers):
    system = small_ers.with_constraint("dream", lambda slot: cs.average(slot.sent[:, 1]) >= 9e4)
    with pytest.raises(cs.InfeasibleError) as caught:
        cs.stationary(system, 30)
    assert "dream" in caught.value.constraints


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda s: s.sent <= cp.multiply(s.offload_time, cp.log1p(s.energy / s.offload_time)), "use cs.rate"),
        (
            lambda s: cp.multiply(s.offload_time, cp.exp(s.sent / s.offload_time)) <= 1,
            "use cs.transmit_energy",
        ),
        (lambda s: cp.multiply(s.sent**3, s.offload_time) <= 1, "use cs.cpu_energy"),
        (lambda s: s.energy / s.offload_time <= 1, "Multiply a ratio out"),
        (lambda s: cp.log1p(s.sent) <= 1, "concave one from below"),
        (lambda s: s.gain * s.offload_time <= 1, "cp.multiply"),
        (lambda s: cp.sum(s.offload_time) <= 1, "mixes different slots"),
        (lambda s: s.offload_time[0] <= 1, "mixes different slots"),
        (lambda s: cp.cumsum(s.charge_time) <= 1, "mixes different slots"),
        (lambda s: s.charge_time <= cp.mean(s.charge_time), "mixes different slots"),
        (lambda s: s.charge_tim <= 1, "Did you mean 'charge_time'"),
        (lambda s: cp.sqrt(s.backlog) <= 1, "concave one from below"),
        (lambda s: s.charge_time, "Return comparisons"),
        (lambda s: None, "Return comparisons"),
        (lambda s: s.gain <= 1, "no decision"),
        (lambda s: s.charge_time <= np.nan, "NaN"),
        (lambda s: s.charge_time <= cp.Variable(), "with_decision"),
        (lambda s: cs.average(s.charge_time <= 1), "the limit goes outside"),
        (lambda s: cs.average(cp.log1p(s.sent)) <= 1, "must be convex"),
        (lambda s: 0.1 <= s.charge_time <= 0.4, "In the constraint"),
    ],
)
def test_a_faulty_constraint_is_named_with_its_fix(ers, formula, message):
    with pytest.raises(cs.InputError, match=message) as caught:
        ers.with_constraint("mine", formula)
    assert "'mine'" in str(caught.value)


def test_names_cannot_be_reused(ers):
    with pytest.raises(cs.InputError, match="taken"):
        ers.with_constraint("rate", cap(0.4))
