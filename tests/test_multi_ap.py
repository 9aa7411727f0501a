from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cvxsched as cs
from cvxsched.conic.extraction import Extraction
from cvxsched.conic.proof.region import Region
from cvxsched.solving.branching import Whole, solve_whole
from cvxsched.verification.judge import judge_of

SMALL = {"devices": 3, "access_points": 2}
WIDTH = 1e6 / (1.1 * np.log(2))  # bits a second and nat


def one_link(backlog, gain):
    """One device, 30 uJ short of full. At V = 3 its joule is worth 1e4, and a bit is worth backlog / 3e9."""
    stated = {"V": 3, "slot_length": 0.1, "max_power": 0.01, "backlog_weight": 1e-9, "battery_weight": 1e9}
    system = cs.load("multi-ap", devices=1, access_points=1, battery_capacity=530e-6, **stated)
    levels = {"backlog": np.array([[backlog]]), "battery": np.array([[500e-6]])}
    given = {
        "chosen_ap": np.ones((1, 1, 1)),
        "chosen_charger": np.zeros((1, 1, 1)),
        "computes": np.ones((1, 1)),
    }
    return system, levels | system.prices(levels) | given | {"gain": np.full((1, 1, 1), gain)}


def power(rule, case):
    return rule(case)["offload_energy"].item() / 0.1


def test_local_computing_and_power_transfer_by_hand():
    system, case = one_link(30e3, 1e-4)
    frequency = np.sqrt(1e-5 / (3 * 1e-28 * 1000 * 1e4))
    assert system.problems["local-computing"].closed_form(case)["local"] == pytest.approx(frequency * 1e-4)
    charge = system.problems["power-transfer"].closed_form
    assert charge(case)["charge_energy"].item() == pytest.approx(0.4)  # 1e4 * 0.51 * 2e-4 = 1.02 > 1
    assert charge(one_link(30e3, 0.97e-4)[1])["charge_energy"].item() == 0


def test_erratum_the_power_rule_lacks_v():
    system, case = one_link(30e3, 1e-5)
    problem = system.problems["transmit-power"]
    best = minimize_scalar(lambda mw: 10 * mw - 1.8e-6 * WIDTH * np.log1p(10 * mw), bounds=(0, 10))
    assert power(problem.closed_form, case) == pytest.approx(1e-3 * best.x, rel=1e-3)
    assert power(problem.closed_form, case) == pytest.approx(0.136e-3, rel=1e-3)
    assert power(problem.printed["no V before phi eta"], case) == pytest.approx(0.853e-3, rel=1e-3)


def test_erratum_the_power_rule_lacks_the_clip():
    system, case = one_link(30e3, 1e-6)
    problem = system.problems["transmit-power"]
    assert power(problem.printed["no clip at zero"], case) == pytest.approx(1.8e-10 * WIDTH - 1e-3)
    assert power(problem.closed_form, case) == 0


def test_erratum_the_power_rule_gives_full_power_at_a_loss():
    system, case = one_link(3e3, 1e-5)
    problem = system.problems["transmit-power"]
    assert power(problem.printed["full power at a loss"], case) == pytest.approx(0.01)
    assert power(problem.closed_form, case) == 0


def test_the_adjustment_19_is_not_the_slot_optimum():
    system, case = one_link(30e3, 1e-4)

    def cost(local):
        radio = 0.1 * 1e-5 * np.expm1((30e3 - local) / (0.1 * WIDTH))
        return 8.2e-6 * (30e3 - local) + 1e4 * (1e-17 * local**3 + radio)

    best, problem = minimize_scalar(cost, bounds=(0, 30e3)), system.problems["fixed"]
    assert problem.closed_form(case)["local"].item() == pytest.approx(best.x, rel=1e-6)
    assert problem.printed["adjustment (19)"](case)["local"].item() == pytest.approx(30e3)
    assert (best.x, best.fun, cost(30e3)) == pytest.approx((5257, 0.2195, 2.7), rel=1e-3)


def test_alternating_minimisation_can_stop_short_of_the_assignment():
    system = cs.load("multi-ap", devices=2, access_points=2)
    case = {"backlog_price": np.full((1, 2), 1e-5), "battery_price": np.full((1, 2), 1e4)}
    # The second device earns at the second AP only with far less power than suits the first.
    case["gain"] = np.array([[[1e-3, 0.0], [1e-4, 5e-6]]])
    problem = system.problems["offloading"]
    assert problem.closed_form(case)["association"][0].tolist() == [[1, 0], [0, 1]]
    assert problem.heuristics["alternating minimisation"](case)["association"][0].tolist() == [[1, 0], [0, 0]]


def test_exact_pieces_agree_and_heuristics_are_feasible():
    report = cs.verify(cs.load("multi-ap", **SMALL), cases=24)
    assert report.passed, report
    assert set(report.verdicts.query("kind == 'exact'")["verdict"]) == {"agrees"}
    assert report.verdicts.query("kind == 'heuristic'")["candidate"].nunique() == 3


