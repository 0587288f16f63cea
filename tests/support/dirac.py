"""The exact first order of a decay to two dark fermions and a boson, from Dirac matrices.

A parent at rest couples to the flavours by a matrix C, as a vector or as a scalar. The boson is a
photon with the matrix G, or a scalar with the matrix Y. Every mass is kept. The amplitude for the
flavours i and j has one term in which the fermion emits, and one in which the antifermion does.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ONE = np.eye(4)
_GAMMA = np.array([np.diag([1, 1, -1, -1]), *(np.kron([[0, 1], [-1, 0]], s) for s in _PAULI)])
_METRIC = np.array([1, -1, -1, -1])


class Decay(NamedTuple):
    """A parent of this ``mass``, and the dark sector in its mass basis. Masses are in GeV."""

    mass: float
    production: np.ndarray
    masses: tuple
    coupling: np.ndarray
    boson_mass: float = 0.0
    parent: str = "vector"
    boson: str = "vector"


class Emissions(NamedTuple):
    """Points of phase space, each with its ``rate`` for one decay.

    Attributes:
        energy: The boson's energy.
        nearest: Its smaller invariant mass with either fermion.
        rate: The number of bosons.
    """

    energy: np.ndarray
    nearest: np.ndarray
    rate: np.ndarray


def _slash(vectors):
    return np.einsum("...m,mab->...ab", vectors * _METRIC, _GAMMA)


def _square(vectors):
    return (vectors**2 * _METRIC).sum(axis=-1)


def _propagator(momenta, mass):
    return (_slash(momenta) + mass * _ONE) / (_square(momenta) - mass**2)[:, None, None]


def _spin_sum(amplitude, fermion, antifermion, masses):
    adjoint = _GAMMA[0] @ amplitude.conj().swapaxes(-1, -2) @ _GAMMA[0]
    first = (_slash(fermion) + masses[0] * _ONE) @ amplitude
    second = (_slash(antifermion) - masses[1] * _ONE) @ adjoint
    return np.einsum("...ab,...ba->...", first, second).real


def _parent_vertices(decay):
    return _GAMMA[1:] if decay.parent == "vector" else [_ONE]


def _boson_vertices(decay, boson):
    """Return a vertex for each polarisation of a boson that flies along z."""
    if decay.boson == "scalar":
        return [_ONE]
    vertices = list(_GAMMA[1:3])
    if decay.boson_mass:
        vertices.append(_slash(boson[:, [3, 1, 2, 0]] / decay.boson_mass))
    return vertices


def _momentum(total, one, other):
    return np.sqrt((total**2 - (one + other) ** 2) * (total**2 - (one - other) ** 2)) / (2 * total)


def two_body_width(decay):
    """Return the width without an emission, summed over the parent's polarisations."""
    width = 0.0
    for (i, first), (j, second) in product(enumerate(decay.masses), repeat=2):
        if first + second < decay.mass:
            size = _momentum(decay.mass, first, second)
            fermion = np.array([np.hypot(size, first), 0, 0, size])
            antifermion = np.array([np.hypot(size, second), 0, 0, -size])
            for vertex in _parent_vertices(decay):
                amplitude = decay.production[i][j] * vertex
                squared = _spin_sum(amplitude, fermion, antifermion, (first, second))
                width += squared * size / (8 * np.pi * decay.mass**2)
    return width


def _phase_space(decay, masses, least_energy, points):
    """Return the three momenta on a grid, and the area of each cell in the Dalitz plane.

    The grid is even in the logarithms of the boson's energy and of the ratio of its products with
    the two fermions, which takes up the poles.
    """
    total = decay.mass
    first, second = masses
    boson_mass = decay.boson_mass
    most = (total**2 + boson_mass**2 - (first + second) ** 2) / (2 * total)
    least = max(least_energy, boson_mass)
    steps = (np.arange(points) + 0.5) / points
    energy = (least * (most / least) ** steps)[:, None]
    size = np.sqrt(energy**2 - boson_mass**2)

    # The limits of the boson's product with the fermion follow in the fermions' rest frame.
    pair = np.sqrt(total**2 + boson_mass**2 - 2 * total * energy)
    both = total * energy - boson_mass**2
    middle = both * (pair**2 + first**2 - second**2) / (2 * pair**2)
    reach = _momentum(pair, first, second) * size * total / pair
    low, high = (np.log(limit / (both - limit)) for limit in (middle - reach, middle + reach))
    with_fermion = both / (1 + np.exp(-(low + (high - low) * steps)))
    d_product = with_fermion * (1 - with_fermion / both) * (high - low) / points
    area = 2 * d_product * 2 * total * energy * np.log(most / least) / points

    other_pair2 = second**2 + boson_mass**2 + 2 * (both - with_fermion)
    fermion_energy = (total**2 + first**2 - other_pair2) / (2 * total)
    along = (fermion_energy * energy - with_fermion) / size
    across = np.sqrt(np.maximum(fermion_energy**2 - first**2 - along**2, 0))
    zero = np.zeros_like(along)
    fermion = np.stack([fermion_energy, across, zero, along], axis=-1).reshape(-1, 4)
    boson = np.stack([energy + zero, zero, zero, size + zero], axis=-1).reshape(-1, 4)
    return fermion, [total, 0, 0, 0] - fermion - boson, boson, area.ravel()


def first_order(decay, least_energy, points=120):
    """Return the emissions of bosons with at least this energy, for all final flavours."""
    production = np.array(decay.production)
    coupling = np.array(decay.coupling)
    parts = []
    for i, j in product(range(len(decay.masses)), repeat=2):
        masses = (decay.masses[i], decay.masses[j])
        fermion, antifermion, boson, area = _phase_space(decay, masses, least_energy, points)
        before = 0
        after = 0
        for k, mass in enumerate(decay.masses):
            before += coupling[i, k] * production[k, j] * _propagator(fermion + boson, mass)
            after += production[i, k] * coupling[k, j] * _propagator(-antifermion - boson, mass)
        squared = 0
        for made, emitted in product(_parent_vertices(decay), _boson_vertices(decay, boson)):
            amplitude = emitted @ before @ made + made @ after @ emitted
            squared += _spin_sum(amplitude, fermion, antifermion, masses)
        nearest = np.sqrt(np.minimum(_square(fermion + boson), _square(antifermion + boson)))
        parts.append([boson[:, 0], nearest, squared * area / (2**8 * np.pi**3 * decay.mass**3)])
    energy, nearest, width = np.hstack(parts)
    return Emissions(energy, nearest, width / two_body_width(decay))
