"""The settings that a user's own Pythia needs for the decays that we work out.

Pythia makes a resonance of each particle that has decays in an LHE header, and its resonances have
limits that ordinary particles lack.
"""

from collections.abc import Iterable
from typing import Any

from qvps_qiskit.decays.flavors import own_decays
from qvps_qiskit.decays.widths import spare_energy
from qvps_qiskit.events.record import DarkBoson, DarkParticles
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum

# All in GeV: a resonance's least mass, the least energy that its decay sets free, its least width.
_LEAST_MASS = 0.1
_LEAST_SPARE = 0.01
_LEAST_WIDTH = 1e-20
# A channel that is rarer than this is no loss.
_RARE = 1e-3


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

    settings = [f"{pdg_id}:isResonance = off" for pdg_id in ordinary]
    if settings:
        settings.insert(0, "SLHA:allowUserOverride = on")
    if min(widths, default=_LEAST_WIDTH) < _LEAST_WIDTH:
        settings.append("ResonanceWidths:minWidth = 1e-30")
    advice = []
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
