"""What a whole Pythia job says: its lines, and its Hidden Valley with Pythia's defaults."""

import os
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from qvps_qiskit.base import parallel
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.events.record import HIDDEN_VALLEY
from qvps_qiskit.exports import slha as slha_writer
from qvps_qiskit.formats.slha.spectrum import spectrum_in
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.channels import channels_of
from qvps_qiskit.pythia.job_lines import JobLine, Role, sorted_lines
from qvps_qiskit.pythia.lines import Line, ParticleLine, Scalar, Setting
from qvps_qiskit.pythia.log import Log, read_line, take_errors
from qvps_qiskit.pythia.settings import assign, value_of

if TYPE_CHECKING:
    from pythia8mc import ParticleData, Pythia

PHOTON_ID = HIDDEN_VALLEY + 22
QUARK_IDS = tuple(range(HIDDEN_VALLEY + 101, HIDDEN_VALLEY + 109))
_HADRON_IDS = range(HIDDEN_VALLEY + 111, HIDDEN_VALLEY + 10_000)
_FIRST_MESONS = tuple(HIDDEN_VALLEY + number for number in (111, 113, 211, 213))
_FROM_FILE = 4
_VALLEY = (
    *("Ngauge", "nFlav", "FSR", "fragment", "spinFv", "spinqv"),
    *("alphaOrder", "alphaFSR", "alphaFSRrefScale", "setLambda", "Lambda", "pTminFSR"),
)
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
_NO_PROCESS = " Switch on a hard process, such as HiddenValley:ffbar2Zv, or give initial.lhe."
_NAMES_OTHER_FILES = re.compile("include|slha|lhef", re.IGNORECASE)


@dataclass(frozen=True)
class JobReading:
    """A Pythia card, as Pythia has understood it.

    Attributes:
        lines: Its lines, with those of included files in their place.
        valley: The settings ``HiddenValley:NAME``, by their NAME.
        quark_masses: The masses of the eight dark quarks.
        made_flavors: The highest flavour that a resonance can decay to, or 0.
        photon_mass: The dark photon's mass.
        photon_ctau: Its mean decay length in mm.
        photon_decays: Its open channels, each a branching ratio and the products.
        events: ``Main:numberOfEvents``, if the card sets it.
        seed: ``Random:seed``, if the card puts one to use.
        lhe: The LHE file from which the events come, if any.
    """

    lines: tuple[JobLine, ...]
    valley: Mapping[str, Scalar]
    quark_masses: tuple[float, ...]
    made_flavors: int
    photon_mass: float
    photon_ctau: float
    photon_decays: tuple[tuple[float, ...], ...]
    events: int | None
    seed: int | None
    lhe: Path | None


@activity("Reading the Pythia card")
def read_job(card: PythiaCard, lhe: Path | None) -> JobReading:
    """Have a worker read a card. With ``lhe``, the events are to come from that file."""
    if lhe or _NAMES_OTHER_FILES.search(card.text):
        return _read_in_worker(card, lhe)
    return _read_once(card, None)


def _read_in_worker(card: PythiaCard, lhe: Path | None) -> JobReading:
    with tempfile.TemporaryDirectory(prefix="qvps-") as scratch:
        pool = parallel.processes(1, library="Pythia")
        (reading,) = parallel.parallel_map(partial(_read, Path(scratch), lhe), [card], pool)
    return reading


_read_once = lru_cache(maxsize=8)(_read_in_worker)


class JobPythia:
    """A Pythia that makes a card's hard process, or only decays. It is for worker processes."""

    def __init__(self, scratch: Path, card: PythiaCard) -> None:
        self._log = Log(scratch / f"{os.getpid()}.log")
        self._scratch = scratch
        self._name = card.name
        try:
            import pythia8mc
        except ImportError as error:
            raise QvpsError(
                f"{card.name} needs Pythia 8: install the extra qvps-qiskit[pythia]. Importing it "
                f"failed: {error}."
            ) from None
        self.pythia: Pythia = pythia8mc.Pythia("", False)
        self.lines = card.lines(self.pythia.settings)
        self.sorted = sorted_lines(self.lines, self.pythia.settings)
        for line, kept in zip(self.lines, self.sorted, strict=True):
            if kept.role is not Role.UNUSED:
                read_line(self.pythia, line, self._log)

    def start(self, lhe: Path | None, seed: int, commands: Iterable[str] = ()) -> None:
        """Initialise Pythia after some more ``commands``. With ``lhe`` it only makes decays."""
        settings = self.pythia.settings
        for command in commands:
            self.pythia.readString(command)
        ours = _REPORTS | {"Random:setSeed": True, "Random:seed": seed}
        if lhe:
            ours |= _DECAYS_ONLY | self._spectrum_of(lhe)
        else:
            ours |= _HARD_PROCESS_ONLY
        for name, value in ours.items():
            assign(settings, name, value)
        if not self.pythia.init():
            errors = self.errors()
            advice = _NO_PROCESS if "no process switched on" in errors else ""
            raise QvpsError(f"Pythia cannot start with {self._name}: {errors}.{advice}")
        # This comes after the start, so that the cross-section has their open branching ratios.
        data = self.pythia.particleData
        for pdg_id in particle_ids(data):
            if pdg_id in (PHOTON_ID, *QUARK_IDS) or pdg_id in _HADRON_IDS:
                data.mayDecay(pdg_id, False)

    def errors(self) -> str:
        """Return the errors that Pythia has counted."""
        return "; ".join(take_errors(self.pythia, self._log)) or "it gives no reason"

    def _spectrum_of(self, lhe: Path) -> dict[str, Scalar]:
        """Return the settings with which Pythia reads the spectrum in a file's header."""
        spectrum = spectrum_in(lhe)
        if not spectrum.tables or self.pythia.settings.mode("SLHA:readFrom") != 1:
            return {}
        path = self._scratch / f"{os.getpid()}.slha"
        path.write_bytes(slha_writer.without(spectrum, []))
        return {"SLHA:readFrom": 2, "SLHA:file": str(path), "SLHA:allowUserOverride": True}


