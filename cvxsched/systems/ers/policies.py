"""ERS with real-time and outdated state, and the four baselines of Section V."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Decide, Policy, Solve
from cvxsched.model.system import System
from cvxsched.systems.ers.parameters import Preset


def policies(p: Preset) -> dict[str, Policy]:
    return {
        "ers-on": Policy(partial(Outdated, p), "ERS on reported backlogs: P1 and P4"),
        "ers-rn": Policy.solving("P1", "P3", description="ERS with real-time state at no cost: P1 and P3"),
        "hdo-on": Policy(partial(Outdated, p, batteries=False), "ers-on, treating every device as Type I"),
        "eot-on": Policy(partial(Outdated, p, equal_time=True), "ers-on with equal offloading times"),
        "pfn": Policy(partial(_without_feedback, p, True), "proportional fair, with no reports"),
        "gan": Policy(partial(_without_feedback, p, False), "the most bits in each slot, with no reports"),
    }


class Outdated:
    """The AP schedules on the backlog that each device last reported, at least one slot ago."""

    def __init__(
        self,
        p: Preset,
        system: System,
        solve: Solve,
        runs: int,
        batteries: bool = True,
        equal_time: bool = False,
    ) -> None:
        self._p, self._system, self._solve = p, system, solve
        self._batteries, self._equal_time = batteries, equal_time
        self._slack = p.each("feedback_slack")
        self._reported = np.zeros((runs, p.device_count))
        self._age = np.ones((runs, p.device_count))
        # (24), times the gain. A report that takes no time takes no energy.
        report_time = self._slack * p.slot_length
        bits_a_hertz = np.divide(
            p.feedback_size / p.bandwidth, report_time, where=report_time > 0, out=0 * report_time
        )
        self._report_energy = report_time * p.noise * np.expm1(np.log(2) * np.minimum(bits_a_hertz, 500))

    def __call__(self, seen: Values, previous: Values | None) -> Values:
        case = {**seen, "backlog": self._reported, **self._system.prices({"backlog": self._reported})}
        if not self._batteries:
            case["battery"] = case["battery_price"] = np.zeros_like(self._reported)
        if self._equal_time:
            due, reports = np.zeros_like(self._age, dtype=bool), np.ones_like(self._age, dtype=bool)
        else:
            due = self._age >= self._p.feedback_interval  # M_t: one slot more, and the report is too old
            scheduled = self._reported > seen["server_backlog"]
            # A device that is scheduled in every slot reports in every slot, so only silent ones fall due.
            due = (due & ((self._age > 1) | ~scheduled)) | (self._p.complete_feedback & ~scheduled)
            scheduled &= ~due
            case["scheduled"], case["due"], reports = 1.0 * scheduled, 1.0 * due, scheduled | due
        decided = self._solve({"P1": seen, "equal-time" if self._equal_time else "P4": case})
        self._reported = np.where(reports, seen["backlog"], self._reported)
        self._age = np.where(reports, 1.0, self._age + 1)

        time, feedback_time = decided["offload_time"], self._slack * reports
        payload_share = np.maximum(time - feedback_time, 0.0) / np.where(time > 0, time, 1.0)
        affordable = np.where(self._p.has_battery, case["battery"], 0.0) + decided["harvested"]
        needed = self._report_energy / np.maximum(seen["gain"], 1e-100)
        return decided | {
            "sent": decided["sent"] * payload_share,
            "energy": np.where(due, np.minimum(needed, affordable), decided["energy"]),
            "feedback_time": feedback_time,
            "reports": 1.0 * reports,
        }


def _without_feedback(p: Preset, fair: bool, system: System, solve: Solve, runs: int) -> Decide:
    """P3 with weights that need no backlog, and stored energy taken as free."""
    delivered, nothing = np.full((runs, p.device_count), p.data_unit), np.zeros((runs, p.device_count))

    def decide(seen: Values, previous: Values | None) -> Values:
        if previous is not None and fair:
            delivered[:] += previous["sent"]
        weight: Array = delivered.mean(axis=1, keepdims=True) / delivered / p.data_unit
        prices = {"backlog_price": weight, "server_backlog_price": nothing, "battery_price": nothing}
        return solve({"P1": seen, "P3": {**seen, **prices}})

    return decide


def metrics(p: Preset) -> Callable[[Values], Mapping[str, float]]:
    def measure(values: Values) -> Mapping[str, float]:
        slots = len(values["sent"])
        return {
            "processed_bps": values["served"].sum() / slots / p.slot_length,
            "type2_share": values["sent"][:, p.has_battery].sum() / (values["sent"].sum() or 1.0),
            "feedback_share": np.sum(values.get("feedback_time", 0.0)) / slots,
            "reports_a_slot": np.sum(values.get("reports", 0.0)) / slots,
        }

    return measure
