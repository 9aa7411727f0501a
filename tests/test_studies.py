import gc
import math
import os
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvxsched as cs
from cvxsched.offline.settlement import settled_utility
from cvxsched.studies import plan, work
from cvxsched.studies.statistics import Mean, Notes
from models import harvest_then_transmit
from tests.test_sweep_problem import BASELINES, draw, model

POLICIES = ["ers-rn", "gan"]


@pytest.fixture(scope="module")
def system():
    return cs.load("ers", type1_devices=1, type2_devices=1)


def assert_same(first, second):
    assert first.manifest == second.manifest  # with a checksum of every table
    pd.testing.assert_frame_equal(first.runs, second.runs, check_exact=True)


def test_each_row_is_the_run_simulated_alone(system, monkeypatch):
    monkeypatch.setattr(plan, "_BATCH_RUNS", 3)
    over = {"V": [10, 100], "bandwidth": ["0.1 MHz"]}
    results = cs.sweep(system, over, policies=POLICIES, slots=20, runs=5, seed=3, workers=1)
    runs, summary = results.runs, results.summary.set_index(["V", "policy", "metric"])
    assert len(runs) == 20 and set(runs["bandwidth"]) == {1e5}
    for row in runs.to_dict("records"):
        variant = system.with_parameters(V=row["V"], bandwidth=1e5)
        alone = cs.simulate(variant, row["policy"], variant.sample(20, 3, row["run"]))
        assert {name: row[name] for name in alone.figures} == alone.figures
    utility = runs[runs["V"] == 100].pivot(index="run", columns="policy", values="utility")
    expected = {"utility": stats.ttest_1samp(utility["gan"], 0)}
    expected["utility_difference"] = stats.ttest_rel(utility["gan"], utility["ers-rn"])
    for metric, test in expected.items():
        found = summary.loc[100, "gan", metric]
        assert (found["low"], found["high"]) == pytest.approx(tuple(test.confidence_interval()), rel=1e-10)


def test_bounds_are_those_of_the_named_runs(system):
    options = {"policies": "ers-on", "slots": 20, "runs": 2, "samples": 100, "workers": 1}
    results = cs.sweep(system, {"V": [30, 300]}, bound="all", **options)
    last = results.table("bounds").iloc[-1]
    run = cs.simulate(system, "ers-on", system.sample(20, 0, 1))
    best, limit = cs.hindsight(system, ends_like=run, tolerance=1e-2), cs.stationary(system, 100)
    assert (last["V"], last["run"], last["utility"]) == (300, 1, run.summary["utility"])
    assert (last["lower"], last["upper"]) == pytest.approx((best.lower, best.upper))
    assert results.table("stationary")["value"].tolist() == pytest.approx([limit.value] * 2, rel=1e-5)
    stored = results.table("prices").query("V == 300 and kind == 'queue'")  # prices need not be unique
    prices = {name: rows["value"].to_numpy() for name, rows in stored.groupby("name")}
    assert results.runs["settled_utility"].iloc[-1] == pytest.approx(settled_utility(run, prices))
    assert settled_utility(run, prices) == pytest.approx(settled_utility(run, limit.prices), abs=1e-3)
    promised = cs.simulate(system, "ers-on", system.sample(20)).guarantees(limit.value)
    found = results.table("guarantees").query("V == 300")
    assert found["measured"].tolist() == pytest.approx(promised["measured"].tolist(), rel=1e-4)
    assert found["holds"].tolist() == promised["holds"].tolist()
    assert cs.sweep(system, bound=True, **options).table("bounds")["run"].tolist() == [0]


@pytest.fixture(scope="module")
def constrained(system):
    limit = 0.3
    amended = system.with_constraint("cap", lambda slot: slot.charge_time <= 2 * limit)
    amended = amended.with_constraint("budget", lambda slot: cs.average(slot.charge_time) <= limit)
    amended = amended.with_policy("fixed", lambda slot: {"charge_time": 0.7, "offload_time": 0.1})
    options = {"policies": ["ers-rn", "fixed"], "slots": 10, "runs": 2}

    def study(**where):
        return cs.sweep(amended, {"V": [30, 300]}, **options, **where)

    return study, study(workers=1)


def test_two_workers_give_the_serial_tables(constrained):
    study, serial = constrained
    assert_same(study(workers=2), serial)


def test_a_dask_cluster_gives_the_serial_tables(constrained):
    distributed = pytest.importorskip("distributed", reason="needs the extra 'cluster'")
    import psutil  # comes with Dask

    study, serial = constrained
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        pids = [os.getpid(), *(nanny.pid for nanny in cluster.workers.values())]
        sockets = [found for pid in pids for found in psutil.Process(pid).net_connections()]
        assert {found.laddr.ip for found in sockets if found.status == "LISTEN"} == {"127.0.0.1"}
        assert_same(study(scheduler=cluster.scheduler_address), serial)
        problem = (model, draw, {"snr": [1, 2]}, BASELINES, 20)
        on_cluster = cs.sweep_problem(*problem, scheduler=cluster.scheduler_address)
        assert_same(on_cluster, cs.sweep_problem(*problem, workers=1))


