"""The settings that a user's own Pythia needs for the decays that we work out.

Pythia makes a resonance of each particle that has decays in an LHE header, and its resonances have
limits that ordinary particles lack.
"""

from collections.abc import Iterable
from typing import Any

from qvps_qiskit.decays.flavors import own_decays
from qvps_qiskit.decays.widths import decay_margin, spare_energy
from qvps_qiskit.events.record import HIDDEN_VALLEY, LAST_ELEMENTARY, DarkBoson, DarkParticles
from qvps_qiskit.formats.slha.quantum_numbers import declared_charges
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum
from qvps_qiskit.model.species import BOSONS

# All in GeV: a resonance's least mass, the least energy that its decay sets free, its least width.
_LEAST_MASS = 0.1
_LEAST_SPARE = 0.01
_LEAST_WIDTH = 1e-20
# A channel that is rarer than this is no loss.
_RARE = 1e-3
# The dark photon and the flavours that Pythia knows before it has read a header.
_KNOWN = (HIDDEN_VALLEY + 22, *range(HIDDEN_VALLEY + 101, HIDDEN_VALLEY + 109))


def pythia_advice(particles: DarkParticles, spectrum: Spectrum) -> list[str]:
    """Return a warning for each way in which Pythia would lose or change the model's decays."""
    tables = own_decays(particles, spectrum)
    # A card's own decays of a boson count only where a flavour's decay leads to them.
    bosons = {
        boson.pdg_id: boson
        for boson in particles.free_bosons.values()
        if tables or boson.epsilon or boson.makes_pairs
    }
    widths = [table.width for table in tables.values()]
    widths += [HBAR_C / one.ctau for one in bosons.values() if one.epsilon or one.makes_pairs]
    ordinary = [pdg_id for pdg_id, boson in bosons.items() if _lacks_room(particles, boson)]
    if any(_is_tight(particles, pdg_id, table.channels, 0) for pdg_id, table in tables.items()):
        ordinary = [*bosons, *tables]

    settings = ["SLHA:allowUserOverride = on"] if ordinary else []
    for pdg_id in ordinary:
        settings += [*_definition(particles, spectrum, pdg_id), f"{pdg_id}:isResonance = off"]
    if margin := decay_margin(particles):
        settings.append(f"ParticleDecays:mSafety = {margin:.2g}")
    if min(widths, default=_LEAST_WIDTH) < _LEAST_WIDTH:
        settings.append("ResonanceWidths:minWidth = 1e-30")
    advice = _closed_in_header(particles, spectrum)
    if settings:
        advice.append(
            "With its defaults, your own Pythia would leave out decays that this file lists, or "
            f"reject their events. Give it these settings: {'; '.join(settings)}."
        )
    if virtual := [pdg_id for pdg_id, table in tables.items() if table.virtual]:
        advice.append(
            f"The flavours {virtual} decay through a virtual photon. An LHE header has no place "
            "for the spectrum of its mass, so your own Pythia would take that from phase space. A "
            "HepMC3 export through Pythia has the right one."
        )
    return advice


def _definition(particles: DarkParticles, spectrum: Spectrum, pdg_id: int) -> list[str]:
    """Return the line without which Pythia would refuse any other about a particle."""
    if pdg_id in _KNOWN or pdg_id <= LAST_ELEMENTARY:
        return []
    species = next(one for one in particles.with_mass if particles.ids[one] == pdg_id)
    kind = f"chi{species} chi{species}bar 2"
    if species in BOSONS:
        kind = f"{BOSONS[species].symbol}dark void {3 if BOSONS[species].is_vector else 1}"
    charge = round(3 * declared_charges(pdg_id, spectrum).electric)
    table = particles.flavor_decays.get(pdg_id)
    length = HBAR_C / table.width if table else particles.bosons[species].ctau
    mass = float(particles.masses[species])
    return [f"{pdg_id}:all = {kind} {charge} 0 {mass!r} 0 0 0 {length:.6g}"]


def _closed_in_header(particles: DarkParticles, spectrum: Spectrum) -> list[str]:
    """Return a warning for each boson whose mass has closed all the decays of the header."""
    warnings = []
    for kind, boson in particles.free_bosons.items():
        # Pythia leaves a massless one undecayed, and keeps its event.
        if boson.decays or not (boson.mass and spectrum.decays(boson.pdg_id)):
            continue
        rows = spectrum.tables_of("decay", boson.pdg_id)[-1].rows
        channels = [list(map(int, row.numbers[2:])) for row in rows]
        if all(spare_energy(particles, boson.pdg_id, products) <= 0 for products in channels):
            warnings.append(
                f"At its mass of {boson.mass:g} GeV, all the header's decays of {boson.pdg_id} are "
                "closed, so your own Pythia would reject the events that have one. Run again with "
                f"particles.{BOSONS[kind].key}_decays, or with a larger mass."
            )
    return warnings


def _is_tight(
    particles: DarkParticles, pdg_id: int, channels: Iterable[tuple[Any, ...]], rare: float
) -> bool:
    """Tell whether a channel that is not ``rare`` sets too little energy free."""
    return any(
        ratio > rare and spare_energy(particles, pdg_id, products) < _LEAST_SPARE
        for ratio, *products in channels
    )


def _lacks_room(particles: DarkParticles, boson: DarkBoson) -> bool:
    is_light = bool(boson.decays) and boson.mass < _LEAST_MASS
    return is_light or _is_tight(particles, boson.pdg_id, boson.decays, _RARE)
