"""A random system as plain data, with all its numbers near 1. `declared` and `plain` each state it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

GAINS = (
    "log1p",
    "sqrt",
    "log",
    "inverse",
    "square",
    "power",
    "entropy",
    "least",
    "linear",
    "rate",
    "harvest",
)
COSTS = ("exp", "cube", "steep", "linear", "transmit", "norm")
SLOT_LIMITS = ("budget", "coupling", "norm", "floor", "pin", "cap")
LONG_RUN_LIMITS = ("mean cap", "mean floor", "mean equality")
OBJECTIVES = ("slots",) * 7 + ("least average", "log averages", "ratio")


@dataclass(frozen=True)
class Part:
    """`x` and `y` name decisions, or `x` a queue. `number` is a weight or a limit."""

    kind: str
    x: str
    y: str
    number: float


@dataclass
class Recipe:
    devices: int
    trace: dict[str, np.ndarray]  # gain and supply, (slots, devices)
    ranges: dict[str, tuple[float, float]]  # of the decisions, which have an entry a device
    objective: str
    binary: bool = False  # whether there is one more decision, "on"
    gains: list[Part] = field(default_factory=list)
    costs: list[Part] = field(default_factory=list)
    limits: list[Part] = field(default_factory=list)
    queues: dict[str, dict[str, Any]] = field(default_factory=dict)
    states_V: bool = True

    @property
    def slots(self) -> int:
        return len(self.trace["gain"])

    @property
    def features(self) -> set[str]:
        found = {part.kind for part in (*self.gains, *self.costs, *self.limits)} | {self.objective}
        for name, queue in self.queues.items():
            found |= {name, *(key for key in ("leak", "max_age", "inflow_first") if queue.get(key))}
        return found | ({"no V"} if not self.states_V else set())


def draw(seed: int) -> Recipe:
    rng = np.random.default_rng(seed)
    binary = bool(rng.random() < 0.15)
    devices, slots = int(rng.integers(1, 4)), int(rng.integers(2, 4 if binary else 7))
    trace = {"gain": rng.uniform(0.2, 2, (slots, devices)), "supply": rng.uniform(0, 1, (slots, devices))}
    trace["supply"] *= rng.random((slots, devices)) > 0.15
    names = list("abcd"[: rng.integers(2, 5)])
    ranges = {name: (0.0, float(rng.uniform(0.5, 3))) for name in names}
    ranges["a"] = (float(rng.choice([0, 0, 0, 0.05, -1])), ranges["a"][1])  # the others feed the queues
    recipe = Recipe(devices, trace, ranges, str(rng.choice(OBJECTIVES)), binary, states_V=rng.random() < 0.8)

    def part(kinds: tuple[str, ...], low: float, high: float, x: str = "") -> Part:
        first, second = (str(name) for name in rng.choice(names, 2, replace=False))
        kind = str(rng.choice(kinds))
        if kind in ("floor", "pin") and rng.random() < 0.8:  # on an outflow, it mostly meets an empty queue
            first = "a"
        return Part(kind, x or first, second, float(rng.uniform(low, high)))

    recipe.gains = [part(GAINS, 0.3, 2) for _ in range(rng.integers(1, 4))]
    recipe.costs = [part(COSTS, 0.05, 0.6) for _ in range(rng.integers(3))]
    recipe.limits = [part(SLOT_LIMITS, 0.2, 1.5) for _ in range(rng.integers(1, 3))]
    recipe.limits += [part(LONG_RUN_LIMITS, 0.2, 1.2)] * (rng.random() < 0.3)
    recipe.limits += [part(("ramp",), 0.1, 0.8)] * (rng.random() < 0.12)
    recipe.costs += [part(("switching",), 0.05, 0.5)] * (rng.random() < 0.1)
    if binary:
        recipe.limits.append(part(("switch", "either"), 0.1, 0.5, x=names[-1]))
        recipe.costs.append(part(("being on",), 0.05, 0.8))
    _add_queues(recipe, rng, names[1:])
    if recipe.objective != "slots":  # a ratio needs a positive numerator, and a logarithm a positive average
        recipe.gains = [Part(str(rng.choice(["log1p", "sqrt", "linear"])), names[-1], "", 1.0)]
    return recipe


def _add_queues(recipe: Recipe, rng: np.random.Generator, names: list[str]) -> None:
    def chance(share: float) -> bool:
        return bool(rng.random() < share)

    if chance(0.5):
        served, *others = (str(name) for name in rng.permutation(names))
        admitted = others[0] if others and chance(0.7) else "supply"
        leak = float(rng.uniform(0.02, 0.4)) * chance(0.15)
        recipe.queues["backlog"] = {
            "inflow": admitted,
            "outflow": served,
            "capacity": float(rng.uniform(1, 3)) if admitted != "supply" and chance(0.4) else np.inf,
            "initial": float(rng.uniform(0, 1)) * chance(0.4),
            "leak": leak,
            "max_age": int(rng.integers(1, 4)) if not leak and chance(0.15) else None,
        }
        for kind, parts in (
            ("most backlog", recipe.limits),
            ("mean backlog", recipe.limits),
            ("holding", recipe.costs),
        ):
            parts += [
                Part(kind, "backlog", "", float(rng.uniform(0.05, 0.3) + (parts is recipe.limits)))
            ] * chance(0.1)
    if chance(0.5):
        capacity = float(rng.uniform(0.5, 4))
        recipe.queues["battery"] = {
            "inflow": "supply",
            "outflow": str(rng.choice(names)),
            "squared": chance(0.3),
            "capacity": capacity,
            "initial": capacity * float(rng.choice([0, rng.random(), 1])),
            "leak": float(rng.uniform(0.02, 0.4)) * chance(0.2),
            "inflow_first": chance(0.5),
        }
        reserve = 0.3 * recipe.queues["battery"]["initial"]
        recipe.limits += [Part("reserve", "battery", "", reserve)] * (chance(0.25) and reserve > 0)
    if chance(0.15):
        recipe.queues["debt"] = {"inflow": str(rng.choice(names)), "outflow": float(rng.uniform(0.2, 1))}


def draw_loop(seed: int, slots: int = 200) -> Recipe:
    """A system without binaries whose supply comes in bursts, so that its queues often run empty."""
    rng = np.random.default_rng([seed, 3])
    recipe = draw(int(rng.integers(2**32)))
    while recipe.binary or not recipe.queues.keys() & {"backlog", "battery"}:
        recipe = draw(int(rng.integers(2**32)))
    shape = (slots, recipe.devices)
    bursts = rng.random(shape) < rng.uniform(0.1, 0.7)
    recipe.trace = {"gain": rng.uniform(0.2, 2, shape), "supply": bursts * rng.uniform(0, 1, shape)}
    # An empty queue cannot give a least outflow.
    recipe.limits = [part for part in recipe.limits if part.kind not in ("floor", "pin") or part.x == "a"]
    return recipe
