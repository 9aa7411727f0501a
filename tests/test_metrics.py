"""Costs, backlog and delay of a run, on systems whose flows are constant."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs


def summary(queues, decided, **more):
    """One device gets 2 bit a slot and another 6."""
    system = cs.System(
        "line",
        V=1,
        inputs={"arrivals": cs.Input(cs.uniform(1, 1), 2, "bit")},
        decisions={name: cs.Decision(2, "bit", most=100) for name in decided},
        queues=queues,
        **{"costs": {"power": lambda s: cp.square(s.sent)}} | more,
    )
    trace = {"arrivals": np.tile([2.0, 6.0], (8, 1))}
    return cs.simulate(system, lambda slot: decided, trace).summary


def first(**more):
    return cs.Queue("arrivals", "sent", unit="bit", initial=[6, 18], **more)


def test_each_cost_is_a_positive_metric_and_a_metric_reads_the_utility():
    found = summary(
        {"backlog": first()},
        {"sent": [2, 6]},
        costs={"power": lambda s: cp.square(s.sent), "stable": lambda s: 0.5 * s.sent},
        utility=lambda s: 10 * s.sent,
        metrics=lambda values: {"yield": values["utility"].mean() / values["power"].mean()},
    )
    assert (found["power"], found["stable (cost)"], found["utility"]) == (40, 4, 36)
    assert found["stable"] is True and found["yield"] == 0.9


def test_the_delay_is_in_seconds():
    found = summary({"backlog": first()}, {"sent": [2, 6]}, slot_length=0.01)
    assert found["total_backlog"] == 24 and found["mean_delay"] == pytest.approx(0.03)


def test_data_that_is_passed_on_enters_once():
    server = cs.Queue("sent", "served", unit="bit", initial=[4, 12])
    found = summary({"backlog": first(), "server": server}, {"sent": [2, 6], "served": [2, 6]})
    assert found["total_backlog"] == 40 and found["mean_delay"] == 3 + 2


def test_data_that_is_passed_on_within_one_queue_enters_once():
    relay = np.array([[0.0, 1.0], [0.0, 0.0]])  # the first device sends through the second
    queue = cs.Queue(lambda s: s.arrivals + s.sent @ relay, "sent", unit="bit", initial=[2, 8])
    found = summary({"backlog": queue}, {"sent": [2, 8]})
    assert found["mean_delay"] == (2 * 2 + 6 * 1) / 8


@pytest.mark.parametrize("unit", ["bit", "cycle"])
def test_data_that_changes_its_size_has_a_delay_in_each_queue(unit):
    server = cs.Queue(lambda s: s.sent / 2, "served", unit=unit, initial=[2, 6])
    found = summary({"backlog": first(), "server": server}, {"sent": [2, 6], "served": [1, 3]})
    assert (found["backlog_delay"], found["server_delay"]) == (3, 2)
    assert "mean_delay" not in found and ("total_backlog" in found) == (unit == "bit")


def test_a_system_shows_its_parts_in_a_notebook_as_text():
    system = cs.load("ers").with_constraint("<b>cap</b>", lambda s: s.charge_time <= 0.5)
    shown = system._repr_html_()
    assert all(f">{name}</td>" in shown for name in ("gain", "offload_time", "ers-on", "priced"))
    assert "&lt;b&gt;cap&lt;/b&gt;</td>" in shown and "<b>cap" not in shown
