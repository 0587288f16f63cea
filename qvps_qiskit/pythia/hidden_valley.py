"""Pythia's Hidden Valley for a model with colours: its settings, its quarks and its hadrons."""

from itertools import pairwise
from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import Message
from qvps_qiskit.exports.source import Confinement
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.pythia.card import Instructions
from qvps_qiskit.pythia.channels import channels_of, set_channels
from qvps_qiskit.pythia.lines import Line, ParticleLine, Scalar
from qvps_qiskit.pythia.mesons import (
    MOST_FLAVORS,
    QUARKS,
    RHO,
    VECTOR_SHARE,
    Mesons,
    baryon_ids,
)
from qvps_qiskit.pythia.particles import ParticleTable

if TYPE_CHECKING:
    from pythia8mc import Pythia

_VECTORS = "HiddenValley:probVector"
_FOR_HADRONS = ("HiddenValley:fragment", "HadronLevel:all", "HadronLevel:Hadronize")
#: Pythia takes a particle below this mass, in GeV, for massless.
_LEAST_MASS = 1e-6


def settings_for(model: Confinement) -> dict[str, Scalar]:
    """Return the settings that follow from the run, whatever a card says."""
    return {
        "HiddenValley:Ngauge": model.colors,
        "HiddenValley:nFlav": min(model.light_flavors, MOST_FLAVORS),
        "HiddenValley:Lambda": float(model.lambda_c),
        "HiddenValley:setLambda": True,
        "HiddenValley:alphaOrder": 1,
        "HiddenValley:pTminFSR": float(model.kt_min),
        "HiddenValley:FSR": False,
    }


