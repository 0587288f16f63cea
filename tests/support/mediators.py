"""A pair of narrow mediators of 1 TeV, each → an electron and a dark fermion, and its soft photons.

A charge that goes from the momentum a to b radiates (α/4π²) |b/(b·k) − a/(a·k)|² E dE dΩ photons.
The production and the two decays are three such currents, and they do not interfere.
"""

from pathlib import Path

import awkward as ak
import numpy as np

import qvps_qiskit as qv
from support.common import lhe_text
from support.zprime import BOSON, COUPLING

MASS = 1000.0
MEDIATOR = 4900011
CHI = 4900101
#: The photons' energies in GeV, in the pair's rest frame.
SOFT = (1.0, 10.0)
MODEL = {"g": [[np.sqrt(4 * np.pi * COUPLING)]], "power": 0, "lambda_d": 0.01}


def unit_vectors(count, rng):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def rows_of(speed, directions, mass=0.0):
    """Return an event whose mediators fly along ±z, and decay in these two ``directions``."""
    gamma = 1 / np.sqrt(1 - speed**2)
    size = (MASS**2 - mass**2) / (2 * MASS)
    rows = [(11, -1, 0, 0, 0, 0, gamma * MASS, 0), (-11, -1, 0, 0, 0, 0, -gamma * MASS, 0)]
    rows += [
        (sign * MEDIATOR, 2, 1, 2, 0, 0, sign * gamma * speed * MASS, MASS) for sign in (1, -1)
    ]
    for mother, sign, direction in zip((3, 4), (1, -1), directions, strict=True):
        for pdg_id, p, own_mass in ((CHI, size * direction, mass), (11, -size * direction, 0)):
            pz = gamma * (p[2] + sign * speed * np.hypot(size, own_mass))
            rows.append((sign * pdg_id, 1, mother, mother, p[0], p[1], pz, own_mass))
    return rows


def write_events(path, speed, kinds, copies=1, mass=0.0):
    """Write ``copies`` of so many isotropic decays, and return the rows of one copy."""
    directions = unit_vectors(2 * kinds, np.random.default_rng(1)).reshape(kinds, 2, 3)
    events = [rows_of(speed, pair, mass) for pair in directions]
    head, mark, body = lhe_text(events).removesuffix("</LesHouchesEvents>\n").partition("<event>")
    beam = f"{events[0][0][6]} {events[0][0][6]}"
    head = head.replace("500 500", beam)
    Path(path).write_text(head + (mark + body) * copies + "</LesHouchesEvents>\n")
    return events


def velocity_of(row):
    momentum = np.array(row[4:7])
    return momentum / np.hypot(np.linalg.norm(momentum), row[7])


def exact_count(events, degrees):
    """Return the soft photons of an event that are further than this from both dark fermions."""
    rng = np.random.default_rng(2)
    means = []
    for rows in events:
        n = unit_vectors(4000, rng)
        first, second, chi, bar = (velocity_of(rows[place]) for place in (2, 3, 4, 6))
        pattern = 0
        for a, b in ((first, second), (first, chi), (second, bar)):
            current = b / (1 - n @ b)[:, None] - a / (1 - n @ a)[:, None]
            pattern = pattern + (np.cross(n, current) ** 2).sum(axis=1)
        apart = np.maximum(n @ chi, n @ bar) < np.cos(np.radians(degrees))
        means.append(np.mean(pattern * apart))
    return COUPLING / np.pi * np.log(SOFT[1] / SOFT[0]) * np.mean(means)


def soft_over_exact(path, speed, copies, degrees, q2="coherent"):
    """Shower ``copies`` of 200 decays, and return our count over the exact one for each angle."""
    events = write_events(path, speed, 200, copies)
    card = {"model": MODEL, "initial": {"lhe": path, "q2": q2}}
    particles = qv.run(card, backend="classical", seed=1, workers=1).events.particles
    photons = particles[(particles.pdg_id == BOSON) & (particles.status == 1)]
    soft = photons[(photons.energy > SOFT[0]) & (photons.energy < SOFT[1])]
    kind = np.repeat(np.arange(len(soft)) % len(events), ak.num(soft))
    soft = ak.flatten(soft)
    n = np.column_stack([(soft[name] / soft.p).to_numpy() for name in ("px", "py", "pz")])
    fermions = np.array([[velocity_of(rows[4]), velocity_of(rows[6])] for rows in events])
    nearest = np.einsum("pc,pfc->pf", n, fermions[kind]).max(axis=1)
    found = [np.sum(nearest < np.cos(np.radians(least))) / len(particles) for least in degrees]
    return np.array(found) / [exact_count(events, least) for least in degrees]
