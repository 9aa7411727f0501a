"""Hold `cs.online_optimum` against value iteration, and measure its width and cost.

python -m validation.online_optimum [random] [radio] [built-in]
"""

import argparse
import time
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import cvxsched as cs
from validation.value_iteration import Process, Store, exact_optimum, independent

# For each kind of system: which queues are batteries, and its utility in NumPy and in CVXPY.
KINDS: dict[str, tuple[tuple[bool, ...], Any, Any]] = {
    "battery": ((True,), lambda g, e: np.log1p(g * e), lambda g, e: cp.log1p(cp.multiply(g, e))),
    "backlog": ((False,), lambda g, u: -(u**2) / g, lambda g, u: -cp.multiply(1 / g, cp.square(u))),
    "two batteries": (
        (True, True),
        lambda g, e, f: np.log1p(g * e + f),
        lambda g, e, f: cp.log1p(cp.multiply(g, e) + f),
    ),
    "battery and backlog": (
        (True, False),
        lambda g, e, u: -(np.maximum(u - g * e / 4, 0) ** 2),
        lambda g, e, u: -cp.square(cp.pos(u - cp.multiply(g, e) / 4)),
    ),
    "two backlogs": (
        (False, False),
        lambda g, u, v: -((u / g + v) ** 2),
        lambda g, u, v: -cp.square(cp.multiply(1 / g, u) + v),
    ),
}
ORDER = ("battery", "backlog", "two batteries", "battery", "backlog", "battery and backlog", "two backlogs")

SETTLED_BY = {"ers": 4000, "data-age": 4000, "partial-info": 1000, "multi-ap": 2000, "plyse": 60_000}  # slots


class Checked(NamedTuple):
    """In units in which the utility is of the order of 1."""

    kind: str
    exact: float
    grid_error: float
    lower: float
    upper: float
    stderr: float

    @property
    def width(self) -> float:
        return (self.upper - self.lower) / abs(self.exact)

    @property
    def miss(self) -> float:
        """In standard errors: positive above the interval, negative below it, and 0 within it."""
        return (self.exact - float(np.clip(self.exact, self.lower, self.upper))) / self.stderr


def draw_process(random: np.random.Generator, values: list[float]) -> Process:
    chances = random.dirichlet(np.full(len(values), 3.0))
    if random.random() < 0.6:
        return independent(values, chances)
    memory = random.uniform(0.3, 0.9)
    return Process(values, memory * np.eye(len(values)) + (1 - memory) * chances)


def draw_store(random: np.random.Generator, is_battery: bool, alone: bool) -> Store:
    burst = int(random.integers(1, 5 if alone else 3))
    capacity = float(burst + random.integers(0, 9 if alone else 3))
    holding_cost = 0.0
    if not is_battery and random.random() < 0.7:
        holding_cost = random.uniform(0.1, 1.0)
        capacity = np.inf if alone and random.random() < 0.6 else capacity
    leak = random.uniform(0.02, 0.15) if random.random() < 0.25 else 0.0
    inflow = draw_process(random, [0, burst])
    return Store(is_battery, inflow, capacity, bool(random.random() < 0.5), leak, holding_cost)


def sampler(process: Process, unit: float = 1.0) -> Any:
    values, rows = unit * np.array(process.values, float), np.array(process.transition)
    if np.ptp(rows, axis=0).any():
        return cs.markov(values, rows)
    return lambda random, shape: random.choice(values, shape, p=rows[0])


def declared(kind: str, stores: list[Store], gain: Process, units: Any) -> cs.System:
    """Each queue has a unit of its own, and the last of the `units` is the utility's."""
    inputs, queues = {"gain": cs.Input(sampler(gain))}, {}
    for k, store in enumerate(stores):
        inputs[f"in{k}"] = cs.Input(sampler(store.inflow, units[k]))
        queues[f"level{k}"] = cs.Queue(
            f"in{k}",
            f"out{k}",
            "battery" if store.is_battery else "data",
            capacity=store.capacity * units[k],
            inflow_first=store.inflow_first,
            leak=store.leak,
        )

    def utility(s: Any) -> Any:
        total = KINDS[kind][2](s.gain, *(getattr(s, f"out{k}") / units[k] for k in range(len(stores))))
        for k, store in enumerate(stores):
            if store.holding_cost:
                total = total - store.holding_cost * getattr(s, f"level{k}") / units[k]
        return units[-1] * total

    decisions = {f"out{k}": cs.Decision() for k in range(len(stores))}
    return cs.System("random", inputs=inputs, decisions=decisions, queues=queues, utility=utility)


