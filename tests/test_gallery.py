"""The gallery's models without queues, against closed forms and enumerations that do not use the engine."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar

import cvxsched as cs
from models import energy_efficiency, harvest_then_transmit, offloading_choice, uplink_noma


def decided(system, **trace):
    run = cs.simulate(system, "drift-plus-penalty", {name: np.array(rows) for name, rows in trace.items()})
    assert run.summary["failed_slots"] == 0
    return run.summary["utility"]


def optimum(system, **trace):
    bound = cs.hindsight(system, {name: np.array(rows, float) for name, rows in trace.items()}, end="free")
    assert bound.gap <= 1e-4
    return bound.upper


GAINS = np.array([4e-5, 2e-5, 1e-5])
SNRS = 0.5 * 0.1 * GAINS**2 / 1e-12


def test_harvest_then_transmit_for_the_sum():
    # All devices send at one SNR, z - 1, where z ln z - z + 1 is the sum of their SNRs at equal times.
    total = SNRS.sum()
    z = brentq(lambda z: z * np.log(z) - z + 1 - total, 1, 1e3)
    expected = 1e6 * total / (total + z - 1) * np.log2(z)
    system = harvest_then_transmit.build("sum")
    assert decided(system, downlink=[GAINS], uplink=[GAINS]) == pytest.approx(expected, 1e-6)


def test_harvest_then_transmit_for_the_least_rate():
    # Rates scale with the times. So find the shortest frame that gives each device one bit a hertz.
    def frame(charge_time):
        def missing(time, snr):
            return 1 - time * np.log2(1 + snr * charge_time / time)

        return charge_time + sum(brentq(missing, 1e-6, 1e6, args=(snr,)) for snr in SNRS)

    shortest = minimize_scalar(frame, bounds=(1.01 * np.log(2) / SNRS.min(), 10), method="bounded").fun
    system = harvest_then_transmit.build("max-min")
    assert decided(system, downlink=[GAINS], uplink=[GAINS]) == pytest.approx(1e6 / shortest, 1e-6)


@pytest.mark.parametrize("model", [harvest_then_transmit, uplink_noma])
def test_an_unknown_objective_is_refused(model):
    with pytest.raises(cs.InputError, match="'max-min', not 'fair'"):
        model.build("fair")


def test_offloading_choice_against_all_modes():
    gain, weight = np.array([1.2e-5, 2e-6, 7e-6, 5e-7]), np.array([1, 1.5, 1, 1.5])

    def best(offloads):
        def bits(logits):
            shares = np.exp(np.append(0, logits))
            charge_time, times = shares[0] / shares.sum(), shares[1:] / shares.sum()
            energy = 2.1 * gain * charge_time
            sent = 2e6 / 1.1 * times * np.log2(1 + (energy * gain)[offloads] / (1e-10 * times))
            return (np.cbrt(energy / 1e-26) / 100)[~offloads] @ weight[~offloads] + sent @ weight[offloads]

        start = np.zeros(offloads.sum())
        return -1e6 * minimize(lambda x: -bits(x) / 1e6, start, tol=1e-9).fun if len(start) else bits(start)

    values = {modes: best(np.array(modes)) for modes in product((False, True), repeat=4)}
    assert 0 < sum(max(values, key=values.get)) < 4
    assert decided(offloading_choice.build(4), gain=[gain]) == pytest.approx(max(values.values()), 1e-6)


def test_noma_with_equal_weights_lets_only_the_strongest_send():
    # Each device is the stronger in two slots of four, and pours its 0.4 J over those, like water.
    gain = 1e-12 * np.array([[8, 1], [4, 2], [1, 4], [2, 8]])
    floors = 1e-13 / np.array([8e-12, 4e-12])
    level = (0.4 + floors.sum()) / 2
    system = uplink_noma.build(mean_gains=[4e-12] * 2, weights=[1])
    assert optimum(system, gain=gain) == pytest.approx(1e6 * np.log2(level / floors).mean(), 1e-4)


def test_noma_against_all_orders_of_decoding():
    # On a constant channel all send at their mean power. Each hears those not yet decoded as noise.
    snr, weight = np.array([10.0, 4, 1]), np.array([1, 1.5, 2])

    def weighted(order):
        return np.diff(np.log2(1 + np.cumsum(snr[order])), prepend=0) @ weight[order]

    expected = 1e6 * max(weighted(list(order)) for order in permutations(range(3)))
    assert optimum(uplink_noma.build(), gain=[1e-12 * snr]) == pytest.approx(expected, 1e-4)


def test_noma_for_the_least_average_rate():
    # Each is heard in one slot of two. The weaker sets the rate, with all its 0.2 J at an SNR of 4.
    system = uplink_noma.build("max-min", mean_gains=[4e-12] * 2)
    assert optimum(system, gain=[[8e-12, 0], [0, 2e-12]]) == pytest.approx(1e6 * np.log2(5) / 2, 1e-4)


def test_energy_efficiency_is_water_filling_at_the_best_level():
    gain = 1e-12 * np.array([[20, 5], [1, 10], [0.5, 2]])

    def efficiency(level):
        power = np.maximum(level - 1e-13 / gain, 0)
        return 1e6 * np.log2(1 + gain * power / 1e-13).sum() / (3 * 0.1 + power.sum() / 0.4)

    # At the optimum, the last joule earns as many bits as the average one.
    level = brentq(lambda level: 0.4 * 1e6 / (level * np.log(2)) - efficiency(level), 1e-3, 1)
    assert optimum(energy_efficiency.build(2), gain=gain) == pytest.approx(efficiency(level), 1e-4)
