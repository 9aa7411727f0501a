"""A slice of `validation.random_systems`, and the proof that its laws notice a fault."""

import pytest

from cvxsched.formulation.statement import Statement
from validation.random_systems.laws import SELDOM, plain_optimum, tried
from validation.random_systems.pricing_laws import queue_price_is_slope, settling_is_plain
from validation.random_systems.recipe import draw
from validation.random_systems.trial import Trial


# The last five: a rounding error, a supply without room, a balance that is pinned, an average that is only
# a solver's noise, and a root of what rounding left beyond an age limit.
@pytest.mark.parametrize("seed", [*range(20), 374, 425, 624, 204, 781])
def test_no_law_is_broken(seed):
    trial = tried(seed)
    assert not [law for law, outcome in trial.outcomes if outcome == "wrong"], trial.remarks
    assert trial.outcomes["plain_optimum", "held"]


@pytest.mark.parametrize(
    ("law", "systems"), [(queue_price_is_slope, 25), (settling_is_plain, 15), *((law, 5) for law in SELDOM)]
)
def test_a_law_that_seldom_has_its_turn(law, systems):
    trials = [Trial(seed) for seed in range(100, 100 + systems)]
    for trial in trials:
        trial.hold(law)
        assert not trial.outcomes[law.__name__, "wrong"], trial.remarks
    assert sum(trial.outcomes[law.__name__, "held"] for trial in trials) >= 3


def test_every_part_is_drawn():
    drawn = set().union(*(draw(seed).features for seed in range(300)))
    state = {"leak", "max_age", "ramp", "switching", "reserve", "most backlog", "mean backlog", "holding"}
    assert state | {"least average", "ratio", "either", "switch", "no V", "debt", "battery"} <= drawn


def test_the_laws_notice_queues_that_move_wrongly(monkeypatch):
    honest = Statement.moves
    monkeypatch.setattr(Statement, "moves", lambda *given: [0.5 * to for to in honest(*given)])
    trials = [Trial(seed) for seed in range(12) if draw(seed).queues]
    for trial in trials:
        trial.hold(plain_optimum)
    assert any(trial.outcomes["plain_optimum", "wrong"] for trial in trials)


def test_a_crumb_whose_square_underflows_stops_no_solve():
    assert not [law for law, outcome in tried(1782).outcomes if outcome == "wrong"]
