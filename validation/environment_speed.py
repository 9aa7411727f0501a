"""An environment's step against a slot of `simulate`: `python -m validation.environment_speed`.

The agent makes all decisions, and its action is a constant. `simulate` runs two functions: the agent's
policy, and a replay of its decisions from a list, which does no work of its own. Each time includes a draw.
"""

import time
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

import cvxsched as cs
from models import backpressure, directional_water_filling, harvest_then_transmit

SLOTS, TURNS = 1000, 21


def episode(env: Any, action: Any) -> None:
    env.reset(seed=0)
    for _ in range(SLOTS):
        env.step(action)


def run(system: cs.System, policy: Any) -> None:
    cs.simulate(system, policy, system.sample(SLOTS))


def microseconds(work: Callable[[], None]) -> float:
    start = time.process_time()
    work()
    return 1e6 * (time.process_time() - start) / SLOTS


def report(system: cs.System) -> None:
    env = cs.environment(system, SLOTS)
    action = np.full(env.action_space.shape or (), -0.6, np.float32)
    agent = env.policy(lambda observation: action)
    made: list[Any] = []

    def noting(slot: Any) -> Any:
        made.append(agent(slot))
        return made[-1]

    run(system, noting)
    replayed = cycle(made)
    works: list[Callable[[], None]] = [partial(episode, env, action)]
    works += [partial(run, system, policy) for policy in (agent, lambda _: next(replayed))]
    step, same, replay = np.array([[microseconds(work) for work in works] for _ in range(TURNS)]).T
    print(
        f"{system.name}: a step takes {np.median(step):.0f} us. That is {np.median(step / same):.2f} of a "
        f"slot with the agent's policy, and {np.median(step / replay):.2f} of one with a replay."
    )


if __name__ == "__main__":
    for model in (directional_water_filling, harvest_then_transmit, backpressure):
        report(model.build())
