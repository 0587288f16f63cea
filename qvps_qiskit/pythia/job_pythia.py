"""A Pythia that makes a job's hard process, or only its decays. It is for worker processes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.record import HIDDEN_VALLEY
from qvps_qiskit.exports import slha as slha_writer
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.channels import channels_of, particle_ids
from qvps_qiskit.pythia.job_settings import Fate, Verdict, verdict_on
from qvps_qiskit.pythia.lines import Scalar, Setting
from qvps_qiskit.pythia.log import Log, new_pythia, read_line, take_errors
from qvps_qiskit.pythia.mesons import GLUON_ID
from qvps_qiskit.pythia.settings import assign, is_changed, starts_process
from qvps_qiskit.pythia.spectra import use_spectrum

if TYPE_CHECKING:
    from pythia8mc import Pythia

PHOTON_ID = HIDDEN_VALLEY + 22
QUARK_IDS = tuple(range(HIDDEN_VALLEY + 101, HIDDEN_VALLEY + 109))
_HADRON_IDS = range(HIDDEN_VALLEY + 111, HIDDEN_VALLEY + 10_000)
_REPORTS: dict[str, Scalar] = {
    "Print:quiet": True,
    "Stat:showErrors": True,
    "Stat:showProcessLevel": False,
}
_HARD_PROCESS_ONLY: dict[str, Scalar] = {"PartonLevel:all": False}
#: Without a process, Pythia decays resonances only on its way to hadrons.
_DECAYS_ONLY: dict[str, Scalar] = {
    "ProcessLevel:all": False,
    "Beams:frameType": 1,
    "PartonLevel:FSRinResonances": False,
    "HadronLevel:all": True,
    "HadronLevel:Hadronize": False,
    "HadronLevel:Decay": False,
    "Check:event": False,
}
_NO_PROCESS = (
    " Switch on a hard process, such as HiddenValley:ffbar2Zv, or name an LHE file with "
    "Beams:frameType = 4 and Beams:LHEF."
)


class JobPythia:
    """Reads a job's card. Call `read`, and then `start`.

    Attributes:
        pythia: Pythia itself.
        lines: The card's lines.
    """

    def __init__(self, scratch: Path, card: PythiaCard) -> None:
        self._log = Log(scratch / f"{os.getpid()}.log")
        self._spectrum_file = scratch / f"{os.getpid()}.slha"
        self._name = card.name
        self.pythia: Pythia = new_pythia(card.name)
        self.lines = card.lines(self.pythia.settings)

    def read(self, *, from_file: bool, with_refused: bool) -> list[Verdict]:
        """Give Pythia the lines, and return the `Verdict` on each."""
        settings = self.pythia.settings
        verdicts = [verdict_on(line, settings, from_file=from_file) for line in self.lines]
        for line, verdict in zip(self.lines, verdicts, strict=True):
            if with_refused or verdict.fate is not Fate.REFUSED:
                read_line(self.pythia, line, self._log)
        return verdicts

    def start(
        self, spectrum: Spectrum, seed: int, masses: Mapping[int, float], *, from_file: bool
    ) -> None:
        """Initialise Pythia, with the run's ``masses`` by their ids."""
        settings = self.pythia.settings
        ours = _REPORTS | {"Random:setSeed": True, "Random:seed": seed}
        for name, value in (ours | (_DECAYS_ONLY if from_file else _HARD_PROCESS_ONLY)).items():
            assign(settings, name, value)
        use_spectrum(settings, slha_writer.without(spectrum, []), self._spectrum_file)
        self._set_masses(masses)
        if not self.pythia.init():
            errors = self.errors()
            advice = _NO_PROCESS if "no process switched on" in errors else ""
            raise QvpsError(f"Pythia cannot start with {self._name}: {errors}.{advice}")
        # The start has read the spectrum, and may have given all flavours the first one's mass.
        self._set_masses(masses)

    def leave_dark_particles_undecayed(self) -> None:
        """Call this after the start, so that the cross-section has their open branching ratios."""
        data = self.pythia.particleData
        for pdg_id in particle_ids(data):
            if pdg_id in (PHOTON_ID, *QUARK_IDS) or pdg_id in _HADRON_IDS:
                data.mayDecay(pdg_id, False)

    def processes(self) -> list[Setting]:
        """Return the lines that switch on a hard process, and that no later line undoes."""
        switches = [line for line in self.lines if isinstance(line, Setting)]
        settings = self.pythia.settings
        return [one for one in switches if starts_process(one) and is_changed(settings, one.name)]

    def products(self) -> dict[int, set[int]]:
        """Return what each resonance that decays can decay to, all by positive ids."""
        data = self.pythia.particleData
        if not self.pythia.settings.flag("ProcessLevel:resonanceDecays"):
            return {}
        return {
            pdg_id: {
                abs(product)
                for channel in channels_of(data, pdg_id)
                if channel.is_on
                for product in channel.products
            }
            for pdg_id in particle_ids(data)
            if data.isResonance(pdg_id) and data.mayDecay(pdg_id)
        }

    def dark_parents(self, more_partons: list[int]) -> list[int]:
        """Return the resonances whose decays can lead to a dark parton, in any number of steps."""
        products = self.products()
        dark = {GLUON_ID, PHOTON_ID, *QUARK_IDS, *more_partons}
        parents: set[int] = set()
        while more := {i for i in products.keys() - parents if products[i] & (dark | parents)}:
            parents |= more
        return sorted(parents - dark)

    def errors(self) -> str:
        """Return the errors that Pythia has counted."""
        return "; ".join(take_errors(self.pythia, self._log)) or "it gives no reason"

    def _set_masses(self, masses: Mapping[int, float]) -> None:
        for pdg_id, mass in masses.items():
            self.pythia.particleData.m0(pdg_id, mass)
