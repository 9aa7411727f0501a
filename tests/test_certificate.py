"""A bound is proven only if the mended dual lies in the dual cone. Here that is checked to 50 digits."""

import mpmath
import numpy as np
import pytest

from cvxsched.conic.proof.certificate import _mend_exponential, _mend_faint, _mend_mean


@pytest.fixture(autouse=True)
def fifty_digits():
    with mpmath.workdps(50):
        yield


def test_a_mended_dual_of_a_logarithm_covers_a_tangent():
    random = np.random.default_rng(0)
    for _ in range(2000):
        size, log_r = 10 ** random.uniform(-20, 20), random.choice([0, 1, 20]) * random.normal()
        y = size * np.array([-1, log_r - 1, np.exp(-log_r)])
        y *= 1 + 10 ** random.uniform(-16, -6) * random.normal(size=3)
        _mend_exponential(y, 0, *10 ** random.uniform(-3, 3, 2))
        u, v, w = map(mpmath.mpf, y)
        assert v >= -u * (mpmath.log(-u / w) - 1)


def test_a_mended_dual_of_a_faint_logarithm_covers_a_tangent():
    random = np.random.default_rng(0)
    for _ in range(2000):
        size, log_r = 10 ** random.uniform(-20, 20), 10 ** random.uniform(-15, -1) * random.uniform(-1, 1)
        y = size * np.array([-1, log_r - 1, np.exp(-log_r)])
        y *= 1 + 10 ** random.uniform(-16, -6) * random.normal(size=3)
        assert _mend_faint(y, 0)
        u, v, w = map(mpmath.mpf, y)  # the last two without (u, -u)
        assert v >= u * mpmath.log1p(-w / u)


def test_a_dual_inside_the_cone_of_a_faint_logarithm_is_not_moved():
    y = np.array([-1.0, -0.5, 1.125])
    assert _mend_faint(y, 0) and y.tolist() == [-1.0, 0.5, 0.125]


@pytest.mark.parametrize("exponent", [0.5, 1 / 3, 0.1, 0.9])
def test_a_mended_dual_of_a_mean_is_within_its_own_mean(exponent):
    random, share = np.random.default_rng(0), mpmath.mpf(exponent)
    for _ in range(1000):
        y = np.append(10 ** random.uniform(-20, 20, 2), 1e22 * random.normal(size=2))
        _mend_mean(y, 0, 4, exponent)
        p, q, *rest = map(mpmath.mpf, y)
        assert mpmath.norm(rest) <= (p / share) ** share * (q / (1 - share)) ** (1 - share)
