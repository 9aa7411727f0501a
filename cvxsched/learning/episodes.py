"""The simulator behind Gymnasium's interface. Only this file imports Gymnasium."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.learning.actions import Actions
from cvxsched.learning.agents import AgentPolicy, steering
from cvxsched.learning.kernels import LARGEST
from cvxsched.learning.observations import Observations
from cvxsched.learning.rewards import Rewards
from cvxsched.learning.sizes import sizes_of
from cvxsched.model.system import System
from cvxsched.offline.scales import tuned
from cvxsched.online.boundary import Situation
from cvxsched.online.closed_loop import pricing
from cvxsched.online.expecting import online_solver
from cvxsched.online.simulator import Simulator


class Environment(gymnasium.Env):
    """A system as a Gymnasium environment. An episode is one run, and its end is a truncation.

    `observes` and `decides` give the shapes of the quantities in an observation and in an action, by name
    and in their order. A reward times `reward_scale` is in the unit of the utility.
    """

    def __init__(self, system: System, slots: int, decides: Sequence[str], settled: bool) -> None:
        self._system, self._slots, self._settled = system, slots, settled
        sizes = sizes_of(system)
        self.reward_scale = max(sizes.utility, sizes.charges if settled else 0.0) or 1.0
        self._start(0)
        self._observations = Observations(self._simulator.seen(), sizes.of)
        self._actions = Actions(system, decides, sizes.of)
        self.observes, self.decides = dict(self._observations.shapes), dict(self._actions.shapes)
        self._seen: dict[str, Array] | None = None  # None between episodes

        self.observation_space = gymnasium.spaces.Box(-LARGEST, LARGEST, (self._observations.size,))
        if self._actions.binary:
            self.action_space = gymnasium.spaces.MultiBinary(self._actions.size)
        else:
            self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (self._actions.size,))

    def _start(self, seed: int) -> None:
        trace = self._system.sample(self._slots, seed)
        system = tuned(self._system.placed(trace))
        self._rewards = Rewards(system, self._settled, self.reward_scale, bool(self._system.per_run_inputs))
        self._simulator, self._solver = Simulator(system, 1, recording=False), online_solver(system, "auto")
        # The last inputs come once more, so that there is something to observe as the episode ends.
        self._simulator.reset({name: np.concatenate([v, v[-1:]])[:, None] for name, v in trace.items()})

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start a run on `system.sample(slots, seed)`. Without a seed, the generator gives the next one."""
        if options:
            raise InputError(f"The environment takes no options; got {options!r}.")
        super().reset(seed=seed)
        self._start(int(self.np_random.integers(2**63)) if seed is None else seed)
        self._seen, self._debt = self._simulator.seen(), self._rewards.debt(self._simulator.levels)
        return self._observations(self._seen), {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Execute one slot. `info["utility"]` is its utility, in the system's own unit."""
        simulator, seen = self._simulator, self._seen
        if seen is None:
            raise InputError("No episode is under way. Call reset() first.")
        executed = simulator.step(self._decisions(action, seen))
        debt = self._rewards.debt(simulator.levels)
        reward, utility = self._rewards.of(executed, debt - self._debt)
        seen, over = simulator.seen(), simulator.slot == self._slots
        self._seen, self._debt = None if over else seen, debt
        return self._observations(seen), reward, False, over, {"utility": utility}

    def _decisions(self, action: Any, seen: dict[str, Array]) -> dict[str, Array]:
        simulator, system = self._simulator, self._simulator.system
        steered = steering(system, self._actions, seen)
        if not steered.needs_solver:
            return steered.ranges.decisions(action, seen)
        self._solver.slot, prices = simulator.slot, pricing(system)(simulator.levels)
        return steered.decisions(action, Situation(system, self._solver, seen | prices, simulator.young(1)))

    def policy(self, agent: Any) -> Callable[[Any], dict[str, Array]]:
        """A policy from a function of an observation, or from an object with `predict`.

        It holds the agent itself, so further training changes it. `predict` is asked for its deterministic
        action. The policy runs on any system whose quantities have the same names and shapes.
        """
        return AgentPolicy(agent, self._observations, self._actions)
