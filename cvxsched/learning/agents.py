"""An agent as a policy. It meets a slot exactly as it does in the environment."""

import inspect
from collections.abc import Callable, Collection
from functools import partial
from numbers import Real
from typing import Any

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.learning.actions import Actions, Ranges, cuts_suffice
from cvxsched.learning.observations import Observations
from cvxsched.model.system import System
from cvxsched.online.boundary import Situation, situation_of
from cvxsched.online.completion import completed, settling


class Steering:
    """From an action to all decisions of one system."""

    def __init__(self, system: System, actions: Actions, seen: Collection[str]) -> None:
        self.ranges = Ranges(system, actions, seen)
        # Otherwise an agent would learn to gain by breaking the limits that no cut mends.
        others = system.decisions.keys() - actions.shapes.keys() - set(settling(system))
        self.needs_solver = bool(others) or not cuts_suffice(system)

    def decisions(self, action: Any, situation: Situation) -> dict[str, Array]:
        wanted = self.ranges.decisions(action, situation.own())
        return completed(situation, wanted) if self.needs_solver else wanted


def steering(system: System, actions: Actions, seen: Collection[str]) -> Steering:
    return system.cached(("steering", actions), lambda: Steering(system, actions, seen))


class AgentPolicy:
    """It keeps the scales of its environment, and takes the limits from the system on which it is run."""

    def __init__(self, agent: Any, observations: Observations, actions: Actions) -> None:
        self.__name__ = getattr(agent, "__name__", type(agent).__name__)
        self._act, self._observations, self._actions = _acting(agent), observations, actions

    def __call__(self, slot: Any) -> dict[str, Array]:
        situation = situation_of(slot, "An agent's policy")
        system, seen = situation.system, situation.own()
        shapes = system.shapes | {name: value.shape[1:] for name, value in seen.items()}
        for names, present in ((self._observations.shapes, seen), (self._actions.shapes, system.decisions)):
            for name, shape in names.items():
                if name not in present or shapes[name] != shape:
                    raise InputError(f"The agent needs {name} of shape {shape}, which {system.name} lacks.")
        action = self._act(self._observations(seen))
        decisions = steering(system, self._actions, seen).decisions(action, situation)
        return {name: value[0] for name, value in decisions.items()}


def _acting(agent: Any) -> Callable[[Array], Any]:
    if not hasattr(agent, "predict"):
        if not callable(agent):
            raise InputError(f"An agent is a function of an observation, or has `predict`; got {agent!r}.")
        return agent
    if getattr(agent.predict, "__module__", "").startswith("stable_baselines3."):
        # The network alone acts the same, without the learner's logs, buffers and open files.
        agent = getattr(agent, "policy", agent)
    if "deterministic" in inspect.signature(agent.predict).parameters:
        return partial(_predicted, agent, deterministic=True)
    return partial(_predicted, agent)


def _predicted(agent: Any, observation: Array, **options: Any) -> Any:
    answer = agent.predict(observation, **options)
    if not (isinstance(answer, tuple) and len(answer) == 2) or isinstance(answer[1], Real):
        return answer
    action, state = answer
    if state is not None:
        raise InputError("The agent has a state, as a recurrent one has. Give a function that keeps it.")
    return action
