"""Moving walls are held still by a change of variables, which keeps the answer."""

import numpy as np
import pytest
from scipy.stats import norm

from semilinear import Equation, EquationError, exact
from semilinear.analysis.moving_walls import frame_of, with_walls_at_rest
from semilinear.process.dynamics import classify


def equation(**fields):
    return Equation(**{"d": 1, "T": 1, "sigma": 1, "f": 0, "g": 1} | fields)


def survival(distance, drift):
    return norm.cdf(distance + drift) - np.exp(-2 * drift * distance) * norm.cdf(drift - distance)


def test_a_wall_at_constant_speed_is_a_drift():
    at_rest = with_walls_at_rest(equation(box={"low": "t / 2 - 1", "wall": 0}))
    assert classify(at_rest).kind == "linear"
    assert exact(at_rest).value == pytest.approx(survival(1, -0.5), rel=1e-6)


def test_geometric_paths_stay_geometric():
    written = equation(xi=100, mu="0.05 * x", sigma="0.2 * x", box={"high": "120 * exp(0.1 * t)", "wall": 0})
    assert classify(at_rest := with_walls_at_rest(written)).is_geometric
    assert exact(at_rest).value == pytest.approx(survival(np.log(1.2) / 0.2, (0.1 - 0.03) / 0.2), rel=1e-6)


@pytest.mark.parametrize("sigma", ["1 + x^2", [[1, 0.5, 0], [0, 1, 0], ["x[0]", 0, 2]]])
def test_every_term_of_the_pde_agrees(sigma):
    box = {"low": ["-1 - t^2", "sin(t) - 1", None], "high": ["1 + t", None, None], "wall": "reflect"}
    written = equation(d=3, box=box, sigma=sigma, mu="cos(x)", f="x[0] * z[0] + sum(x)", g="prod(x)")
    frame, old, new = frame_of(written), written.functions(np), with_walls_at_rest(written).functions(np)
    t, h, u, (inner, w, slope) = 0.6, 1e-6, [1.0], np.random.default_rng(0).normal(size=(3, 3))

    def outer(time, point=inner):
        scale, shift = frame.at(time)
        return scale * point + shift

    scale, speed = frame.at(t)[0], (outer(t + h) - outer(t - h)) / (2 * h)
    assert outer(t, written.box.low)[:2] == pytest.approx(written.box.positions(t)[0][:2])
    assert outer(t, written.box.high)[0] == pytest.approx(1 + t)
    assert scale * new.mu(t, inner) + speed == pytest.approx(old.mu(t, outer(t)))
    assert scale * new.sigma(t, inner, w) == pytest.approx(old.sigma(t, outer(t), w))
    assert new.f(t, inner, u, [slope * scale]) == pytest.approx(old.f(t, outer(t), u, [slope]))
    assert new.g(inner) == pytest.approx(old.g(outer(1.0)))


def test_a_wall_that_jumps_is_refused():
    with pytest.raises(EquationError, match="walls that move.*may jump"):
        with_walls_at_rest(equation(box={"low": "-1 - (t > 0.5)", "wall": 0}))
