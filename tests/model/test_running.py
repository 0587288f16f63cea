"""The running couplings, against their differential equation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from qvps_qiskit.model.running import Running


def integrated(running, t):
    def slope(_, alpha):
        return -running.b0 * alpha**2 - running.b1 * alpha**3

    solution = solve_ivp(slope, (running.start, t), [1 / running.inverse], rtol=1e-11, atol=0)
    return solution.y[0, -1]


@pytest.mark.parametrize(
    ("colors", "flavors", "alpha"),
    [(3, 5, 0.118), (3, 8, 0.1), (3, 9, 0.1), (3, 12, 0.3), (3, 12, 0.8), (2, 10, 0.01)],
)
@pytest.mark.parametrize("loops", [0, 1, 2])
def test_the_coupling_solves_its_equation(colors, flavors, alpha, loops):
    running = Running.of_gluons(colors, flavors, loops, 9.0, 1 / alpha, cmw=False)
    for t in (5.0, 7.0, 15.0):
        assert running(np.array(t)) == pytest.approx(integrated(running, t), rel=1e-8)


def test_qcd_has_its_known_values():
    at_z = 2 * np.log(91.1876)
    plain = Running.of_gluons(3, 5, 2, at_z, 1 / 0.118, cmw=False)
    assert plain(2 * np.log(10.0)) == pytest.approx(0.178, abs=5e-4)
    soft = Running.of_gluons(3, 5, 2, at_z, 1 / 0.118, cmw=True)
    assert soft(np.array(at_z)) == pytest.approx(0.118 * (1 + 3.454 * 0.118 / (2 * np.pi)), 1e-4)


def test_twelve_flavours_flow_to_a_fixed_point():
    running = Running.of_gluons(3, 12, 2, 0.0, 1 / 0.3, cmw=False)
    assert running.pole is None
    assert running(np.array(-500.0)) == pytest.approx(6 * np.pi / 25)


@pytest.mark.parametrize(("flavors", "alpha", "side"), [(5, 0.2, 1), (12, 0.9, -1)])
def test_the_coupling_is_infinite_at_its_pole(flavors, alpha, side):
    running = Running.of_gluons(3, flavors, 2, 0.0, 1 / alpha, cmw=False)
    assert running.falls == (side > 0)
    # Close to the pole, 1/α² grows as 2 b₁ t.
    expected = (2 * abs(running.b1) * 1e-6) ** -0.5
    assert running(np.array(running.pole + side * 1e-6)) == pytest.approx(expected, rel=1e-2)
