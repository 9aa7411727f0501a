"""Each step of a graph against its formula at 60 digits: no interval, plane or cone may cut off a point."""

import mpmath as mp
import numpy as np
import pytest

from cvxsched.conic.form import EXPONENTIAL, POWER, ROTATED
from cvxsched.nonconvex import curves, surfaces
from cvxsched.nonconvex.graph import Graph, combined, number, of_column
from cvxsched.nonconvex.layers import Layers, Steps
from cvxsched.nonconvex.operations import ABOVE, BELOW, LINEAR, Product, Quotient

FORMULAS = {
    Product(): lambda a, b: a * b,
    Quotient(): lambda a, b: a / b,
    curves.Exp(): lambda a, b: mp.exp(a),
    curves.Log(): lambda a, b: mp.log(a),
    curves.Log1p(): lambda a, b: mp.log1p(a),
    curves.Log1pInverse(): lambda a, b: mp.log1p(1 / a),
    curves.power_of(3.0): lambda a, b: a**3,
    curves.power_of(0.37): lambda a, b: a ** mp.mpf(0.37),
    curves.power_of(-2.2): lambda a, b: a ** mp.mpf(-2.2),
    curves.EvenPower(1.0): lambda a, b: abs(a),
    curves.EvenPower(2.0): lambda a, b: a * a,
    curves.Saturation(): lambda a, b: a / (1 + a),
    curves.Huber(): lambda a, b: a * a if abs(a) <= 1 else 2 * abs(a) - 1,
    surfaces.Maximum(): max,
    surfaces.Length(): mp.hypot,
    surfaces.LogSumExp(): lambda a, b: max(a, b) + mp.log1p(mp.exp(-abs(a - b))),
    surfaces.Mean(0.25): lambda a, b: mp.root(a * b**3, 4),
    surfaces.PowerOver(3.0): lambda a, b: abs(a) ** 3 / b**2,
    surfaces.Entropy(): lambda a, b: a * mp.log(b / a) if a else mp.mpf(0),
    surfaces.Shannon(): lambda a, b: a * mp.log1p(b / a) if a else mp.sqrt(b) * 0,
    surfaces.InverseShannon(): lambda a, b: b * mp.expm1(a / b),
}
each_step = pytest.mark.parametrize("operation", FORMULAS, ids=repr)


@pytest.fixture(autouse=True)
def exactly():
    with mp.workdps(60), np.errstate(all="ignore"):
        yield


def random_range(rng, least):
    """Wide or a few bits narrow, of any size, and often with an end at zero."""
    size = 10 ** rng.uniform(-12, 12) if rng.random() < 0.5 else 1.0
    first = size * rng.choice([0.0, rng.normal(), abs(rng.normal())])
    first = first if first >= least else -first
    return first, first + size * 10 ** rng.choice([rng.uniform(-15, 0), rng.uniform(0, 2)])


def exact_value(operation, a, b):
    """None where it is undefined, or beyond floating point."""
    try:
        value = FORMULAS[operation](mp.mpf(a), mp.mpf(b))
    except (ZeroDivisionError, OverflowError):
        return None
    return value if isinstance(value, mp.mpf) and (value == 0 or 1e-140 < abs(value) < 1e140) else None


def boxes_with_points(operation):
    """Columns 0 and 1 are the arguments, and 2 the value."""
    rng, second = np.random.default_rng(0), len(operation.trends) - 1
    steps = Steps(operation, np.array([2]), np.array([0]), np.array([second]))
    for _ in range(60):
        box = np.array([*(random_range(rng, operation.domain[k]) for k in (0, -1)), (-np.inf, np.inf)]).T
        low, high = steps.enclose(box)
        box[:, 2] = np.fmax(low[0], -np.inf), np.fmin(high[0], np.inf)
        for shares in [(0, 0), (0, 1), (1, 0), (1, 1), rng.random(2)]:
            x = np.clip(box[0, :2] + shares * (box[1, :2] - box[0, :2]), *box[:, :2])
            if (z := exact_value(operation, x[0], x[second])) is not None:
                yield steps, box.copy(), (z, mp.mpf(x[0]), mp.mpf(x[second]))


