import math
from collections import deque

import mpmath
import numpy as np
import pytest

import cvxsched as cs
from cvxsched.planning.simulate import simulate_many
from cvxsched.systems.data_age.guarantees import drift_constants
from cvxsched.systems.data_age.metrics import ages
from cvxsched.verification.judge import judge_of

SYSTEM = cs.load("data-age")
STATED = {"age_arrival": 20e3, "max_sent": 100e3}  # the omitted constants that the errata name


def case_of(system, **given):
    """One case, with every quantity that is not given at zero."""
    values = {name: np.zeros((1, system.devices)) for name in (*system.inputs, *system.queues)}
    values |= {name: np.full((1, system.devices), value, dtype=float) for name, value in given.items()}
    return values | system.prices(values)


def solved(system, problem, **given):
    return {k: v[0] for k, v in system.problem(problem).closed_form(case_of(system, **given)).items()}


def run_of(policy, slots=600, **changes):
    system = cs.load("data-age", **changes)
    return cs.simulate(system, policy, system.sample(slots, seed=1))


def test_collection_and_discard_follow_17_and_18():
    system = cs.load("data-age", devices=3)
    admitted = solved(system, "collection", backlog=[1e3, 40e3, 500e3], arrivals=50e3)["admitted"]
    assert admitted == pytest.approx([50e3, (400 / 40 - 1) * 1e3, 0])
    # Q + Z against V p = 800 kbit, with Z = 2 * age_queue.
    dropped = solved(system, "discard", backlog=[99e3, 101e3, 0], age_queue=[350e3, 350e3, 401e3])["dropped"]
    assert list(dropped) == [0, 100e3, 100e3]


def test_time_allocation_of_one_device():
    # At delta = 10 the best z = 1 + SNR solves z log z - z + 1 = 10, and charging takes (z - 1) / (z + 9).
    z = float(mpmath.findroot(lambda z: z * mpmath.log(z) - z - 9, 8))
    found = solved(cs.load("data-age", devices=1), "time", gain=math.sqrt(10 / 1.6e9), backlog=1e3)
    assert found["charge_time"] == pytest.approx((z - 1) / (z + 9), rel=1e-12)
    assert found["sent"] == pytest.approx(2e4 * 10 / (z + 9) * math.log2(z), rel=1e-12)


def test_transfer_sends_only_what_it_cannot_drop():
    # A bit sent is worth 450 - 420 = 30 and a bit dropped 450 - 400 = 50, and 10 kbit cannot be dropped.
    system = cs.load("data-age", devices=1, drop_price=1)
    found = solved(system, "transfer", gain=1e-3, backlog=110e3, age_queue=340e3, server_backlog=420e3)
    assert (found["sent"], found["dropped"]) == pytest.approx((10e3, 100e3))


def test_closed_forms_agree_with_cvxpy():
    report = cs.verify(cs.load("data-age", devices=4), cases=60, seed=2)
    assert report.passed, report
    assert set(report.verdicts["problem"]) == {"collection", "discard", "time", "transfer"}


def test_a_bit_or_two_on_offer_does_not_leave_a_case_open():
    system = cs.load("data-age", devices=2, V=5)
    case = case_of(system, arrivals=[1.55, 0.0472], backlog=[6000, 8000])
    (verdict,) = judge_of(system, "collection").verdicts(case, [{"admitted": np.zeros(2)}])
    assert verdict.outcome == "agrees"


def test_stationary_optimum():
    best = cs.stationary(SYSTEM, samples=300)
    # Mean service is 2.5 kbit a device, and the utility is concave.
    assert best.value < 10 * math.log(3.5) + 3 * best.stderr
    assert best.value == pytest.approx(12.055, abs=4 * best.stderr)
    assert best.bottleneck == "server"


def test_ages_by_hand():
    # 5 bits arrive in slot 0 and 4 in slot 1. Slot 2 sends 3, and slot 3 sends 1 and drops 2.
    columns = {"backlog": [0, 5, 9, 6, 3, 3], "admitted": [5, 4, 0, 0, 0, 0]}
    columns |= {"sent": [0, 0, 3, 1, 0, 0], "dropped": [0, 0, 0, 2, 0, 0]}
    values = {name: np.array(column, dtype=float)[:, None] for name, column in columns.items()}
    sent_at_age, oldest = ages(values)
    assert list(sent_at_age) == [0, 0, 3, 1, 0, 0, 0]
    assert list(oldest) == [4]  # what slot 1 collected still waits in slot 5
    figures = SYSTEM.metrics(values | {"served": values["sent"]})
    names = ("age_max_s", "age_mean_s", "age_p99_s", "dropped_share")
    assert [figures[name] for name in names] == pytest.approx([0.4, 0.225, 0.3, 2 / 9])


