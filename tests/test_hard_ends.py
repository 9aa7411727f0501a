"""Hindsight that must end like an extreme run, or like a part of a long one."""

import pytest

import cvxsched as cs
from cvxsched.conic.solvers.backends import BACKENDS
from cvxsched.conic.strategy import is_small
from cvxsched.offline.hindsight import proposals, stitching
from cvxsched.offline.size import rows_a_slot


@pytest.fixture
def no_large_clarabel(monkeypatch):
    honest = BACKENDS["clarabel"]
    monkeypatch.setitem(BACKENDS, "clarabel", lambda c, r: honest(c, r) if is_small(c) else None)


def ending_like(system, policy, slots, seed=0):
    return cs.hindsight(system, ends_like=cs.simulate(system, policy, system.sample(slots, seed)))


def test_the_path_mostly_copes_alone_after_a_starved_run(no_large_clarabel, monkeypatch):
    """`ers-rn` leaves a sliver of schedules, which takes firm rows, patience, and the best feasible point.

    The others give scales that are far too small. Which run falls just short depends on the processor.
    """
    monkeypatch.setattr(proposals, "PROPOSALS", ())
    runs = [("ers-rn", 200, 0), ("ers-rn", 200, 2), ("ers-rn", 300, 4), ("ers-on", 400, 0), ("pfn", 400, 0)]
    found = [ending_like(cs.load("ers-printed"), *run) for run in runs]
    *others, widest = sorted(one.gap for one in found)
    assert max(others) <= 1e-4 and widest <= 1e-3
    # The interval that the first release proved, with Clarabel.
    assert found[0].lower <= 7.636702 and found[0].upper >= 7.635835


@pytest.mark.parametrize(("seed", "by_the_first_release"), [(1, 10.53795), (3, 10.59018)])
def test_a_run_that_charges_all_it_can_lends_its_charging(seed, by_the_first_release, no_large_clarabel):
    found = ending_like(cs.load("ers-printed"), "ers-rn", 100, seed)
    assert found.lower == pytest.approx(by_the_first_release, rel=1e-5)


def test_the_price_of_an_end_rises_until_it_is_not_paid():
    assert ending_like(cs.load("multi-ap"), "relax-adjust-printed", 60).gap < 0.05


def test_every_window_gives_a_schedule_where_the_utility_is_of_averages(monkeypatch, override):
    system, windows = cs.load("partial-info", devices=20), []
    override(one_solve_rows=int(25 * rows_a_slot(system)), window_rows=1000, path_rows=0)
    monkeypatch.setattr(stitching, "narrow", lambda part: windows.append(part) or proposals.narrow(part))
    ending_like(system, None, 60)
    assert [part.schedule is not None for part in windows] == [True] * 3
