"""A system as a Gymnasium environment, and an agent as a policy."""

import copy
import sys
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from models import (
    execution_cost,
    learned_modes,
    offloading_choice,
    right_sizing,
    uplink_noma,
)

gymnasium = pytest.importorskip("gymnasium")

from tests.test_information import lossy  # noqa: E402
from validation.environments import checked, episode, erratic  # noqa: E402


def node(joule=1.0, capacity=0.01):
    return cs.System(
        "node",
        inputs={"sun": cs.Input(cs.uniform(0, 2e-3 * joule), 2), "gain": cs.Input(cs.fading(1e-9), 2)},
        decisions={"time": cs.Decision(2, most=1), "energy": cs.Decision(2)},
        constraints={"one radio": lambda s: cp.sum(s.time, axis=1) <= 1},
        queues={"battery": cs.Queue("sun", "energy", "battery", capacity=capacity * joule)},
        utility=lambda s: cs.rate(s.time, s.energy, s.gain, bandwidth=1e5, noise=1e-13 * joule),
    )


def admission():
    """One unit is served a slot, so U* is log 2, and a queued unit has the price 1/2."""
    return cs.System(
        "admission",
        inputs={"capacity": cs.Input(lambda rng, shape: np.ones(shape))},
        decisions={"admitted": cs.Decision(most=4), "served": cs.Decision()},
        constraints={"server": lambda s: s.served <= s.capacity},
        queues={"backlog": cs.Queue("admitted", "served")},
        utility=lambda s: cp.log1p(s.admitted),
    )


def placed():
    return cs.System(
        "placed",
        inputs={"gain": cs.Input(lambda rng, shape: rng.choice([0.1, 8], shape), per="run")},
        decisions={"power": cs.Decision(most=10)},
        constraints={"budget": lambda s: cs.average(s.power) <= 1},
        utility=lambda s: cp.log1p(cp.multiply(s.gain, s.power)),
    )


def steady(*action):
    return lambda observation: np.array(action)


@pytest.fixture(scope="module")
def system():
    return node()


@pytest.fixture(scope="module")
def env(system):
    return cs.environment(system, slots=40)


@pytest.mark.parametrize(
    ("build", "decides"),
    [
        (node, "time"),
        (lossy, None),
        (placed, None),
        (right_sizing.build, None),
        (execution_cost.build, None),
        (lambda: offloading_choice.build(3), "offloads"),
        (lambda: uplink_noma.build(objective="max-min"), None),
    ],
)
def test_it_passes_the_checker_breaks_no_limit_and_is_the_run_of_its_policy(build, decides):
    checked(build(), decides)


def test_an_episode_is_a_run_and_its_rewards_add_up_to_the_settled_utility(system, env):
    agent = erratic(env)
    observations, rewards, utilities = episode(env, agent, seed=0)
    row = cs.compare(system, {"agent": env.policy(agent)}, slots=40).ranking.loc["agent"]
    assert len(rewards) == 40 and utilities.mean() == pytest.approx(row["utility"], 1e-9)
    assert rewards.mean() * env.reward_scale == pytest.approx(row["settled_utility"], 1e-9)
    assert 0.5 < np.abs(observations).max() < 4 and 0.1 < rewards.std() < 3
    assert env.observes == {"sun": (2,), "gain": (2,), "battery": (2,)}


def test_units_play_no_part(env):
    ours, theirs = (episode(e, erratic(env), 3) for e in (env, cs.environment(node(joule=1e6), slots=40)))
    assert theirs[0] == pytest.approx(ours[0], abs=0.01) and theirs[1] == pytest.approx(ours[1], abs=0.01)


def test_hoarding_pays_only_in_the_raw_reward():
    settled, raw = (cs.environment(admission(), 50, reward=reward) for reward in ("settled", "raw"))
    hoarding = [episode(e, steady(1, 1), 0)[1].mean() * e.reward_scale for e in (settled, raw)]
    assert hoarding == pytest.approx([np.log(5) - (4 - 49 / 50) / 2, np.log(5)], abs=0.01)
    assert hoarding[0] < np.log(2) < hoarding[1]