@pytest.mark.parametrize("seed", range(5))
def test_ages_match_a_queue_of_single_bits(seed):
    rng, queue, rows, sent_ages, oldest = np.random.default_rng(seed), deque(), [], [], 0
    for slot in range(200):
        level, oldest = len(queue), max(oldest, slot - queue[0] if queue else 0)
        sent = min(rng.integers(5), len(queue))
        sent_ages += [slot - queue.popleft() for _ in range(sent)]
        dropped = len([queue.popleft() for _ in range(min(rng.integers(3), len(queue)))])
        queue.extend([slot] * (admitted := rng.integers(7)))
        rows.append((level, admitted, sent, dropped))
    columns = np.array(rows, dtype=float).T[:, :, None]
    found = ages(dict(zip(("backlog", "admitted", "sent", "dropped"), columns, strict=True)))
    assert np.array_equal(found[0], np.bincount(sent_ages, minlength=201))
    assert found[1][0] == oldest


@pytest.mark.parametrize("policy", ["pcf", "ppf"])
@pytest.mark.parametrize(
    "changes",
    [{"drop_price": 1}, {"drop_price": math.inf, "V": 20}, {"devices": 2, "age_arrival": [1e3, 100e3]}],
)
def test_theorem_2_holds(policy, changes):
    run = run_of(policy, **changes)
    checked = run.guarantees()
    assert len(checked) == 4 and checked["holds"].all(), checked
    assert not run.violations and math.isfinite(run.summary["utility"])


def test_largest_v_inverts_the_age_bound():
    def bound(V):
        guarantees = cs.load("data-age", V=V, drop_price="inf").guarantees
        return next(g.limit for g in guarantees if g.name == "Theorem 2: data age")

    preset = cs.load("data-age", drop_price=math.inf).parameters
    assert preset.largest_V(2.0) == pytest.approx((19 * 20 - 100) / 3)
    assert bound(preset.largest_V(2.0)) == pytest.approx(2.0)
    assert bound(preset.largest_V(2.0) * 1.001) == pytest.approx(2.1)
    with pytest.raises(cs.InputError, match=r"at least 0\.7 s"):
        preset.largest_V(0.6)


def test_ppf_schedules_on_reports_that_are_one_to_m_slots_old():
    system, asked = cs.load("data-age", devices=5, feedback_interval=3), []

    def solve(problems):
        asked.append(problems["time"]["backlog"][0])
        return {"sent": np.zeros((1, 5))}

    decide = system.rules["ppf"].start(system, solve, 1)
    for slot in range(12):
        decide(case_of(system, backlog=slot), None)
    staleness = np.arange(12)[3:, None] - np.array(asked[3:])
    assert all(set(column) == {1, 2, 3} for column in staleness.T)


def test_baselines_drop_nothing_and_only_pf_floods_the_ap():
    runs = {policy: run_of(policy, 1000).summary for policy in ("pf", "hdo", "never-drop")}
    assert [run["dropped_share"] for run in runs.values()] == [0, 0, 0]
    assert [run["stable"] for run in runs.values()] == [False, True, True]


def test_runs_in_a_batch_are_independent():
    traces = [SYSTEM.sample(60, 0, run) for run in range(3)]
    together = list(simulate_many(SYSTEM, "ppf", traces, "auto"))[2]
    alone = cs.simulate(SYSTEM, "ppf", traces[2])
    assert together.values["sent"] == pytest.approx(alone.values["sent"], rel=1e-9, abs=1e-6)


def test_a_hard_age_limit_costs_utility_in_hindsight():
    free, fresh = cs.load("data-age", devices=3), cs.load("data-age", devices=3, max_age="0.3 s")
    run = cs.simulate(free, "never-drop", free.sample(30))
    loose, tight = (cs.hindsight(system, ends_like=run) for system in (free, fresh))
    assert run.summary["utility"] <= loose.upper and tight.upper < loose.lower
    assert tight.schedule.summary["age_max_s"] == pytest.approx(0.3)
    assert "backlog age" in cs.simulate(fresh, "never-drop", run.trace).violations


