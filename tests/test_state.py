"""What the generic policies do about limits on the state, about modes, and without V."""

import itertools
import runpy

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from tests.examples import FENCE, ROOT
from tests.test_over_time import MJ, transmitter

GENERIC = ["drift-plus-penalty", "priced", "lookahead:3"]


def server(**queue):
    """Serving costs so much that drift plus penalty lets the backlog grow."""
    return cs.System(
        "server",
        V=1000,
        inputs={"arrivals": cs.Input(cs.uniform(0, 2))},
        decisions={"served": cs.Decision(most=2.5)},
        queues={"backlog": cs.Queue("arrivals", "served", weight=1, **queue)},
        costs={"energy": lambda s: cp.square(s.served)},
    )


@pytest.mark.parametrize("policy", GENERIC)
def test_no_data_waits_beyond_its_age(policy):
    run = cs.simulate(server(max_age=3), policy, server().sample(25))
    arrived, served = (np.cumsum(run.values[name]) for name in ("arrivals", "served"))
    assert np.all(served[3:] >= arrived[:-3] - 1e-5)
    assert not run.violations


@pytest.mark.parametrize("policy", GENERIC)
def test_a_limit_on_a_level_is_kept_and_a_ramp_wherever_it_can_be(policy):
    system = server().with_constraint("short", lambda s: s.backlog <= 3)
    system = system.with_constraint("ramp", lambda s: cs.previous(s.served) - s.served <= 0.1)
    run = cs.simulate(system, policy, system.sample(25))
    assert 1 < run.values["backlog"].max() <= 3 + 1e-5
    served, backlog = run.values["served"], run.values["backlog"]
    assert np.all(served[1:] >= np.minimum(served[:-1] - 0.1, backlog[1:]) - 1e-5)  # or nothing is left
    assert run.violations.keys() <= {"ramp"} and run.summary["failed_slots"] == 0


@pytest.mark.parametrize("policy", GENERIC)
def test_a_limit_that_a_slot_cannot_keep_gives_way_least_and_is_reported(policy):
    system = transmitter().with_constraint("reserve", lambda s: cs.next_level(s.battery) >= 2 * MJ)
    run = cs.simulate(system, policy, {"harvest": MJ * np.array([1.0, 3, 3, 3])})
    assert run.violations == {"reserve": 1}
    assert run.values["energy"][0] == pytest.approx(0, abs=1e-5 * MJ)
    assert f"{policy} broke 'reserve' in 1 slots." in run.notes


def test_a_dead_end_of_the_first_policy_does_not_stop_hindsight():
    # The battery must pay 1 in each of 20 slots, and gets 30 once. A myopic policy spends it too soon.
    system = cs.System(
        "drained",
        V=1e3,
        inputs={"harvest": cs.Input(cs.uniform(1, 3))},
        decisions={"energy": cs.Decision(least=1, most=5)},
        queues={
            "battery": cs.Queue("harvest", "energy", "battery", weight=1, capacity=30, inflow_first=True)
        },
        utility=lambda s: cp.log(s.energy),
    )
    trace = {"harvest": 30.0 * (np.arange(20) == 0)}
    with pytest.raises(cs.InfeasibleError, match=r"battery has a drain.*cs.next_level\(slot.battery\)"):
        cs.simulate(system, None, trace)
    bound = cs.hindsight(system, trace, end="free")
    assert (bound.lower, bound.upper) == pytest.approx((np.log(1.5),) * 2, rel=1e-4)


def test_mean_delay_by_littles_law():
    # 2 arrive in the first slot. The backlogs 0, 2, 2 - x, 2 - x - y may add up to 3, so 2 x + y >= 3.
    system = server().with_constraint(
        "delay", lambda s: cs.average(s.backlog) <= 1.5 * cs.average(s.arrivals)
    )
    bound = cs.hindsight(system, {"arrivals": [2, 0, 0, 0]}, end="free")
    assert bound.upper == pytest.approx(-(1.2**2 + 0.6**2) / 4, rel=1e-4)
    assert "leaves out how the level of backlog moves" in cs.stationary(system, 30).notes[0]


def test_a_weight_that_is_far_off_gets_a_note():
    def notes(**weight):
        battery = cs.Queue("harvest", "energy", "battery", capacity=50 * MJ, inflow_first=True, **weight)
        system = cs.System(
            "transmitter",
            V=10,
            inputs={"harvest": cs.Input(cs.uniform(0, 2 * MJ))},
            decisions={"energy": cs.Decision(most=10 * MJ)},
            queues={"battery": battery},
            utility=lambda s: cp.log1p(s.energy / MJ),
        )
        return " ".join(cs.simulate(system, None, system.sample(60)).notes)

    assert "The weight of battery was left at 1, in SI, which is far too light" in notes()
    assert "weight" not in notes(weight=1.0)


