"""What the simulator makes of a decision that breaks a limit does not depend on how the limit is written."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from validation.random_systems.spelling_laws import SPELLINGS

# Each limit's two sides, and what becomes of x = (4, 1) and y = (2, 2) at a gain of 1.
LIMITS = {
    "one allows the other": (lambda s: (s.x, cp.multiply(s.gain, s.y) + 1), [3, 1], [2, 2]),
    "both use": (lambda s: (s.x, 3 - s.y), [2, 1], [1, 2]),
    "a sum": (lambda s: (cp.sum(s.x, axis=1), cp.sum(s.y, axis=1)), [3.2, 0.8], [2, 2]),
    "a rate": (lambda s: (s.x, cs.rate(s.y, 3 * s.y, s.gain, 0.5, 1)), [2, 1], [2, 2]),
    "an energy": (lambda s: (cs.transmit_energy(s.x, 1, s.gain, 1, 1), 1.5 * s.y), [2, 1], [2, 2]),
    "bits computed": (lambda s: (s.x, cs.cpu_bits(s.y, s.y, 1, 1)), [2, 1], [2, 2]),
    "below rest": (lambda s: (2 * s.x, -s.gain), [-0.5, -0.5], [2, 2]),
    "beyond the range": (lambda s: (s.x, -5 * s.gain), [-1, -1], [2, 2]),
}


def system_with(limit, **more):
    return cs.System(
        "two",
        V=1,
        inputs={"gain": cs.Input(cs.uniform(1, 1), 2)},
        decisions={"x": cs.Decision(2, least=-1, most=10), "y": cs.Decision(2, most=10, **more)},
        constraints={"limit": limit},
        utility=lambda s: s.x + s.y,
    )


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", LIMITS)
def test_a_cut_is_the_same_in_every_spelling(name, spelling):
    sides, x, y = LIMITS[name]
    system = system_with(lambda s: SPELLINGS[spelling](*sides(s), lambda a, b: a <= b, 1.0))
    run = cs.simulate(system, lambda slot: {"x": [4, 1], "y": 2}, system.sample(1))
    assert run.values["x"][0] == pytest.approx(x) and run.values["y"][0] == pytest.approx(y)
    assert run.cuts == {"limit": 1} and bool(run.violations) == (name == "beyond the range")


@pytest.mark.parametrize(
    "limit", [lambda s: s.x + s.y <= 5, lambda s: s.y <= 5 - s.x, lambda s: s.x <= 5 - s.y]
)
def test_a_decision_that_fills_takes_only_what_is_left(limit):
    system = system_with(limit, fill=True)
    run = cs.simulate(system, lambda slot: {"x": [4, 1]}, system.sample(1))
    assert run.values["x"][0] == pytest.approx([4, 1]) and run.values["y"][0] == pytest.approx([1, 4])
    assert not run.cuts


def test_a_ramp_is_kept_where_rest_would_break_it_too():
    system = system_with(lambda s: cp.abs(s.x - cs.previous(s.x)) <= 1.5)
    run = cs.simulate(system, lambda slot: {"x": [10, 4]}, system.sample(5))
    assert run.values["x"] == pytest.approx(np.minimum(1.5 * np.arange(1, 6)[:, None], [10, 4]))
    assert not run.violations


def test_limits_in_a_list_are_priced_like_one_on_all_devices():
    spellings = (lambda s: cs.average(s.y) <= 1, lambda s: [cs.average(s.y[:, k]) <= 1 for k in range(2)])
    systems = [system_with(limit).with_utility(lambda s: cp.log1p(s.y)) for limit in spellings]
    together, apart = (cs.simulate(system, None, system.sample(30)).values["y"] for system in systems)
    assert apart == pytest.approx(together, rel=1e-3)
