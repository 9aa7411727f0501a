"""A learner in the style of DROO (Huang, Bi and Zhang), for the modes of offloading_choice.py.

A small network proposes modes from the gains. Several roundings of its proposal are scored by `cs.complete`,
and the network learns from the best. Its sizes and its plain gradient steps are ours.

Try: cvxsched compare models/learned_modes.py --slots 300
"""

from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

import cvxsched as cs


class Droo:
    def __init__(self, devices: int, mean_gain: float, candidates: int = 10, hidden: int = 64) -> None:
        self.mean_gain, self.candidates, self.rng = mean_gain, candidates, np.random.default_rng(0)
        self.inner = self.rng.normal(0, devices**-0.5, (devices + 1, hidden))
        self.outer = self.rng.normal(0, 0.1 * hidden**-0.5, (hidden, devices))
        self.memory: deque[tuple[Any, Any]] = deque(maxlen=1024)

    def __call__(self, slot: Any) -> dict[str, Any]:
        features = np.append(slot.gain / self.mean_gain - 1, 1)
        proposal = np.maximum(features @ self.inner, 0) @ self.outer
        # Each further candidate moves the threshold just past the next entry that is least sure.
        unsure = proposal[np.argsort(np.abs(proposal))[: self.candidates - 1]]
        modes = [proposal > 0, *(proposal > edge if edge > 0 else proposal >= edge for edge in unsure)]
        best = max((cs.complete(slot, offloads=x) for x in modes), key=lambda found: found.objective)
        self.memory.append((features, best["offloads"]))
        self.learn()
        return best

    def learn(self, batch: int = 64, rate: float = 0.3) -> None:
        """One step down the cross-entropy, on remembered slots."""
        picked = [self.memory[k] for k in self.rng.integers(len(self.memory), size=batch)]
        features, modes = map(np.array, zip(*picked, strict=True))
        hidden = np.maximum(features @ self.inner, 0)
        error = (expit(hidden @ self.outer) - modes) / batch
        self.inner -= rate * features.T @ ((error @ self.outer.T) * (hidden > 0))
        self.outer -= rate * hidden.T @ error


def build(devices: int = 10, mean_gain: float = 3e-6) -> cs.System:
    system = cs.load(Path(__file__).with_name("offloading_choice.py"), devices=devices, mean_gain=mean_gain)
    return system.with_policy("droo", Droo(devices, mean_gain))
