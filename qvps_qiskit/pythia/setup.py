"""Give a new Pythia the run, the header of its input and the lines of the user's card."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qvps_qiskit.base.messages import joined
from qvps_qiskit.events.record import LAST_ELEMENTARY, DarkParticles, disagree
from qvps_qiskit.exports.source import Confinement
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.pythia.card import Instructions
from qvps_qiskit.pythia.hidden_valley import HiddenValley, settings_for
from qvps_qiskit.pythia.lines import AntiparticleLine, Line, ParticleLine, Scalar, Setting, spelled
from qvps_qiskit.pythia.log import Log, read_line
from qvps_qiskit.pythia.matching import Matching
from qvps_qiskit.pythia.mesons import GLUON_ID
from qvps_qiskit.pythia.particles import ParticleTable
from qvps_qiskit.pythia.settings import FOR_POWHEG, POWHEG_NOTE, SEEDS, assign, differ, objection
from qvps_qiskit.pythia.spectra import chosen_spectrum, use_spectrum

if TYPE_CHECKING:
    from pythia8mc import Pythia

#: A card may change these, but `Log` reads Pythia's errors from the table that they ask for.
_PRINTING = {"Stat:showErrors": True, "Stat:showProcessLevel": False, "Stat:reset": True}
#: Without this, the header's SLHA block would undo what a card says about a particle.
_CARD_FIRST = {"SLHA:allowUserOverride": True}
_FRAGMENT = "HiddenValley:fragment"


@dataclass(frozen=True)
class Job:
    """What Pythia must know of a run.

    Attributes:
        header: An LHE file with the whole header and no events.
        spectrum: The input's own SLHA text.
        settings: What such events need. A card may change it, unless it is reserved.
        particles: The dark particles.
        confinement: The dark SU(N), if the model has one.
        seed: The run's seed.
    """

    header: bytes
    spectrum: Spectrum
    settings: Mapping[str, Scalar]
    particles: DarkParticles
    confinement: Confinement | None
    seed: int


class Setup:
    """Prepares a Pythia for its ``init``. Call `finish` after that.

    Attributes:
        seed: The run's seed, mixed with the card's.
        table: Its particles.
        valley: Its dark quarks and hadrons, if the model has colours.
        matching: Its MLM matching, which may be off.
        is_whole_job: Whether the card is a whole job, whose defaults are Pythia's own.
    """

    def __init__(
        self, pythia: "Pythia", job: Job, card: Instructions, events_file: Path, log: Log
    ) -> None:
        self._pythia = pythia
        self._job = job
        self._card = card
        self._lines = card.lines
        self._overridden: list[tuple[Line, str]] = []
        self._notes: list[str] = []
        self.is_whole_job = card.is_whole_job
        self._read_settings(log)
        settings = pythia.settings
        self.matching = Matching(pythia, card.lines, job.header)

        self.valley = HiddenValley(pythia, job.confinement, card) if job.confinement else None
        quarks = self.valley.quarks if self.valley else {}
        self._spectrum, particles = self._chosen_spectrum()
        self.table = ParticleTable(pythia, particles, self._spectrum, card)
        left = self.table.fill(self.valley.hadrons if self.valley else [], quarks)
        if self.valley:
            self._overridden += self.valley.overridden()
            self.valley.complete(self.table, self._spectrum)

        use_spectrum(settings, left, events_file.with_suffix(".slha"))
        events_file.write_bytes(job.header)
        settings.word("Beams:LHEF", str(events_file))
        entropy = [job.seed, max(settings.mode("Random:seed"), 0)]
        self.seed = int(np.random.SeedSequence(entropy).generate_state(1)[0]) % SEEDS
        settings.flag("Random:setSeed", True)
        settings.mode("Random:seed", self.seed + 1)

    def finish(self) -> None:
        """Refuse what Pythia could not carry out with the table that it now has."""
        self.table.finish()
        dark_ids = [*self.valley.quarks, GLUON_ID] if self.valley else []
        dark_ids += self._free_particles(borrowed=True)
        self._overridden += self.matching.finish(dark_ids)
        for boson in self._job.particles.free_bosons.values():
            masses = (boson.mass, self._pythia.particleData.m0(boson.pdg_id))
            self.table.require_open_channel(boson.pdg_id, [float(mass) for mass in masses if mass])
        for pdg_id, mass in self._free_particles().items():
            if pdg_id in self.table.flavor_decays:
                self.table.require_open_channel(pdg_id, [mass])
        if self.valley:
            self.valley.require_open_channels(self.table)

    def notes(self, card_name: str) -> list[str]:
        """Return what the user should be told before any event."""
        notes = self._notes + self.table.notes + self.matching.notes
        notes += self.valley.notes if self.valley else []
        overridden = [*self._overridden, *self.table.overridden]
        overridden.sort(key=lambda item: self._lines.index(item[0]))
        if overridden:
            lines = [f"{line.place}: {reason}" for line, reason in overridden]
            heading = f"The run overrides these lines of {card_name}:"
            notes.insert(0, joined("\n  ", [heading, *lines]))
        return notes

    def decay_lengths(self) -> dict[int, float]:
        """Return the mean decay length, in mm, of each of the run's particles that a card names."""
        from_file = self._spectrum is not self._job.spectrum
        named = {line.pdg_id for line in self._lines if isinstance(line, ParticleLine)}
        if from_file:
            named.update(self.table.flavor_decays)
        return {
            pdg_id: self._pythia.particleData.tau0(pdg_id)
            for pdg_id in self._free_particles()
            if pdg_id in named or (from_file and self._spectrum.decays(pdg_id))
        }

    def other_masses(self) -> dict[int, str]:
        """Return a note for each of the run's particles to which the card gives another mass."""
        notes = {}
        for pdg_id, ours in self._free_particles().items():
            line = self.table.last_line(pdg_id, "m0")
            if self._card.repeats_job(pdg_id, "m0") or (self._card.spectrum and not line):
                continue
            if line:
                theirs = self._pythia.particleData.m0(pdg_id)
                origin = f"{line.place.card}, {line.place}"
            elif self._spectrum is not self._job.spectrum:
                theirs = self._spectrum.masses().get(pdg_id, ours)
                origin = "SLHA:file"
            else:
                continue
            if disagree(theirs, ours):
                notes[pdg_id] = (
                    f"{origin}: the run's particles {pdg_id} keep the mass of {ours:g} GeV with "
                    f"which they were showered. For {theirs:g} GeV, give the run that mass, and "
                    "run again."
                )
        return notes

    def _free_particles(self, *, borrowed: bool = False) -> dict[int, float]:
        """Return the mass of each of the run's particles that Pythia gets under its own id.

        Those whose ids are ``borrowed`` from the Standard Model count only if that is asked for.
        """
        particles = self._job.particles
        species = list(particles.free_bosons) if self.valley else particles.with_mass
        masses = {int(particles.ids[one]): float(particles.masses[one]) for one in species}
        return {i: mass for i, mass in masses.items() if borrowed or i > LAST_ELEMENTARY}

    def _read_settings(self, log: Log) -> None:
        settings = self._pythia.settings
        confinement = self._job.confinement
        before: dict[str, Scalar] = {"Print:quiet": True, "Beams:frameType": 4}
        if confinement and not self._card.has_own_hadrons:
            before[_FRAGMENT] = True
        for name, value in (before | dict(self._job.settings)).items():
            assign(settings, name, value)
        ours = _CARD_FIRST | (settings_for(confinement) if confinement else {})
        our_names = {name.lower(): name for name in ours}

        for line in self._lines:
            if isinstance(line, AntiparticleLine):
                self._overridden.append((line, line.REASON))
            elif isinstance(line, Setting) and line.name not in our_names:
                self._read_setting(line, log)
            elif isinstance(line, Setting) and not self._is_settled(line):
                name = our_names[line.name]
                if differ(line.value, ours[name]):
                    self._overridden.append((line, f"the run has {name} = {spelled(ours[name])}"))
        if settings.mode("POWHEG:veto"):
            ours |= FOR_POWHEG
            self._notes += [] if self.is_whole_job else [POWHEG_NOTE]
        if not confinement:
            ours[_FRAGMENT] = False
        for name, value in (ours | _PRINTING).items():
            assign(settings, name, value)

    def _is_settled(self, line: Setting) -> bool:
        """A job has no line that its spectrum would undo, so it is the same who comes first."""
        return self.is_whole_job and line.name == "slha:allowuseroverride"

    def _read_setting(self, line: Setting, log: Log) -> None:
        found = objection(line, self._pythia.settings)
        # In a job without colours Pythia ignores this line too.
        wants_strings = line.name == _FRAGMENT.lower() and line.value and not self.is_whole_job
        if wants_strings and not self._job.confinement:
            raise line.place.error("the run has no dark colours, so there are no dark strings")
        # The card for a run with colours is usually a whole Hidden Valley job.
        if found and found.of_whole_job and self._job.confinement:
            self._overridden.append((line, found.reason))
            return
        if found:
            raise line.place.error(found.reason)
        read_line(self._pythia, line, log)
        if line.name.startswith("main:") and (line.name, line.value) != ("main:numberofsubruns", 1):
            self._overridden.append((line, "it is for a main program, and the export has its own"))

    def _chosen_spectrum(self) -> tuple[Spectrum, DarkParticles]:
        """Return the spectrum that the card asks for, and the particles as it leaves them."""
        job = self._job
        kept = self._card.spectrum
        spectrum = chosen_spectrum(self._pythia.settings, self._lines, job.spectrum, kept)
        # What a job's spectrum says of the bosons is in the run's card by now.
        if spectrum is job.spectrum or kept:
            return spectrum, job.particles
        bosons = dict(job.particles.bosons)
        for kind, boson in job.particles.free_bosons.items():
            if spectrum.decays(boson.pdg_id):
                bosons[kind] = boson._replace(decays=(), ctau=spectrum.decay_length(boson.pdg_id))
        return spectrum, replace(job.particles, bosons=bosons)
