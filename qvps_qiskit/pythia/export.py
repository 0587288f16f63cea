"""An export through Pythia, spread over worker processes."""

import tempfile
from collections.abc import Generator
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
from qvps_qiskit.exports.pieces import Piece, encode
from qvps_qiskit.exports.source import Source
from qvps_qiskit.pythia.card import PythiaCard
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
        if writer_class is not HepmcWriter:
            raise QvpsError(
                f"{path}: " + option("pythia", True) + " writes HepMC3, so end the name in .hepmc."
            )
        require_pythia()
        if source.confinement:
            require_hadronizable(source)

    def pieces(
        self, source: Source, writer: HepmcWriter, zipped: bool, workers: int
    ) -> Generator[Piece, None, None]:
        total = Outcome()
        with tempfile.TemporaryDirectory(prefix="qvps-") as scratch:
            stage = PythiaStage(source, writer, self.card, Path(scratch))
            work = partial(_piece, stage, zipped)
            slices = stage.slices()
            # A short run starts no more processes than it has slices.
            first = list(islice(slices, workers))
            pool = parallel.processes(len(first), library="Pythia")
            results = parallel.parallel_map(work, chain(first, slices), pool)
            with stage.watchdog.reporting(), closing(results):
                for piece, outcome in counted(results, lambda done: done[1].events):
                    total.add(outcome)
                    if outcome.accepted:
                        yield piece
        total.report(keep_accepted=self.keep_accepted)


def _piece(stage: PythiaStage, zipped: bool, table: pa.Table) -> tuple[Piece, Outcome]:
    text, outcome = stage.events(table)
    return encode(text, zipped, outcome.accepted), outcome
