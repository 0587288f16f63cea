"""What a card takes from the header of its LHE file."""

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.bosons import keyed_bosons, require_perturbative
from qvps_qiskit.cards.defaults import with_implied_keys
from qvps_qiskit.cards.model_section import Model, keys_of_masses
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.physics import LOWEST_TOP, coupling_of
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


def with_header_lifetimes(section: Particles, model: Model, spectrum: Spectrum) -> Particles:
    """Return ``[particles]`` with the header's decay length for each boson that has none."""
    given = section.model_fields_set | ({"boson_ctau"} if section.epsilon else set())
    lengths = {
        f"{key}_ctau": min(spectrum.decay_length(getattr(section, f"{key}_id")), LARGEST)
        for key in keyed_bosons(model).values()
    }
    return section.replace(**{key: length for key, length in lengths.items() if key not in given})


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
        "scalar_mass": masses.get(particles.scalar_id, 0.0),
    }
    unset = keys_of_masses(model) - model.model_fields_set
    taken = {key: mass for key, mass in found.items() if key in unset}
    if not taken:
        return model
    try:
        model = model.replace(**taken)
        implied = with_implied_keys(model)
        require_perturbative(implied, coupling_of(implied, LOWEST_TOP))
    except QvpsError as error:
        origin = " and ".join(f"model.{key} = {mass}" for key, mass in taken.items())
        raise QvpsError(f"{error} From the LHE file's header, the card has {origin}.") from None
    return model