def test_a_few_bits_of_backlog_do_not_leave_a_case_open():
    system = cs.load(
        "multi-ap",
        devices=3,
        battery_capacity=[0.0001549255309079179, 0.00032887155069445044, 0.0003780729083835477],
    )
    gain = [
        [
            2.682209801921161e-06,
            2.2549650624010507e-07,
            2.239364727138175e-08,
            2.2436339373142426e-07,
            9.331436104173754e-07,
        ],
        [
            1.7854298585121177e-09,
            4.548528889630917e-09,
            4.484885963162494e-08,
            9.142846472263017e-06,
            1.8633714711912607e-07,
        ],
        [
            7.972174446057484e-07,
            3.2046948724696453e-07,
            6.058318178018619e-06,
            6.4209619400653056e-09,
            4.5052671939681184e-08,
        ],
    ]
    state = {
        "gain": gain,
        "backlog": [13.475537017816727, 9.81072426449436, 8.595909473904507],
        "battery": [1.3172285862118092e-05, 0.0003244819123400154, 4.364360434332372e-05],
        "backlog_price": [4.491845672605576e-09, 3.27024142149812e-09, 2.865303157968169e-09],
        "battery_price": [47251.08168193327, 1463.212784811685, 111476.43468007466],
    }
    case = {name: np.array([values]) for name, values in state.items()}
    decided = system.problems["joint"].closed_form(case)
    assert judge_of(system, "joint").verdicts(case, [decided])[0].outcome == "agrees"


def test_branch_and_bound_finds_what_brute_force_finds():
    rng = np.random.default_rng(0)
    for _ in range(4):
        value, weight, taken = rng.uniform(1, 9, 7), rng.uniform(1, 9, 7), cp.Variable(7)
        limits = [taken >= 0, taken <= 1, weight @ taken <= 15]
        form = Extraction(cp.Problem(cp.Minimize(-value @ taken), limits))
        answer = solve_whole(Region(form.conic), Whole.binary(form.columns(taken)), 1e-7, 2000)
        best = max(value @ choice for choice in product((0, 1), repeat=7) if weight @ choice <= 15)
        assert (answer.best.value, answer.bound) == pytest.approx((-best, -best), rel=1e-6)
    form = Extraction(cp.Problem(cp.Minimize(taken[0]), [taken >= 0, taken <= 1, cp.sum(taken) == 0.5]))
    assert solve_whole(Region(form.conic), Whole.binary(form.columns(taken)), 1e-7, 2000).infeasible


@pytest.mark.parametrize("simultaneous", [True, False])
@pytest.mark.parametrize(
    "policy", ["relax-adjust", "relax-adjust-assignment", "local-only", "full-offloading"]
)
def test_every_decision_keeps_the_papers_constraints(policy, simultaneous):
    system = cs.load("multi-ap", simultaneous=simultaneous, V=1)
    run = cs.simulate(system, policy, system.sample(200))
    v, slack = run.values, 1 + 1e-9
    assert not run.cuts and not run.violations
    for choice in (v["charger"], v["association"]):
        assert np.isin(choice, (0, 1)).all() and (choice.sum(axis=2) <= 1).all()  # (1), (8)
    time, energy, charging = v["offload_time"], v["offload_energy"], v["charge_time"][:, 0]
    assert (time <= 0.1 * slack * v["association"]).all() and (charging <= 0.1 * v["charger"][:, 0]).all()
    frequency = v["local"] * 1000 / 0.1
    assert (1e-28 * frequency**3 * 0.1 + energy.sum(axis=2) <= slack * v["battery"]).all()  # (4)
    assert (v["local"] + v["offloaded"].sum(axis=2) <= slack * v["backlog"]).all()  # (5)
    blocked = charging if simultaneous else charging.sum(axis=1, keepdims=True)
    assert (blocked + time.sum(axis=1) <= 0.1 * slack).all()  # (9)
    assert (v["charge_energy"][:, 0] <= 4 * charging).all()  # (10)
    assert (energy <= 0.01 * slack * time).all() and (frequency <= 0.5e9 * slack).all()  # (11), (12)
    capacity = WIDTH * time * np.log1p(energy * v["gain"] / (1e-9 * np.maximum(time, 1e-300)))
    assert (v["offloaded"] <= slack * capacity).all()
    left = v["arrivals"].sum() - run.final["backlog"].sum()
    assert run.summary["processed_bps"] == pytest.approx(left / 20)
    assert (v["local"].any(), v["offloaded"].any()) == (policy != "full-offloading", policy != "local-only")


def test_energy_falls_and_delay_rises_with_v():
    systems = [cs.load("multi-ap", V=V) for V in (0.3, 1, 3)]
    found = [cs.simulate(system, None, system.sample(1500)).summary for system in systems]
    assert np.all(np.diff([summary["utility_after_warmup"] for summary in found]) > 0)
    assert np.all(np.diff([summary["delay_after_warmup_s"] for summary in found]) > 0)