def check(seed: int) -> Checked:
    random, kind = np.random.default_rng(seed), ORDER[seed % len(ORDER)]
    batteries, utility, _ = KINDS[kind]
    alone = len(batteries) == 1
    stores = [draw_store(random, is_battery, alone) for is_battery in batteries]
    gain = draw_process(random, list(np.exp(random.uniform(-1.2, 1.4, 3 if alone else 2))))
    units = 10.0 ** random.integers(-6, 7, 3) if random.random() < 0.5 else np.ones(3)
    steps = 32 if alone and np.isfinite(stores[0].capacity) else 16 if alone else 8
    best = cs.online_optimum(declared(kind, stores, gain, units), seed)
    interval = np.array([best.lower, best.upper, best.stderr]) / units[-1]
    return Checked(kind, *exact_optimum(stores, gain, utility, steps), *interval)


def random_systems(seeds: range) -> None:
    found = []
    for seed in seeds:
        start, one = time.process_time(), check(seed)
        found.append(one)
        print(
            f"{seed:3} {one.kind:20} exact {one.exact:.5f} +- {one.grid_error:.1g}, "
            f"in [{one.lower:.5f}, {one.upper:.5f}] +- {one.stderr:.2g}: width {one.width:.2%}, "
            f"missed by {one.miss:+.1f} errors, {time.process_time() - start:.0f} s",
            flush=True,
        )
    misses = np.abs([one.miss for one in found])
    print(
        f"Of {len(found)}: {np.sum(misses <= 2)} within two standard errors (95% should be), and "
        f"{np.sum(misses <= 3.5)} within 3.5. Median width {np.median([one.width for one in found]):.2%}."
    )


def radio(devices: int) -> cs.System:
    """Devices share one radio, and each one's battery is refilled in one slot of ten."""
    return cs.System(
        "radio",
        inputs={
            "sun": cs.Input(sampler(independent([0, 10], [0.9, 0.1])), devices),
            "gain": cs.Input(cs.fading(1), devices),
        },
        decisions={"time": cs.Decision(devices, most=1), "energy": cs.Decision(devices, most=10)},
        constraints={"radio": lambda s: cp.sum(s.time, axis=1) <= 1},
        queues={"battery": cs.Queue("sun", "energy", "battery", capacity=10, inflow_first=True)},
        utility=lambda s: cs.rate(s.time, s.energy, s.gain, np.log(2), 1),
    )


def shared_radio(devices: int, slots: int = 2000) -> None:
    system, start = radio(devices), time.process_time()
    best = cs.online_optimum(system)
    print(
        f"{devices} devices: [{best.lower:.4f}, {best.upper:.4f}] +- {best.stderr:.2g}, "
        f"width {best.upper / best.lower - 1:.1%}, {time.process_time() - start:.0f} s",
        flush=True,
    )
    # Both policies run on one trace, so that its luck cancels.
    trace = system.sample(slots)
    plain, learnt = (
        cs.simulate(system, policy, trace).summary["utility_after_warmup"]
        for policy in ("drift-plus-penalty", "dynamic-programming")
    )
    share = plain / learnt
    print(
        f"  drift-plus-penalty reaches {share * best.lower / best.upper:.1%} to {share:.1%} of it", flush=True
    )


def built_in(name: str, seconds: float) -> None:
    slots, system, start = SETTLED_BY[name], cs.load(name), time.process_time()
    print(name, cs.online_optimum(system, time_limit=seconds))
    print(f"  {time.process_time() - start:.0f} s", flush=True)
    run = cs.simulate(system, None, system.sample(slots))
    print(
        f"  {next(iter(system.policies))} has {run.summary['utility_after_warmup']:.5g} in the second half "
        f"of {slots} slots; stable: {run.summary['stable']}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["random", "radio", "built-in"])
    parser.add_argument("--first", type=int, default=0, help="the seed of the first random system")
    parser.add_argument("--systems", type=int, default=100)
    parser.add_argument("--devices", type=int, nargs="+", default=[4, 10, 40])
    parser.add_argument("--presets", nargs="+", default=list(SETTLED_BY))
    parser.add_argument("--time-limit", type=float, default=120.0, help="for each built-in system")
    given = parser.parse_args()
    if "random" in given.parts:
        random_systems(range(given.first, given.first + given.systems))
    for devices in given.devices if "radio" in given.parts else ():
        shared_radio(devices)
    for name in given.presets if "built-in" in given.parts else ():
        built_in(name, given.time_limit)


if __name__ == "__main__":
    main()
