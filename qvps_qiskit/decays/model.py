"""All the decays that a model gives its particles."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.decays.bosons import has_given_decays, pair_widths, with_pair_decays
from qvps_qiskit.decays.flavors import flavor_decays
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.coupling import at_scale
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import PHOTON

# An entry of a computed G that is below this share of the largest is a zero with its rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class ModelDecays:
    """What becomes of a model's heavier flavours, and of bosons that can decay to a pair.

    Attributes:
        particles: The dark particles, with those decays.
        scales: For each species that has them, the μ in GeV at which G was taken.
        caveats: What an export and a summary should say of them.
        warnings: What a run should.
    """

    particles: DarkParticles
    scales: dict[int, float]
    caveats: list[str]
    warnings: list[str]

    @classmethod
    def of(
        cls,
        physics: Physics,
        particles: DarkParticles,
        spectrum: Spectrum,
        *,
        rounded: bool,
        to_pairs: bool,
    ) -> Self:
        """Work them out. Bosons decay to dark fermions only with ``to_pairs``.

        G is ``rounded`` if it was computed, so that its zeros may not be exact.
        """
        strengths = partial(_strengths, physics, rounded)
        tables, caveats = flavor_decays(particles, strengths, spectrum)
        decaying = [one for one in particles.with_mass if particles.ids[one] in tables]
        warnings = []
        for kind, boson in particles.free_bosons.items():
            if not boson.mass or has_given_decays(boson, spectrum):
                continue
            widths = pair_widths(particles, kind, strengths(kind, boson.mass))
            if widths and to_pairs:
                particles = with_pair_decays(particles, kind, widths)
                decaying.append(kind)
                if spectrum.tables_of("decay", boson.pdg_id) and not (boson.ctau or boson.epsilon):
                    caveats.append(
                        f"The LHE header gives {boson.pdg_id} no width, but the model lets it "
                        "decay to dark fermions. To keep it stable, tell Pythia "
                        f"{boson.pdg_id}:mayDecay = off."
                    )
            elif widths and boson.epsilon:
                warnings.append(
                    f"particles.epsilon: a boson of {boson.mass:g} GeV can decay to a pair of dark "
                    "fermions, which its width and its channels leave out unless model.massive and "
                    "model.pairs are true."
                )
        masses = particles.masses.tolist()
        coupling = physics.coupling_to(PHOTON)
        scales = {one: at_scale(coupling, masses[one], physics.lambda_d).scale for one in decaying}
        return cls(replace(particles, flavor_decays=tables), scales, caveats, warnings)


def _strengths(physics: Physics, rounded: bool, boson: int, scale: float) -> FloatArray:
    """Return the size of each entry of a boson's coupling, at a scale in GeV."""
    matrix = np.abs(at_scale(physics.coupling_to(boson), scale, physics.lambda_d).matrix)
    if np.isfinite(matrix).all() and rounded:
        matrix[matrix < _ROUNDING * matrix.max()] = 0
    return np.asarray(matrix)
