"""The order of policies, and the error of one run's differences."""

import numpy as np
import pytest

import cvxsched as cs
from cvxsched.offline.stationary.fitting import unlike_inputs
from cvxsched.report.verdict import verdict
from validation.exact_families import bursts, on_and_off, queues, reward


def test_doing_nothing_does_not_win_on_a_trace_unlike_the_sampler():
    measured = {"arrivals": np.random.default_rng(0).uniform(0, 2, 200)}
    policies = {"idle": lambda slot: {}, "steady": lambda slot: {"sent": 1}}
    result = cs.compare(queues((), cs.uniform(0, 0.2), most=5), policies, measured, samples=200)
    assert result.ranking.index[0] == "steady"
    assert any("unlike" in note for note in result.notes)
    assert result.limit.prices["backlog"] == pytest.approx(2 * measured["arrivals"].mean(), 1e-3)
    alone = cs.hindsight(result.limit.system.with_inputs(arrivals=cs.uniform(0, 0.2)), measured, end="priced")
    assert alone.prices["backlog"] == pytest.approx(result.limit.prices["backlog"])


def test_a_policy_that_keeps_a_delay_limit_ranks_above_one_that_is_far_from_it():
    system = queues((), cs.uniform(0, 1), most=5).with_constraint(
        "delay", lambda s: cs.average(s.backlog) <= 1.5 * cs.average(s.arrivals)
    )
    policies = {
        "slow": lambda slot: {"sent": slot.backlog / 10},
        "prompt": lambda slot: {"sent": slot.backlog},
    }
    result = cs.compare(system, policies, slots=300, samples=500)
    assert result.ranking.index[0] == "prompt" and verdict(result.results)[0].startswith("prompt ranks first")


def test_nor_on_a_trace_that_overloads_the_system():
    policies = {"idle": lambda slot: {}, "flat out": lambda slot: {"sent": 1}}
    result = cs.compare(
        queues((), cs.uniform(0, 0.2), 1), policies, {"arrivals": np.full(50, 2.0)}, samples=50
    )
    assert result.ranking.index[0] == "flat out" and any("rough prices" in note for note in result.notes)


@pytest.mark.parametrize("sampler", [bursts, on_and_off, cs.fading(1, correlation=0.95)])
def test_a_systems_own_traces_are_like_it(sampler):
    system = queues(3, sampler, 20)
    assert not any(
        unlike_inputs(system, system.sample(slots, seed)) for slots in (5, 200) for seed in range(10)
    )
    assert unlike_inputs(system, {"arrivals": system.sample(3000)["arrivals"] * [1, 1, 4]}) == ["arrivals"]


def linear_link():
    """Sending costs just what a queued bit is charged, so all policies settle alike."""
    return cs.System(
        "link",
        inputs={"arrivals": cs.Input(cs.uniform(0, 2))},
        decisions={"sent": cs.Decision(most=5)},
        queues={"backlog": cs.Queue("arrivals", "sent")},
        costs={"energy": lambda s: s.sent},
        policies={"idle": lambda slot: {}, "prompt": lambda slot: {"sent": slot.backlog}},
    )


@pytest.mark.parametrize("policies", [["idle", "prompt"], ["prompt", "idle"]])
def test_a_tie_goes_to_the_stable_policy(policies):
    result = cs.compare(linear_link(), policies, slots=100, samples=50)
    assert list(result.ranking.index) == ["prompt", "idle"]
    assert "cannot tell prompt from idle" in " ".join(verdict(result.results))


def test_the_error_of_one_runs_difference():
    # The difference is the mean of 400 rewards that are uniform on [0, 1].
    system, policies = reward(cs.uniform(0, 1), 0.5, 0).system, [lambda s: {"taken": 1}, lambda s: {}]
    errors = [
        cs.compare(system, policies, slots=400, seed=seed, samples=20).ranking["difference_stderr"]
        for seed in range(10)
    ]
    assert np.mean(errors, axis=0) == pytest.approx([0, (12 * 400) ** -0.5], rel=0.25)
