"""Policies that fix some decisions, and leave the rest to the slot problem."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from models import offloading_choice


@pytest.fixture(scope="module")
def water():
    return cs.System(
        "water",
        inputs={"snr": cs.Input(cs.fading(1), 3)},
        decisions={"band": cs.Decision(3, most=1), "power": cs.Decision(3)},
        constraints={
            "band limit": lambda s: cp.sum(s.band, axis=1) <= 2,
            "budget": lambda s: cp.sum(s.power, axis=1) <= 2,
        },
        utility=lambda s: cs.rate(s.band, s.power, s.snr, bandwidth=1, noise=1),
    )


def link(**queue):
    """Sending x costs x^2 of energy, of which a slot has 4."""
    return cs.System(
        "link",
        V=1,
        inputs={"arrivals": cs.Input(cs.uniform(0, 2))},
        decisions={"sent": cs.Decision(), "energy": cs.Decision(most=4), "dropped": cs.Decision()},
        constraints={"rate": lambda s: s.sent <= cp.sqrt(s.energy)},
        queues={"backlog": cs.Queue("arrivals", ["sent", "dropped"], initial=3, **queue)},
        costs={"energy used": lambda s: s.energy, "loss": lambda s: 10 * s.dropped},
    )


def first_slot(system, trace):
    slots = []
    cs.simulate(system, lambda slot: slots.append(slot) or {}, trace)
    return slots[0]


def test_the_rest_is_water_filling(water):
    run = cs.simulate(water, lambda slot: cs.complete(slot, band=[1, 1, 0]), {"snr": [[1, 2, 100]]})
    assert run.values["power"][0] == pytest.approx([0.75, 1.25, 0], abs=2e-3)
    assert run.summary["utility"] == pytest.approx(np.log2(1.75 * 3.5), 1e-6)
    assert not run.notes and run.method == "cvxpy"


def test_the_objective_counts_the_fixed_decisions_and_the_prices():
    slot = first_slot(link(), {"arrivals": [1, 2]})  # it is used after its run has moved on
    slot.backlog_price = 0
    for sent in (0, 0.5, 1.5):
        found = cs.complete(slot, sent=sent)
        assert found["sent"] == sent and found["energy"] == pytest.approx(sent**2, abs=1e-5)
        assert found.objective == pytest.approx(3 * sent - sent**2, abs=1e-5)
    assert cs.complete(slot).objective == pytest.approx(2.25, 1e-6)
    assert cs.complete(slot, sent=1, energy=2, dropped=1).objective == pytest.approx(3 * 2 - 2 - 10)


def test_the_best_of_all_modes_is_the_proven_choice():
    system = offloading_choice.build(devices=3)

    def enumerated(slot):
        each = [cs.complete(slot, offloads=modes) for modes in itertools.product([0, 1], repeat=3)]
        local = np.cbrt(2.1 * slot.gain / 1e-26) @ [1, 1.5, 1] / 100
        assert each[0].objective == pytest.approx(local, 1e-6)
        return max(each, key=lambda found: found.objective)

    ours, proven = (cs.simulate(system, p, system.sample(6)) for p in (enumerated, "drift-plus-penalty"))
    assert ours.summary["utility"] == pytest.approx(proven.summary["utility"], 2e-6)
    assert not ours.notes


def test_values_that_break_a_limit_of_their_own_are_cut_before_the_rest_is_chosen(water):
    run = cs.simulate(water, lambda slot: cs.complete(slot, band=1), {"snr": [[1, 1, 1]]})
    assert run.values["band"][0] == pytest.approx([2 / 3] * 3)
    assert run.summary["utility"] == pytest.approx(2, 1e-6)
    assert run.notes == ["Some slots did not allow the band given to cs.complete(), which used the nearest."]


def test_values_that_no_rest_can_serve_give_way_to_the_nearest():
    run = cs.simulate(link(), lambda slot: cs.complete(slot, sent=2.5), {"arrivals": [1]})
    done = [run.values[name][0] for name in ("sent", "energy", "dropped")]
    assert done == pytest.approx([2, 4, 0], abs=1e-4)
    assert "did not allow the sent" in run.notes[0] and not run.violations


def test_the_rest_keeps_an_age_limit():
    system = link(max_age=2)
    run = cs.simulate(system, lambda slot: cs.complete(slot, energy=0), system.sample(8))
    assert not run.violations and run.values["dropped"].sum() > 3


def test_each_run_of_a_study_completes_its_own_slot():
    system = link(max_age=2).with_policy("steady", lambda slot: cs.complete(slot, energy=0.5))
    found = cs.sweep(system, policies="steady", slots=6, runs=2, workers=1, bound="none").runs["utility"]
    alone = [cs.simulate(system, "steady", system.sample(6, 0, k)).summary["utility"] for k in range(2)]
    assert list(found) == pytest.approx(alone)


def test_a_note_points_to_it_only_where_nothing_was_earned(water):
    (note,) = cs.simulate(water, lambda slot: {"band": 0.5}, water.sample(3)).notes
    assert "never gave power" in note and "cs.complete" in note
    assert not cs.simulate(water, lambda slot: {"band": 0.5, "power": 0}, water.sample(3)).notes
    assert not cs.simulate(link(), lambda slot: {"sent": 1, "energy": 1}, {"arrivals": [1]}).notes


def test_bad_input(water):
    slot = first_slot(water, water.sample(1))
    with pytest.raises(cs.InputError, match="Unknown decision 'bands'"):
        cs.complete(slot, bands=1)
    with pytest.raises(cs.InputError, match=r"shape \(3,\)"):
        cs.complete(slot, band=[1, 1])
    with pytest.raises(cs.InputError, match="NaN"):
        cs.complete(slot, band=np.nan)
    stored = pickle.loads(pickle.dumps(slot))
    assert np.array_equal(stored.snr, slot.snr)
    with pytest.raises(cs.InputError, match="no copy"):
        cs.complete(stored, band=1)
    with pytest.raises(cs.InputError, match="No closed form"):
        cs.simulate(water, lambda slot: cs.complete(slot, band=0.5), water.sample(1), "closed-form")
