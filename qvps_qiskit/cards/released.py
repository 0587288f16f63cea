"""How a card is read for a run that began in an older format version.

Such a run keeps the rules with which it began. `CardRules.of_run` alone turns a version into rules.
The card of its folder is resolved by them, and so is the card with which the run is resumed.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from qvps_qiskit.cards.bare_file import masses_in
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.header import with_header_lifetime
from qvps_qiskit.cards.initial_section import Initial, has_lone_pair
from qvps_qiskit.cards.matrix_element import matrix_element_of
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.physics import ModelRules
from qvps_qiskit.events.first_order import NO_CORRECTION, MatrixElement
from qvps_qiskit.events.starting_scales import StartingScale
from qvps_qiskit.formats.lhe.survey import LheSurvey
from qvps_qiskit.formats.slha.spectrum import Spectrum


@dataclass(frozen=True)
class CardRules:
    """What has differed between format versions. The defaults are today's.

    Attributes:
        early_lhe_defaults: Whether a file's partons start at their squared energies, and no mass
            is taken from its header. Lifetimes are only drawn in an export, so they follow it.
        envelope: What the run has kept of its LHE file's text.
        uncorrected: Whether decays that would be corrected to the exact first order are not.
        silent_mediators: Whether a file's coherent scales leave out what mediators radiate. Such
            a run is also ``uncorrected``, which keeps it from merging with a new one.
        model: The rules of its model, as far as they make a difference to it.
    """

    early_lhe_defaults: bool = False
    envelope: bytes | None = None
    uncorrected: bool = False
    silent_mediators: bool = False
    model: ModelRules = field(default_factory=ModelRules)

    @classmethod
    def of_run(cls, version: int, lhe: LheSurvey | None, card: Card) -> Self:
        """Return the rules of a run that began in this format ``version``, with this card."""
        if version >= 4:
            return cls()
        unequal_masses = card.model.massive and bool(np.ptp(card.model.fermion_mass))
        rules = cls(
            uncorrected=card.initial.q2 == "coherent" and has_lone_pair(card.initial),
            silent_mediators=card.initial.q2 == "coherent" and card.initial.lhe is not None,
            model=ModelRules(heaviest_mass=unequal_masses, dot_product=bool(card.model.colors)),
        )
        if lhe and version <= 2:
            return replace(rules, early_lhe_defaults=True, envelope=lhe.envelope)
        return rules

    def identity(self) -> dict[str, object]:
        """Return what must be the same in runs that are merged, by names that say what it is."""
        rules = {
            "the heaviest mass sets all rates": self.model.heaviest_mass,
            "gluons recoil by an earlier release's rule": self.model.dot_product,
            "an earlier release left the first order uncorrected": self.uncorrected,
        }
        return {f"answer to whether {words}": applies for words, applies in rules.items()}

    def starting_scale(self, q2: StartingScale) -> StartingScale:
        """Return the scale at which a file's partons start, for the card's ``q2``."""
        return "coherent without mediators" if self.silent_mediators and q2 == "coherent" else q2

    def matrix_element(self, section: Initial, spectrum: Spectrum) -> MatrixElement:
        """Return the correction of a section that has its defaults."""
        return NO_CORRECTION if self.uncorrected else matrix_element_of(section, spectrum)

    def reloaded(self, card: Card) -> Card:
        """Return a card that was loaded from a bare LHE file as these rules would load it."""
        path = card.initial.lhe
        if not self.early_lhe_defaults or path is None:
            return card
        if card != Card(model=masses_in(path), initial={"lhe": path}):
            return card
        return card.replace(model=masses_in(path, use_header=False))

    def with_defaults(self, card: Card) -> Card:
        """Return a card with those of its defaults filled in that are not today's."""
        if not self.early_lhe_defaults or card.initial.lhe is None:
            return card
        # No such run has these keys, so they must stay, to be named as a difference.
        if card.particles.epsilon or card.model.mass_matrix:
            return card
        return card.replace(
            model={"fermion_mass": card.model.fermion_mass, "boson_mass": card.model.boson_mass},
            initial={"q2": card.initial.q2 or "energy"},
            particles={"boson_ctau": self._decay_length(card.particles)},
        )

    def _decay_length(self, section: Particles) -> float:
        """Those releases saved a length that the card left out as 0."""
        section = section.replace(boson_ctau=section.boson_ctau or None)
        return with_header_lifetime(section, Spectrum.of(self.envelope)).boson_ctau


TODAYS_RULES = CardRules()
