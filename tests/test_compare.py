"""The fair score: settled utility <= ceiling <= price bound, and losses that add up."""

import numpy as np
import pytest

import cvxsched as cs
from cvxsched.offline.settlement import settled_utility
from tests.test_offline import SMALL
from tests.test_over_time import MJ, transmitter
from validation.settling import long_run, runs_of


def extremes(system):
    """One policy takes in all that it can and serves nothing. The other offers the most of everything."""
    most = {name: np.minimum(d.bounds[1], 1e30) for name, d in system.decisions.items() if not d.binary}
    intake = {name for name in most if name in ("admitted", "sensed", "stored", "aim", "charge_time")}
    first_choice = {
        name: 1.0 * (np.arange(system.shapes[name][-1]) == 0)
        for name, d in system.decisions.items()
        if d.binary
    }
    return {
        "hoards": lambda slot: first_choice | {name: x * (name in intake) for name, x in most.items()},
        "drains": lambda slot: first_choice | most,
    }


@pytest.mark.parametrize("name", SMALL)
def test_no_policy_passes_the_ceiling_and_the_losses_add_up(name):
    system = cs.load(name, **SMALL[name])
    policies = {policy: policy for policy in system.compared} | extremes(system)
    found = cs.compare(system, policies, slots=14, samples=60)
    ranking, slack = found.ranking, 1e-5 * abs(found.price_bound)
    assert not ranking.loc[["hoards", "drains"], "violations"].any()
    lawful = ranking[ranking["violations"] == 0]
    is_far = lawful.filter(like="_overshoot").gt(0.2).any(axis=1)
    assert is_far.is_monotonic_increasing
    assert all(group.is_monotonic_decreasing for _, group in lawful["settled_utility"].groupby(is_far))
    assert lawful["settled_utility"].max() - slack <= found.ceiling.lower <= found.ceiling.upper
    assert found.ceiling.upper <= found.price_bound + slack
    for policy, row in lawful.iterrows():
        run, losses = found.runs[policy], found.losses.loc[policy]
        charged = sum(
            system.queues[queue].sign * np.sum(price * (run.final[queue] - run.values[queue][0]))
            for queue, price in found.ceiling.prices.items()
        )
        assert row["settled_utility"] == pytest.approx(row["utility"] - charged / 14, abs=slack)
        assert losses.min() >= 0
        assert losses.sum() == pytest.approx(found.price_bound - row["settled_utility"], abs=slack)


def test_the_baselines_that_flood_their_queues_rank_last(ers):
    ranking = cs.compare(ers, ers.compared, samples=100).ranking
    assert list(ranking.index[-2:]) == ["pfn", "gan"]
    assert ranking["utility"].idxmax() in ("pfn", "gan")


@pytest.mark.parametrize("policy", ["lco", "eco"])
def test_short_runs_of_plyse_settle_near_the_long_run_on_average(policy):
    # As the manual says: settling takes out most of the raw utility's error, and longer runs the rest.
    system = cs.load("plyse")
    prices, wanted = cs.stationary(system, 2000).prices, long_run(system, policy, 12_000)
    for slots, off in ((1000, 0.08), (5000, 0.015)):
        runs = runs_of(system, policy, slots, 40, 0)
        assert np.mean([settled_utility(run, prices) for run in runs]) == pytest.approx(wanted, rel=off)
        assert np.mean([run.figures["utility"] for run in runs]) > (1 + 5 * off) * wanted


def test_the_losses_of_a_transmitter_that_never_sends():
    # With 2 mJ a slot, U* is log 3 and a millijoule is worth 1/3. In ten slots, 10 of the 20 mJ overflow.
    system = transmitter().with_inputs(harvest=cs.uniform(2 * MJ, 2 * MJ))
    found = cs.compare(system, {"idle": lambda slot: {}}, slots=10, samples=20)
    assert found.price_bound == pytest.approx(np.log(3), rel=1e-4)
    assert found.ranking.loc["idle", "settled_utility"] == pytest.approx(1 / 3, rel=1e-3)
    wanted = {"choice of energy": np.log(3) - 2 / 3, "waste at battery": 1 / 3}
    assert dict(found.losses.loc["idle"]) == pytest.approx(wanted, rel=1e-3)
    assert found.limit.bottleneck == "battery"