def particle_ids(data: "ParticleData") -> list[int]:
    """Return the ids in Pythia's table."""
    ids = [1]
    while following := data.nextId(ids[-1]):
        ids.append(following)
    return ids


def _read(scratch: Path, lhe: Path | None, card: PythiaCard) -> JobReading:
    job = JobPythia(scratch, card)
    settings = job.pythia.settings
    data = job.pythia.particleData
    lhe = lhe or _named_file(job, card)
    given = {line.name for line in job.lines if isinstance(line, Setting)}
    events = settings.mode("Main:numberOfEvents") if "main:numberofevents" in given else 0
    seed = settings.mode("Random:seed")
    photon_decays = data.mayDecay(PHOTON_ID)
    job.start(lhe, seed=1)
    valley = {name: value_of(settings, f"HiddenValley:{name}") for name in _VALLEY}
    return JobReading(
        lines=(*job.sorted, *_default_mesons(job, card)),
        valley={name: value for name, value in valley.items() if value is not None},
        quark_masses=tuple(data.m0(pdg_id) for pdg_id in QUARK_IDS),
        made_flavors=0 if lhe else _made_flavors(job),
        photon_mass=data.m0(PHOTON_ID),
        photon_ctau=data.tau0(PHOTON_ID),
        photon_decays=_open_decays(data) if photon_decays else (),
        events=events if events > 0 else None,
        seed=seed if seed > 0 else None,
        lhe=lhe,
    )


def _named_file(job: JobPythia, card: PythiaCard) -> Path | None:
    """Return the LHE file that a card reads. It is looked for here, and then beside the card."""
    settings = job.pythia.settings
    if settings.mode("Beams:frameType") != _FROM_FILE:
        return None
    path = Path(settings.word("Beams:LHEF"))
    return path if path.exists() else Path(card.name).parent / path


def _default_mesons(job: JobPythia, card: PythiaCard) -> list[JobLine]:
    """Return lines with Pythia's mesons if a card names none, or the export would take its own."""
    settings = job.pythia.settings
    has_mesons = settings.flag("HiddenValley:fragment") and settings.mode("HiddenValley:Ngauge") > 1
    named = [line.pdg_id for line in job.lines if isinstance(line, ParticleLine)]
    if not has_mesons or any(pdg_id in _HADRON_IDS for pdg_id in named):
        return []
    data = job.pythia.particleData
    text = "\n".join(f"{i}:m0 = {data.m0(i)!r} ! Pythia's default" for i in _FIRST_MESONS)
    return [JobLine(line, Role.EXPORT) for line in PythiaCard(card.name, text).lines(settings)]


def _made_flavors(job: JobPythia) -> int:
    data = job.pythia.particleData
    parents = [pdg_id for pdg_id in particle_ids(data) if data.isResonance(pdg_id)]
    # Pythia's table lets the Zv decay to all flavours, even in a job that makes no Zv.
    if not _makes_zv(job.lines):
        parents = [pdg_id for pdg_id in parents if pdg_id != HIDDEN_VALLEY + 23]
    products = {
        abs(product)
        for pdg_id in parents
        for channel in channels_of(data, pdg_id)
        if channel.is_on
        for product in channel.products
    }
    return max((QUARK_IDS.index(pdg_id) + 1 for pdg_id in products & set(QUARK_IDS)), default=0)


def _makes_zv(lines: Sequence[Line]) -> bool:
    switches = ("hiddenvalley:ffbar2zv", "hiddenvalley:all")
    return any(
        line.name in switches and line.value is True
        if isinstance(line, Setting)
        else HIDDEN_VALLEY + 23 in line.products
        for line in lines
    )


def _open_decays(data: "ParticleData") -> tuple[tuple[float, ...], ...]:
    channels = [
        channel
        for channel in channels_of(data, PHOTON_ID)
        if channel.is_on and channel.threshold(data) < data.m0(PHOTON_ID)
    ]
    total = sum(channel.ratio for channel in channels)
    return tuple((channel.ratio / total, *channel.products) for channel in channels)
