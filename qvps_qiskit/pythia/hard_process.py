"""Hard events from Pythia: a whole LHE file of them, or the decays that a file left undone.

One Pythia makes all blocks in their order. So the events depend only on the card and the seed,
and a longer run begins with those of a shorter one.
"""

import tempfile
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from qvps_qiskit.base import parallel
from qvps_qiskit.base.arrays import FloatArray, ceil_div, offsets_of
from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.progress import activity, counted
from qvps_qiskit.events.lhe_batch import Column, LheBatch
from qvps_qiskit.events.record import FINAL
from qvps_qiskit.exports.lhe.scales import with_products
from qvps_qiskit.formats.columns import with_field
from qvps_qiskit.formats.lhe.process_info import PROCESS_OF_FILE, comment_lines
from qvps_qiskit.formats.slha.spectrum import Spectrum, spectrum_in
from qvps_qiskit.pythia.job_card import JobCard
from qvps_qiskit.pythia.job_pythia import JobPythia
from qvps_qiskit.pythia.log import exceptions_as_errors
from qvps_qiskit.pythia.settings import SEEDS
from qvps_qiskit.pythia.spectra import chosen_spectrum
from qvps_qiskit.pythia.trial import Trial
from qvps_qiskit.pythia.watchdog import EVENT_SECONDS, Watchdog

if TYPE_CHECKING:
    from pythia8mc import Particle, Pythia

#: Whole blocks are made, so even a short run has its cross-section from so many events.
_BLOCK = 1000
_PB_PER_MB = 1e9
#: Pythia's record begins with the event as a whole and the two beams.
_BEFORE_PARTONS = 3
_INCOMING = -21
_DECAYED = 2
#: The value of Beams:frameType for which a card gives no energies of the beams.
_CENTER_OF_MASS = 1
#: This sets Pythia's random numbers apart from those of the shower's chunks.
_STREAM = 2**31
_LAST_UNUSED_COLOR = 500


@dataclass(frozen=True)
class HardProcess:
    """All that decides Pythia's hard events.

    Attributes:
        card: The job's card.
        seed: The run's seed.
        masses: The model's masses by their ids, which win over the Pythia card's.
        lhe: The file whose decays are to be finished, if Pythia does not make the process.
        trial: The export that is tried before the first event, if any.
    """

    card: JobCard
    seed: int
    masses: Mapping[int, float]
    lhe: Path | None
    trial: Trial | None

    @contextmanager
    def file(self, events: int) -> Iterator[Path]:
        """Return a context with a temporary LHE file of at least so many events."""
        with tempfile.TemporaryDirectory(prefix="qvps-") as scratch:
            path = Path(scratch, "hard.lhe")
            try:
                self._write(path, ceil_div(events, _BLOCK))
            except OSError as error:
                raise RunStoppedError(
                    f"Cannot keep Pythia's events in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with more room."
                ) from None
            yield path

    def _write(self, path: Path, count: int) -> None:
        worker = _Worker(self, path.parent)
        pool = parallel.processes(1, library="Pythia")
        blocks = parallel.parallel_map(worker.block, range(count), pool)
        with (
            activity("Making the hard process", count * _BLOCK),
            worker.watchdog.reporting(),
            closing(blocks),
            path.open("wb") as file,
        ):
            for block in counted(blocks, lambda _: _BLOCK):
                # The opening has a fixed length, and each block knows the cross-section better.
                file.seek(0)
                file.write(block.opening)
                file.seek(0, 2)
                file.write(block.events)
            file.write(b"</LesHouchesEvents>\n")

    def decayed(self, batches: Iterable[LheBatch]) -> Generator[LheBatch, None, None]:
        """Yield a file's events, with the decays that can lead to dark partons added."""
        with tempfile.TemporaryDirectory(prefix="qvps-") as scratch:
            worker = _Worker(self, Path(scratch))
            pool = parallel.processes(1, library="Pythia")
            with worker.watchdog.reporting():
                yield from parallel.parallel_map(worker.decayed, batches, pool)


class _Block(NamedTuple):
    """Some ``events`` as LHE text, and the file's ``opening`` as it is known after them."""

    opening: bytes
    events: bytes


