"""A slice of `validation.random_systems`, and the proof that its laws notice a fault."""

import pytest

from cvxsched.formulation.statement import Statement
from validation.random_systems.laws import Trial, plain_optimum, tried
from validation.random_systems.recipe import draw


# The last three: a rounding error, a supply without room, and a balance that is pinned.
@pytest.mark.parametrize("seed", [*range(20), 374, 425, 624])
def test_no_law_is_broken(seed):
    trial = tried(seed)
    assert not [law for law, outcome in trial.outcomes if outcome == "wrong"], trial.remarks
    assert trial.outcomes["plain_optimum", "held"]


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