def test_a_long_run_limit_has_the_price_of_its_placement():
    env = cs.environment(placed(), slots=5)
    gains = {placed().sample(5, seed)["gain"][0]: seed for seed in range(6)}
    assert len(gains) == 2
    for gain, seed in gains.items():
        reward = episode(env, steady(1), seed)[1].mean() * env.reward_scale
        assert reward == pytest.approx(np.log1p(10 * gain) - 9 * gain / (1 + gain), rel=0.01)


def test_a_ratio_is_rewarded_by_its_numerator_less_its_priced_denominator():
    system = cs.System(
        "ratio",
        inputs={"one": cs.Input(lambda rng, shape: np.ones(shape))},
        decisions={"power": cs.Decision(most=4)},
        utility=lambda s: cs.average(cp.sqrt(s.power)) / cs.average(s.power + s.one),
    )
    env = cs.environment(system, slots=2)
    _, rewards, utilities = episode(env, steady(1), 0)
    assert rewards * env.reward_scale == pytest.approx(2 - 0.5 * 5, 1e-3) and utilities == pytest.approx(0.4)


def test_the_ends_of_an_action_are_what_the_slot_allows_and_its_middle_stays_modest():
    system = node(capacity=10)
    env, trace = cs.environment(system, reward="raw"), system.sample(60)

    def spent(action):
        saving = env.policy(lambda observation: [0, 0, -1, -1])
        spending = env.policy(steady(0, 0, action, action))
        run = cs.simulate(system, lambda slot: (spending if slot.battery[0] > 0.05 else saving)(slot), trace)
        slot = np.argmax(run.values["battery"][:, 0] > 0.05)
        return run.values["energy"][slot, 0] / run.values["battery"][slot, 0]

    assert spent(-1) == 0 and spent(1) == spent(7) == pytest.approx(1) and 0.01 < spent(0) < 0.2


@pytest.mark.parametrize("limit", [lambda s: cp.sum(s.x, axis=1) >= 1, lambda s: cp.sum(s.x, axis=1) == 1])
def test_an_agent_cannot_gain_by_breaking_a_limit_that_no_cut_mends(limit):
    system = cs.System(
        "demand",
        inputs={"price": cs.Input(cs.uniform(1, 2))},
        decisions={"x": cs.Decision(2, most=1)},
        constraints={"demand": limit},
        costs={"bill": lambda s: cp.multiply(s.price, cp.sum(s.x, axis=1))},
    )
    utilities = episode(cs.environment(system, slots=3), steady(-1, -1), 0)[2]
    assert utilities == pytest.approx(-system.sample(3)["price"], 1e-5)


def test_a_utility_of_minus_infinity_is_a_finite_reward():
    _, rewards, utilities = episode(cs.environment(right_sizing.build(), slots=2), steady(-1), 0)
    assert np.isneginf(utilities).all() and (rewards == -100).all()


def test_a_late_input_is_observed_only_afterwards():
    system = lossy()
    env, works = cs.environment(system, slots=20), system.sample(20, seed=2)["works"]
    assert env.observes == {"previous_works": (2,)} and env.decides == {"share": (2,)}
    observations, _, utilities = episode(env, steady(-1, 1), 2)
    assert np.array_equal(observations > 0, works) and utilities == pytest.approx(3 * works[:, 1])
    with pytest.raises(cs.InputError, match="sent settles after works"):
        cs.environment(system, decides="sent")

    def halves(slot):
        found = cs.complete(slot, share=0.5)
        assert list(found) == ["share"] and found.objective == pytest.approx(1.2, abs=0.06)
        return found

    assert cs.simulate(system, halves, {"works": works}).values["sent"] == pytest.approx(works / 2)


def test_binary_decisions_are_binary_actions():
    system = offloading_choice.build(3)
    env = cs.environment(system, 2, decides=["offloads"])
    assert env.action_space == gymnasium.spaces.MultiBinary(3)
    local = np.cbrt(2.1 * system.sample(2)["gain"] / 1e-26) @ [1, 1.5, 1] / 100
    assert episode(env, steady(0, 0, 0), 0)[2] == pytest.approx(local, 1e-6)
    run = cs.simulate(system, env.policy(steady(1, 0, 1)), system.sample(2))
    assert (run.values["offloads"] == [1, 0, 1]).all()


