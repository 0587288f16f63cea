"""Choose an event file's format by its name, and write it whole or not at all."""

import re
import shlex
from collections.abc import Generator
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Protocol

from qvps_qiskit.base import parallel
from qvps_qiskit.base.atomic import atomic_file, is_stream
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.messages import Message, option
from qvps_qiskit.base.progress import counted
from qvps_qiskit.events.record import LAST_ELEMENTARY
from qvps_qiskit.exports.hepmc.writer import HepmcWriter
from qvps_qiskit.exports.lhe.advice import pythia_advice
from qvps_qiskit.exports.lhe.writer import LheWriter
from qvps_qiskit.exports.pieces import Piece, encode, write_pieces
from qvps_qiskit.exports.source import Reader, Source
from qvps_qiskit.formats.slha.spectrum import Spectrum

_WRITERS: dict[str, type[HepmcWriter | LheWriter]] = {
    ".hepmc": HepmcWriter,
    ".hepmc3": HepmcWriter,
    ".lhe": LheWriter,
}
_EVENTS_AT_A_TIME = 5_000
# Beyond this, the workers mostly wait for the one that writes.
_MOST_BY_DEFAULT = 8


class Finisher(Protocol):
    """Another generator, which adds to the events on their way into a file."""

    def require_possible(self, path: Path, source: Source, writer_class: type) -> None:
        """Refuse, before any work, events or a format that it cannot serve."""

    def pieces(
        self, source: Source, writer: HepmcWriter | LheWriter, zipped: bool, workers: int
    ) -> Generator[Piece, None, None]:
        """Yield the text of the finished events."""


def _chunk_pieces(writer: HepmcWriter | LheWriter, zipped: bool, read: Reader) -> list[Piece]:
    """Return the text of one chunk. This runs in a worker."""
    table = read(writer.columns)
    pieces = []
    for start in range(0, len(table), _EVENTS_AT_A_TIME):
        events = table.slice(start, _EVENTS_AT_A_TIME)
        pieces.append(encode(writer.events(events), zipped, len(events)))
    return pieces


def _writer_for(path: Path) -> type[HepmcWriter | LheWriter]:
    """A pipe or a device carries HepMC3, unless its name says LHE."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _WRITERS:
        return _WRITERS[suffix]
    if is_stream(path):
        return HepmcWriter
    raise QvpsError(f"{path}: the name must end in .hepmc, .lhe, .hepmc.gz or .lhe.gz.")


def _plain_pieces(
    source: Source, writer: HepmcWriter | LheWriter, zipped: bool, workers: int
) -> Generator[Piece, None, None]:
    work = partial(_chunk_pieces, writer, zipped)
    readers = map(source.reader, source.chunks)
    pool = parallel.for_array_work(workers, len(source.chunks))
    with closing(parallel.parallel_map(work, readers, pool)) as chunks:
        yield from counted(chain.from_iterable(chunks), lambda piece: piece.events)


def _unstable_ids(source: Source) -> list[int]:
    """Return the dark particles that have decays, from the card or the input's header."""
    particles = source.particles
    spectrum = Spectrum.of(source.envelope)
    bosons = particles.bosons.values()
    ids = [boson.pdg_id for boson in bosons if boson.decays or spectrum.decays(boson.pdg_id)]
    borrowed = range(LAST_ELEMENTARY + 1)
    dark = [i for i in particles.fermion_ids if i not in borrowed]
    return ids + [i for i in dark if spectrum.decays(i) or i in particles.flavor_decays]


def _warn_of_losses(source: Source, *, stays_dark: bool) -> None:
    if source.from_file and source.envelope is None:
        warn(
            "This run folder kept none of its input's text, so the export lacks the input's header "
            "(SLHA, run cards, weight groups), its event attributes and groups, and the text "
            "after each event's particles. Run the card again into a new folder to keep them."
        )
    for caveat in source.caveats:
        warn(caveat)
    unstable = _unstable_ids(source)
    if stays_dark and unstable:
        warn(
            f"The dark particles {unstable} have decays, but this HepMC3 file leaves "
            "them undecayed. Pass " + option("pythia", True) + " to have Pythia decay them."
        )


def _no_dark_color(path: Path) -> str:
    """Return why a run with colours needs Pythia for LHE, and the commands that work."""
    name = re.sub(r"(?i)\.lhe(?=(\.gz)?$)", ".hepmc", str(path))
    command = Message(
        f"run.export({name!r}, pythia=True)", f"qvps export DIR {shlex.quote(name)} --pythia"
    )
    with_card = Message('pythia="FILE.cmnd"', "--pythia-card FILE.cmnd")
    return (
        f"{path}: LHE has no place for dark colour, and Pythia crashes on dark gluons without it. "
        "To write dark hadrons in their place, pass "
        + with_card
        + ". For their decays too, use "
        + command
        + ". Without Pythia, a .hepmc file has the partons and their colour flow."
    )


def export(
    path: Path,
    source: Source,
    *,
    overwrite: bool,
    workers: int | None,
    finisher: Finisher | None = None,
) -> int:
    """Write ``.hepmc`` or ``.lhe``, each also ``.gz``, and return the number of events written.

    With a ``finisher``, the events pass through that first.
    """
    writer_class = _writer_for(path)
    zipped = path.name.lower().endswith(".gz")
    workers = workers or min(parallel.available_cores(), _MOST_BY_DEFAULT)
    if source.confinement and writer_class is LheWriter and finisher is None:
        raise QvpsError(_no_dark_color(path))
    if finisher is not None:
        finisher.require_possible(path, source, writer_class)
    with atomic_file(path, overwrite=overwrite) as stream:
        _warn_of_losses(source, stays_dark=writer_class is HepmcWriter and finisher is None)
        if writer_class is LheWriter:
            for advice in pythia_advice(source.particles, Spectrum.of(source.envelope)):
                warn(advice)
        writer = writer_class(source)
        if finisher is not None:
            body = finisher.pieces(source, writer, zipped, workers)
        else:
            body = _plain_pieces(source, writer, zipped, workers)
        with closing(body):
            # Nothing goes into a pipe before the first events have been made.
            first = next(body)
            opening = encode(writer.opening, zipped)
            ending = encode(writer.closing, zipped)
            return write_pieces(stream, chain([opening, first], body, [ending]), zipped)
