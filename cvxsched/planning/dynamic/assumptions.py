"""What a bound on every online policy must assume of the inputs."""

import numpy as np

from cvxsched.declaration.laws import CERTAIN, standard_scores
from cvxsched.declaration.sampling import Chain, Placed, Recorded
from cvxsched.declaration.trace import LEARNING, draw
from cvxsched.errors import InputError
from cvxsched.model.system import System

_TESTED_SLOTS, _LAGS = 4096, 64


def assumptions(system: System) -> list[str]:
    """Refuse an input whose law given the past is not known. A test can only fail to find a memory."""
    unknown = [name for name, spec in system.inputs.items() if not isinstance(spec.sampler, Chain | Placed)]
    for name in unknown:
        if isinstance(system.inputs[name].sampler, Recorded):
            raise InputError(
                f"{name} is measured, so the law of its next value is not known, and no bound on online "
                "policies follows. Fit a cs.markov or cs.fading to it, or use cs.hindsight."
            )
    slots = int(np.clip(2**22 // system.size, 256, _TESTED_SLOTS))
    calls = [draw(system, slots, 0, LEARNING, part) for part in range(2, 6)] if unknown else []
    for name in unknown:
        scores = standard_scores(np.concatenate([call[name].reshape(slots, -1)[:, :16] for call in calls]))
        echoes = np.array([np.sum(scores[lag:] * scores[:-lag], axis=0) for lag in range(1, _LAGS)])
        steady = np.mean(scores**4, axis=0) < np.sqrt(len(scores))  # rare values echo by chance
        if np.any(np.abs(echoes[:, steady]) > CERTAIN * np.sqrt(len(scores))):
            raise InputError(
                f"The draws of {name} depend on earlier ones, by a law that is not known. State it with "
                'cs.markov or cs.fading(correlation=...), or with per="run" if it is drawn once.'
            )
    if not unknown:
        return []
    return [f"The bound takes the draws of {', '.join(unknown)} to be independent from slot to slot."]
