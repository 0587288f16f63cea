"""What a card takes from the header of its LHE file, and where the two disagree."""

from collections.abc import Container
from pathlib import Path

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.model_section import Model, keys_of_masses
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.physics import LOWEST_TOP, require_stable_boson
from qvps_qiskit.cards.values import LARGEST
from qvps_qiskit.events.pdg import listed
from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkParticles, disagree
from qvps_qiskit.formats.lhe.file import LheFile
from qvps_qiskit.formats.slha import text as slha_text
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.coupling import Coupling

# Decay lengths below a nanometre are all prompt, so they do not disagree.
_PROMPT_LENGTH = 1e-6
_NEVER_MASSLESS = (4, 5, 11, 13, 15)


def spectrum_in(path: Path) -> Spectrum:
    """Return the spectrum in the header of an LHE file."""
    file = LheFile(path)
    next(file.batches(1, 1), None)
    return Spectrum.of(file.opening)


def _known_masses(particles: DarkParticles, spectrum: Spectrum) -> dict[int, float]:
    """Return the masses of the header, and the real ones of leptons and quarks that it neglects.

    Pythia gives those fermions their real masses, and rejects an event that has no room for them.
    """
    masses = spectrum.masses()
    for pdg_id in particles.fermion_ids:
        facts = listed(pdg_id) if pdg_id in _NEVER_MASSLESS else None
        if facts and not masses.get(pdg_id):
            masses[pdg_id] = facts[0]
    return masses


def with_header_values(
    card: Card, coupling: Coupling, particles: DarkParticles, spectrum: Spectrum
) -> Card:
    """Return the card with the header's masses and lifetime, where it gives none itself."""
    return card.replace(
        model=_with_header_masses(card.model, coupling, particles, spectrum),
        particles=with_header_lifetime(card.particles, spectrum),
    )


def with_header_lifetime(section: Particles, spectrum: Spectrum) -> Particles:
    """Return ``[particles]`` with the boson's decay length from the header, unless it has one."""
    if "boson_ctau" in section.model_fields_set or section.epsilon:
        return section
    return section.replace(boson_ctau=min(spectrum.decay_length(section.boson_id), LARGEST))


def _with_header_masses(
    model: Model, coupling: Coupling, particles: DarkParticles, spectrum: Spectrum
) -> Model:
    """A flavour that the header leaves out takes the mass of the heaviest that it has."""
    masses = _known_masses(particles, spectrum)
    heaviest = max(masses.get(pdg_id, 0.0) for pdg_id in particles.fermion_ids)
    fermions = tuple(masses.get(pdg_id, heaviest) for pdg_id in particles.fermion_ids)
    found = {
        "fermion_mass": fermions if len(set(fermions)) > 1 else heaviest,
        "boson_mass": masses.get(particles.photon_id, 0.0),
    }
    unset = keys_of_masses(model) - model.model_fields_set
    taken = {key: mass for key, mass in found.items() if key in unset}
    if not taken:
        return model
    try:
        model = model.replace(**taken)
        require_stable_boson(model, coupling, LOWEST_TOP)
    except QvpsError as error:
        origin = " and ".join(f"model.{key} = {mass}" for key, mass in taken.items())
        raise QvpsError(f"{error} From the LHE file's header, the card has {origin}.") from None
    return model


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
    for species in range(particles.flavors + 1):
        pdg_id = int(particles.ids[species])
        ours = particles.masses[species]
        key = particles.mass_key(species)
        if key not in reported and disagree(masses.get(pdg_id, ours), ours):
            changes.append(
                f"the mass of {pdg_id} is {masses[pdg_id]:g} GeV in the header, and {ours:g} GeV "
                f"in {key}"
            )
    length = spectrum.decay_length(particles.photon_id)
    if length and disagree(max(length, _PROMPT_LENGTH), max(particles.ctau, _PROMPT_LENGTH)):
        origin = "from particles.epsilon" if particles.epsilon else "in particles.boson_ctau"
        changes.append(
            f"the decay length of {particles.photon_id} is {length:.4g} mm in the header, and "
            f"{particles.ctau:g} mm {origin}"
        )
    warnings = []
    if changes:
        warnings.append(
            f"The card and the header of {path} disagree: {'; '.join(changes)}. The card's values "
            "are used. Leave a key out of the card to use the header's."
        )
    unused = Spectrum(slha_text.commented_out(opening)).masses().keys() - masses.keys()
    ours_unused = sorted(unused & {particles.photon_id, *particles.fermion_ids})
    if ours_unused:
        warnings.append(
            f"The header of {path} gives the masses of {ours_unused} only inside an XML comment, "
            "which Pythia does not read either. Take <!-- and --> away to use them."
        )
    return warnings
