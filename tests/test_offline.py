import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxsched as cs
from cvxsched.conic.solvers import backends


def independent_optimum(run):
    """The network of the paper written out slot by slot, in kbit and units of 10 microjoules."""
    v, two = run.values, run.system.parameters.has_battery
    slots, n = v["gain"].shape
    backlog, at_ap, battery, utility, rules = np.zeros(n), np.zeros(n), np.zeros(n), 0, []
    for t in range(slots):
        charge, (time, energy, sent, admitted, served, kept) = (
            cp.Variable(nonneg=True),
            (cp.Variable(n, nonneg=True) for _ in range(6)),
        )
        rules += [
            charge + cp.sum(time) <= 1,
            energy + kept <= battery + 0.16e5 * v["gain"][t] * charge,
            kept[~two] == 0,
            (energy + kept)[two] <= 100,
            energy[two] <= 1e4 * time[two],
            sent <= -20 / np.log(2) * cp.rel_entr(time, time + cp.multiply(1e5 * v["gain"][t], energy)),
            sent <= cp.minimum(backlog, 100),
            served <= cp.minimum(at_ap, v["service"][t] / 1e3),
            admitted <= v["arrivals"][t] / 1e3,
        ]
        backlog, at_ap, battery = backlog - sent + admitted, at_ap - served + sent, kept
        utility += cp.sum(cp.log1p(admitted)) / slots
    rules += [
        backlog <= run.final["backlog"] / 1e3,
        at_ap <= run.final["server_backlog"] / 1e3,
        battery >= run.final["battery"] * 1e5,
    ]
    return cp.Problem(cp.Maximize(utility), rules).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize(("policy", "seed"), [("ers-on", 0), ("ers-rn", 1), ("gan", 2)])
def test_the_interval_holds_an_independent_models_optimum(small_ers, policy, seed):
    run = cs.simulate(small_ers, policy, small_ers.sample(12, seed))
    bound, optimum = cs.hindsight(small_ers, ends_like=run), independent_optimum(run)
    assert bound.lower - 1e-6 <= optimum <= bound.upper + 1e-6
    assert bound.gap <= 1e-4
    assert bound.schedule.summary["utility"] == pytest.approx(bound.lower, rel=1e-6)
    assert np.all(bound.schedule.final["backlog"] <= run.final["backlog"] + 0.1)


SMALL = {
    "ers": {"type1_devices": 1, "type2_devices": 2},
    "data-age": {"devices": 3},
    "partial-info": {"devices": 20},
    "multi-ap": {"devices": 3, "access_points": 2},
    "plyse": {},
}


@pytest.mark.parametrize("name", SMALL)
@settings(max_examples=5)
@given(data=st.data(), seed=st.integers(0, 99), slots=st.integers(1, 15))
def test_no_policy_beats_its_bound(name, data, seed, slots):
    system = cs.load(name, **SMALL[name])
    run = cs.simulate(system, data.draw(st.sampled_from(system.compared)), system.sample(slots, seed))
    bound = cs.hindsight(system, ends_like=run)
    slack = 1e-9 * abs(bound.upper)
    assert run.summary["utility"] - slack <= bound.lower <= bound.upper < np.inf


@pytest.mark.parametrize("name", SMALL)
def test_generic_policies_and_constraints_reach_every_system(name):
    system = cs.load(name, **SMALL[name])
    trace = system.sample(12)
    decision = next(
        key for key, d in system.decisions.items() if not d.binary and not d.average_of and not d.fill
    )
    limit = 0.5 * cs.simulate(system, None, trace).values[decision].max()
    capped = system.with_constraint("half", lambda slot: slot[decision] <= limit)
    for policy in (None, "priced", "lookahead:3"):
        run = cs.simulate(capped, policy, trace)
        assert run.values[decision].max() <= limit
        assert not run.violations
        assert run.summary["failed_slots"] == 0
    bound = cs.hindsight(capped, ends_like=run)
    assert bound.schedule.values[decision].max() <= limit
    assert run.summary["utility"] <= bound.upper + 1e-9 * abs(bound.upper)


def test_the_interval_stays_true_without_time_or_with_a_bad_solver(small_ers, monkeypatch):
    run = cs.simulate(small_ers, "ers-on", small_ers.sample(20))
    tight, hurried = (
        cs.hindsight(small_ers, ends_like=run),
        cs.hindsight(small_ers, ends_like=run, time_limit=0),
    )
    honest, random = backends.BACKENDS["clarabel"], np.random.default_rng(0)
    monkeypatch.setitem(
        backends.BACKENDS,
        "clarabel",
        lambda *a: tuple(p * random.uniform(0.9, 1.1, len(p)) for p in honest(*a)),
    )
    for bound in (hurried, cs.hindsight(small_ers, ends_like=run)):
        assert run.summary["utility"] - 1e-9 <= bound.lower <= tight.upper
        assert tight.lower <= bound.upper < np.inf
        assert bound.notes or bound.gap <= 1e-4
    assert hurried.notes


