"""Z′ → χχ̄ at 1 TeV with one flavour and a fixed coupling, and its exact first order in α.

x₁, x₂ and x₃ = 2 − x₁ − x₂ are the energies of χ, χ̄ and the photon, over half the Z′'s mass.
With y = 1 − x, ρ = m²/s and v² = 1 − 4ρ,

    dσ/σ₀ = (α/2πv) [(2 (1 − x₃ − 2ρ) + H) / y₁y₂ − 2ρ/y₁² − 2ρ/y₂²] dx₁ dx₂

H is (y₁² + y₂²) / (1 + 2ρ) for a vector, and x₃²/v² if a scalar takes the Z′'s place.
"""

from pathlib import Path
from typing import NamedTuple

import awkward as ak
import numpy as np

import qvps_qiskit as qv
from support.common import lhe_text

MASS = 1000.0
COUPLING = 0.03
BOSON = 4900022
HARD_PHOTON = 50.0
#: The places of χ and χ̄ in an event.
FERMIONS = (3, 4)
PARENT_IDS = {"vector": 4900023, "scalar": 25}
THRUST_EDGES = np.array([0.03, 0.07, 0.12, 0.18, 0.24, 1 / 3])
#: The coupling, times C_F for gluons, at which a second emission changes a rate by a few percent.
WEAK = 0.01
WEAK_MODELS = {
    "photon": {"g": [[np.sqrt(4 * np.pi * WEAK)]], "power": 0, "lambda_d": 2},
    "gluon": {"colors": 3, "flavors": 1, "loops": 0, "kt_min": 10}
    | {"alpha_c": 0.75 * WEAK, "alpha_scale": MASS},
}


class Emissions(NamedTuple):
    """Points of the Dalitz plane, each with its ``rate`` for one decay and for α = 1."""

    x1: np.ndarray
    x2: np.ndarray
    rate: np.ndarray

    @property
    def x3(self):
        return 2 - self.x1 - self.x2

    @property
    def one_minus_thrust(self):
        """1 − T, if the fermions are massless."""
        return 1 - np.maximum(np.maximum(self.x1, self.x2), self.x3)

    def by_thrust(self):
        return np.histogram(self.one_minus_thrust, THRUST_EDGES, weights=self.rate)[0]

    def by_region(self):
        """Return the rates in nine cells: by the boson's energy, and by how the fermions share."""
        share = (1 - self.x1) / self.x3
        edges = ([0.2, 0.4, 0.65, 1], [0.05, 0.25, 0.75, 0.95])
        return np.histogram2d(self.x3, share, edges, weights=self.rate)[0].ravel()

    def by_energy(self, edges):
        """Return the rates in bins of the boson's energy in GeV."""
        return np.histogram(self.x3 * MASS / 2, edges, weights=self.rate)[0]


def write_card(events, path="zprime.lhe", parent="vector", **initial):
    """Write a file of decays along the x axis, and return the card that showers it."""
    half = MASS / 2
    rows = [
        (11, -1, 0, 0, 0, 0, half, 0),
        (-11, -1, 0, 0, 0, 0, -half, 0),
        (PARENT_IDS[parent], 2, 1, 2, 0, 0, 0, MASS),
        (4900101, 1, 3, 3, half, 0, 0, 0),
        (-4900101, 1, 3, 3, -half, 0, 0, 0),
    ]
    head, event = lhe_text([rows]).removesuffix("</LesHouchesEvents>\n").split("<event>")
    Path(path).write_text(head + f"<event>{event}" * events + "</LesHouchesEvents>\n")
    model = {"g": [[np.sqrt(4 * np.pi * COUPLING)]], "power": 0}
    return {"model": model, "initial": {"lhe": path} | initial}


def built_in_card(boson, parent, mass=0.0):
    """Return the card of such decays without a file, at the weak coupling."""
    model = WEAK_MODELS[boson] | {"fermion_mass": mass, "massive": mass > 0}
    initial = {"partons": ["chi1", "chi1bar"], "energy": MASS / 2, "q2": "coherent"}
    return {"model": model, "initial": initial | {"matrix_element": parent}}


def single_emissions(card, events, seed=1):
    """Shower at the weak coupling, and return the events with one emission.

    Their number is divided by that of the events with none, so the Sudakov factors nearly cancel.
    """
    found = qv.run(card, events=events, backend="classical", seed=seed, workers=1).events
    splittings = found.n_splittings
    if "n_color_splittings" in found.fields:
        splittings = splittings + found.n_color_splittings
    particles = found.particles[["pdg_id", "status", "energy"]][splittings == 1]
    final = particles[particles.status == 1]
    x1, x2 = (
        2 * ak.flatten(final.energy[final.pdg_id == pdg_id]).to_numpy() / MASS
        for pdg_id in (4900101, -4900101)
    )
    return Emissions(x1, x2, np.full(len(x1), 1 / (WEAK * ak.sum(splittings == 0))))


def many_single_emissions(card, millions):
    """Return the same for built-in partons, from a million events at a time."""
    parts = [single_emissions(card, 1_000_000, seed) for seed in range(1, millions + 1)]
    x1, x2, rate = np.hstack(parts)
    return Emissions(x1, x2, rate / millions)


def exact_emissions(parent="vector", mass=0.0, points=1500):
    """Return the cells of a fine grid. It is even in ln y₁ and ln y₂, which takes up the poles."""
    rho = (mass / MASS) ** 2
    edges = np.linspace(np.log(1e-5), 0, points + 1)
    y1, y2 = np.meshgrid(*[np.exp((edges[1:] + edges[:-1]) / 2)] * 2)
    inside = y1 * y2 * (1 - y1 - y2) > rho * (y1 + y2) ** 2
    y1 = y1[inside]
    y2 = y2[inside]
    x3 = y1 + y2
    hard = (y1**2 + y2**2) / (1 + 2 * rho) if parent == "vector" else x3**2 / (1 - 4 * rho)
    density = 2 * (1 - x3 - 2 * rho) + hard - 2 * rho * (y1 / y2 + y2 / y1)
    cell = (edges[1] - edges[0]) ** 2
    return Emissions(1 - y1, 1 - y2, density * cell / (2 * np.pi * np.sqrt(1 - 4 * rho)))


def first_order(points=1500):
    """Return that grid for the Z′: photons an event, their energy and isolation, and 1 − T."""
    exact = exact_emissions(points=points)
    x1, x2, rate = exact
    nearest = 2 * np.minimum((1 - x2) / x1, (1 - x1) / x2) / exact.x3
    angle = np.degrees(np.arccos(np.clip(1 - nearest, -1, 1)))
    return COUPLING * rate, exact.x3 * MASS / 2, angle, exact.one_minus_thrust


def line_ends(particles):
    """Return the final fermions in which the two hard lines ended."""
    index = ak.local_index(particles)
    ends = []
    for place in FERMIONS:
        at = np.full(len(particles), place)
        while True:
            daughter = ak.firsts(index[particles.parent == at])
            if ak.all(ak.is_none(daughter)):
                break
            at = np.where(ak.is_none(daughter), at, ak.fill_none(daughter, 0)).to_numpy()
        ends.append(particles[index == at][:, 0])
    return ends


def isolation(photons, fermions):
    """Return each hard photon's angle, in degrees, to the nearer of two fermions."""
    hard = photons[photons.energy > HARD_PHOTON]
    angles = [hard.deltaangle(fermion) for fermion in fermions]
    return np.degrees(ak.flatten(np.minimum(*angles)).to_numpy())
