"""Systems whose long-run optimum is known exactly. Gains are exponential with mean 1.

Each has few samples, which is cheap and is where an estimate is most biased.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import exp1, lambertw

import cvxsched as cs


class Family(NamedTuple):
    system: cs.System
    optimum: float
    samples: int


def poisson(mean: float) -> Any:
    return lambda rng, shape: rng.poisson(mean, shape)


def bursts(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    return 10.0 * (rng.random(shape) < 0.1)


def on_and_off(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    """Each source gives 0 or 2, and changes in one slot of ten."""
    return 2.0 * ((rng.integers(2, size=shape[1:]) + np.cumsum(rng.random(shape) < 0.1, axis=0)) % 2)


def queues(devices: Any, arrivals: Any, most: float) -> cs.System:
    """By Jensen's inequality each serves its mean arrival in every slot, and pays the square of it."""
    return cs.System(
        "queues",
        inputs={"arrivals": cs.Input(arrivals, devices)},
        decisions={"sent": cs.Decision(devices, most=most)},
        queues={"backlog": cs.Queue("arrivals", "sent")},
        costs={"energy": lambda s: cp.square(s.sent)},
    )


def batteries(devices: int, samples: int) -> Family:
    """Each spends its mean harvest in every slot."""
    system = cs.System(
        "batteries",
        inputs={"harvest": cs.Input(bursts, devices)},
        decisions={"spent": cs.Decision(devices, most=10)},
        queues={"battery": cs.Queue("harvest", "spent", "battery", capacity=1e5)},
        utility=lambda s: cp.sqrt(s.spent),
    )
    return Family(system, devices, samples)


def water_filling(correlation: float, samples: int) -> Family:
    """With the cutoff c, the mean power is exp(-c) / c - E1(c), and the mean rate E1(c)."""
    system = cs.System(
        "water-filling",
        inputs={"gain": cs.Input(cs.fading(1, correlation=correlation))},
        decisions={"power": cs.Decision(most=10)},
        constraints={"budget": lambda s: cs.average(s.power) <= 1},
        utility=lambda s: cp.log1p(cp.multiply(s.gain, s.power)),
    )
    return Family(system, exp1(brentq(lambda c: np.exp(-c) / c - exp1(c) - 1, 0.1, 2)), samples)


def shared_channel(devices: int, of_means: Callable[[Any], Any], samples: int) -> Family:
    """By symmetry the best device takes each slot. The largest of n gains has the mean 1 + ... + 1 / n."""
    system = cs.System(
        "channel",
        inputs={"gain": cs.Input(cs.fading(1), devices)},
        decisions={"share": cs.Decision(devices, most=1)},
        constraints={"one channel": lambda s: cp.sum(s.share, axis=1) <= 1},
        utility=lambda s: of_means(cs.average(cp.multiply(s.gain, s.share))),
    )
    means = np.full(devices, np.sum(1 / np.arange(1, devices + 1)) / devices)
    return Family(system, float(of_means(means).value), samples)


def links(devices: int, load: float, samples: int) -> Family:
    """A link that is on above the gain t carries (1 + t) exp(-t), in the share exp(-t) of the slots."""
    system = cs.System(
        "links",
        inputs={"gain": cs.Input(cs.fading(1), devices)},
        decisions={"on": cs.Decision(devices, most=1)},
        constraints={"demand": lambda s: cs.average(cp.multiply(s.gain, s.on)) >= load},
        costs={"time": lambda s: s.on},
    )
    return Family(system, -devices * np.exp(-brentq(lambda t: (1 + t) * np.exp(-t) - load, 0, 20)), samples)


def crowded_channel(devices: int, samples: int) -> Family:
    """Each needs 40% of its share of what the best device of every slot could carry, and time costs.

    By symmetry the channel goes to the best device, whenever its gain exceeds some t.
    """

    def busy(gain: float) -> float:
        return 1 - (1 - np.exp(-gain)) ** devices

    def carried(t: float) -> float:
        return t * busy(t) + quad(busy, t, 60)[0]

    load = 0.4 * carried(0)
    system = cs.System(
        "crowded channel",
        inputs={"gain": cs.Input(cs.fading(1), devices)},
        decisions={"share": cs.Decision(devices, most=1)},
        constraints={
            "one channel": lambda s: cp.sum(s.share, axis=1) <= 1,
            "demand": lambda s: cs.average(cp.multiply(s.gain, s.share)) >= load / devices,
        },
        costs={"time": lambda s: s.share},
    )
    return Family(system, -busy(brentq(lambda t: carried(t) - load, 0, 30)), samples)


