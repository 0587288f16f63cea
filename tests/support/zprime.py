"""Z′ → χχ̄ at 1 TeV with one flavour and a fixed coupling, and its exact first order in α.

    dσ/σ₀ = (α/2π) (x₁² + x₂²) / (1 − x₁)(1 − x₂) dx₁ dx₂

x₁, x₂ and x₃ = 2 − x₁ − x₂ are the energies of χ, χ̄ and the photon, over half the Z′'s mass.
"""

from pathlib import Path

import awkward as ak
import numpy as np

from support.common import lhe_text

MASS = 1000.0
COUPLING = 0.03
BOSON = 4900022
HARD_PHOTON = 50.0
#: The places of χ and χ̄ in an event.
FERMIONS = (3, 4)


def write_card(events, path="zprime.lhe", **initial):
    """Write a file of decays along the x axis, and return the card that showers it."""
    half = MASS / 2
    rows = [
        (11, -1, 0, 0, 0, 0, half, 0),
        (-11, -1, 0, 0, 0, 0, -half, 0),
        (4900023, 2, 1, 2, 0, 0, 0, MASS),
        (4900101, 1, 3, 3, half, 0, 0, 0),
        (-4900101, 1, 3, 3, -half, 0, 0, 0),
    ]
    head, event = lhe_text([rows]).removesuffix("</LesHouchesEvents>\n").split("<event>")
    Path(path).write_text(head + f"<event>{event}" * events + "</LesHouchesEvents>\n")
    model = {"g": [[np.sqrt(4 * np.pi * COUPLING)]], "power": 0}
    return {"model": model, "initial": {"lhe": path} | initial}


def first_order(points=1500):
    """Return the cells of a fine grid: photons an event, their energy and isolation, and 1 − T.

    The grid is even in the logarithms of 1 − x₁ and 1 − x₂, which takes up the poles.
    """
    edges = np.linspace(np.log(1e-5), 0, points + 1)
    y1, y2 = np.meshgrid(*[np.exp((edges[1:] + edges[:-1]) / 2)] * 2)
    inside = y1 + y2 < 1
    y1 = y1[inside]
    y2 = y2[inside]
    x1 = 1 - y1
    x2 = 1 - y2
    x3 = y1 + y2
    weight = COUPLING / (2 * np.pi) * (x1**2 + x2**2) * (edges[1] - edges[0]) ** 2
    nearest = np.minimum(2 * y2 / (x1 * x3), 2 * y1 / (x2 * x3))
    angle = np.degrees(np.arccos(np.clip(1 - nearest, -1, 1)))
    return weight, x3 * MASS / 2, angle, 1 - np.maximum(np.maximum(x1, x2), x3)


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
