"""Hard events from Pythia: a whole LHE file of them, or the decays that a file left undone.

One Pythia makes all blocks in their order. So the events depend only on the card and the seed,
and a longer run begins with those of a shorter one.
"""

import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qvps_qiskit.base import parallel
from qvps_qiskit.base.arrays import FloatArray, ceil_div, offsets_of
from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.progress import activity, counted
from qvps_qiskit.events.lhe_batch import Column, LheBatch
from qvps_qiskit.events.record import FINAL
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.channels import channels_of
from qvps_qiskit.pythia.job_reading import PHOTON_ID, QUARK_IDS, JobPythia, particle_ids
from qvps_qiskit.pythia.mesons import GLUON_ID
from qvps_qiskit.pythia.settings import SEEDS
from qvps_qiskit.pythia.watchdog import EVENT_SECONDS, Watchdog

if TYPE_CHECKING:
    from pythia8mc import Particle

#: Whole blocks are made, so even a short run has its cross-section from so many events.
_BLOCK = 1000
_PB_PER_MB = 1e9
#: Pythia's record begins with the event as a whole and the two beams.
_BEFORE_PARTONS = 3
_INCOMING = -21
_DECAYED = 2
_PROCESS_ID = 9999
#: This sets Pythia's random numbers apart from those of the shower's chunks.
_STREAM = 2**31
_LAST_UNUSED_COLOR = 500


@dataclass(frozen=True)
class HardProcess:
    """All that decides Pythia's hard events.

    Attributes:
        card: The Pythia card.
        seed: The run's seed.
        masses: The model's masses by their ids, which win over the Pythia card's.
        lhe: The file whose decays are to be finished, if Pythia does not make the process.
    """

    card: PythiaCard
    seed: int
    masses: tuple[tuple[int, float], ...]
    lhe: Path | None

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
        job = JobPythia(self._scratch, process.card)
        entropy = np.random.SeedSequence(process.seed, spawn_key=(_STREAM,))
        seed = int(entropy.generate_state(1)[0]) % SEEDS + 1
        job.start(process.lhe, seed, [f"{pdg_id}:m0 = {mass!r}" for pdg_id, mass in process.masses])
        return job

    def block(self, index: int) -> _Block:
        job = self._job
        lines: list[str] = []
        with self.watchdog.watching():
            for number in range(index * _BLOCK, (index + 1) * _BLOCK):
                self.watchdog.begin(number)
                while not job.pythia.next():
                    self._count_failure()
                lines += self._event_lines()
        return _Block(self._opening().encode(), "".join(lines).encode())

    def _count_failure(self) -> None:
        self._failures += 1
        if self._failures > self._job.pythia.settings.mode("Main:timesAllowErrors"):
            raise QvpsError(
                f"Pythia failed to make the hard process of {self._process.card.name} more often "
                f"than Main:timesAllowErrors allows: {self._job.errors()}."
            )

    def _event_lines(self) -> list[str]:
        pythia = self._job.pythia
        record = pythia.process
        info = pythia.infoPython()
        places = range(_BEFORE_PARTONS, record.size())
        numbers = (info.weight(), record.scale(), info.alphaEM(), info.alphaS())
        lines = [" ".join(map(repr, (len(places), _PROCESS_ID, *numbers)))]
        for place in places:
            lines.append(" ".join(map(repr, _row(record[place], 1 - _BEFORE_PARTONS))))
        return ["<event>\n", "\n".join(lines), "\n</event>\n"]

    def _opening(self) -> str:
        pythia = self._job.pythia
        settings = pythia.settings
        info = pythia.infoPython()
        energies = [settings.parm("Beams:eA"), settings.parm("Beams:eB")]
        if settings.mode("Beams:frameType") == 1:
            energies = [pythia.process[1].e(), pythia.process[2].e()]
        value = info.sigmaGen() * _PB_PER_MB
        error = info.sigmaErr() * _PB_PER_MB
        return (
            '<LesHouchesEvents version="3.0">\n<header>\n</header>\n<init>\n'
            f"{info.idA()} {info.idB()} {energies[0]:.10e} {energies[1]:.10e} 0 0 0 0 3 1\n"
            f"{value:18.10e} {error:18.10e} 1.0 {_PROCESS_ID}\n</init>\n"
        )

    @cached_property
    def _dark_parents(self) -> list[int]:
        """The resonances whose decays can lead to a dark parton, in any number of steps."""
        data = self._job.pythia.particleData
        products = {
            pdg_id: {
                abs(product)
                for channel in channels_of(data, pdg_id)
                if channel.is_on
                for product in channel.products
            }
            for pdg_id in particle_ids(data)
            if data.isResonance(pdg_id) and data.mayDecay(pdg_id)
        }
        dark = {GLUON_ID, PHOTON_ID, *QUARK_IDS, *dict(self._process.masses)}
        parents: set[int] = set()
        while more := {i for i in products.keys() - parents if products[i] & (dark | parents)}:
            parents |= more
        return sorted(parents - dark)

    def decayed(self, batch: LheBatch) -> LheBatch:
        is_parent = np.isin(np.abs(batch.integers(Column.PDG_ID)), self._dark_parents)
        undecayed = is_parent & (batch.rows[:, Column.STATUS] == FINAL)
        if not undecayed.any():
            return batch
        events = []
        with self.watchdog.watching():
            for index, number in enumerate(batch.numbers.tolist()):
                self.watchdog.begin(number - 1)
                own = slice(batch.offsets[index], batch.offsets[index + 1])
                rows = batch.rows[own]
                for place in np.flatnonzero(undecayed[own]).tolist():
                    rows = self._with_decay(rows, place, number)
                events.append(rows)
        offsets = offsets_of(np.array([len(rows) for rows in events]))
        return replace(batch, offsets=offsets, rows=np.vstack(events))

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
