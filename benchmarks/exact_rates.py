"""Compare single emissions, and soft ones from mediators, with exact rates: ``make angles``."""

import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from support import mediators, zprime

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
    parts = {part.__name__: part for part in (massless, massive, soft)}
    warnings.filterwarnings("ignore", "The first order is corrected as for massless")
    warnings.filterwarnings("ignore", "The mediators radiate too little")
    for name in sys.argv[1:] or parts:
        print(parts[name](), flush=True)
