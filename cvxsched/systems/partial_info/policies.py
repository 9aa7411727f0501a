"""Algorithm 1 with full feedback and with self-nomination, and the two baselines of Section V."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Decide, Policy, Solve
from cvxsched.errors import InputError
from cvxsched.model.system import System
from cvxsched.systems.partial_info.closed_form import Rules
from cvxsched.systems.partial_info.parameters import Preset

SPLIT = ("auxiliary", "intake", "admission", "knapsack")


def policies(p: Preset) -> dict[str, Policy]:
    return {
        "self-nomination": Policy(partial(SelfNomination, p, True), "Section IV, with the safe threshold"),
        "full-feedback": Policy(_full_feedback, "Algorithm 1: every device reports in every slot"),
        "self-nomination-printed": Policy(
            partial(SelfNomination, p, False), "Section IV, with the threshold (41) as printed"
        ),
        "round-robin": Policy(partial(_round_robin, p), "devices in turn; admits everything"),
        "proportional-fair": Policy(
            partial(_proportional_fair, p), "by rate over data sent; admits everything"
        ),
    }


def _with_feedback(decided: Values, reports: Array) -> Values:
    time = decided["offload_time"]
    # A conic solver leaves dust on the devices that it does not schedule.
    scheduled = time > 1e-7 * time.max(axis=1, keepdims=True)
    return {**decided, "reports": np.broadcast_to(reports, time.shape), "scheduled": scheduled}


def _full_feedback(system: System, solve: Solve, runs: int) -> Decide:
    return lambda seen, previous: _with_feedback(solve(dict.fromkeys(SPLIT, seen)), np.ones(1))


class SelfNomination:
    """The server schedules only the devices whose profit reaches the threshold that it broadcast."""

    def __init__(self, p: Preset, safe: bool, system: System, solve: Solve, runs: int) -> None:
        self._rules, self._safe, self._system, self._solve = Rules(p), safe, system, solve
        self._least_rate = p.least_rate
        self._heard = {name: np.zeros((runs, p.devices)) for name in ("backlog", "battery")}
        self._reports = np.zeros((runs, p.devices), dtype=bool)

    def __call__(self, seen: Values, previous: Values | None) -> Values:
        self._refuse_slow_links(seen["link_rate"])
        # (40): a report lets the server work out the levels at the start of the next slot.
        self._heard = {name: np.where(self._reports, seen[name], old) for name, old in self._heard.items()}
        self._reports = self._rules.nominees(seen, self._heard["backlog"], self._heard["battery"], self._safe)
        # A silent device can send nothing.
        levels = {name: seen[name] * self._reports for name in self._heard}
        nominated = {**seen, **levels, **self._system.prices(levels)}
        decided = self._solve(dict.fromkeys(SPLIT, seen) | {"knapsack": nominated})
        return _with_feedback(decided, self._reports)

    def _refuse_slow_links(self, rate: Array) -> None:
        if (slow := rate < self._least_rate).any():
            run, device = np.argwhere(slow)[0]
            raise InputError(
                f"link_rate is {rate[run, device]:g} bit/s for device {device} (from 0), and self-nomination "
                f"relies on at least {self._least_rate[device]:g}. Lower least_rate_factor or mean_rate."
            )


def _by_priority(p: Preset, solve: Solve, seen: Values, worth_a_bit: Array) -> Values:
    """Take in everything, and fill the subchannels by `worth_a_bit * link_rate`, blind to the server."""
    nothing = {name: np.zeros_like(value) for name, value in seen.items() if name.endswith("_price")}
    free, ones = {**seen, **nothing}, np.ones_like(worth_a_bit)
    decided = solve(
        {
            "intake": free | {"battery_price": ones / (p.each("max_harvest").max() or 1.0)},
            "admission": free | {"deficit_price": ones / p.data_unit},
            "knapsack": free | {"backlog_price": worth_a_bit},
        }
    )
    return decided | {"aim": decided["admitted"]}


def _round_robin(p: Preset, system: System, solve: Solve, runs: int) -> Decide:
    n, first = p.devices, np.zeros((runs, 1), dtype=np.int64)

    def decide(seen: Values, previous: Values | None) -> Values:
        place, rate = (np.arange(n) - first) % n, seen["link_rate"]
        worth = np.divide(1 - place / n, rate * p.slot_length, out=np.zeros_like(rate), where=rate > 0)
        decided = _with_feedback(_by_priority(p, solve, seen, worth), np.zeros(1))
        # The server polls devices until the subchannels are full, and goes on from there in the next slot.
        room = seen["subchannels"] * p.slot_length
        full = decided["offload_time"].sum(axis=1) >= (1 - 1e-6) * room
        polled = np.where(full, np.max((place + 1) * decided["scheduled"], axis=1), n)[:, None]
        first[:] = (first + polled) % n
        return {**decided, "reports": place < polled}

    return decide


def _proportional_fair(p: Preset, system: System, solve: Solve, runs: int) -> Decide:
    delivered = np.full((runs, p.devices), p.data_unit)  # not zero, so that the first priorities exist

    def decide(seen: Values, previous: Values | None) -> Values:
        if previous is not None:
            delivered[:] += previous["link_rate"] * previous["offload_time"]
        worth = delivered.mean(axis=1, keepdims=True) / delivered / p.data_unit
        return _with_feedback(_by_priority(p, solve, seen, worth), np.ones(1))

    return decide


def _processed(p: Preset, values: Values) -> Array:
    """Each device's bits a slot that have left the server, which works through them in the order of slots."""
    time, rate = values["offload_time"], values["link_rate"]
    work = np.einsum("ti,ti,i->t", rate, time, p.each("cycles_per_bit"))
    ahead = values["server_backlog"][0] + np.cumsum(work) - work
    share_done = np.clip(values["served"].sum() - ahead, 0.0, work) / np.where(work > 0, work, 1.0)
    return np.einsum("t,ti,ti->i", share_done, rate, time) / len(time)


def metrics(p: Preset) -> Callable[[Values], Mapping[str, float]]:
    def measure(values: Values) -> Mapping[str, float]:
        time = values["offload_time"]
        mean_sent = np.einsum("ti,ti->i", values["link_rate"], time) / len(time)
        scheduled = values["scheduled"] if "scheduled" in values else time > 1e-7 * p.slot_length
        # A policy that does not say who reported has seen the state of every device.
        reports = values["reports"].sum() / len(time) if "reports" in values else p.devices
        processed = _processed(p, values)
        return {
            "delivered_utility": float(np.log2(1 + mean_sent / p.data_unit).sum()),
            "reports_a_slot": float(reports),
            "scheduled_a_slot": float(scheduled.sum() / len(time)),
            "processed_bps": float(processed.sum() / p.slot_length),
            "processed_utility": float(np.log2(1 + processed / p.data_unit).sum()),
        }

    return measure
