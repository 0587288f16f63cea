"""An export through Pythia, spread over worker processes."""

import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa

from qvps_qiskit.base import parallel
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import counted
from qvps_qiskit.exports.hepmc.writer import HepmcWriter
from qvps_qiskit.exports.lhe.writer import LheWriter
from qvps_qiskit.exports.pieces import Piece, encode
from qvps_qiskit.exports.source import Source
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.hadron_stage import HadronStage
from qvps_qiskit.pythia.outcome import Outcome
from qvps_qiskit.pythia.partons import require_hadronizable
from qvps_qiskit.pythia.stage import PythiaStage, require_pythia


@dataclass(frozen=True)
class ThroughPythia:
    """The `Finisher` of `exports.files`.

    Attributes:
        card: The user's Pythia card, which may be empty.
        keep_accepted: Whether the rest is written if Pythia rejects over half of the events.
    """

    card: PythiaCard
    keep_accepted: bool = False

    def require_possible(self, path: Path, source: Source, writer_class: type) -> None:
        if writer_class is LheWriter and not source.confinement:
            raise QvpsError(
                f"{path}: " + option("pythia", True) + " writes HepMC3, so end the name in .hepmc. "
                "It writes LHE only to make dark hadrons, and this run has no dark colours. For "
                "your own Pythia, export the LHE file without Pythia or its card."
            )
        require_pythia()
        if source.confinement:
            require_hadronizable(source)

    def pieces(
        self, source: Source, writer: HepmcWriter | LheWriter, zipped: bool, workers: int
    ) -> Generator[Piece, None, None]:
        total = Outcome()
        with tempfile.TemporaryDirectory(prefix="qvps-") as scratch:
            stage = (
                PythiaStage(source, writer, self.card, Path(scratch))
                if isinstance(writer, HepmcWriter)
                else HadronStage(source, writer, self.card, Path(scratch))
            )
            work = partial(_piece, stage, zipped)
            slices = stage.slices()
            # A short run starts no more processes than it has slices.
            first = list(islice(slices, workers))
            pool = parallel.processes(len(first), library="Pythia")
            results = parallel.parallel_map(work, chain(first, slices), pool)
            with stage.watchdog.reporting(), closing(results):
                done = counted(results, lambda result: result[1].events)
                yield from _collected(done, total, writer, zipped)
        total.report(keep_accepted=self.keep_accepted)


def _piece(
    stage: PythiaStage | HadronStage, zipped: bool, table: pa.Table
) -> tuple[Piece, Outcome]:
    """Matched events are left uncompressed, since their cross-sections are still to change."""
    text, outcome = stage.events(table)
    return encode(text, zipped and not outcome.efficiency, outcome.accepted), outcome


def _collected(
    results: Iterable[tuple[Piece, Outcome]],
    total: Outcome,
    writer: HepmcWriter | LheWriter,
    zipped: bool,
) -> Iterator[Piece]:
    """Add the outcomes to the ``total``, and yield the pieces that have text.

    Matched events get the cross-sections as far as they are known. Each such piece waits for the
    next, so that the last one knows of every veto.
    """

    def lowered(piece: Piece) -> Piece:
        assert total.efficiency is not None
        assert isinstance(writer, HepmcWriter)
        text = piece.content.to_pybytes()
        if writer.cross_sections is not None:
            sections = total.efficiency.applied_to(writer.cross_sections)
            text = writer.with_cross_sections(text, sections)
        return encode(text, zipped, piece.events)

    waiting = None
    for piece, outcome in results:
        total.add(outcome)
        if isinstance(writer, HepmcWriter):
            writer.declare_further(outcome.further_weights)
        if not piece.size:
            continue
        if not outcome.efficiency:
            yield piece
            continue
        if waiting:
            yield lowered(waiting)
        waiting = piece
    if waiting:
        yield lowered(waiting)