def test_episodes_differ_and_follow_from_the_first_seed(env):
    first, again = ([env.reset(seed=seed)[0] for seed in (5, None, None)] for _ in range(2))
    assert np.array_equal(first, again) and len(np.unique(first, axis=0)) == 3


def test_a_copy_goes_on_from_where_it_was(env):
    env.reset(seed=1)
    env.step(np.zeros(4))
    copied = copy.deepcopy(env)
    assert copied.step(np.ones(4))[1] == env.step(np.ones(4))[1]


def test_vector_environments_in_subprocesses(env):
    _, alone, _ = episode(env, steady(1, 0, 0, 0), 4)
    many = gymnasium.vector.AsyncVectorEnv([lambda: env], context="spawn")
    try:
        many.reset(seed=4)
        steps = [many.step(np.array([[1, 0, 0, 0]])) for _ in range(42)]
    finally:
        many.close()
    assert [step[1][0] for step in steps[:40]] == pytest.approx(alone)
    assert [k for k, step in enumerate(steps) if step[3].all()] == [39]


class Linear:
    def __init__(self):
        self.weights = np.full((4, 6), 0.1)

    def predict(self, observation, deterministic=False):
        assert deterministic
        return self.weights @ observation - 0.5, None


def test_a_study_takes_an_agent_to_other_parameters_and_notices_new_weights(system, env, tmp_path):
    agent = Linear()
    named = system.with_policy("agent", env.policy(agent))
    options = {"over": {"V": [1, 2]}, "policies": "agent", "slots": 10, "runs": 2, "bound": "none"}
    first, again = (cs.sweep(named, **options, workers=1, out=tmp_path / "study") for _ in range(2))
    assert first.runs.equals(again.runs) and not any("state" in note for note in first.notes)
    alone = cs.simulate(system, env.policy(agent), system.sample(10))
    assert alone.policy == "Linear" and first.runs["utility"].iloc[0] == alone.summary["utility"]
    agent.weights[0, 0] += 1e-3
    with pytest.raises(cs.InputError, match="polic"):
        cs.sweep(named, **options, workers=1, out=tmp_path / "study")


def test_the_learner_of_modes_learns():
    system, learner = offloading_choice.build(3), learned_modes.Droo(3, 3e-6, candidates=2)
    untaught, trace = copy.deepcopy(learner), system.sample(15, seed=1)
    cs.simulate(system, learner, system.sample(150))
    before, after, proven = (
        cs.simulate(system, policy, trace).summary["utility"]
        for policy in (untaught, learner, "drift-plus-penalty")
    )
    assert -1e-6 * proven <= proven - after < (proven - before) / 4


def test_bad_input(system, env, monkeypatch):
    for options, message in [
        ({"decides": ["tim"]}, "Did you mean 'time'"),
        ({"decides": []}, "decides is empty"),
        ({"reward": "dense"}, "Unknown reward"),
        ({"slots": 0}, "slots is 0"),
    ]:
        with pytest.raises(cs.InputError, match=message):
            cs.environment(system, **options)
    env.reset(seed=0)
    for action in ([0, 0], [0, 0, 0, np.nan], "left"):
        with pytest.raises(cs.InputError, match="An action is 4 numbers"):
            env.step(action)
    episode(env, steady(0, 0, 0, 0), 0)
    with pytest.raises(cs.InputError, match=r"Call reset\(\)"):
        env.step(np.zeros(4))
    with pytest.raises(cs.InputError, match="function of an observation"):
        env.policy("agent")
    with pytest.raises(cs.InputError, match=r"needs sun of shape \(2,\)"):
        cs.simulate(admission(), env.policy(Linear()))
    recurrent = SimpleNamespace(predict=lambda observation: (np.zeros(4), np.ones(8)))
    with pytest.raises(cs.InputError, match="has a state"):
        cs.simulate(system, env.policy(recurrent))
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(cs.InputError, match="pip install gymnasium"):
        cs.environment(system)