@pytest.mark.parametrize("budget", [None, 0.2])
def test_windows_give_an_interval_around_the_single_solve(small_ers, override, budget):
    system = (
        small_ers.with_constraint("b", lambda slot: cs.average(slot.charge_time) <= budget)
        if budget
        else small_ers
    )
    run = cs.simulate(system, "ers-rn", system.sample(120))
    whole = cs.hindsight(system, ends_like=run)
    override(one_solve_rows=8000, path_rows=0)
    stitched = cs.hindsight(system, ends_like=run)
    assert run.summary["utility"] + 0.1 < stitched.lower <= whole.upper
    assert whole.lower <= stitched.upper < 1.05 * whole.upper
    assert "windows" in stitched.notes[0]


def test_a_run_from_elsewhere_is_refused(ers, small_ers):
    run = cs.simulate(ers, None, ers.sample(5))
    with pytest.raises(cs.InputError, match="another trace"):
        cs.hindsight(ers, ers.sample(5, seed=1), run)
    with pytest.raises(cs.InputError, match="shape"):
        cs.hindsight(small_ers, ends_like=run)


def test_the_preset_optimum_is_the_aps_limit(ers):
    # Each device admits min(A, x) with a mean of 2.5 kbit, for A uniform up to 100 kbit.
    x = 100 - np.sqrt(100**2 - 2 * 100 * 2.5)
    exact = 10 * (((1 + x) * np.log1p(x) - x) / 100 + (1 - x / 100) * np.log1p(x))
    limit = cs.stationary(ers, 20_000)
    assert exact == pytest.approx(12.4918, abs=1e-4)
    assert abs(limit.value - exact) < 3 * limit.stderr < 0.03
    assert limit.prices["backlog"] == pytest.approx(1 / (1 + x) / 1e3, rel=0.02)
    assert limit.bottleneck == "server"


def test_the_dual_over_closed_forms_matches_one_conic_solve(small_ers, override):
    override(pilot_values=80 * small_ers.size)
    dual, conic = (cs.stationary(small_ers, 500, method=method) for method in ("closed-form", "cvxpy"))
    assert dual.value == pytest.approx(conic.value, rel=1e-4)
    assert dual.prices["backlog"] == pytest.approx(conic.prices["backlog"], rel=0.02)
    assert dual.bottleneck == conic.bottleneck == "radio"


def test_a_wrong_closed_form_cannot_pass_for_the_optimum():
    def system(level):
        return cs.System(
            "toy",
            V=1,
            inputs={"gain": cs.Input(cs.uniform(1, 2))},
            decisions={"x": cs.Decision(most=1)},
            utility=lambda s: cp.multiply(s.gain, s.x),
            problems={"all": cs.SlotProblem(["x"], lambda case: {"x": level + 0 * case["gain"]})},
            split=["all"],
        )

    assert cs.stationary(system(1.0), 5000).value == pytest.approx(1.5, abs=0.02)
    with pytest.raises(cs.SolveError, match="Run verify"):
        cs.stationary(system(0.99), 5000)


def test_priced_never_sees_the_future(small_ers):
    gain = small_ers.sample(40)["gain"]
    altered = np.concatenate([gain[:35], 10 * gain[35:]])
    first, second = (
        cs.simulate(small_ers.with_inputs(gain=rows), "priced").values for rows in (gain, altered)
    )
    assert np.array_equal(first["admitted"][:35], second["admitted"][:35])
    assert not np.array_equal(
        first["admitted"][:35],
        cs.simulate(small_ers.with_inputs(gain=gain), "drift-plus-penalty").values["admitted"][:35],
    )


def test_priced_needs_less_backlog_and_foresight_pays(small_ers):
    trace = small_ers.sample(1500)
    plain, priced = (
        cs.simulate(small_ers, policy, trace).summary for policy in ("drift-plus-penalty", "priced")
    )
    assert priced["utility_after_warmup"] > plain["utility_after_warmup"] - 0.02
    myopic, farsighted = (
        cs.simulate(small_ers, f"lookahead:{w}", small_ers.sample(60)).summary for w in (1, 6)
    )
    assert farsighted["utility"] > myopic["utility"] + 0.05


def test_prices_settle_where_they_outnumber_the_pilots_samples(override):
    # Each of 40 links must carry 0.15 a slot at the least energy, so it sends in its few best slots.
    gain = np.random.default_rng(0).exponential(size=(2000, 40))
    system = cs.System(
        "links",
        V=1,
        inputs={"gain": cs.Input(cs.fading(1.0), 40)},
        decisions={"on": cs.Decision(40, most=1)},
        queues={"debt": cs.Queue(0.15, lambda s: cp.multiply(s.gain, s.on), "virtual")},
        costs={"energy": lambda s: s.on},
        problems={"all": cs.SlotProblem(["on"], lambda c: {"on": 1.0 * (c["debt_price"] * c["gain"] > 1)})},
        split=["all"],
    ).with_inputs(gain=gain)
    carried = np.cumsum(-np.sort(-gain, axis=0), axis=0).T / 2000
    least = sum(np.interp(0.15, link, np.arange(1, 2001) / 2000) for link in carried)
    override(pilot_values=30 * system.size)
    limit = cs.stationary(system, 2000)
    assert limit.value == pytest.approx(-least, rel=1e-3) and "not settled" not in str(limit)
    override(descent_passes=(1, 1))
    unsettled = cs.stationary(system, 2000)
    assert unsettled.value > -0.98 * least and "prices had not settled" in str(unsettled)