def test_a_constraint_reaches_the_papers_policy():
    capped = cs.load("data-age", devices=3).with_constraint("cap", lambda slot: slot.charge_time <= 0.2)
    run = cs.simulate(capped, "pcf", capped.sample(20))
    assert run.values["charge_time"].max() <= 0.2 + 1e-9 and "cap" not in run.cuts


@pytest.mark.parametrize("changes", [{"drop_price": 0.5}, {"age_arrival": "200 kbit"}, {"max_age": "50 ms"}])
def test_bad_parameters_are_named(changes):
    with pytest.raises(cs.InputError, match=next(iter(changes))):
        cs.load("data-age", **changes)


def test_erratum_an_infinite_drop_price_still_drops():
    run = run_of("ppf", 1000, V=400, drop_price=math.inf, **STATED)
    assert run.summary["dropped_share"] > 0.75
    collected = np.log1p(run.values["admitted"] / 1e3).sum(axis=1).mean()
    assert run.summary["utility"] == pytest.approx(collected - run.values["dropped"].sum() / 1e3 / 1000)


@pytest.mark.parametrize(("epsilon", "slot"), [(20e3, 21), (500, 801)])
def test_erratum_an_infinite_drop_price_only_delays_the_first_drop(epsilon, slot):
    # Z / p gains epsilon a slot whatever is sent, and (18) fires once it exceeds V = 400 kbit.
    run = run_of("ppf", 1000, V=400, drop_price=math.inf, **STATED | {"age_arrival": epsilon})
    assert np.flatnonzero(run.values["dropped"].any(axis=1))[0] == slot


def test_erratum_theorem_1_fails_when_the_age_queue_forces_drops():
    # Collecting nothing keeps any age limit, so U* is at least 0.
    row = run_of("pcf", 2000, V=4000, drop_price=2, **STATED).guarantees(optimum=0.0).iloc[0]
    assert row["limit"] == pytest.approx(10 * (105**2 + 200**2 + 2 * 100**2 + 5**2) / 2 / 4000)
    assert row["measured"] > 3 * row["limit"] and row["unmet"]


def test_erratum_b1_lacks_its_sum_over_the_devices():
    # From empty queues, every term of (34) but B1 and the utility is zero.
    system = cs.load("data-age", devices=30, drop_price=2, **STATED)
    runs = simulate_many(system, "pcf", [system.sample(1, 0, run) for run in range(50)], "auto")
    drift = np.mean([sum(np.sum((level / 1e3) ** 2) for level in run.final.values()) / 2 for run in runs])
    each = drift_constants(system.parameters)[0]
    assert drift == pytest.approx(30 * (100**2 / 3 + 20**2) / 2, rel=0.1)
    assert each[0] == 35_525 < drift < each.sum()


@pytest.mark.parametrize(("price", "same"), [(1, True), (2, False)])
def test_erratum_printed_weights_follow_from_the_lyapunov_function_only_at_p_1(price, same):
    # At p = 2, Q = 200 and Z = 700 kbit: (13b) gives Q + Z - V p = 100, and the drift Q + Z / p - V p = -250.
    system = cs.load("data-age", devices=1, V=400, drop_price=price)
    state = {"backlog": 200e3, "age_queue": 350e3}
    assert solved(system, "discard", **state)["dropped"] == 100e3
    assert solved(system, "transfer", **state)["dropped"] == (100e3 if same else 0)
    # (13c) gives Q + Z / p - S = 20, and the drift Q + Z / p^3 - S = -55.
    state = {"backlog": 100e3, "age_queue": 100e3, "server_backlog": 180e3, "gain": 1e-4}
    assert solved(system, "time", **state)["sent"] > 0
    assert (solved(system, "transfer", **state)["sent"] > 0) == same


def test_lambert_form_as_printed_fails_only_at_very_low_snr():
    system = cs.load("data-age", devices=1)
    problem = system.problem("time")
    (printed,), (mended,) = problem.printed.values(), problem.variants.values()

    def error(solver, delta):
        with mpmath.workdps(60):
            z = mpmath.findroot(lambda z: z * mpmath.log(z) - z + 1 - delta, 1 + mpmath.sqrt(2 * delta))
            best = float(2e4 * delta / z / mpmath.log(2))
        sent = solver(case_of(system, gain=math.sqrt(delta / 1.6e9), backlog=1e3))["sent"][0, 0]
        return abs(sent / best - 1)

    assert error(printed, 1e-6) < 1e-9
    assert not error(printed, 1e-17) < 1e-6
    assert error(mended, 1e-17) < 1e-9 and error(problem.closed_form, 1e-17) < 1e-9
