"""Fill Pythia's table of particles: first from the LHE header, then from the run, then the card.

Where the card is the job from which the run began, the run comes last: it took the job's values,
unless its own card had others.

Pythia makes a resonance of every particle that has decays in a header, and decays it with the hard
process, where no limit on lifetimes applies. It also keeps a particle stable whose width there is
0, whatever a card says. So the dark particles are written into the table here, and Pythia is given
the header's spectrum without them. It imports the rest, and then reads the card's lines again.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.decays.flavors import own_decays
from qvps_qiskit.events.record import (
    LAST_ELEMENTARY,
    DarkBoson,
    DarkParticles,
    DecayTable,
    disagree,
)
from qvps_qiskit.exports import slha as slha_writer
from qvps_qiskit.formats.slha.spectrum import HBAR_C, Spectrum
from qvps_qiskit.model.species import BOSONS
from qvps_qiskit.pythia.card import DECAYS, Instructions
from qvps_qiskit.pythia.channels import (
    RESONANCES,
    Channel,
    Decays,
    channels_in,
    channels_of,
    set_channels,
)
from qvps_qiskit.pythia.lines import ParticleLine
from qvps_qiskit.pythia.virtual import add_virtual_photons

if TYPE_CHECKING:
    from pythia8mc import Pythia

#: Pythia's colour type for each SLHA representation.
_COLOR_TYPES = {3: 1, -3: -1, 8: 2, 6: 3, -6: -3}
#: Pythia takes these ids for hadrons, and imports no mass for one that it already has.
_HADRON_IDS = range(81, 1_000_000)
# As in Pythia, a mass from a header varies by at most so many widths.
_WIDTHS = 5


class ParticleTable:
    """Pythia's particles. Call `fill` before its ``init``, and `finish` after it.

    Attributes:
        photon_id: The id of the dark photon.
        flavor_decays: The decays that the model gives its heavier flavours, by their ids.
        notes: What the user should be told.
        overridden: The card's lines that do not take effect, each with the reason.
    """

    def __init__(
        self,
        pythia: "Pythia",
        particles: DarkParticles,
        spectrum: Spectrum,
        card: Instructions,
    ) -> None:
        """Take the run's particles, the spectrum of its input, and the card's lines."""
        self._pythia = pythia
        self._data = pythia.particleData
        self._particles = particles
        self._input = spectrum
        self._declared = Spectrum(slha_writer.declared(spectrum, particles))
        self._lines: defaultdict[int, list[ParticleLine]] = defaultdict(list)
        self._card = card
        for line in card.lines:
            if isinstance(line, ParticleLine):
                self._lines[line.pdg_id].append(line)
        self._written: list[int] = []
        self._ordinary: dict[int, tuple[list[Channel], float, float, bool]] = {}
        self.photon_id = particles.photon.pdg_id
        self.flavor_decays = own_decays(particles, spectrum)
        self.notes: list[str] = []
        self.overridden: list[tuple[ParticleLine, str]] = []

    def fill(self, hadrons: Iterable[int], quarks: Iterable[int]) -> bytes:
        """Write the particles, and return the SLHA text that is left for Pythia to import.

        ``hadrons`` and ``quarks`` are the ids of Pythia's Hidden Valley that a run with colours
        uses. The quarks are left out of that text, for the caller to set.
        """
        self._written = [*quarks]
        for kind in self._particles.free_bosons:
            self._write_boson(kind)
        for pdg_id in hadrons:
            self._write(pdg_id)
            self._make_ordinary(pdg_id)
        self._write_flavors()
        for pdg_id in self._lines.keys() - self._written:
            self._read_after_import(pdg_id)
        return slha_writer.without(self._declared, self._written)

    def finish(self) -> None:
        """Check the card's lines against the table that Pythia has made of it all."""
        for pdg_id, (channels, width, length, may_decay) in self._ordinary.items():
            entry = self._data.particleDataEntryPtr(pdg_id)
            # For some ids, such as that of a Z′, Pythia computes decays of its own.
            if entry.getResonancePtr() is not None:
                set_channels(self._data, pdg_id, channels)
                entry.setMWidth(width)
                entry.setTau0(length)
                entry.setMayDecay(may_decay)
                entry.initBWmass()
        for pdg_id, lines in self._lines.items():
            for line in lines:
                unknown = [i for i in line.products if i and not self._data.isParticle(abs(i))]
                if unknown:
                    raise line.place.error(f"Pythia knows no particle {unknown[0]}")
            self._note_replaced_lifetime(pdg_id)

    def last_line(self, pdg_id: int, name: str) -> ParticleLine | None:
        """Return the last line of the card that sets a property, such as ``m0``."""
        lines = reversed(self._lines.get(pdg_id, []))
        return next((line for line in lines if line.value_of(name) is not None), None)

    def has_mass(self, pdg_id: int) -> bool:
        """Tell whether the card or the header gives a particle's mass."""
        return bool(self.last_line(pdg_id, "m0")) or pdg_id in self._input.masses()

    def is_named(self, pdg_id: int) -> bool:
        """Tell whether the card says anything of a particle, or the header gives its mass."""
        return pdg_id in self._lines or self.has_mass(pdg_id)

    def require_open_channel(self, pdg_id: int, masses: Sequence[float]) -> None:
        """Refuse a particle that is to decay and cannot, which Pythia would try without end.

        Pythia gives up on a decay after picking ten closed channels in a row. So those that are
        closed at all of the particle's ``masses`` are switched off.
        """
        data = self._data
        channels = channels_of(data, pdg_id)
        on = [channel for channel in channels if channel.is_on]
        if not (on and masses and data.mayDecay(pdg_id)) or data.isResonance(pdg_id):
            return
        margin = self._pythia.settings.parm("ParticleDecays:mSafety")
        lightest = min(on, key=lambda channel: channel.threshold(data))
        if lightest.threshold(data) + margin > min(masses):
            cause = (
                f"the particle {pdg_id} has a mass of {min(masses):g} GeV, so all its decay "
                f"channels are closed. The lightest, to {list(lightest.products)}, needs over "
                f"{lightest.threshold(data):.4g} GeV"
            )
            lines = [line for line in self._lines.get(pdg_id, []) if line.sets_channels]
            raise lines[-1].place.error(cause) if lines else QvpsError(f"For Pythia, {cause}.")
        if not data.useBreitWigner(pdg_id):
            for number, channel in enumerate(channels):
                if channel.threshold(data) + margin > max(masses):
                    data.particleDataEntryPtr(pdg_id).channel(number).onMode(0)

    def _note_replaced_lifetime(self, pdg_id: int) -> None:
        line = self.last_line(pdg_id, "tau0")
        length = self._data.tau0(pdg_id)
        is_settled = self._card.repeats_job(pdg_id, "tau0") and pdg_id == self.photon_id
        if (
            line
            and line.name == "tau0"
            and not is_settled
            and disagree(float(line.values[0]), length)
        ):
            reason = (
                f"Pythia takes {length:.3g} mm from the width of this resonance. Add "
                f"{pdg_id}:tauCalc = off"
            )
            self.overridden.append((line, reason))

    def _write_boson(self, kind: int) -> None:
        boson = self._particles.bosons[kind]
        pdg_id = boson.pdg_id
        key = BOSONS[kind].key
        ours = [Channel.of(ratio, products) for ratio, *products in boson.decays]
        if pdg_id <= LAST_ELEMENTARY:
            if ours:
                self.notes.append(
                    f"particles.{key}_id = {pdg_id} is a particle of the Standard Model, so Pythia "
                    f"may use its own decays for it, and not particles.{key}_decays."
                )
            return
        given = ours or self._header_channels(pdg_id)
        if any(RESONANCES.intersection(map(abs, channel.products)) for channel in given):
            self.notes.append(
                f"The dark {BOSONS[kind].name} {pdg_id} can decay to a top quark or a W, Z or "
                "Higgs boson. So Pythia decays it with the hard process, and no limit on lifetimes "
                "applies to it."
            )
            return

        length = boson.ctau
        is_from_card = self._sets_channels(pdg_id)
        self._write(pdg_id, channels=[] if is_from_card else ours, length=length)
        if is_from_card and ours and not self._has_channel_on(pdg_id):
            # Lines that switch on none of Pythia's channels can only mean to choose among ours.
            self._write(pdg_id, channels=ours, length=length)
        self._restore_boson(boson, ours)
        self._make_ordinary(pdg_id)

    def _restore_boson(self, boson: DarkBoson, channels: Sequence[Channel]) -> None:
        """Put the run's values in place of the job's. Equal channels keep the job's meModes."""
        data = self._data
        if self._card.repeats_job(boson.pdg_id, "tau0"):
            data.tau0(boson.pdg_id, boson.ctau)
        if not self._card.repeats_job(boson.pdg_id, DECAYS):
            return
        theirs = Decays.of(data, boson.pdg_id).open_at(boson.mass)
        if not _are_same(theirs, boson.decays):
            set_channels(data, boson.pdg_id, channels)
            data.mayDecay(boson.pdg_id, True)

    def _write_flavors(self) -> None:
        """Write the flavours that have no decays in the header, daughters before their parents."""
        particles = self._particles
        flavors = sorted(range(1, particles.flavors + 1), key=lambda one: particles.masses[one])
        for pdg_id in particles.ids[flavors].tolist():
            is_ours = pdg_id > LAST_ELEMENTARY and pdg_id not in self._written
            if not is_ours or self._header_channels(pdg_id):
                continue
            table = self.flavor_decays.get(pdg_id)
            if table is None:
                self._write(pdg_id)
            elif self._sets_channels(pdg_id) or not self._must_be_resonance(pdg_id, table):
                self._write_decaying_flavor(pdg_id, table)

    def _must_be_resonance(self, pdg_id: int, table: DecayTable) -> bool:
        """Colour, and a product that is a resonance, allow a decay only in the hard process."""
        self._add_if_new(pdg_id)
        products = {product for _, *products in table.channels for product in products}
        imported = [i for i in products if i in self._particles.ids and i > LAST_ELEMENTARY]
        imported = [i for i in imported if i not in self._written]
        return bool(self._data.colType(pdg_id) or imported or products & RESONANCES)

    def _write_decaying_flavor(self, pdg_id: int, table: DecayTable) -> None:
        """Give a flavour the model's decays, unless the card gives it others."""
        if self._sets_channels(pdg_id):
            self._write(pdg_id)
            if self._has_channel_on(pdg_id):
                return
        ours = [Channel.of(ratio, products) for ratio, *products in table.channels]
        if table.virtual:
            ours = add_virtual_photons(self._data, table)
        self._write(pdg_id, channels=ours, length=HBAR_C / table.width)
        self._make_ordinary(pdg_id)
        for switch in ("HadronLevel:all", "HadronLevel:Decay"):
            if not self._pythia.settings.flag(switch):
                self.notes.append(f"{switch} is off, so the flavour {pdg_id} is left undecayed.")

    def _write(
        self,
        pdg_id: int,
        *,
        channels: Sequence[Channel] = (),
        length: float | None = None,
    ) -> None:
        """Give a particle the header's values, any ``channels`` and ``length``, and its lines.

        Pythia may have decays of its own for that id. They count only if the card builds on them.
        """
        self._written.append(pdg_id)
        self._add_if_new(pdg_id)
        entry = self._data.particleDataEntryPtr(pdg_id)
        mass = self._declared.masses().get(pdg_id, entry.m0())
        header_length = self._input.decay_length(pdg_id)
        width = HBAR_C / header_length if header_length else 0.0
        reach = min(_WIDTHS * width, mass / 2)
        entry.setM0(mass)
        entry.setMWidth(width)
        entry.setMMin(mass - reach if width else 0.0)
        entry.setMMax(mass + reach if width else 0.0)
        entry.setTau0(header_length if length is None else length)
        entry.setIsResonance(False)
        entry.setMayDecay(True)

        channels = channels or self._header_channels(pdg_id)
        if channels:
            set_channels(self._data, pdg_id, map(Channel.for_ordinary_particle, channels))
        elif self._has_channel_on(pdg_id) and not self._sets_channels(pdg_id):
            entry.clearChannels()
        for line in self._lines.get(pdg_id, []):
            if not self._data.readString(line.command):
                raise self._refusal(line)
        if pdg_id in self._particles.ids and self._card.repeats_job(pdg_id, "m0"):
            entry.setM0(mass)

    def _make_ordinary(self, pdg_id: int) -> None:
        """Pythia leaves a resonance undecayed that is made after the hard process."""
        entry = self._data.particleDataEntryPtr(pdg_id)
        line = self.last_line(pdg_id, "isresonance")
        if line and line.values[0]:
            self.overridden.append((line, "it decays as an ordinary particle"))
        entry.setIsResonance(False)
        channels = [channel.for_ordinary_particle() for channel in channels_of(self._data, pdg_id)]
        set_channels(self._data, pdg_id, channels)
        self._ordinary[pdg_id] = (channels, entry.mWidth(), entry.tau0(), entry.mayDecay())

    def _read_after_import(self, pdg_id: int) -> None:
        """Have Pythia read a particle's lines now, and again after it has imported the spectrum.

        They are tried on the channels that the particle will have by then. Those are then put
        back, or a channel that a line adds would be there twice.
        """
        if pdg_id not in _HADRON_IDS:
            self._add_if_new(pdg_id)
        original = channels_of(self._data, pdg_id)
        imported = self._header_channels(pdg_id)
        if imported and self._data.isParticle(pdg_id):
            set_channels(self._data, pdg_id, imported)
        for line in self._lines[pdg_id]:
            if not self._pythia.readString(line.command):
                raise self._refusal(line)
        set_channels(self._data, pdg_id, original)

    def _add_if_new(self, pdg_id: int) -> None:
        numbers = self._declared.quantum_numbers(pdg_id)
        if numbers and not self._data.isParticle(pdg_id):
            charge, spin_states, color, has_antiparticle = (
                round(numbers.get(row, 0)) for row in (1, 2, 3, 4)
            )
            anti_name = f"{pdg_id}bar" if has_antiparticle else "void"
            types = f"{spin_states} {charge} {_COLOR_TYPES.get(color, 0)}"
            self._data.readString(f"{pdg_id}:new = {pdg_id} {anti_name} {types}")

    def _header_channels(self, pdg_id: int) -> list[Channel]:
        is_used = self._pythia.settings.flag("SLHA:useDecayTable")
        return channels_in(self._input, pdg_id) if is_used else []

    def _sets_channels(self, pdg_id: int) -> bool:
        return any(line.sets_channels for line in self._lines.get(pdg_id, []))

    def _has_channel_on(self, pdg_id: int) -> bool:
        return any(channel.is_on for channel in channels_of(self._data, pdg_id))

    def _refusal(self, line: ParticleLine) -> QvpsError:
        if not self._data.isParticle(line.pdg_id):
            return line.place.error(f"Pythia knows no particle {line.pdg_id}")
        return line.place.error(f"the particle has no decay channel {line.channel}, counted from 0")


def _are_same(one: Sequence[Sequence[float]], other: Sequence[Sequence[float]]) -> bool:
    """Compare two lists of channels, each a branching ratio and the products."""
    return len(one) == len(other) and all(
        tuple(ours[1:]) == tuple(theirs[1:]) and not disagree(ours[0], theirs[0])
        for ours, theirs in zip(one, other, strict=True)
    )
