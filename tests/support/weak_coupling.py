"""Our bosons over the exact first order with all masses, at a coupling that emits only once."""

import awkward as ak
import numpy as np

import qvps_qiskit as qv
from support import dirac

ALPHA = 0.005
G = float(np.sqrt(4 * np.pi * ALPHA))
ENERGY = 500.0
COUPLINGS = {
    "photon": lambda alpha, cut: {"g": [[np.sqrt(4 * np.pi * alpha)]], "power": 0},
    "gluon": lambda alpha, cut: (
        {"colors": 3, "flavors": 1, "loops": 0, "alpha_c": 0.75 * alpha, "kt_min": cut}
    ),
}
#: Each has √s, the mass matrix, the charges, those of the Z′, and the photon's mass.
LAGRANGIANS = (
    (1000, [[4.5, 0.5], [0.5, 4.5]], [1, 0], [1, 1], 0.4),
    (1000, [[1, 0.6], [0.6, 2.5]], [1, -1], [1, 0], 0.4),
    (500, [[1, 0.9], [0.9, 2.4]], [1, 0], [0, 1], 0.3),
)


def events_with_bosons(card, events, seed=1):
    """Return the particles of the events in which anything was emitted."""
    found = []
    for part in qv.run(card, backend="classical", events=events, seed=seed).iterate():
        found.append(part.particles[ak.num(part.particles) > 2])
    return ak.concatenate(found)


def slow_pair(speed, boson, alpha):
    """Return the card of a pair of this speed, and the largest energy of a boson."""
    largest = ENERGY * speed**2
    cut = 1e-4 * largest
    model = {"fermion_mass": ENERGY * np.sqrt(1 - speed**2), "lambda_d": cut, "pairs": False}
    initial = {"partons": ["chi1", "chi1bar"], "energy": ENERGY, "q2": "coherent"}
    return {"model": model | COUPLINGS[boson](alpha, cut), "initial": initial}, largest


def slow_number(speed, events, boson="photon"):
    """Return that ratio for the bosons with over 2% of the largest energy."""
    card, largest = slow_pair(speed, boson, ALPHA)
    particles = events_with_bosons(card, events)
    # A gluon counts as it was emitted, whether or not it splits.
    is_fermion = np.abs(particles.pdg_id) == 4900101
    emitted = particles[~is_fermion & is_fermion[particles.parent]]
    decay = dirac.Decay(2 * ENERGY, [[1]], (card["model"]["fermion_mass"],), [[G]])
    exact = dirac.first_order(decay, 0.02 * largest).rate.sum()
    return ak.sum(emitted.energy > 0.02 * largest) / events / exact


def slow_angles(speed, events):
    """Return it for soft photons, in five bins of angle that the exact pattern fills equally."""
    alpha = 0.03
    card, largest = slow_pair(speed, "photon", alpha)
    particles = events_with_bosons(card, events)
    photons = particles[particles.pdg_id == 4900022]
    soft = photons[(photons.energy > 1e-3 * largest) & (photons.energy < 2e-2 * largest)]
    ours = np.abs(np.cos(ak.flatten(soft.deltaangle(particles[:, 0])).to_numpy()))
    cosines = np.linspace(0, 1, 20_001)
    density = 2 * speed**2 * (1 - cosines**2) / (1 - speed**2 * cosines**2) ** 2
    within = (np.cumsum(density) - density / 2 - density[0] / 2) * cosines[1]
    edges = np.interp(np.linspace(0, within[-1], 6), within, cosines)
    exact = 2 * within[-1] / 5 * alpha / np.pi * np.log(20)
    return np.histogram(ours, edges)[0] / events / exact


def lagrangian(total, mass_matrix, charges, mediator, boson_mass, events, **keys):
    """Return it for all photons of a Lagrangian, and for those with over 0.6 of the beam's energy.

    Only those count that have over 2% of that energy, and that are further from both fermions
    than the heavier flavour's own decay: with a mass of over five times that flavour's.
    """
    model = {
        "charges": charges,
        "mass_matrix": mass_matrix,
        "boson_mass": boson_mass,
        "alpha_d": ALPHA,
        "alpha_scale": total,
        "pairs": False,
    }
    initial = {"mediator_charges": mediator, "energy": total / 2, "q2": "coherent"}
    particles = events_with_bosons({"model": model | keys, "initial": initial}, events)
    masses, vectors = np.linalg.eigh(mass_matrix)
    production, coupling = (vectors.T @ np.diag(one) @ vectors for one in (mediator, charges))
    decay = dirac.Decay(total, production, tuple(masses), G * coupling, boson_mass)
    exact = dirac.first_order(decay, total / 100)

    final = particles[particles.status == 1]
    photons = final[final.pdg_id == 4900022]
    fermions = final[final.pdg_id != 4900022]
    nearest = np.minimum((photons + fermions[:, 0]).mass, (photons + fermions[:, 1]).mass)
    energies = photons.energy[nearest > 5 * masses[-1]]
    is_far = exact.nearest > 5 * masses[-1]
    return [
        ak.sum(energies > least) / events / exact.rate[is_far & (exact.energy > least)].sum()
        for least in (total / 100, 0.3 * total)
    ]


def one_boson(model, decay, events, edges):
    """Return it in bins of the boson's energy, for a pair of the first flavour."""
    initial = {"partons": ["chi1", "chi1bar"], "energy": decay.mass / 2, "q2": "coherent"}
    particles = events_with_bosons({"model": model | {"pairs": False}, "initial": initial}, events)
    ours = ak.flatten(particles.energy[np.abs(particles.pdg_id) != 4900101]).to_numpy()
    exact = dirac.first_order(decay, edges[0])
    expected = events * np.histogram(exact.energy, edges, weights=exact.rate)[0]
    return np.histogram(ours, edges)[0] / expected
