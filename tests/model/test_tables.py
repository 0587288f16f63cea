"""Sudakov tables and sampling against SciPy's quadrature of the paper's formulae."""

import numpy as np
import pytest
from scipy import integrate
from support.common import setup_of

from qvps_qiskit.model.kernels import Emission, PairCreation
from qvps_qiskit.model.species import FERMION, PHOTON

LAMBDA = 0.1
BETA0 = 29 / (4 * np.pi)


def rate(z, t, boson):
    """The paper's (α_a + α_b) P(z) / 2π."""
    mu2 = (z * (1 - z)) ** 2 * t if boson else z * (1 - z) ** 2 * t
    kernel = z**2 + (1 - z) ** 2 if boson else (1 + z**2) / (1 - z)
    return 2.5 / (BETA0 * np.log(mu2 / LAMBDA**2 + 1)) / (2 * np.pi) * kernel


def rate_below(z, t, boson):
    return integrate.quad(rate, LAMBDA / np.sqrt(t), z, args=(t, boson), limit=200)[0]


def total_rate(t, boson):
    return rate_below(1 - LAMBDA / np.sqrt(t), t, boson)


@pytest.mark.parametrize("boson", [False, True])
@pytest.mark.parametrize("q2", [100.0, 1e6])
def test_exponents_and_quantiles(boson, q2):
    physics = setup_of({"initial": {"q2": q2}}).physics
    table = physics.sudakov(PHOTON if boson else FERMION)
    for t in (0.05, 3.3, q2):
        y = np.log([t / (4 * LAMBDA**2)])
        exponent = integrate.quad(lambda u: total_rate(np.exp(u), boson), np.log(0.04), np.log(t))[
            0
        ]
        assert table.exponent(y)[0] == pytest.approx(exponent, rel=1e-5)
        assert table.height(np.array([exponent * (1 - 1e-6)]))[0] == pytest.approx(y[0], rel=2e-5)
        levels = np.array([0.0, 0.013, 0.37, 0.81, 0.9993])
        _, z = table.draw(np.full(5, y[0]), levels)
        found = [rate_below(value, t, boson) / total_rate(t, boson) for value in z]
        assert found == pytest.approx(levels, abs=3e-4)


@pytest.mark.parametrize("kernel", [Emission(), PairCreation()])
def test_overestimates_cover_the_kernels_and_weights_undo_them(kernel):
    y = np.full(20_000, 6.0)
    uniform = (np.arange(20_000) + 0.5) / 20_000
    z = kernel.draw(y, uniform)
    assert (kernel.overestimate(z) >= kernel.splitting(z)).all()
    margin = np.exp(-3.0) / 2
    integral = integrate.quad(kernel.splitting, margin, 1 - margin)[0]
    assert kernel.weight(y, z).mean() * 8 * np.pi**2 == pytest.approx(integral, rel=1e-6)


@pytest.mark.parametrize(("pair_state", "both_a"), [("coupling", 1 / 5), ("paper", 1 / 17)])
def test_the_pair_follows_the_rates_unless_the_printed_angle_is_asked_for(pair_state, both_a):
    physics = setup_of({"model": {"pair_state": pair_state}}).physics
    state = physics.pairs(np.array([3.0]), np.array([0.4])).first()[..., 0]
    flavor_a = np.array([1, 1]) / np.sqrt(2)
    assert abs(flavor_a @ state @ flavor_a) ** 2 == pytest.approx(both_a)


def test_models_are_told_apart():
    fixed = {"model": {"g": [[2, 0], [0, 1]], "power": [[0.5, 0], [0, 1]]}}
    kinds = [setup_of(source).physics for source in ("entangled", fixed, "running-basis")]
    assert [p.gauge_basis is not None for p in kinds] == [True, True, False]
    assert [p.eigenvalues is not None for p in kinds] == [True, False, False]