def admission(devices: int, samples: int) -> Family:
    """What arrives is just what can be served, so the optimum has a kink there."""
    system = cs.System(
        "admission",
        inputs={"arrivals": cs.Input(cs.uniform(0, 2), devices)},
        decisions={"admitted": cs.Decision(devices, most=2), "sent": cs.Decision(devices, most=1)},
        constraints={"arrived": lambda s: s.admitted <= s.arrivals},
        queues={"backlog": cs.Queue("admitted", "sent")},
        utility=lambda s: s.admitted,
    )
    return Family(system, devices, samples)


def efficiency(samples: int) -> Family:
    """The link is on where its gain exceeds the best ratio r, which gives r exp(r) = 1 / 0.2."""
    system = cs.System(
        "efficiency",
        inputs={"gain": cs.Input(cs.fading(1))},
        decisions={"on": cs.Decision(most=1)},
        utility=lambda s: cs.average(cp.multiply(s.gain, s.on)) / cs.average(s.on + 0.2),
    )
    return Family(system, lambertw(5).real, samples)


def splitting(samples: int) -> Family:
    """95% of the mean gain is harvested. The decoder gets min(gain, c), whose mean is 1 - exp(-c)."""
    system = cs.System(
        "splitting",
        inputs={"gain": cs.Input(cs.fading(1))},
        decisions={"split": cs.Decision(most=1)},
        constraints={"energy": lambda s: cs.average(cp.multiply(s.gain, 1 - s.split)) >= 0.95},
        utility=lambda s: cp.log1p(cp.multiply(100 * s.gain, s.split)),
    )
    return Family(system, np.exp(0.01) * (exp1(0.01) - exp1(0.01 - np.log(0.95))), samples)


def reward(sampler: Any, mean: float, samples: int) -> Family:
    system = cs.System(
        "reward",
        inputs={"reward": cs.Input(sampler)},
        decisions={"taken": cs.Decision(most=1)},
        utility=lambda s: cp.multiply(s.reward, s.taken),
    )
    return Family(system, mean, samples)


FAMILIES: dict[str, Callable[[], Family]] = {
    "Water-filling": lambda: water_filling(0.0, 200),
    "Water-filling, correlation 0.9": lambda: water_filling(0.9, 1000),
    "Power splitting, 95% harvested": lambda: splitting(200),
    "Bits per joule, a ratio of averages": lambda: efficiency(200),
    "1 queue at 95% load": lambda: Family(queues((), poisson(0.95), 1), -(0.95**2), 200),
    "10 queues, on and off": lambda: Family(queues(10, on_and_off, 2), -10, 300),
    "100 queues at 95% load": lambda: Family(queues(100, poisson(0.95), 1), -100 * 0.95**2, 40),
    "1,000 queues with bursts": lambda: Family(queues(1000, bursts, 20), -1000, 10),
    "100 batteries with bursts": lambda: batteries(100, 20),
    "100 queues that admit at 100% load": lambda: admission(100, 30),
    "100 fading links at 50% load": lambda: links(100, 0.5, 60),
    "100 devices on one channel": lambda: crowded_channel(100, 20),
    "10 devices, sum of log averages": lambda: shared_channel(10, lambda x: cp.sum(cp.log(x)), 100),
    "30 devices, least average": lambda: shared_channel(30, cp.min, 100),
    "Pareto rewards of infinite variance": lambda: reward(
        lambda rng, shape: rng.pareto(1.3, shape), 1 / 0.3, 1000
    ),
    "A mean drawn once a call": lambda: reward(lambda rng, shape: rng.random() + rng.random(shape), 1, 200),
}
