"""The decays of a boson that is heavier than a pair of its fermions."""

from dataclasses import replace

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.decays.widths import pair_width
from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkBoson, DarkParticles, DecayTable
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum
from qvps_qiskit.model.species import BOSONS


def pair_widths(
    particles: DarkParticles, kind: int, strengths: FloatArray
) -> dict[tuple[int, ...], float]:
    """Return a boson's width to each pair that is open, given the sizes of its couplings."""
    widths: dict[tuple[int, ...], float] = {}
    masses = particles.masses.tolist()
    for first, second in (np.argwhere(strengths) + 1).tolist():
        width = pair_width(
            float(strengths[first - 1, second - 1]),
            masses[first],
            masses[second],
            masses[kind],
            is_vector=BOSONS[kind].is_vector,
        )
        if 0 < width < np.inf:
            widths[int(particles.ids[first]), int(particles.ids[-second])] = width
    return widths


def has_given_decays(boson: DarkBoson, spectrum: Spectrum) -> bool:
    """Tell whether a card, a header or Pythia has all of a boson's decays. A mixing gives some."""
    if boson.epsilon:
        return False
    return bool(boson.decays or spectrum.decays(boson.pdg_id)) or boson.pdg_id <= LAST_ELEMENTARY


def with_pair_decays(
    particles: DarkParticles, kind: int, widths: dict[tuple[int, ...], float]
) -> DarkParticles:
    """Add some of `pair_widths` to the decays of a kinetic mixing, if the boson has one.

    Without one, a decay length that a card or a header gives is kept.
    """
    boson = particles.bosons[kind]
    if particles.colored:
        key = BOSONS[kind].key
        raise QvpsError(
            f"model.{key}_mass: the dark {BOSONS[kind].name} of {boson.mass:g} GeV is heavier than "
            "a pair of dark quarks, and no dark string can come from its decay after the shower. "
            f"Give its decays in particles.{key}_decays, or lower its mass."
        )
    mixed = {tuple(products): ratio * HBAR_C / boson.ctau for ratio, *products in boson.decays}
    table = DecayTable.of(widths | mixed)
    ctau = boson.ctau if boson.ctau and not boson.epsilon else HBAR_C / table.width
    boson = boson._replace(ctau=ctau, decays=table.channels, makes_pairs=True)
    return replace(particles, bosons={**particles.bosons, kind: boson})
