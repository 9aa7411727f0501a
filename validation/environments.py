"""The checkers of Gymnasium and Stable-Baselines3 on every system: `python -m validation.environments`.

Each system is checked with the agent making all decisions, and only the first. An episode of random actions
must also break no limit, and be the same run as that of the agent's policy. Without Stable-Baselines3, only
its checker is left out. Names on the command line choose among the systems.
"""

import sys
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import check_env

import cvxsched as cs

SLOTS = 30
SMALL: dict[str, dict[str, Any]] = {
    "ers": {"type1_devices": 1, "type2_devices": 1, "distance": [3, 9]},
    "data-age": {"devices": 2},
    "partial-info": {"devices": 3},
    "multi-ap": {"devices": 2, "access_points": 2},
    "plyse": {},
    "binary_offloading": {"devices": 3},
    "offloading_choice": {"devices": 3},
    "queued_offloading": {"devices": 2},
    "queued_offloading_choice": {"devices": 2},
}


def erratic(env: Any) -> Callable[[Any], Any]:
    """An agent whose actions look random, and are often at an end of their range."""
    mix = np.random.default_rng(0).normal(0, 30, (env.action_space.shape[0], env.observation_space.shape[0]))

    def agent(observation: Any) -> Any:
        action = np.clip(1.2 * np.sin(mix @ observation.round(3) + mix[:, 0]), -1, 1)
        return action if env.action_space.dtype.kind == "f" else action > 0

    return agent


def episode(env: Any, agent: Callable[[Any], Any], seed: int) -> tuple[Any, Any, Any]:
    """Its observations, rewards and utilities."""
    (observation, _), over, steps = env.reset(seed=seed), False, []
    while not over:
        observation, reward, _, over, info = env.step(agent(observation))
        steps.append((observation, reward, info["utility"]))
    observations, rewards, utilities = map(np.array, zip(*steps, strict=True))
    return observations, rewards, utilities


def checked(system: cs.System, decides: str | None) -> str:
    env = cs.environment(system, SLOTS, decides)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env, skip_render_check=True)
        if find_spec("stable_baselines3"):
            from stable_baselines3.common import env_checker

            env_checker.check_env(env)
    agent = erratic(env)
    observations, rewards, utilities = episode(env, agent, seed=1)
    run = cs.simulate(system, env.policy(agent), system.sample(SLOTS, seed=1))
    assert not run.violations, run.violations
    if not (system.ratio or any(decision.average_of for decision in system.decisions.values())):
        assert np.isclose(utilities.mean(), run.summary["utility"], rtol=1e-9, atol=0)
    sizes = f"observations up to {np.abs(observations).max():.2g}, rewards up to {np.abs(rewards).max():.2g}"
    return f"{sizes}, {run.summary['failed_slots']} unproven slots"


def main() -> None:
    files = sorted((Path(__file__).parent.parent / "models").glob("*.py"))
    sources: dict[str, Any] = {name: name for name in SMALL} | {file.stem: file for file in files}
    print("Checkers: Gymnasium" + " and Stable-Baselines3" * bool(find_spec("stable_baselines3")))
    for name in sys.argv[1:] or sources:
        system = cs.load(sources[name], **SMALL.get(name, {}))
        for decides in (None, next(iter(system.decisions))):
            print(f"{name}, {decides or 'all'}: {checked(system, decides)}", flush=True)


if __name__ == "__main__":
    main()
