"""`environment`: check what is asked for, and only then load Gymnasium."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from cvxsched.errors import InputError, unknown_name
from cvxsched.learning.rewards import REWARDS
from cvxsched.model.system import System, checked_system
from cvxsched.online.completion import refuse_unfixable, settling

if TYPE_CHECKING:
    from cvxsched.learning.episodes import Environment


def environment(
    system: System, slots: int = 1000, decides: Sequence[str] | str | None = None, reward: str = "settled"
) -> "Environment":
    """The system as a Gymnasium environment, whose episodes have `slots` slots.

    The agent makes the decisions named in `decides`, by default all, and the drift-plus-penalty slot problem
    makes the rest. The `reward` is the slot's "settled" utility, in which each queue pays its stationary
    price for its change of level, or the "raw" utility. `env.policy(agent)` turns a trained agent into a
    policy. It needs the extra `gymnasium`.
    """
    checked_system(system)
    if not isinstance(reward, str) or reward not in REWARDS:
        raise unknown_name("reward", reward, REWARDS)
    names = _decided(system, decides)
    if slots == 1000 and system.recorded_slots:
        slots = min(slots, system.recorded_slots)
    slots = len(next(iter(system.sample(slots).values())))
    if find_spec("gymnasium") is None:
        raise InputError(
            "cs.environment() needs the extra `gymnasium`. Install it with `pip install gymnasium`."
        )
    from cvxsched.learning.episodes import Environment

    return Environment(system.untuned or system, slots, names, reward == "settled")


def _decided(system: System, decides: Sequence[str] | str | None) -> list[str]:
    if decides is None:  # a decision that stands for an average is a device of the slot problem
        return [
            name for name, d in system.decisions.items() if not d.average_of and name not in settling(system)
        ]
    names = list(decides) if np.iterable(decides) and not isinstance(decides, str) else [decides]
    if not names:
        raise InputError(f"decides is empty. Name some of: {', '.join(system.decisions)}.")
    for name in names:
        refuse_unfixable(system, str(name))
    return list(dict.fromkeys(map(str, names)))
