"""A slot takes one call of a solver, however little is in its queues."""

import numpy as np
import pytest

import cvxsched as cs
from validation.own_systems import calls_and_misses, counted_calls
from validation.random_systems.declared import Declared
from validation.random_systems.recipe import draw_loop
from validation.workloads import empty_backlog, empty_batteries, gallery_model


@pytest.mark.parametrize("build", [empty_batteries, empty_backlog])
def test_queues_that_run_empty(build):
    system = build()
    calls, unproven = calls_and_misses(system, system.sample(200))
    assert calls <= 1.2 and unproven == 0


def test_an_empty_queue_takes_no_solver():
    with counted_calls() as calls:
        run = cs.simulate(empty_backlog(), "drift-plus-penalty", {"arrivals": [0] * 5, "gain": [1] * 5})
    assert not calls and run.answers == {"box": 5} and not run.values["sent"].any()


def test_a_crumb_that_is_the_whole_objective_takes_a_second_call():
    crumbs = 10.0 ** -np.arange(0, 40, 0.5)
    system = cs.System(
        "crumbs",
        V=1,
        inputs={"harvest": cs.Input(cs.uniform(0, 1))},
        decisions={"energy": cs.Decision(), "sent": cs.Decision(), "time": cs.Decision(most=1)},
        constraints={"rate": lambda s: s.sent <= cs.rate(s.time, s.energy, 1, 1, 1)},
        queues={"battery": cs.Queue("harvest", "energy", "battery", capacity=1, weight=1e-3)},
        utility=lambda s: s.sent,
    )
    with counted_calls() as calls:
        run = cs.simulate(system, "drift-plus-penalty", {"harvest": crumbs})
    assert len(calls) <= 2 * len(crumbs) and run.summary["failed_slots"] == 0
    # Energy costs next to nothing, so each crumb is spent in the slot after it came.
    assert run.values["sent"][1:] == pytest.approx(np.log1p(crumbs[:-1]) / np.log(2), rel=1e-4, abs=0)


def test_most_random_loops():
    calls = []
    for seed in range(200, 212):
        declared = Declared(draw_loop(seed, 30), seed)
        try:
            calls.append(calls_and_misses(declared.system, declared.trace)[0])
        except cs.InfeasibleError:
            continue
    assert len(calls) >= 6 and np.quantile(calls, 0.75) <= 1.2


def test_slots_with_modes_and_terms_of_very_different_sizes_are_proven():
    system = gallery_model("execution_cost.py")
    assert calls_and_misses(system, system.sample(300))[1] == 0
