"""Choose an event file's format by its name, and write it whole or not at all."""

import gzip
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa

from qvps_qiskit.base.atomic import atomic_file
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.formats.lhe_reader import LheHeader
from qvps_qiskit.formats.lhe_writer import write_lhe

_EVENTS_AT_A_TIME = 5_000


def built_in_header(partons: int, energy: float) -> LheHeader:
    """Return e⁺e⁻ beams for the card's events. LHE needs a cross-section, so it is 1 pb."""
    beam = energy * max(partons / 2, 1)
    return LheHeader([11, -11, beam, beam, 0, 0, 0, 0, 3, 1], [[1.0, 0.0, 1.0, 1]], [], [])


def export(
    path: Path,
    tables: Iterable[pa.Table],
    header: LheHeader,
    particles: DarkParticles,
    *,
    beams: bool,
    overwrite: bool,
) -> None:
    """Write ``.hepmc`` or ``.lhe``, each also ``.gz``. A lone jet has no ``beams``."""
    name = path.name.lower()
    kind = Path(name.removesuffix(".gz")).suffix
    if kind not in (".hepmc", ".hepmc3", ".lhe"):
        raise QvpsError(f"{path}: the name must end in .hepmc, .lhe, .hepmc.gz or .lhe.gz.")
    pieces = (
        table.slice(start, _EVENTS_AT_A_TIME)
        for table in tables
        for start in range(0, len(table), _EVENTS_AT_A_TIME)
    )
    with ExitStack() as stack:
        stream: Any = stack.enter_context(atomic_file(path, overwrite=overwrite))
        if name.endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))
        if kind == ".lhe":
            write_lhe(stream, pieces, header, particles)
        else:
            from qvps_qiskit.formats.hepmc_writer import write_hepmc

            write_hepmc(stream, pieces, header, particles, beams=beams)