class HiddenValley:
    """The dark quarks and hadrons of a Pythia that has read its settings.

    Attributes:
        quarks: The mass with which each of the run's quarks was showered, by Pythia's id.
        mesons: The mesons of those flavours, and of all that break strings.
        makes_hadrons: Whether the settings let the dark partons become hadrons.
        hadrons: The ids of the mesons and baryons that strings can make.
        default_masses: The mass of each hadron that nobody gave one, by its id.
        default_lines: The lines that gave the mesons, if nobody else did.
        notes: What the user should be told.
    """

    def __init__(self, pythia: "Pythia", model: Confinement, card: Instructions) -> None:
        self._settings = pythia.settings
        self._data = pythia.particleData
        self._model = model
        self._card = card
        flavors = max(len(model.masses), self._settings.mode("HiddenValley:nFlav"))
        self.mesons = Mesons(flavors, self._settings.flag("HiddenValley:separateFlav"))
        self._baryons = baryon_ids(flavors)
        self.quarks = dict(enumerate(model.masses, start=QUARKS + 1))
        self.makes_hadrons = all(map(self._settings.flag, _FOR_HADRONS))
        self.hadrons = [*self.mesons.ids(), *baryon_ids(MOST_FLAVORS)]
        self.default_masses: dict[int, float] = {}
        self.default_lines: list[str] = []
        self.notes: list[str] = []

    def overridden(self) -> list[tuple[Line, str]]:
        """Return the card's lines that would let one of the `quarks` decay, with the reason."""
        return [
            (line, "a dark quark becomes part of a hadron, and does not decay")
            for line in self._card.lines
            if isinstance(line, ParticleLine) and line.pdg_id in self.quarks
            if line.sets_channels or line.value_of("maydecay")
        ]

    def complete(self, table: ParticleTable, spectrum: Spectrum) -> None:
        """Fill in what the card and the spectrum leave open, once the ``table`` is filled."""
        for pdg_id in self.quarks:
            self._data.m0(pdg_id, self._constituent_mass(pdg_id, table, spectrum))
            self._data.mayDecay(pdg_id, False)
        # Pythia would look for one string in the whole event. `Fragmenter` does this work instead.
        self._settings.flag("HiddenValley:fragment", False)
        if not self.makes_hadrons:
            return
        if not self._card.has_own_hadrons:
            self._complete_hadrons(table)
        for pdg_id in self._possible_hadrons():
            if self._data.m0(pdg_id) < _LEAST_MASS:
                cause = f"the dark hadron {pdg_id} needs a mass above 0, or strings never end"
                line = table.last_line(pdg_id, "m0")
                raise line.place.error(cause) if line else QvpsError(f"In the LHE header, {cause}.")

    def require_open_channels(self, table: ParticleTable) -> None:
        """Refuse a hadron that can be made and cannot decay as it is told to."""
        made = set(self._possible_hadrons() if self.makes_hadrons else ())
        if not self._settings.parm(_VECTORS):
            made = {pdg_id for pdg_id in made if pdg_id % 10 != RHO}
        for pdg_id in sorted(made):
            table.require_open_channel(pdg_id, [self._data.m0(pdg_id)])

    def _constituent_mass(self, pdg_id: int, table: ParticleTable, spectrum: Spectrum) -> float:
        """Return the mass by which Pythia ends a quark's strings. Only a line can make it 0."""
        line = table.last_line(pdg_id, "m0")
        if line:
            return float(line.value_of("m0") or 0)
        showered = self.quarks[pdg_id]
        if not self._card.has_own_hadrons:
            return showered or self._model.lambda_c
        # The partons of an LHE file have masses of their own, which Pythia's table does not take.
        of_table = spectrum.masses().get(pdg_id) or float(self._data.m0(pdg_id))
        return of_table if self._card.from_file else showered or of_table

    def _complete_hadrons(self, table: ParticleTable) -> None:
        mesons = self.mesons.ids()
        unset = [pdg_id for pdg_id in mesons if not table.has_mass(pdg_id)]
        if not any(map(table.is_named, mesons)):
            names = [line.name for line in self._card.lines]
            self._take_default_mesons(has_vector_share=_VECTORS.lower() in names)
            unset = []
        unset += self._complete_baryons(table)
        self.default_masses = {pdg_id: self._data.m0(pdg_id) for pdg_id in unset}
        self._note_surprises()

    def _possible_hadrons(self) -> list[int]:
        has_baryons = self._settings.parm("HiddenValley:probDiquark") > 0
        return self.mesons.ids() + (self._baryons if has_baryons else [])

    def _take_default_mesons(self, *, has_vector_share: bool) -> None:
        self.default_lines = list(self.mesons.default_settings(self._model.lambda_c))
        for line in self.default_lines:
            self._data.readString(line)
        if not has_vector_share:
            self._settings.parm(_VECTORS, VECTOR_SHARE)
        self.notes.append(
            "No dark mesons are given, so the export takes "
            f"{self.mesons.describe_defaults(self._model.lambda_c)}. A share of "
            f"{self._settings.parm(_VECTORS):g} are rhos. Give your own in a Pythia card, with "
            + Message('pythia="FILE.cmnd"', "--pythia-card FILE.cmnd")
            + "."
        )

    def _complete_baryons(self, table: ParticleTable) -> list[int]:
        """Let baryons follow the first that is given, and return those left with a default mass.

        Pythia makes a baryon for each flavour, even where its manual promises only one.
        """
        named = [pdg_id for pdg_id in baryon_ids(MOST_FLAVORS) if table.is_named(pdg_id)]
        with_mass = [pdg_id for pdg_id in named if table.has_mass(pdg_id)]
        if named and not self.mesons.separate:
            for pdg_id in self._baryons:
                if pdg_id not in named:
                    self._copy_decays(named[0], pdg_id)
        unset = [pdg_id for pdg_id in self._baryons if pdg_id not in with_mass]
        if not with_mass:
            return unset
        mass = self._data.m0(with_mass[0])
        for pdg_id in unset:
            self._data.m0(pdg_id, mass)
        if self.mesons.separate and set(unset) & set(self._possible_hadrons()):
            self.notes.append(
                f"The dark baryons {unset} are given no mass, so they take the {mass:g} GeV of "
                f"{with_mass[0]}."
            )
        return []

    def _copy_decays(self, original: int, copy: int) -> None:
        data = self._data
        for attribute in (data.mWidth, data.mMin, data.mMax, data.tau0, data.mayDecay):
            attribute(copy, attribute(original))
        set_channels(data, copy, channels_of(data, original))

    def _note_surprises(self) -> None:
        masses = [self._data.m0(pdg_id) for pdg_id in self.quarks]
        if self.mesons.separate and any(first > second for first, second in pairwise(masses)):
            self.notes.append(
                "With HiddenValley:separateFlav = on, Pythia needs the masses of the dark quarks "
                f"to rise with their flavour, but they are {masses} GeV. Its "
                "hadrons may be wrong. Put the flavours in the order of their masses."
            )
        rhos = [pdg_id for pdg_id in self.mesons.ids() if pdg_id % 10 == RHO]
        lightest = min(rhos if self.mesons.separate else rhos[:1], key=self._data.m0)
        if lightest in self.default_masses and not self._settings.parm(_VECTORS):
            self.notes.append(
                f"The dark rho {lightest} has Pythia's default mass of "
                f"{self.default_masses[lightest]:g} GeV. No rho is made, but Pythia scales its "
                f"fragmentation by that mass. Set {lightest}:m0 in the Pythia card."
            )
