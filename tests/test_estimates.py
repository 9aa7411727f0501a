"""Numbers that no proof covers: U*, its notes, and diagnoses."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from cvxsched.offline.scales import scales_of
from cvxsched.offline.stationary.caveats import has_heavy_tail
from cvxsched.online.measures import growing
from validation.error_bars import outcome
from validation.exact_families import FAMILIES, bursts, links, poisson, queues, reward, splitting


def covers(estimate, right):
    return abs(estimate.value - right) <= 3.5 * estimate.stderr


def test_a_hundred_queues_at_four_fifths_of_their_capacity_are_feasible():
    system = queues(100, lambda rng, shape: rng.poisson(0.8, shape), most=1)
    assert cs.simulate(system, lambda slot: {"sent": 1}, system.sample(10)).summary["violations"] == 0
    limit = cs.stationary(system, 30)
    assert covers(limit, -64) and limit.stderr < 1  # each serves 0.8 in every slot


def test_an_average_near_its_limit_is_not_called_impossible():
    # Splitting off 0.5% in every slot harvests 99.5% of the mean power. An answer may be wide, but no sample
    # proves the system infeasible.
    system = cs.System(
        "splitting",
        inputs={"h": cs.Input(cs.fading(1e-4, k_factor=3))},
        decisions={"split": cs.Decision(most=1)},
        constraints={"energy": lambda s: cs.average(cp.multiply(0.1 * s.h, 1 - s.split)) >= 0.99e-5},
        utility=lambda s: cp.log1p(cp.multiply(1e7 * s.h, s.split)) / np.log(2),
    )
    for seed in range(3):
        assert covers(cs.stationary(system, 500, seed), 3.4585)


def test_the_error_bar_allows_for_the_bias_of_many_queues():
    # By Jensen's inequality each serves its mean arrival, 1, at a constant rate.
    limit = cs.stationary(queues(1000, lambda rng, shape: 10.0 * (rng.random(shape) < 0.1), most=20), 10)
    assert covers(limit, -1000) and limit.stderr < 20


def test_a_mean_that_diverges_gets_no_confident_error_bar():
    # Inverting a Rayleigh channel takes infinite mean power.
    system = cs.System(
        "inversion",
        inputs={"g": cs.Input(cs.fading(1))},
        decisions={"p": cs.Decision()},
        constraints={"snr": lambda s: cp.multiply(s.g, s.p) >= 1},
        costs={"power": lambda s: s.p},
    )
    assert any("tail" in note for note in cs.stationary(system).notes)


def test_a_sampler_that_places_its_devices_once_a_call():
    def gains(rng, shape):
        return 1e5 * rng.uniform(5, 50, shape[1:]) ** -3 * rng.exponential(size=shape)

    system = cs.System(
        "placed",
        inputs={"snr": cs.Input(gains, 2)},
        decisions={"share": cs.Decision(2, most=1)},
        constraints={"one channel": lambda s: cp.sum(s.share, axis=1) <= 1},
        utility=lambda s: cp.multiply(cp.log1p(s.snr) / np.log(2), s.share),
    )
    limit = cs.stationary(system, 200)
    assert any("snr" in note and 'per="run"' in note for note in limit.notes)


@pytest.mark.parametrize(("capacity", "is_small"), [(20, True), (20_000, False)])
def test_u_star_says_that_it_ignores_a_small_battery(capacity, is_small):
    system = cs.System(
        "node",
        inputs={"sun": cs.Input(lambda rng, shape: 20.0 * (rng.random(shape) < 0.1))},
        decisions={"spent": cs.Decision(most=20)},
        queues={"battery": cs.Queue("sun", "spent", "battery", capacity=capacity, inflow_first=True)},
        utility=lambda s: cp.log1p(s.spent),
    )
    assert any("battery" in note for note in cs.stationary(system, 300).notes) == is_small


def test_the_overshoot_of_a_mean_level_is_a_share_of_its_limit():
    system = queues((), cs.uniform(1, 1), most=5).with_constraint(
        "wait", lambda s: cs.average(s.backlog) <= 2
    )
    run = cs.simulate(system, lambda slot: {"sent": max(slot.backlog - 9, 0)}, system.sample(200))
    assert run.summary["wait_overshoot"] == pytest.approx(run.values["backlog"].mean() / 2 - 1)


@pytest.mark.parametrize(
    "budget",
    [
        lambda s: [cs.average(s.p[:, 0]) <= 1, cs.average(s.p[:, 1]) <= 1],
        lambda s: [cs.average(s.p) <= 1, s.p <= 40],
        lambda s: cs.average(s.p) == 1,
        lambda s: s.p - 1 <= 0,
    ],
)
def test_what_a_budget_is_worth_does_not_depend_on_its_spelling(budget):
    system = cs.System(
        "budget",
        inputs={"g": cs.Input(cs.uniform(3, 3), 2)},
        decisions={"p": cs.Decision(2, most=50)},
        constraints={"budget": budget},
        utility=lambda s: cp.log1p(cp.multiply(s.g, s.p)),
    )
    limit = cs.stationary(system, samples=30)
    assert limit.bottleneck == "budget" and limit.worth["budget"] == pytest.approx(2 * 3 / 4, 1e-3)


def test_one_starved_device_among_many_is_not_stable():
    system = queues(200, cs.uniform(0, 2), most=3)
    run = cs.simulate(system, lambda slot: {"sent": slot.backlog * (np.arange(200) > 0)}, system.sample(1000))
    assert not run.summary["stable"]


def test_many_queues_that_only_wander_raise_no_alarm():
    rng = np.random.default_rng(0)
    for _ in range(5):
        walks = np.cumsum(rng.uniform(-1, 1, (1000, 500)), axis=0)
        level = np.abs((walks + 40) % 80 - 40)  # reflected between 0 and 40, so the total stays level
        assert not growing(np.hstack([level, np.full((1000, 1), 1e6)]), np.ones((1000, 501)))


@pytest.mark.parametrize(
    ("limit", "missed"),
    [
        (lambda s: cs.average(s.sent) <= 0.5, 1.0),
        (lambda s: cs.average(2 * s.sent - 1) <= 0, 1.0),
        (lambda s: cs.average(-s.sent) >= -0.5, 1.0),
        (lambda s: [cs.average(s.sent) <= 0.5, cs.average(s.sent) >= 0.1], 1.0),
        (lambda s: cs.average(s.sent - s.arrivals / 4) <= 0, 1.0),
        (lambda s: cs.average(cp.exp(s.sent)) <= 2, np.e / 2 - 1),
        (lambda s: cs.average(s.sent) >= 4, 0.75),
        (lambda s: cs.average(s.arrivals - s.sent) <= 0.25, 3.0),
        (lambda s: cs.average(s.sent + 3) <= cs.average(0.5 * s.sent + 3), 1.0),
    ],
)
def test_overshoot_is_a_share_of_the_limit_however_it_is_spelt(limit, missed):
    system = cs.System(
        "link",
        V=1,
        inputs={"arrivals": cs.Input(cs.uniform(2, 2))},
        decisions={"sent": cs.Decision(most=5)},
        utility=lambda s: s.sent,
    ).with_constraint("c", limit, weight=1)
    run = cs.simulate(system, lambda slot: {"sent": 1}, system.sample(4))
    assert run.summary["c_overshoot"] == pytest.approx(missed)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name.startswith(("100 ", "30 "))])
def test_a_slice_of_the_coverage(name):
    family = FAMILIES[name]()
    outcomes = [outcome(family, seed)[0] for seed in range(4)]
    assert outcomes.count("covered") >= 3 and set(outcomes) <= {"covered", "missed"}


def test_the_bias_of_many_fading_links_is_taken_out():
    # No further draws help here. The samples' own optimum is too low, by more than is allowed below.
    system, optimum, samples = links(300, 0.5, 30)
    limits = [cs.stationary(system, samples, seed) for seed in range(3)]
    assert np.mean([limit.value for limit in limits]) == pytest.approx(optimum, rel=0.03)
    assert np.mean([limit._shadow._pilot.upper for limit in limits]) < 1.03 * optimum
    assert all(abs(limit.value - optimum) < 2 * limit.stderr for limit in limits)


@pytest.mark.parametrize("devices", [(), 40])
def test_an_overloaded_system_is_called_infeasible_and_can_be_simulated(devices):
    system = queues(devices, poisson(1.1), most=1)
    with pytest.raises(cs.InfeasibleError, match="backlog balance"):
        cs.stationary(system, 200)
    assert not cs.simulate(system, "drift-plus-penalty", system.sample(300 if devices else 3)).violations


def test_samples_that_cannot_tell_say_so():
    # Each link could carry a mean of 1, but on 20 samples some link falls short of 0.9.
    with pytest.raises(cs.SolveError, match=r"20 samples cannot tell .* 'demand'"):
        cs.stationary(links(30, 0.9, 20).system, 20)


def test_more_samples_are_drawn_where_the_usual_number_cannot_tell(override):
    system, optimum, _ = links(10, 0.85, 0)
    override(pilot_values=30 * system.size)
    limits = [cs.stationary(system, seed=seed) for seed in range(4)]
    assert max(limit.samples for limit in limits) > 240 and all(covers(limit, optimum) for limit in limits)


def test_a_system_whose_stationary_problem_has_no_answer_can_be_simulated():
    # In one slot of ten the floor is above all that may be sent.
    system = queues((), bursts, most=5).with_constraint("floor", lambda s: s.sent >= s.arrivals)
    run = cs.simulate(system, lambda slot: {"sent": 1}, system.sample(50))
    assert run.violations["floor"] and any("guesses" in note for note in run.notes)


def test_ordinary_draws_get_no_note():
    for sampler in (cs.fading(1), cs.fading(1, correlation=0.8), bursts, cs.uniform(1, 1)):
        assert cs.stationary(reward(sampler, 1, 0).system, 2000).notes == ()
    rng = np.random.default_rng(0)
    assert sum(has_heavy_tail(rng.exponential(size=3000)) for _ in range(100)) == 0
    assert sum(has_heavy_tail(1 / rng.exponential(size=3000)) for _ in range(100)) >= 99


def test_the_scales_of_a_thousand_devices_take_one_attempt():
    # Each device's share of time is a thousandth of its range, which stalls a solver that is not told so.
    n = 1000
    system = cs.System(
        "crowd",
        inputs={"gain": cs.Input(cs.fading(1), n), "beam": cs.Input(cs.uniform(0, 1), n)},
        decisions={name: cs.Decision(n, most=1) for name in ("admitted", "sent", "spent", "share")}
        | {"charge": cs.Decision(most=1)},
        constraints={
            "rate": lambda s: s.sent <= cs.rate(s.share, s.spent, s.gain, n / 2, n),
            "time": lambda s: s.charge + cp.sum(s.share, axis=1) <= 1,
        },
        queues={
            "backlog": cs.Queue("admitted", "sent"),
            "battery": cs.Queue(
                lambda s: cp.multiply(s.beam, s.charge[:, None]), "spent", "battery", capacity=20
            ),
        },
        utility=lambda s: cp.log1p(s.admitted),
    )
    assert set(scales_of(system).pilot.search.answer.tried) == {"interior path"}


def test_the_error_covers_the_bias_of_fewer_samples_than_queues():
    """All its samples give -0.0441."""
    found = cs.stationary(cs.load("multi-ap"), time_limit=0)
    assert 0 < -0.0441 - found.value < 2 * found.stderr
    assert any("few for so many queues" in note for note in found.notes)


def test_luck_is_taken_out_where_it_is_most_of_the_noise():
    # Left in, it gives these seeds 3.1 +- 0.3.
    system, optimum, samples = splitting(200)
    for limit in (cs.stationary(system, samples, seed) for seed in (4, 11, 85)):
        assert covers(limit, optimum) and limit.stderr < 0.15


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_average_that_is_zero_at_the_optimum_does_not_swamp_the_others(unit):
    # The power stays at 1, so the least mean rate is log 2 and nothing is paid for switching.
    system = cs.System(
        "steady",
        inputs={"gain": cs.Input(cs.uniform(1, 1), 2)},
        decisions={"power": cs.Decision(2, most=1), "fan": cs.Decision(most=unit)},
        constraints={"cooling": lambda s: s.fan == 0.3 * unit},
        utility=lambda s: (
            cp.min(cs.average(cp.log1p(cp.multiply(s.gain, s.power))))
            - cs.average(cp.abs(s.fan - cs.previous(s.fan))) / unit
        ),
    )
    run = cs.simulate(system, None, system.sample(60))
    assert run.summary["failed_slots"] == 0
    assert run.summary["utility_after_warmup"] == pytest.approx(np.log(2), 1e-4)


@pytest.mark.parametrize("most", [10, 1e6, 1e7])
def test_a_flow_far_below_a_loose_range_is_not_taken_for_noise(most):
    # It admits and sends the root of 1 / (1 + x) = x / 2, which is 1.
    system = cs.System(
        "loose",
        inputs={"gain": cs.Input(cs.uniform(4, 4), 8)},
        decisions={"admitted": cs.Decision(8, most=most), "sent": cs.Decision(8, most=most)},
        queues={"backlog": cs.Queue("admitted", "sent")},
        utility=lambda s: cp.log1p(s.admitted) - cp.multiply(1 / s.gain, cp.square(s.sent)),
    )
    assert scales_of(system).swing["backlog"] == pytest.approx(1, 0.01)
