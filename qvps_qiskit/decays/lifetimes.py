"""Give each final dark particle the lifetime of the species that it ended as.

An LHE file has a proper lifetime for every particle. Pythia decays one whose lifetime is 0 at once,
whatever its width, so the lifetimes are drawn here.
"""

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.decays.flavors import own_decays
from qvps_qiskit.events.record import DarkParticles, disagree
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum


class Lifetimes:
    """A boson's mean decay length is the card's, and a flavour's the header's or the model's."""

    def __init__(self, particles: DarkParticles, spectrum: Spectrum) -> None:
        self._particles = particles
        self._means = np.array([spectrum.decay_length(i) for i in particles.ids.tolist()])
        self._overruled = np.zeros(len(self._means), dtype=bool)
        for boson in particles.bosons.values():
            self.overrule(boson.pdg_id, boson.ctau)
        for pdg_id, table in own_decays(particles, spectrum).items():
            self.overrule(pdg_id, HBAR_C / table.width)

    def overrule(self, pdg_id: int, length: float) -> None:
        """Give a particle and its antiparticle another mean decay ``length``, in mm."""
        for species in np.flatnonzero(np.abs(self._particles.ids) == pdg_id):
            self._overruled[species] |= disagree(self._means[species], length)
            self._means[species] = length

    def draw(
        self, ids: IntArray, input_ids: IntArray, given: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Return the lifetimes, in mm, of some final particles.

        Args:
            ids: Their PDG ids.
            input_ids: The ids with which they came in the input, or 0 if the shower made them.
            given: The lifetimes with which they came. One that is not 0 stays with a particle
                whose species is unchanged, unless a card overrules the header.
            rng: The source of the others.
        """
        species, dark = self._particles.species(ids)
        kept = (ids == input_ids) & (given > 0) & ~self._overruled[species]
        drawn = dark & ~kept
        lifetimes = given.copy()
        lifetimes[drawn] = rng.exponential(self._means[species[drawn]])
        return lifetimes
