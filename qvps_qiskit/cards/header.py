"""What a card takes from the header of its LHE file."""

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.model_section import Model, keys_of_masses
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.physics import LOWEST_TOP, coupling_of, require_stable_boson
from qvps_qiskit.cards.values import LARGEST
from qvps_qiskit.events.pdg import listed
from qvps_qiskit.formats.slha.spectrum import Spectrum

_NEVER_MASSLESS = (4, 5, 11, 13, 15)


def _known_masses(ids: tuple[int, ...], spectrum: Spectrum) -> dict[int, float]:
    """Return the masses of the header, and the real ones of leptons and quarks that it neglects.

    Pythia gives those fermions their real masses, and rejects an event that has no room for them.
    """
    masses = spectrum.masses()
    for pdg_id in ids:
        facts = listed(pdg_id) if pdg_id in _NEVER_MASSLESS else None
        if facts and not masses.get(pdg_id):
            masses[pdg_id] = facts[0]
    return masses


def with_header_lifetime(section: Particles, spectrum: Spectrum) -> Particles:
    """Return ``[particles]`` with the boson's decay length from the header, unless it has one."""
    if "boson_ctau" in section.model_fields_set or section.epsilon:
        return section
    return section.replace(boson_ctau=min(spectrum.decay_length(section.boson_id), LARGEST))


def with_header_masses(model: Model, particles: Particles, spectrum: Spectrum) -> Model:
    """Return ``[model]`` with the header's masses, where it gives none itself.

    A flavour that the header leaves out takes the mass of the heaviest that it has.
    """
    ids = particles.fermion_ids or ()
    masses = _known_masses(ids, spectrum)
    heaviest = max(masses.get(pdg_id, 0.0) for pdg_id in ids)
    fermions = tuple(masses.get(pdg_id, heaviest) for pdg_id in ids)
    found = {
        "fermion_mass": fermions if len(set(fermions)) > 1 else heaviest,
        "boson_mass": masses.get(particles.boson_id, 0.0),
    }
    unset = keys_of_masses(model) - model.model_fields_set
    taken = {key: mass for key, mass in found.items() if key in unset}
    if not taken:
        return model
    try:
        model = model.replace(**taken)
        require_stable_boson(model, coupling_of(model, LOWEST_TOP), LOWEST_TOP)
    except QvpsError as error:
        origin = " and ".join(f"model.{key} = {mass}" for key, mass in taken.items())
        raise QvpsError(f"{error} From the LHE file's header, the card has {origin}.") from None
    return model
