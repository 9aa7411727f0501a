"""The usual way: the slot problem built anew in CVXPY each slot, scaled just enough to solve."""

from collections.abc import Callable
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array, Values


def _solved(objective: Any, constraints: list[Any]) -> float:
    problem = cp.Problem(cp.Maximize(objective), constraints)
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return float("nan")
    return float(problem.value)


def time_allocation(weight: Array, snr: Array) -> float:
    top = weight.max()
    charge, time = cp.Variable(nonneg=True), cp.Variable(len(weight), nonneg=True)
    nats = -cp.rel_entr(time, time + snr * charge)
    return _solved(weight / top @ nats, [charge + cp.sum(time) <= 1]) * top / np.log(2)


def clarabel_alone(weight: Array, snr: Array) -> Callable[[], float]:
    """The same over (charge, times, nats), with its matrices ready, so that only the solver is timed."""
    n, top = len(weight), weight.max()
    rows, each = np.zeros((2 + 3 * n, 1 + 2 * n)), np.arange(n)
    rows[0, : 1 + n], rows[1, 0] = 1.0, -1.0
    rows[2 + 3 * each, 1 + n + each] = rows[3 + 3 * each, 1 + each] = rows[4 + 3 * each, 1 + each] = -1.0
    rows[4 + 3 * each, 0] = -snr
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    data = (
        sp.csc_matrix((1 + 2 * n, 1 + 2 * n)),
        np.append(np.zeros(1 + n), -weight / top),
        sp.csc_matrix(rows),
        np.eye(len(rows))[0],
        [clarabel.NonnegativeConeT(2), *[clarabel.ExponentialConeT()] * n],
        settings,
    )
    return lambda: -clarabel.DefaultSolver(*data).solve().obj_val * top / np.log(2)


def energy_and_time(p: Any, case: Values) -> float:
    """P3, or P4 if the case says who is scheduled. Data is in kbit and energy in units of 10 microjoules."""
    n, T, joules = p.device_count, p.slot_length, 1e-5
    weight = (case["backlog_price"] - case["server_backlog_price"]) * 1e3
    price, two = case["battery_price"] * joules, p.has_battery
    charge, time, energy, sent = cp.Variable(nonneg=True), *(cp.Variable(n, nonneg=True) for _ in range(3))
    harvest = p.efficiency * p.ap_power * T * case["gain"] / joules * charge
    snr = case["gain"] * joules / (p.noise * T)
    constraints = [
        charge + cp.sum(time) <= 1,
        sent <= -T * p.bandwidth / 1e3 / np.log(2) * cp.rel_entr(time, time + cp.multiply(snr, energy)),
        sent <= p.max_sent / 1e3 * case.get("scheduled", 1.0),
        energy <= case["battery"] / joules + harvest,
        energy[two] <= p.battery_capacity / joules,
        energy[two] <= p.max_power * T / joules * time[two],
    ]
    if "scheduled" in case:
        reports = p.feedback_slack * (case["scheduled"] + case["due"])
        constraints += [time >= reports, time <= case["scheduled"] + p.feedback_slack * case["due"]]
    return _solved(weight @ sent + price @ (harvest - energy), constraints)


def shared_radio(trace: Values, with_parameters: bool) -> float:
    """The mean rate of drift plus penalty on `workloads.empty_batteries`, in a hand-written loop."""
    time, energy = cp.Variable(4, nonneg=True), cp.Variable(4, nonneg=True)

    def problem(gain: Any, price: Any, stored: Any) -> cp.Problem:
        bits = -cp.sum(cp.rel_entr(time, time + cp.multiply(gain, energy))) / np.log(2)
        return cp.Problem(cp.Maximize(bits - price @ energy), [cp.sum(time) <= 1, energy <= stored])

    parameters = [cp.Parameter(4, nonneg=True) for _ in range(3)]
    kept, battery, rates = problem(*parameters), np.zeros(4), []
    for sun, gain in zip(trace["sun"], trace["gain"], strict=True):
        price, stored = (10 - battery) / 30, np.minimum(battery + sun, 10)
        if with_parameters:
            for parameter, value in zip(parameters, (gain, price, stored), strict=True):
                parameter.value = value
        slot = kept if with_parameters else problem(gain, price, stored)
        try:
            slot.solve(solver=cp.CLARABEL)
            spent = np.clip(np.asarray(energy.value), 0, stored)
            rates.append(slot.value + price @ spent)
        except cp.SolverError:
            spent = np.zeros(4)
            rates.append(0.0)
        battery = stored - spent
    return float(np.mean(rates))
