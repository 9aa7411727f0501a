import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxsched as cs
from validation import exactness, reference

METHODS = ["closed-form", "cvxpy"]
KNOWN = [
    ([1], [10], 1.764901737973, 0.41773683082),
    ([3, 1, 2], [20, 5, 0.5], 6.966399284769, 0.36184013197),
    ([6e10, 2e10, 4e10], [20, 5, 0.5], 139327985695.4, 0.36184013197),
    ([1, 1], [1e-4, 2e-4], 4.224192400537e-4, 0.98794923961),
    ([1, 2], [1e-12, 3e-13], 2.308308389727e-12, 0.99999920381),
    ([1, 1000], [1e9, 100], 3830.646199854, 0.26826728728),
]


@pytest.mark.parametrize(("weight", "snr", "value", "charge"), KNOWN)
def test_known_optima(weight, snr, value, charge):
    closed, conic = (cs.allocate_time(weight, snr, method) for method in METHODS)
    assert closed.value == pytest.approx(value, rel=1e-12, abs=0)
    assert closed.charge_time == pytest.approx(charge, abs=1e-11)
    assert conic.value == pytest.approx(value, rel=1e-6, abs=0)
    assert conic.solver in ("clarabel", "ecos", "scs")


def test_known_shares():
    shares = cs.allocate_time([3, 1, 2], [20, 5, 0.5]).offload_time
    assert shares == pytest.approx([0.62643129, 0.0053537952, 0.0063747839], rel=1e-7)
    assert cs.allocate_time([1, 1000], [1e9, 100]).offload_time[0] == 0


@pytest.mark.parametrize("method", METHODS)
def test_useless_devices_get_no_time(method):
    best = cs.allocate_time([1, 5, 0, -2], [10, 0, 7, 7], method)
    assert list(best.offload_time[1:]) == [0, 0, 0]
    assert best.value == pytest.approx(1.764901737973, rel=1e-6)
    nobody = cs.allocate_time([-1, -2], [3, 4], method)
    assert (nobody.value, nobody.offload_time.sum()) == (0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_is_its_cases(method):
    weight, snr = np.random.default_rng(0).uniform(0.1, 9, (2, 5, 3))
    batch = cs.allocate_time(weight, snr, method)
    assert batch.offload_time.shape == (5, 3)
    assert batch.value == pytest.approx(
        [cs.allocate_time(w, s).value for w, s in zip(weight, snr, strict=True)], rel=1e-6
    )


def test_closed_form_matches_fifty_digits():
    assert max(exactness.closed_form_error(40)) <= 1e-10


def test_cvxpy_is_accurate_in_its_range_and_never_wrong_outside():
    worst, raised = exactness.cvxpy_error(300, -4, 8)
    assert worst <= 1e-6
    assert raised == 0
    assert exactness.cvxpy_error(10, -12, -4)[0] <= 1e-6


@given(
    st.lists(
        st.tuples(st.floats(1e-6, 1e6), st.floats(1e-9, 1e9), st.floats(1e-3, 1)), min_size=1, max_size=6
    )
)
def test_no_other_allocation_is_better(devices):
    weight, snr, other = np.array(devices).T
    best = cs.allocate_time(weight, snr)
    assert best.charge_time + best.offload_time.sum() == pytest.approx(1)
    other = other / (other.sum() + 1)
    assert weight @ (other * np.log1p(snr * (1 - other.sum()) / other)) / np.log(2) <= best.value * (
        1 + 1e-12
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, np.nan]), r"snr holds nan at index \(1,\)"),
        (([1], [-30]), "Convert dB"),
        (([1, 2], [1, 2, 3]), "one of each a device"),
        (([], []), "not empty"),
        (([1], [1j]), "complex"),
        (([1], [1], "cvx"), "Did you mean 'cvxpy'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(cs.InputError, match=message):
        cs.allocate_time(*arguments)


@pytest.mark.parametrize(
    ("weight", "snr"),
    [
        (
            [
                3.169470089571594e-10,
                7.956280445097566e-09,
                9.80607700194263e-13,
                1.1843422021763554e-18,
                4.566324009699237e-17,
                3.108391702304297e-17,
                2.9708219507689292e-15,
            ],
            [
                6.956479082656681e-09,
                1.1460460239371113e-11,
                7.224313260731337e-12,
                0.00012694311238752062,
                0.10711632489216424,
                0.0005926965635994737,
                4.395891718197365e-09,
            ],
        ),
        (
            [
                98.30059946001597,
                0.7138542174986573,
                5.118119437201545e-07,
                0.057471846998704196,
                0.008623922579321127,
            ],
            [
                1.4815068533416096e-10,
                3.2640371657627584e-11,
                0.00026032529860805533,
                1.0627850374230338e-10,
                6.95266078796355e-07,
            ],
        ),
    ],
)
def test_cvxpy_answers_when_the_heavy_devices_are_far_below_the_best_snr(weight, snr):
    value = reference.time_allocation(weight, snr)[2]
    assert cs.allocate_time(weight, snr, "cvxpy").value == pytest.approx(value, rel=1e-6, abs=0)
