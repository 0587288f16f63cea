"""The exact schedule, without sampling noise."""

import numpy as np
import pytest
from scipy import integrate
from support.common import first_cluster, setup_of

from qvps_qiskit.schedules.exact import ExactSchedule, Window
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.schedules.plans import live_steps

COUPLINGS = [(1, 2), (1.5, 1.5), (1.5, 1.5 + 1e-9), (0, 2), (-1, 2), (-2, 2), (1e-3, 1)]


def window_of(couplings):
    return Window(*sorted(np.square(couplings).tolist()))


@pytest.mark.parametrize("couplings", COUPLINGS)
@pytest.mark.parametrize("share", [1.0, 0.3])
def test_a_window_gives_the_exact_density_matrices(couplings, share):
    g = np.array(couplings, dtype=float)
    window = window_of(couplings)
    length = np.array(share * window.longest)

    def operators(s):
        x = window.acceptance(g**2, np.array(s), length)
        assert (x <= 1).all()
        reject = np.sqrt(1 - x)
        accept = np.copysign(np.sqrt(x), g)
        return window.density(s, length) * np.array([np.outer(k, k) for k in (reject, accept)])

    rejected = integrate.quad_vec(operators, 0, length, epsabs=1e-11, epsrel=1e-11)[0][0]
    sudakov = np.exp(-(g**2) * length / 2)
    assert np.abs(rejected - np.outer(sudakov, sudakov)).max() < 1e-8
    s = 0.37 * length
    emission = g * np.exp(-(g**2) * s / 2)
    assert np.abs(operators(s)[1] - np.outer(emission, emission)).max() < 1e-8


@pytest.mark.parametrize("couplings", COUPLINGS)
def test_candidates_follow_their_density(couplings):
    window = window_of(couplings)
    uniform = np.array([0.01, 0.4, 0.97])
    length = np.full(3, window.longest)
    tails = [
        integrate.quad(window.density, s, window.longest, args=(window.longest,))[0]
        for s in window.draw(length, uniform)
    ]
    assert tails == pytest.approx(uniform, abs=1e-8)


def test_the_papers_line_takes_about_seven_steps():
    setup = setup_of("paper")
    plans = ExactSchedule(setup.physics).plan(first_cluster(setup, 5000), np.random.default_rng(0))
    assert plans.count.mean() == pytest.approx(7.2, abs=0.1)
    assert len(plans.by_shape()) < 200


@pytest.mark.parametrize("steps", [None, 60])
def test_any_bits_decode_to_an_ordered_history_that_obeys_the_conditions(steps):
    setup = setup_of("strong")
    rng = np.random.default_rng(1)
    schedule = GridSchedule(setup.physics, steps) if steps else ExactSchedule(setup.physics)
    plans = schedule.plan(first_cluster(setup, 50), rng)
    bits = rng.random((50, 1, 1, plans.width)) < 0.5
    live = live_steps(plans, bits)[:, 0, 0]
    accepted = live & bits[:, 0, 0]
    for plan in range(50):
        for step, (requires, blocked_by) in enumerate(plans.shape(plan)[0]):
            allowed = requires is None or accepted[plan, requires]
            assert live[plan, step] == (allowed and not accepted[plan, list(blocked_by)].any())
        y = plans.y[plan, 0, accepted[plan]]
        z = plans.z[plan, 0, accepted[plan]]
        assert (y[1:] <= y[:-1] + 2 * np.log(z[:-1]) + 1e-6).all()