def test_one_empty_battery_does_not_cut_the_other_devices():
    system = cs.load("multi-ap", devices=120, initial_charge=[0.0] + [1.0] * 119)
    chosen = np.eye(5)[np.arange(120) % 5]
    asked = {"association": chosen, "offload_time": 1e-3 * chosen, "offload_energy": 1e-6 * chosen}
    spent = cs.simulate(system, lambda slot: asked, system.sample(1)).values["offload_energy"][0].sum(axis=1)
    assert spent == pytest.approx([0.0] + [1e-6] * 119)


def steady(**changes):
    """One device, steady link and load, which never offloads: U* is 0.1 kappa (3e7)^3 / (1.02 * 1e-4)."""
    system = cs.load("multi-ap", devices=1, access_points=1, min_arrival=3e3, max_arrival=3e3, **changes)
    return system.with_inputs(gain=lambda rng, shape: np.full(shape, 1e-4)), 2.7e-7 / 1.02e-4


@pytest.mark.parametrize(
    "changes", [{}, {"initial_charge": 1}, {"initial_charge": 1, "battery_capacity": 30e3}]
)
def test_the_stationary_bound_ignores_the_initial_battery(changes):
    system, energy = steady(**changes)
    limit = cs.stationary(system, samples=30)
    assert limit.value == pytest.approx(-energy, rel=1e-4)
    assert any("a share of time" in note for note in limit.notes)


def test_hindsight_pays_for_every_joule_unless_the_run_itself_drew_on_a_charge():
    system, energy = steady()
    run = cs.simulate(system, None, system.sample(40))
    bound, stored = cs.hindsight(system, ends_like=run), run.final["battery"][0]
    done = 40 * 3e3 - run.final["backlog"][0]
    least = (stored + 39 * 1e-17 * (done / 39) ** 3) / 1.02e-4 / 40  # even computing from the second slot on
    assert run.summary["initial_charge_share"] == 0
    assert -bound.upper == pytest.approx(least, rel=1e-3) and least > energy
    assert run.summary["utility"] <= bound.lower <= bound.upper

    charged, _ = steady(initial_charge=1)
    run = cs.simulate(charged, None, charged.sample(40))
    assert run.summary["initial_charge_share"] == pytest.approx(1) and run.summary["energy_j"] == 0


def test_geometry_from_coordinates_or_the_seed():
    given = cs.load("multi-ap", devices=1, access_points=2, device_x=0, device_y=0, ap_x=[3, 0], ap_y=[6, 0])
    assert given.parameters.mean_gain[0] == pytest.approx([6.25e-4 / 7**3, 6.25e-4 / 2**3])
    small, large = (cs.load("multi-ap", devices=n, access_points=m).parameters for n, m in ((3, 2), (6, 4)))
    assert np.array_equal(small.mean_gain, large.mean_gain[:3, :2])
    for changes in ({"ap_x": [1, 2], "ap_y": [1, 2]}, {"device_x": 1}, {"min_arrival": 1e6}):
        with pytest.raises(cs.InputError, match=next(iter(changes))):
            cs.load("multi-ap", **changes)


def test_the_policy_honours_an_added_constraint():
    system = cs.load("multi-ap", **SMALL).with_constraint("cap", lambda s: s.charge_time <= 0.04)
    run = cs.simulate(system, None, system.sample(15))
    assert run.values["charge_time"].max() == pytest.approx(0.04) and not run.cuts and not run.violations


def test_at_the_fitted_constants_the_papers_policy_saves_energy_over_stable_baselines():
    system = cs.load("multi-ap-fitted", V=3)
    trace = system.sample(6000, seed=2)  # the first few thousand slots fill these larger batteries
    ours, *baselines = (
        cs.simulate(system, policy, trace).summary
        for policy in ("relax-adjust", "local-only", "full-offloading")
    )
    assert ours["stable"]
    for theirs in baselines:
        assert theirs["stable"]
        assert theirs["processed_bps"] == pytest.approx(ours["processed_bps"], rel=0.01)
        assert ours["energy_j"] < 0.9 * theirs["energy_j"]
        assert -ours["utility_after_warmup"] < 0.9 * -theirs["utility_after_warmup"]


def test_an_idle_slot_is_proven_where_no_choice_gains():
    system = cs.load("multi-ap", devices=1, device_x=[0.41], device_y=[0.165], battery_capacity=3.29e-4)
    empty = dict.fromkeys(("arrivals", "backlog", "battery"), np.zeros((1, 1)))
    case = empty | system.prices(empty) | {"gain": np.array([[[1e-7, 1e-7, 6e-9, 3e-7, 4e-8]]])}
    idle = {name: np.zeros(system.shapes[name]) for name in system.decisions}
    assert judge_of(system, "unlimited").verdicts(case, [idle])[0].outcome == "agrees"
