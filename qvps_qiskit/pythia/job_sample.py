"""Where a job's dark partons are made, and whether Pythia would shower them there."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qvps_qiskit.base.arrays import owners_of
from qvps_qiskit.events.lhe_batch import Column, LheBatch
from qvps_qiskit.events.record import FINAL, HIDDEN_VALLEY
from qvps_qiskit.exports.listing import INCOMING
from qvps_qiskit.formats.lhe.file import LheFile
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.pythia.job_pythia import PHOTON_ID, QUARK_IDS, JobPythia
from qvps_qiskit.pythia.lines import Line
from qvps_qiskit.pythia.mesons import GLUON_ID

_IN_PROCESS = "PartonLevel:FSRinProcess"
_IN_DECAYS = "PartonLevel:FSRinResonances"
_EVERYWHERE = ("HiddenValley:FSR", "PartonLevel:FSR")
SHOWER_SWITCHES = (*_EVERYWHERE, _IN_PROCESS, _IN_DECAYS)
#: The partners of the Standard Model's fermions, which Pythia calls Fv.
_PARTNERS = [HIDDEN_VALLEY + number for number in (*range(1, 7), *range(11, 17))]
_RADIATING = [*_PARTNERS, GLUON_ID, *QUARK_IDS]
#: Every process of the Hidden Valley but one makes a pair of those partners.
_MAKES_PARTNERS = re.compile("hiddenvalley:(?!ffbar2zv)")
_EVENTS = 1000


@dataclass(frozen=True)
class FileSample:
    """What the first events of a job's LHE file show. It is empty for a job without one.

    Attributes:
        spectrum: That of the header.
        ids: The positive ids of the final particles.
        masses: The masses of the dark quarks and photons among them, which Pythia leaves them.
        switches: The switches that govern the showers of its particles with dark charge.
    """

    spectrum: Spectrum = field(default_factory=Spectrum)
    ids: set[int] = field(default_factory=set)
    masses: dict[int, float] = field(default_factory=dict)
    switches: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, path: Path | None) -> "FileSample":
        """Read a file, if there is one."""
        if path is None:
            return cls()
        file = LheFile(path)
        batches = list(file.batches(_EVENTS, 1))
        rows = np.vstack([np.zeros((0, len(Column))), *(batch.rows for batch in batches)])
        final = rows[rows[:, Column.STATUS] == FINAL]
        ids = np.abs(final[:, Column.PDG_ID]).astype(int)
        masses = {
            pdg_id: _typical(final[ids == pdg_id, Column.MASS])
            for pdg_id in (PHOTON_ID, *QUARK_IDS)
            if pdg_id in ids
        }
        switches = set().union(*map(_switches_in, batches))
        return cls(Spectrum.of(file.opening), set(ids.tolist()), masses, switches)

    def origins(self, job: JobPythia) -> set[str]:
        """Return the switches that govern the dark showers of a job that has started."""
        if self.ids:
            is_decayed = bool(self.ids.intersection(job.dark_parents([])))
            return self.switches | ({_IN_DECAYS} if is_decayed else set())
        processes = job.processes()
        makes_partners = any(_MAKES_PARTNERS.match(line.name) for line in processes)
        return {_IN_PROCESS, _IN_DECAYS} if makes_partners else {_IN_DECAYS}


def _typical(masses: np.ndarray) -> float:
    """Return the median, without the digits that a generator has got from rounded momenta."""
    return float(f"{abs(np.median(masses)):.6g}")


def _switches_in(batch: LheBatch) -> set[str]:
    radiating = np.flatnonzero(np.isin(np.abs(batch.integers(Column.PDG_ID)), _RADIATING))
    first_of_event = batch.offsets[owners_of(batch.offsets)[radiating]]
    mother = np.maximum(batch.integers(Column.MOTHER1)[radiating] - 1, 0)
    status = batch.integers(Column.STATUS).take(first_of_event + mother, mode="clip")
    return set(np.where(status == INCOMING, _IN_PROCESS, _IN_DECAYS).tolist())


def shower_switch(
    values: Mapping[str, bool], origins: set[str], lines: Sequence[Line]
) -> str | None:
    """Return the switch that keeps Pythia from any dark shower, if one does.

    Args:
        values: Those of the `SHOWER_SWITCHES`.
        origins: The switches that govern the job's dark partons, where they are made.
        lines: The job's lines, of which one is refused if it would stop only some of the showers.
    """
    for name in _EVERYWHERE:
        if not values[name]:
            return name
    off = sorted(name for name in origins if not values[name])
    if off and len(off) < len(origins):
        line = [line for line in lines if line.name == off[0].lower()][-1]
        raise line.place.error(
            "dark particles radiate both in this job's process and in its decays, and our shower "
            "cannot stop for one of the two. PartonLevel:FSR = off stops it for both"
        )
    return off[0] if off else None
