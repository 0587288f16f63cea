"""Compare single emissions, and soft ones from mediators, with exact rates: ``make angles``."""

import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from support import dirac, mediators, weak_coupling, zprime

from qvps_qiskit.base.tables import TextTable

PARENTS = ("vector", "scalar")
ENERGY_EDGES = (50, 150, 250, 325, 500)
SPEEDS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.93, 0.98)
LEAST_ANGLES = (5, 10, 30, 60)


def cells(ratios: np.ndarray) -> list[str]:
    """Return some ratios as text."""
    return [f"{ratio:.2f}" for ratio in ratios]


def massless() -> TextTable:
    """Compare the bins of thrust, and the cells of the Dalitz plane."""
    rows = []
    for boson, parent in product(zprime.WEAK_MODELS, PARENTS):
        ours = zprime.many_single_emissions(zprime.built_in_card(boson, parent), 8)
        exact = zprime.exact_emissions(parent)
        regions = ours.by_region() / exact.by_region()
        ratios = [*ours.by_thrust() / exact.by_thrust(), regions.min(), regions.max()]
        rows.append([f"{boson}, {parent}", *cells(np.array(ratios))])
    bins = [f"1 − T < {edge:.2f}" for edge in zprime.THRUST_EDGES[1:]]
    return TextTable("One emission over the exact rate", ["", *bins, "least cell", "most"], rows)


def massive() -> TextTable:
    """Compare the photon's energy, for fermions of some shares of the parent's mass."""
    rows = []
    for parent, share in product(PARENTS, (0.02, 0.05, 0.1, 0.25)):
        mass = share * zprime.MASS
        card = zprime.built_in_card("photon", parent, mass)
        ours = zprime.many_single_emissions(card, 4).by_energy(ENERGY_EDGES)
        exact = zprime.exact_emissions(parent, mass).by_energy(ENERGY_EDGES)
        ratios = np.append(ours / exact, ours.sum() / exact.sum())
        rows.append([f"{parent}, {share}", *cells(ratios)])
    bins = [f"< {edge} GeV" for edge in ENERGY_EDGES[1:]]
    return TextTable("One photon over the exact massive rate", ["", *bins, "all"], rows)


def slow() -> TextTable:
    """Compare the number of bosons from slow pairs, and the angles of the soft ones."""
    rows = []
    for speed in (0.98, 0.87, 0.8, 0.6, 0.44, 0.28):
        events = int(1e6 / speed**2)
        numbers = [weak_coupling.slow_number(speed, events, one) for one in zprime.WEAK_MODELS]
        angles = weak_coupling.slow_angles(speed, events // 2)
        rows.append([str(speed), *cells(np.array([*numbers, angles.min(), angles.max()]))])
    columns = ["speed", "photons", "gluons", "least bin of angle", "most"]
    return TextTable("Bosons of slow pairs over the exact number", columns, rows)


def lagrangians() -> TextTable:
    """Compare the photons of three Lagrangians, with the longitudinal ones and without."""
    rows = []
    for model in weak_coupling.LAGRANGIANS:
        both = [
            weak_coupling.lagrangian(*model, 2_000_000, longitudinal=on) for on in (True, False)
        ]
        rows.append([str(model), *cells(np.ravel(both))])
    columns = ["model", "all", "hardest", "all, transverse only", "hardest"]
    return TextTable("Photons of a Lagrangian over the exact number", columns, rows)


def bosons() -> TextTable:
    """Compare heavy photons and a scalar, from fermions of 1 GeV."""
    rows = []
    for mass in (10, 50, 100):
        model = {"g": [[weak_coupling.G]], "power": 0, "fermion_mass": 1, "boson_mass": mass}
        decay = dirac.Decay(1000, [[1]], (1,), model["g"], mass)
        ratios = weak_coupling.one_boson(model, decay, 2_000_000, [mass, 300, 510])
        rows.append([f"photon of {mass} GeV", *cells(ratios)])
    model = {"yukawa": [[0.7]], "fermion_mass": 1, "scalar_mass": 1.5}
    decay = dirac.Decay(1000, [[1]], (1,), model["yukawa"], 1.5, boson="scalar")
    ratios = weak_coupling.one_boson(model, decay, 2_000_000, [10, 300, 510])
    rows.append(["scalar of 1.5 GeV", *cells(ratios)])
    return TextTable("Bosons over the exact number", ["", "< 300 GeV", "above"], rows)


def soft() -> TextTable:
    """Compare soft photons from mediators, also from the scale of the decay alone."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mediators.lhe")
        for speed in SPEEDS:
            ours = mediators.soft_over_exact(path, speed, 250, LEAST_ANGLES)
            silent = mediators.soft_over_exact(path, speed, 250, [10], q2=mediators.MASS**2)
            rows.append([str(speed), *cells(ours), *cells(silent)])
    columns = ["speed", *(f"> {angle}°" for angle in LEAST_ANGLES), "> 10°, from M²"]
    return TextTable("Soft photons over the exact pattern", columns, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (massless, massive, slow, lagrangians, bosons, soft)}
    warnings.filterwarnings("ignore", "The mediators radiate too little")
    for name in sys.argv[1:] or parts:
        print(parts[name](), flush=True)
