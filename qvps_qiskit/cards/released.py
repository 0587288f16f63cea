"""Cards as the releases with folder formats 1 and 2 understood them.

Those started a file's partons at their squared energies, and took no mass from its header. Their
runs keep that when they go on. Lifetimes are only drawn in an export, so they follow the header.
"""

from collections.abc import Mapping
from typing import Any

from qvps_qiskit.cards.bare_file import masses_in
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.header import with_header_lifetime
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.formats.slha.spectrum import Spectrum

_LAST_VERSION = 2


def with_defaults_of(version: int, card: Card, envelope: bytes | None) -> Card:
    """Return the card with the defaults of a run that began in this format ``version``.

    ``envelope`` is what that run has kept of its LHE file's text.
    """
    path = card.initial.lhe
    if version > _LAST_VERSION or path is None:
        return card
    if card == Card(model=masses_in(path), initial={"lhe": path}):
        card = card.replace(model=masses_in(path, use_header=False))
    return card.replace(
        model={"fermion_mass": card.model.fermion_mass, "boson_mass": card.model.boson_mass},
        initial={"q2": card.initial.q2 or "energy"},
        particles={"boson_ctau": _decay_length(card.particles, envelope)},
    )


def saved_sections(
    version: int, sections: Mapping[str, Any], envelope: bytes | None
) -> dict[str, Any]:
    """Return the same for the card in a run.json."""
    if version > _LAST_VERSION or "lhe" not in sections["initial"]:
        return dict(sections)
    length = _decay_length(Particles(**sections["particles"]), envelope)
    return dict(sections) | {
        "initial": {"q2": "energy"} | sections["initial"],
        "particles": sections["particles"] | {"boson_ctau": length},
    }


def _decay_length(section: Particles, envelope: bytes | None) -> float:
    """Those releases saved a length that the card left out as 0."""
    section = section.replace(boson_ctau=section.boson_ctau or None)
    return with_header_lifetime(section, Spectrum.of(envelope)).boson_ctau