def test_a_constraint_that_is_not_honoured_reaches_every_view(constrained):
    results = constrained[1]
    assert results.manifest["scenario"]["user_constraints"] == ["cap", "budget"]
    assert results.runs.query("policy == 'fixed'")["notes"].str.contains("did not honour 'cap'").all()
    for view in (repr(results), results._repr_html_()):
        assert "cut to fit a constraint" in view and "misses budget" in view and "2 of 2 runs" in view


def test_a_function_with_memory_does_not_mix_runs(system):
    calls = []

    def warming(slot):
        calls.append(0)
        return {"admitted": min(100.0 * len(calls), slot.arrivals.min())}

    results = cs.sweep(system.with_policy("warming", warming), policies="warming", slots=8, runs=3, workers=1)
    for run in range(3):
        calls.clear()
        assert (
            results.runs["utility"][run]
            == cs.simulate(system, warming, system.sample(8, 0, run)).summary["utility"]
        )
    assert any("keeps state" in note for note in results.notes)


@pytest.mark.parametrize("name", ["data-age", "partial-info", "multi-ap", "plyse"])
def test_every_system_is_studied_as_it_is_simulated(name):
    system = cs.load(name)
    results = cs.sweep(system, policies=system.policies[0], slots=8, runs=2, workers=1)
    assert results.runs["utility"][1] == cs.simulate(system, None, system.sample(8, 0, 1)).summary["utility"]


def test_memory_does_not_grow_with_the_runs(system, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_BATCH_RUNS", 10)
    monkeypatch.setattr("cvxsched.report.results.Results.export", lambda *arguments: [])

    def perform(*job):
        gc.collect()  # so that the peak does not depend on when Python collects earlier tasks' cycles
        return work.perform(*job)

    monkeypatch.setattr("cvxsched.studies.workers.perform", perform)

    def peak(runs):
        tracemalloc.start()
        cs.sweep(system, policies="gan", slots=100, runs=runs, workers=1, out=tmp_path / str(runs))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(60) - peak(20) < 40 * 100 * system.size * 8 / 2  # half of what the further runs hold


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 10**12}, "runs is"),
        ({"runs": 0}, "runs is"),
        ({"slots": 10**12}, "slots is"),
        ({"runs": 10**6, "slots": 10**6}, "slots in all"),
        ({"runs": 10**6, "bound": "all"}, "bounds"),
        ({"over": {"V": range(1, 10**12)}}, "from 1 to 1,000 values"),
        ({"over": {"V": range(1, 1000), "noise": range(1, 1000)}}, "points"),
        ({"over": {"V": []}}, "from 1 to"),
        ({"over": {"V": 100}}, "give a list"),
        ({"over": {"bandwidth": [1e6, "1 MHz"]}}, "twice"),
        ({"over": {"bandwith": [1]}}, "Did you mean 'bandwidth'"),
        ({"over": {"V": [1, -1]}}, "above 0"),
        ({"policies": ["ers-onn"]}, "Did you mean 'ers-on'"),
        ({"policies": [print]}, "with_policy"),
        ({"bound": "frist"}, "Did you mean 'first'"),
        ({"workers": 0}, "workers is"),
    ],
)
def test_bad_studies_are_refused_before_any_work(system, tmp_path, options, message):
    started = time.process_time()
    with pytest.raises(cs.InputError, match=message):
        cs.sweep(system, out=tmp_path / "out", **options)
    assert time.process_time() - started < 2 and not (tmp_path / "out").exists()


def test_means_of_constants_and_of_what_is_not_finite():
    def row(*batches):
        mean = Mean()
        for batch in batches:
            mean.add(batch)
        return mean.row()

    assert row([0.1] * 3, [0.1] * 7) == {"mean": 0.1, "low": 0.1, "high": 0.1, "stderr": 0.0, "runs": 10}
    assert row([1e9 + 1], [1e9 + 2, 1e9 + 3])["stderr"] == pytest.approx(1 / np.sqrt(3))
    assert (row([1.0, math.nan, 3.0])["mean"], row([1.0, math.nan, 3.0])["runs"]) == (2.0, 2)
    assert row([1.0], [-math.inf])["mean"] == -math.inf
    assert math.isnan(row([5.0])["high"])


def test_notes_merge_counts_but_not_names():
    notes = Notes()
    notes.add(0, ["p broke 'cap 1' in 3 slots."])
    notes.add(4, ["p broke 'cap 1' in 1,200 slots.", "p broke 'cap 2' in 3 slots."])
    assert [(row["runs"], row["first_run"]) for row in notes] == [(2, 0), (1, 4)]


def test_a_formula_may_hold_one_of_cvxpy_s_functions():
    study = cs.sweep(harvest_then_transmit.build(), slots=3, runs=2, workers=1)  # its utility holds cp.sum
    assert (study.runs["utility"] > 0).all()