@each_step
def test_intervals_and_planes_hold_every_point(operation):
    held = 0
    for steps, box, (z, a, b) in boxes_with_points(operation):
        assert box[0, 2] <= z <= box[1, 2]
        for side in {ABOVE, BELOW} - {operation.exact_side}:
            for plane in operation.planes(side, (box[0, 2:], box[1, 2:]), *steps.ranges(box)):
                numbers = [float(np.ravel(part)[0]) for part in plane]
                if np.isfinite(numbers).all():
                    assert mp.fdot(numbers, (z, a, b, 1)) >= -1e-50 * mp.fdot(
                        map(abs, numbers), map(abs, (z, a, b, 1))
                    )
                    held += 1
        box[:, 2] = np.nextafter(float(z), [-np.inf, np.inf])
        steps.narrow(box)
        assert box[0, 0] <= a <= box[1, 0] and box[0, steps.b[0]] <= b <= box[1, steps.b[0]]
    assert held > 100


def room(cone, z, a, b, spare):
    rows = [row @ np.broadcast_arrays(z, a, b, spare, np.ones_like(spare)) for row in cone.rows]
    if cone.kind == LINEAR:
        return np.min(rows, axis=0)
    if cone.kind == EXPONENTIAL:
        return rows[1] * np.log(rows[2] / rows[1]) - rows[0]
    share = {ROTATED: 0.5, POWER: cone.exponent}[cone.kind]
    return rows[0] ** share * rows[1] ** (1 - share) - np.linalg.norm(rows[2:], axis=0)


@each_step
def test_slopes_and_cones_are_those_of_the_formula(operation):
    for a, b in [(0.7, 1.9), (2.3, 0.4)]:
        z = exact_value(operation, a, b)
        slopes = [float(mp.diff(FORMULAS[operation], (a, b), order)) for order in ((1, 0), (0, 1))]
        assert np.ravel(operation.slopes(np.float64(a), np.float64(b))) == pytest.approx(slopes, 1e-12)
        for step, inside in ((1e-3, True), (-1e-3, False)) if operation.exact_side else ():
            moved, spares = float(z) + step * operation.exact_side, np.linspace(0, 1, 20_001)
            rooms = [room(cone, moved, a, b, spares) for cone in operation.cones()]
            assert (np.min(rooms, axis=0) >= 0).any() == inside


def test_a_sum_holds_every_point_where_its_terms_cancel():
    rng = np.random.default_rng(1)
    for _ in range(100):
        graph, slopes, x = Graph(), rng.normal(size=5), rng.normal(size=5) * 10 ** rng.uniform(-9, 9, 5)
        terms = [(slope, of_column(graph.variable(False))) for slope in slopes.tolist()]
        graph.objective = graph.column(combined([*terms, (1.0, number(-slopes @ x))]))
        layers, exact = Layers(graph), mp.fdot(slopes.tolist(), x.tolist()) - mp.mpf(slopes @ x)
        box = layers.stated.copy()
        box[:, :5] = x
        assert layers.tighten(box, 2) and box[0, 5] <= exact <= box[1, 5]
        box[:, 0], box[:, 5] = (-np.inf, np.inf), np.nextafter(float(exact), [-np.inf, np.inf])
        assert layers.tighten(box, 2) and -np.inf < box[0, 0] <= x[0] <= box[1, 0] < np.inf


@pytest.mark.parametrize("operation", [surfaces.Entropy(), surfaces.Shannon()], ids=repr)
def test_a_ratio_that_overflows_cuts_nothing_off(operation):
    a, b = (np.array([1e-310]), np.array([1.0])), (np.array([5.0]), np.array([5.0]))
    assert 0 < operation.enclose(a, b)[0] < 1e-300