class _Worker:
    """Keeps one Pythia from block to block."""

    def __init__(self, process: HardProcess, scratch: Path) -> None:
        self._process = process
        self._scratch = scratch
        self._failures = 0
        self.watchdog = Watchdog(scratch, EVENT_SECONDS)

    @cached_property
    def _job(self) -> JobPythia:
        process = self._process
        card = process.card
        job = JobPythia(self._scratch, card)
        job.read(from_file=card.from_file, with_refused=False)
        header = spectrum_in(process.lhe) if process.lhe else Spectrum()
        spectrum = chosen_spectrum(job.pythia.settings, job.lines, header, card.spectrum)
        entropy = np.random.SeedSequence(process.seed, spawn_key=(_STREAM,))
        seed = int(entropy.generate_state(1)[0]) % SEEDS + 1
        with self.watchdog.watching(), exceptions_as_errors(card.name):
            self.watchdog.begin(None)
            job.start(spectrum, seed, process.masses, from_file=card.from_file)
        job.leave_dark_particles_undecayed()
        if process.trial:
            events = process.lhe or _opening(job.pythia).encode()
            process.trial.require_start(card, events, self._scratch, self.watchdog)
        return job

    def block(self, index: int) -> _Block:
        job = self._job
        lines: list[str] = []
        with self.watchdog.watching(), exceptions_as_errors(self._process.card.name):
            for number in range(index * _BLOCK, (index + 1) * _BLOCK):
                self.watchdog.begin(number)
                while not job.pythia.next():
                    self._count_failure()
                lines += _event_lines(job.pythia)
        return _Block(_opening(job.pythia).encode(), "".join(lines).encode())

    def _count_failure(self) -> None:
        self._failures += 1
        if self._failures > self._job.pythia.settings.mode("Main:timesAllowErrors"):
            raise QvpsError(
                f"Pythia failed to make the hard process of {self._process.card.name} more often "
                f"than Main:timesAllowErrors allows: {self._job.errors()}."
            )

    @cached_property
    def _dark_parents(self) -> list[int]:
        return self._job.dark_parents(list(self._process.masses))

    def decayed(self, batch: LheBatch) -> LheBatch:
        is_parent = np.isin(np.abs(batch.integers(Column.PDG_ID)), self._dark_parents)
        undecayed = is_parent & (batch.rows[:, Column.STATUS] == FINAL)
        if not undecayed.any():
            return batch
        events = []
        after = batch.text.field("after").to_pylist()
        with self.watchdog.watching(), exceptions_as_errors(self._process.card.name):
            for index, number in enumerate(batch.numbers.tolist()):
                self.watchdog.begin(number - 1)
                own = slice(batch.offsets[index], batch.offsets[index + 1])
                rows = batch.rows[own]
                for place in np.flatnonzero(undecayed[own]).tolist():
                    rows = self._with_decay(rows, place, number)
                events.append(rows)
                was_final = batch.rows[own, Column.STATUS] == FINAL
                is_final = rows[:, Column.STATUS] == FINAL
                after[index] = with_products(after[index], was_final, is_final)
        offsets = offsets_of(np.array([len(rows) for rows in events]))
        text = with_field(batch.text, "after", pa.array(after, pa.large_binary()))
        return replace(batch, offsets=offsets, rows=np.vstack(events), text=text)

    def _with_decay(self, rows: FloatArray, place: int, number: int) -> FloatArray:
        """Return an event's rows with the products of one particle after them."""
        pythia = self._job.pythia
        parent = rows[place]
        pdg_id = int(parent[Column.PDG_ID])
        colors = rows[:, [Column.COLOR, Column.ANTICOLOR]].astype(int)
        momentum = parent[[Column.PX, Column.PY, Column.PZ, Column.ENERGY, Column.MASS]]
        pythia.event.reset()
        pythia.event.append(pdg_id, 22, *colors[place].tolist(), *momentum.tolist())
        pythia.event.initColTag(max(int(colors.max()), _LAST_UNUSED_COLOR))
        # The colours of one particle need not balance, so this may fail after the decays.
        pythia.next()
        record = pythia.process
        if record.size() <= 2 or record[1].isFinal():
            raise QvpsError(
                f"{self._process.lhe}, event {number}: Pythia cannot decay the particle {pdg_id} "
                f"as {self._process.card.name} asks: {self._job.errors()}."
            )
        added = np.array([_row(record[i], 0) for i in range(2, record.size())], dtype=float)
        for column in (Column.MOTHER1, Column.MOTHER2):
            mothers = added[:, column]
            added[:, column] = np.select(
                [mothers == 1, mothers > 1], [place + 1, mothers + len(rows) - 1]
            )
        joined = np.vstack([rows, added])
        joined[place, Column.STATUS] = _DECAYED
        return joined


def _event_lines(pythia: "Pythia") -> list[str]:
    """Return the LHE text of the hard process that Pythia has just made."""
    record = pythia.process
    info = pythia.infoPython()
    places = range(_BEFORE_PARTONS, record.size())
    numbers = (info.weight(), record.scale(), info.alphaEM(), info.alphaS())
    lines = [" ".join(map(repr, (len(places), PROCESS_OF_FILE, *numbers)))]
    for place in places:
        lines.append(" ".join(map(repr, _row(record[place], 1 - _BEFORE_PARTONS))))
    partons = (info.id1pdf(), info.id2pdf(), info.x1pdf(), info.x2pdf())
    densities = (*partons, info.QFac(), info.pdf1(), info.pdf2())
    lines.append(comment_lines(densities, info.code(), info.QRen()))
    return ["<event>\n", "\n".join(lines), "</event>\n"]


def _opening(pythia: "Pythia") -> str:
    """Return an LHE file's text before its events, with the cross-section that is known by now."""
    settings = pythia.settings
    info = pythia.infoPython()
    energies = [info.eA(), info.eB()]
    if settings.mode("Beams:frameType") != _CENTER_OF_MASS:
        # A target at rest may be given any energy below its mass.
        given = [settings.parm("Beams:eA"), settings.parm("Beams:eB")]
        energies = np.maximum(given, [info.mA(), info.mB()]).tolist()
    value = info.sigmaGen() * _PB_PER_MB
    error = info.sigmaErr() * _PB_PER_MB
    return (
        '<LesHouchesEvents version="3.0">\n<header>\n</header>\n<init>\n'
        f"{info.idA()} {info.idB()} {energies[0]:.14e} {energies[1]:.14e} 0 0 0 0 3 1\n"
        f"{value:18.10e} {error:18.10e} 1.0 {PROCESS_OF_FILE}\n</init>\n"
    )


def _row(particle: "Particle", shift: int) -> tuple[float, ...]:
    """Return a particle's line in an LHE event, whose places are Pythia's plus ``shift``."""
    status = particle.status()
    mother = max(particle.mother1() + shift, 0)
    return (
        particle.id(),
        -1 if status == _INCOMING else _DECAYED if status < 0 else FINAL,
        mother,
        max(particle.mother2() + shift, mother),
        particle.col(),
        particle.acol(),
        particle.px(),
        particle.py(),
        particle.pz(),
        particle.e(),
        particle.m(),
        particle.tau(),
        particle.pol(),
    )
