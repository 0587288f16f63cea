"""What a whole Pythia job says. Pythia reads its lines, and we read the result from Pythia."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from qvps_qiskit.base import parallel
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.events.record import HIDDEN_VALLEY
from qvps_qiskit.pythia.card import PythiaCard, found_file
from qvps_qiskit.pythia.channels import Decays
from qvps_qiskit.pythia.job_card import JobCard
from qvps_qiskit.pythia.job_particles import (
    SpectrumConflicts,
    require_one_photon_mass,
    require_showerable,
)
from qvps_qiskit.pythia.job_pythia import PHOTON_ID, QUARK_IDS, JobPythia
from qvps_qiskit.pythia.job_sample import SHOWER_SWITCHES, FileSample, shower_switch
from qvps_qiskit.pythia.job_settings import Fate, require_possible
from qvps_qiskit.pythia.lines import Line, Scalar, Setting
from qvps_qiskit.pythia.log import exceptions_as_errors
from qvps_qiskit.pythia.settings import value_of
from qvps_qiskit.pythia.spectra import chosen_spectrum, spectrum_file, spectrum_text
from qvps_qiskit.pythia.watchdog import EVENT_SECONDS, Watchdog

_FROM_FILE = 4
_ZV = HIDDEN_VALLEY + 23
_VALLEY = (
    *("Ngauge", "nFlav", "alphaOrder", "alphaFSR", "alphaFSRrefScale"),
    *("setLambda", "Lambda", "pTminFSR"),
)


@dataclass(frozen=True)
class JobReading:
    """A Pythia card, as Pythia has understood it.

    Attributes:
        card: What a run folder keeps of it.
        valley: The settings ``HiddenValley:NAME``, by their NAME.
        shower_off: The switch that is off, if Pythia would make no dark shower.
        is_off_by_default: Whether that is so only because no line names that switch.
        has_powheg_veto: Whether the card asks for POWHEG's vetoed showers.
        quark_masses: The masses of the eight dark quarks.
        made_flavors: The highest flavour that the hard events can have, or 0.
        photon_mass: The dark photon's mass.
        photon_ctau: Its mean decay length in mm.
        photon_decays: Its channels.
        lhe: The LHE file from which the events come, if any.
        idle: Each line that cannot change the sample, with the reason.
        files: The other files that were read, each with its `_stamp`.
    """

    card: JobCard
    valley: Mapping[str, Scalar]
    shower_off: str | None
    is_off_by_default: bool
    has_powheg_veto: bool
    quark_masses: tuple[float, ...]
    made_flavors: int
    photon_mass: float
    photon_ctau: float
    photon_decays: Decays
    lhe: Path | None
    idle: tuple[str, ...]
    files: Mapping[Path, tuple[int, int] | None]


#: The last reading. A card is read when it is loaded, and again when it is run.
_latest: dict[tuple[PythiaCard, Path | None, Path], JobReading] = {}


def read_job(card: PythiaCard, lhe: Path | None) -> JobReading:
    """Have a worker read a card. With ``lhe``, the events are to come from that file."""
    folder = Path.cwd()
    reading = _latest.get((card, lhe, folder))
    if reading is None or any(_stamp(path) != stamp for path, stamp in reading.files.items()):
        reading = _read_in_worker(card, lhe)
        _latest.clear()
        _latest.update({(card, named, folder): reading for named in (lhe, reading.lhe)})
    return reading


def _stamp(path: Path) -> tuple[int, int] | None:
    """Return what changes when a file is written or removed."""
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None


@activity("Reading the Pythia card")
def _read_in_worker(card: PythiaCard, lhe: Path | None) -> JobReading:
    with tempfile.TemporaryDirectory(prefix="qvps-") as scratch:
        watchdog = Watchdog(Path(scratch), EVENT_SECONDS)
        read = partial(_read_watched, Path(scratch), watchdog, lhe)
        with watchdog.reporting():
            (reading,) = parallel.parallel_map(
                read, [card], parallel.processes(1, library="Pythia")
            )
    return reading


def _read_watched(
    scratch: Path, watchdog: Watchdog, lhe: Path | None, card: PythiaCard
) -> JobReading:
    with watchdog.watching():
        watchdog.begin(None)
        return _read(JobPythia(scratch, card), card.name, lhe)


def _read(job: JobPythia, name: str, lhe: Path | None) -> JobReading:
    settings = job.pythia.settings
    data = job.pythia.particleData
    lines = job.lines
    from_file = lhe is not None or _last_value(lines, "beams:frametype") == _FROM_FILE
    verdicts = job.read(from_file=from_file, with_refused=True)
    require_possible(lines, verdicts, settings)
    card = JobCard.of(name, lines, spectrum_text(settings, lines), from_file=from_file)
    if from_file:
        lhe = lhe or _named_file(job, name)
    sample = FileSample.of(lhe)
    spectrum = chosen_spectrum(settings, lines, sample.spectrum, card.spectrum)
    files = {lhe, spectrum_file(settings, lines), *(Path(line.place.card) for line in lines)}
    makes_zv = _ZV in sample.ids if from_file else settings.flag("HiddenValley:ffbar2Zv")
    conflicts = SpectrumConflicts(job.pythia, lines, spectrum)
    # The start changes these, so that Pythia makes no more than the hard process.
    switches = {name: settings.flag(name) for name in SHOWER_SWITCHES}
    with exceptions_as_errors(name):
        job.start(spectrum, seed=1, masses={}, from_file=from_file)
    conflicts.refuse()
    require_one_photon_mass(data.m0(PHOTON_ID), sample.masses.get(PHOTON_ID), name)

    shower_off = shower_switch(switches, sample.origins(job), lines)
    require_showerable(job.pythia, lines, has_shower=shower_off is None)
    valley = {name: value_of(settings, f"HiddenValley:{name}") for name in _VALLEY}
    return JobReading(
        card=card,
        valley={name: value for name, value in valley.items() if value is not None},
        shower_off=shower_off,
        is_off_by_default=bool(shower_off) and _last_value(lines, str(shower_off).lower()) is None,
        has_powheg_veto=settings.mode("POWHEG:veto") > 0,
        quark_masses=tuple(sample.masses.get(i, data.m0(i)) for i in QUARK_IDS),
        made_flavors=_made_flavors(job, sample.ids, makes_zv=makes_zv),
        photon_mass=data.m0(PHOTON_ID),
        photon_ctau=data.tau0(PHOTON_ID),
        photon_decays=Decays.of(data, PHOTON_ID),
        lhe=lhe,
        idle=tuple(
            f"{line.place}: {verdict.reason}"
            for line, verdict in zip(lines, verdicts, strict=True)
            if verdict.fate is Fate.IDLE
        ),
        files={path: _stamp(path) for path in files if path},
    )


def _last_value(lines: Sequence[Line], name: str) -> object:
    values = [line.value for line in lines if isinstance(line, Setting) and line.name == name]
    return values[-1] if values else None


def _named_file(job: JobPythia, card: str) -> Path:
    """Return the LHE file that a card reads."""
    if not _last_value(job.lines, "beams:lhef"):
        raise QvpsError(f"{card} has Beams:frameType = 4, and names no file in Beams:LHEF.")
    for line in job.processes():
        raise line.place.error(
            "Pythia would mix events of this process with those of the LHE file. Remove this line, "
            "or Beams:frameType = 4"
        )
    return found_file(job.pythia.settings.word("Beams:LHEF"), card)


def _made_flavors(job: JobPythia, in_file: set[int], *, makes_zv: bool) -> int:
    """Return the highest flavour that is in a file, or that a resonance can decay to."""
    products = job.products()
    # Pythia's table lets the Zv decay to all flavours, even in a job that makes no Zv.
    of_zv = products.pop(_ZV, set())
    made = in_file.union(*products.values())
    if makes_zv or _ZV in made - in_file:
        made |= of_zv
    return max((QUARK_IDS.index(pdg_id) + 1 for pdg_id in made & set(QUARK_IDS)), default=0)
