"""Where a card overrules the header of its LHE file."""

from collections.abc import Container
from pathlib import Path

from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkParticles, disagree
from qvps_qiskit.formats.slha import text as slha_text
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.species import BOSONS

# Decay lengths below a nanometre are all prompt, so they do not disagree.
_PROMPT_LENGTH = 1e-6


def disagreements(
    path: Path, opening: bytes, particles: DarkParticles, reported: Container[str]
) -> list[str]:
    """Return a warning for each way in which the card overrules the header.

    The keys in ``reported`` are passed over, since another warning names them.
    """
    spectrum = Spectrum.of(opening)
    masses = {
        pdg_id: mass
        for pdg_id, mass in spectrum.masses().items()
        if mass or pdg_id > LAST_ELEMENTARY
    }
    changes = []
    for species in particles.with_mass:
        pdg_id = int(particles.ids[species])
        ours = particles.masses[species]
        key = particles.mass_key(species)
        if key not in reported and disagree(masses.get(pdg_id, ours), ours):
            changes.append(
                f"the mass of {pdg_id} is {masses[pdg_id]:g} GeV in the header, and {ours:g} GeV "
                f"in {key}"
            )
    for kind, boson in particles.free_bosons.items():
        length = spectrum.decay_length(boson.pdg_id)
        if length and disagree(max(length, _PROMPT_LENGTH), max(boson.ctau, _PROMPT_LENGTH)):
            key = f"{BOSONS[kind].key}_ctau"
            origin = "from particles.epsilon" if boson.epsilon else f"in particles.{key}"
            changes.append(
                f"the decay length of {boson.pdg_id} is {length:.4g} mm in the header, and "
                f"{boson.ctau:g} mm {origin}"
            )
    warnings = []
    if changes:
        warnings.append(
            f"The card and the header of {path} disagree: {'; '.join(changes)}. The card's values "
            "are used. Leave a key out of the card to use the header's."
        )
    unused = Spectrum(slha_text.commented_out(opening)).masses().keys() - masses.keys()
    ours_unused = sorted(unused & set(particles.ids[particles.with_mass].tolist()))
    if ours_unused:
        warnings.append(
            f"The header of {path} gives the masses of {ours_unused} only inside an XML comment, "
            "which Pythia does not read either. Take <!-- and --> away to use them."
        )
    return warnings