def test_modes_match_an_enumeration():
    # A device earns gain * sqrt(share) if it is on, and else a fixed 0.4. The shares add up to 1.
    system = cs.System(
        "modes",
        inputs={"gain": cs.Input(cs.uniform(0.2, 1.5), 4)},
        decisions={"on": cs.Decision(4, binary=True), "share": cs.Decision(4, most=1)},
        constraints={"budget": lambda s: cp.sum(s.share, axis=1) <= 1},
        utility=lambda s: cs.either(s.on, cp.multiply(s.gain, cp.sqrt(s.share)), 0.4),
    )
    trace, choices = system.sample(8), np.array(list(itertools.product([0, 1], repeat=4)))
    best = (np.sqrt(trace["gain"] ** 2 @ choices.T) + 0.4 * (4 - choices.sum(axis=1))).max(axis=1).mean()
    run, bound = cs.simulate(system, None, trace), cs.hindsight(system, trace, end="free")
    assert (run.summary["utility"], bound.lower, bound.upper) == pytest.approx((best,) * 3, rel=1e-5)
    assert run.summary["failed_slots"] == 0


def tutorial(folder, **replacements):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    text = next(fence["text"] for fence in FENCE.finditer(page) if fence["file"])
    for old, new in replacements.values():
        assert old in text
        text = text.replace(old, new)
    (folder / "sensors.py").write_text(text)
    return runpy.run_path(str(folder / "sensors.py"))["system"]


def test_the_tutorials_system_settles_near_its_optimum_with_no_knobs(tmp_path):
    system = tutorial(tmp_path)
    run, limit = cs.simulate(system, None, system.sample(3000)), cs.stationary(system, 1000)
    assert run.summary["utility_after_warmup"] == pytest.approx(limit.value, rel=0.05)
    assert run.summary["stable"]


def test_the_tutorials_system_runs_the_same_in_kilobits_and_microjoules(tmp_path):
    other = tutorial(
        tmp_path,
        sunshine=("0, 2e-3", "0, 2e3"),
        noise=("bandwidth=1e5, noise=1e-13", "bandwidth=1e2, noise=1e-7"),
        capacity=("capacity=0.02", "capacity=2e4"),
        most=("most=5e5", "most=5e2"),
        utility=("collected / 1e4", "collected / 10"),
    )
    ours, theirs = (cs.simulate(s, None, s.sample(100)).values for s in (tutorial(tmp_path), other))
    assert 1e3 * theirs["backlog"] == pytest.approx(ours["backlog"], rel=1e-2)
    assert 1e-6 * theirs["battery"] == pytest.approx(ours["battery"], abs=2e-4)


def test_priced_respects_a_small_battery():
    system = cs.load(ROOT / "models" / "directional_water_filling.py")
    policies = {"priced": "priced", "greedy": lambda slot: {"energy": slot.battery + slot.harvest}}
    ranking = cs.compare(system, policies, slots=300, samples=300).ranking
    assert ranking.loc["priced", "utility"] > ranking.loc["greedy", "utility"]


def waiting(**options):
    return cs.System(
        "waiting",
        inputs={"arrivals": cs.Input(cs.uniform(0, 1))},
        decisions={"sent": cs.Decision(most=10)},
        queues={"backlog": cs.Queue("arrivals", "sent", max_age=3)},
        costs={"energy": lambda s: s.sent + cp.square(s.sent)},
        **options,
    )


def test_hindsight_spreads_a_burst_over_just_the_slots_that_its_age_allows():
    best = cs.hindsight(waiting(), {"arrivals": [6, 0, 0, 0, 0, 0]}, end="free")
    assert best.upper == pytest.approx(-3 * (2 + 2**2) / 6, rel=1e-4)
    assert best.schedule.values["sent"] == pytest.approx([0, 2, 2, 2, 0, 0], abs=0.05)


def test_a_policy_that_would_never_send_waits_as_long_as_the_age_allows():
    run = cs.simulate(waiting(V=1e6), "drift-plus-penalty", {"arrivals": [1, 2, 3, 0, 0, 0, 0]})
    assert run.values["sent"] == pytest.approx([0, 0, 0, 1, 2, 3, 0], abs=1e-4)


@pytest.mark.parametrize("unit", [1e-5, 0.3, 1e6])
def test_arrivals_that_just_fill_a_buffer_are_feasible_at_any_crumb_of_backlog(unit):
    crumbs = unit * 10.0 ** -np.arange(8, 16, 0.25)
    system = cs.System(
        "full",
        V=1e9,
        inputs={"arrivals": cs.Input(cs.uniform(0, 2 * unit))},
        decisions={"sent": cs.Decision()},
        queues={"backlog": cs.Queue("arrivals", "sent", capacity=2 * unit, weight=unit**-2)},
        costs={"energy": lambda s: cp.square(s.sent / unit), "wait": lambda s: 1e-12 * s.backlog / unit},
    )
    for crumb in crumbs:
        run = cs.simulate(system, "drift-plus-penalty", {"arrivals": [crumb, 2 * unit]})
        assert not run.violations and not run.summary["failed_slots"]
        assert run.final["backlog"] == pytest.approx(2 * unit)
