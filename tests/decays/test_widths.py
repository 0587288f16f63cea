"""The widths of heavier flavours and of a mixed photon, against other ways to get them."""

import numpy as np
import pytest

from qvps_qiskit.decays.hadronic import hadronic_ratios
from qvps_qiskit.decays.mixing import mixed_decays, objection
from qvps_qiskit.decays.widths import flavor_width

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMA = np.array(
    [np.kron(PAULI[2], np.eye(2)), *(np.kron(1j * PAULI[1], sigma) for sigma in PAULI)]
)
METRIC = np.array([1, -1, -1, -1])
ALPHA_EM = 1 / 137.036
#: Read from the Particle Data Group's compilation of 2020.
MEASURED_R = {
    0.40: 0.20,
    0.50: 0.47,
    0.60: 1.31,
    0.70: 4.8,
    0.76: 9.0,
    0.782: 19.3,
    0.85: 3.2,
    0.95: 1.16,
    1.0195: 50,
    1.10: 0.92,
    1.30: 1.18,
    1.50: 2.10,
    1.65: 2.56,
    2.0: 2.18,
    3.0: 2.21,
}


def slashed(vector):
    return np.tensordot(METRIC * vector, GAMMA, 1)


def spin_sum(first, second, polarizations):
    """The trace of two spin sums, with a vertex for each of a vector's three polarizations."""
    vertices = map(slashed, polarizations)
    return sum(np.trace(first @ vertex @ second @ vertex).real for vertex in vertices)


def width_to(products, epsilon, mass):
    table = mixed_decays(epsilon, mass)
    return table.width * sum(row[0] for row in table.channels if row[1:] == products)


@pytest.mark.parametrize(("heavy", "light", "boson"), [(3, 1, 0.4), (10, 0, 9), (1.5, 1, 0.499)])
def test_a_flavors_width_is_the_sum_over_spins(heavy, light, boson):
    energy = (heavy**2 + boson**2 - light**2) / (2 * heavy)
    momentum = np.sqrt(energy**2 - boson**2)
    parent = slashed([heavy, 0, 0, 0]) + heavy * np.eye(4)
    daughter = slashed([heavy - energy, 0, 0, -momentum]) + light * np.eye(4)
    polarizations = [[0, 1, 0, 0], [0, 0, 1, 0], [momentum / boson, 0, 0, energy / boson]]
    squared = 0.7**2 * spin_sum(daughter, parent, polarizations) / 2

    expected = squared * momentum / (8 * np.pi * heavy**2)
    assert flavor_width(0.7, heavy, light, boson) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("masses", [(2, 1, 1), (2, 1, 0), (1, 5, 0.5), (1, 1, 5)])
def test_a_closed_decay_has_no_width(masses):
    assert flavor_width(1, *masses) == 0


@pytest.mark.parametrize(
    ("lepton", "lepton_mass", "mass"),
    [(11, 0.000510999, 0.002), (13, 0.105658, 0.3), (15, 1.7769, 5)],
)
def test_a_width_to_leptons_is_the_sum_over_spins(lepton, lepton_mass, mass):
    momentum = np.sqrt(mass**2 / 4 - lepton_mass**2)
    first = slashed([mass / 2, 0, 0, momentum]) + lepton_mass * np.eye(4)
    second = slashed([mass / 2, 0, 0, -momentum]) - lepton_mass * np.eye(4)
    squared = 1e-6 * 4 * np.pi * ALPHA_EM * spin_sum(first, second, np.eye(4)[1:]) / 3

    expected = squared * momentum / (8 * np.pi * mass**2)
    assert width_to((lepton, -lepton), 1e-3, mass) == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(("mass", "measured"), MEASURED_R.items())
def test_the_width_to_hadrons_follows_the_measured_ratio(mass, measured):
    muons = width_to((13, -13), 1e-3, mass)
    hadrons = mixed_decays(1e-3, mass).width - muons - width_to((11, -11), 1e-3, mass)
    assert hadrons / muons == pytest.approx(measured, rel=0.2)


def test_the_ratio_has_no_steps_and_ends_at_that_of_quarks():
    masses = np.arange(0.35, 3.0, 0.0005)
    ratios = np.array([sum(hadronic_ratios(mass).values()) for mass in masses])
    steps = np.abs(np.diff(np.log(ratios)))
    near_a_peak = (np.abs(masses[1:] - 0.783) < 0.03) | (np.abs(masses[1:] - 1.02) < 0.04)
    assert steps[~near_a_peak].max() < 0.02
    for mass, quarks in ((3.5, 2), (8, 10 / 3), (25, 11 / 3)):
        assert objection(mass) is None
        assert 1 < sum(hadronic_ratios(mass).values()) / quarks < 1.1
