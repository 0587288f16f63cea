"""The decay χ_j → χ_i A* through a virtual photon, whose kinetic mixing makes leptons and hadrons.

With both widths taken for a photon of the mass √s, and M the real photon's mass:

    dΓ/ds = √s Γ(χ_j → χ_i A) Γ(A → f f̄) / π (s − M²)²
"""

import math
from collections import Counter
from functools import lru_cache
from itertools import pairwise

import numpy as np

from qvps_qiskit.decays.hadronic import threshold
from qvps_qiskit.decays.mixing import ELECTRONS, MARGIN, mixed_decays
from qvps_qiskit.decays.widths import flavor_width
from qvps_qiskit.events.record import DarkBoson, DecayTable, VirtualPhoton

# So many cells of √s resolve the ω and the φ in a gap of several GeV.
_CELLS = 2000
# The spectrum is handed on in about so many ranges of equal width Γ.
_RANGES = 50


@lru_cache(maxsize=256)
def virtual_photons(
    strength: float, heavy: float, light: float, daughter: int, photon: DarkBoson
) -> tuple[VirtualPhoton, ...]:
    """Return the decay to the flavour with the id ``daughter``, in ranges of √s.

    ``strength`` is |G_ij|. There is no range if even e⁺e⁻ is closed.
    """
    assert photon.epsilon is not None
    lowest = threshold(ELECTRONS)
    highest = heavy - light
    if highest <= lowest + 3 * MARGIN:
        return ()
    # The cells are narrow at both ends, where the spectrum goes as a root.
    edges = lowest + (highest - lowest) * np.sin(np.linspace(0, np.pi / 2, _CELLS + 1)) ** 2
    cells = []
    for low, high in pairwise(edges.tolist()):
        mass = (low + high) / 2
        table = mixed_decays(photon.epsilon, mass)
        density = mass * flavor_width(strength, heavy, light, mass) * table.width / math.pi
        width = density * (high**2 - low**2) / (mass**2 - photon.mass**2) ** 2
        cells.append({tuple(products): ratio * width for ratio, *products in table.channels})

    found = []
    for first, last in pairwise(_starts(cells)):
        widths: Counter[tuple[int, ...]] = Counter()
        for cell in cells[first:last]:
            widths.update(cell)
        # Pythia needs some energy to spare in both decays.
        low = min(max(edges[first], *(threshold(one) + MARGIN for one in widths)), highest - MARGIN)
        high = max(min(edges[last], highest - MARGIN), low)
        found.append(VirtualPhoton(daughter, float(low), float(high), DecayTable.of(widths)))
    return tuple(found)


def _starts(cells: list[dict[tuple[int, ...], float]]) -> list[int]:
    """Return the first cell of each range, and the end. A new channel begins a new range."""
    sums = np.cumsum([sum(cell.values()) for cell in cells])
    starts = set(np.searchsorted(sums, np.arange(_RANGES) * sums[-1] / _RANGES).tolist())
    for place in range(1, len(cells)):
        if cells[place].keys() - cells[place - 1].keys():
            starts.add(place)
    return [*sorted(starts), len(cells)]


def table_of(photons: list[VirtualPhoton]) -> DecayTable:
    """Return the decays of a flavour to the products of its virtual photons."""
    widths: dict[tuple[int, ...], float] = {}
    for photon in photons:
        for ratio, *products in photon.decays.channels:
            channel = (photon.daughter, *products)
            widths[channel] = widths.get(channel, 0) + ratio * photon.decays.width
    return DecayTable.of(widths)._replace(virtual=tuple(photons))
