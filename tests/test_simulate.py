import pickle

import cloudpickle
import numpy as np
import pytest

import cvxsched as cs
from cvxsched.conic.solvers import backends
from cvxsched.online.measures import growing, jain_index
from cvxsched.planning.simulate import simulate_many


def test_traces_are_seeded_and_inputs_independent(ers):
    trace = ers.sample(50, seed=3)
    assert np.array_equal(trace["gain"][:20], ers.sample(20, seed=3)["gain"])
    assert not np.array_equal(trace["gain"], ers.sample(50, seed=4)["gain"])
    assert not np.array_equal(trace["gain"], ers.sample(50, seed=3, run=1)["gain"])
    measured = ers.with_inputs(gain=np.full((50, 10), 1e-5)).sample(seed=3)
    assert np.array_equal(measured["arrivals"], trace["arrivals"])


@pytest.mark.parametrize(("k_factor", "correlation"), [(0, 0), (3, 0), (0, 0.9), (3, 0.5)])
def test_fading_has_its_moments(k_factor, correlation):
    gain = cs.fading(2.0, k_factor, correlation)(np.random.default_rng(0), (200_000, 2))
    assert gain.mean() == pytest.approx(2, rel=0.02)
    assert gain.var() == pytest.approx(4 * (1 + 2 * k_factor) / (1 + k_factor) ** 2, rel=0.05)
    expected = (correlation**2 + 2 * k_factor * correlation) / (1 + 2 * k_factor)
    assert np.corrcoef(gain[1:, 0], gain[:-1, 0])[0, 1] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("policy", ["ers-on", "pfn"])
def test_runs_stepped_together_are_the_runs_alone(ers, policy):
    traces = [ers.sample(40, run=k) for k in range(3)]
    for together, trace in zip(simulate_many(ers, policy, traces, "auto"), traces, strict=True):
        assert together.summary["utility"] == pytest.approx(
            cs.simulate(ers, policy, trace).summary["utility"], rel=1e-9
        )


def test_the_frame_is_tidy(ers):
    run = cs.simulate(ers, "ers-on", ers.sample(7))
    row = run.frame.set_index(["slot", "device"]).loc[5, 3]
    assert len(run.frame) == 70
    assert (row["charge_time"], row["backlog"]) == (run.values["charge_time"][5], run.values["backlog"][5, 3])
    assert run.frame["utility"].mean() == pytest.approx(run.summary["utility"])


def test_the_simulator_cuts_and_counts_what_is_impossible(ers):
    def greedy(slot):
        return {
            "charge_time": 1,
            "offload_time": 0.3,
            "energy": 1.0,
            "sent": np.inf,
            "admitted": 2 * slot.arrivals,
        }

    run = cs.simulate(ers, greedy, ers.sample(20))
    assert run.values["charge_time"] == pytest.approx(0.25)
    assert np.array_equal(run.values["admitted"], run.values["arrivals"])
    assert run.values["energy"] == pytest.approx(run.values["harvested"], rel=1e-9, abs=0)
    assert run.cuts["time budget"] == run.cuts["arrival limit"] == run.cuts["battery causality"] == 20
    assert not run.violations


def test_a_slot_that_no_solver_answers_stays_idle_and_is_reported(monkeypatch):
    system = cs.load("ers")
    for name in backends.BACKENDS:
        monkeypatch.setitem(backends.BACKENDS, name, lambda *_: None)
    run = cs.simulate(system, "ers-rn", system.sample(3), "cvxpy")
    assert run.summary["failed_slots"] == 6
    assert "stayed idle" in run.notes[-1]


def test_a_system_with_lambdas_travels_without_its_compiled_models(ers):
    capped = ers.with_constraint("cap", lambda slot: slot.charge_time <= 0.4)
    here = cs.simulate(capped, "ers-rn", ers.sample(5))
    there = cs.simulate(pickle.loads(cloudpickle.dumps(capped)), "ers-rn", ers.sample(5))
    assert there.summary.equals(here.summary)


def test_measures():
    assert jain_index(np.array([1.0, 1, 0, 0])) == 0.5
    slots = np.arange(400.0)
    assert growing(0.2 * slots, np.ones(400))
    assert growing(0.002 * np.arange(1e6), np.ones(1_000_000))
    assert not growing(np.minimum(slots, 90) + np.sin(slots), np.ones(400))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t | {"gain": t["gain"][:, :3]}, r"shape \(5, 3\); give \(slots, 10\)"),
        (lambda t: t | {"gain": t["gain"] * np.nan}, "holds nan at slot 0, device 0"),
        (lambda t: t | {"gain": -t["gain"]}, "convert dB"),
        (lambda t: t | {"gain": t["gain"][:4]}, "same number of slots"),
        (lambda t: t | {"gian": t["gain"]}, "Did you mean 'gain'"),
        (lambda t: {"gain": t["gain"]}, "lacks the input"),
        (lambda t: t | {"arrivals": 100 * t["arrivals"]}, "assumes at most 100000 bit"),
    ],
)
def test_bad_traces(ers, change, message):
    with pytest.raises(cs.InputError, match=message):
        cs.simulate(ers, "ers-on", change(ers.sample(5)))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("ers_on", "Did you mean 'ers-on'"),
        (lambda slot: {"charge": 1}, "Did you mean 'charge_time'"),
        (lambda slot: {"offload_time": [1, 2]}, r"shape \(10,\)"),
        (lambda slot: {"charge_time": np.nan}, "NaN"),
        (lambda slot: 0.5, "dictionary"),
        (lambda slot: slot.backlg, "Did you mean 'backlog'"),
    ],
)
def test_bad_policies(ers, policy, message):
    with pytest.raises(cs.InputError, match=message):
        cs.simulate(ers, policy, ers.sample(2))


@pytest.mark.parametrize("slots", [0, -1, 2.5, 10**12, 9_000_000])
def test_absurd_horizons_are_refused(ers, slots):
    with pytest.raises(cs.InputError, match="slots"):
        ers.sample(slots)
