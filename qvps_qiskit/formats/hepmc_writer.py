"""Write showered events, with their trees, as HepMC3 text."""

import io
import math
import re
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyhepmc
from pyhepmc.io import WriterAscii, pyiostream

from qvps_qiskit.base.text import printable
from qvps_qiskit.events.record import FINAL, SPLIT, DarkParticles
from qvps_qiskit.formats.lhe_reader import LheHeader
from qvps_qiskit.formats.listing import INCOMING, Listing

_BEAM = 4
# HepMC keeps 2 for the decays of hadrons and leptons, so these follow Pythia's codes.
_HARD_INCOMING = 21
_HARD_INNER = 22


def _weight_names(names: list[str]) -> list[str]:
    """HepMC separates names by spaces, and they must differ."""
    result = {"Default": None}
    for name in names:
        word = re.sub(r"[ \\]", "_", printable(name)) or "_"
        while word in result:
            word += "_"
        result[word] = None
    return list(result)


def write_hepmc(
    stream: BinaryIO,
    tables: Iterable[pa.Table],
    header: LheHeader,
    particles: DarkParticles,
    *,
    beams: bool,
) -> None:
    """Write the events; ``beams`` says whether the header's beams stand at their heads."""
    run = pyhepmc.GenRunInfo()
    run.weight_names = _weight_names(header.weight_names)
    run.tools = [("qvps-qiskit", version("qvps-qiskit"), "quantum veto parton shower")]
    # The library would swallow a full disk, so it writes to memory, and we write to the file.
    buffer = io.BytesIO()
    pipe = pyiostream(buffer)
    with WriterAscii(pipe, run) as writer:
        for table in tables:
            for event in _events(table, header, particles, run, beams=beams):
                writer.write(event)
                stream.write(buffer.getvalue())
                buffer.seek(0)
                buffer.truncate()
    pipe.flush()
    stream.write(buffer.getvalue())


def _events(
    table: pa.Table,
    header: LheHeader,
    particles: DarkParticles,
    run: pyhepmc.GenRunInfo,
    *,
    beams: bool,
) -> Iterator[pyhepmc.GenEvent]:
    listing, from_file = Listing.of(table, particles), "hard" in table.column_names
    status = listing.columns["status"]
    codes = np.where(np.isin(status, (FINAL, SPLIT)), status, _HARD_INNER)
    codes = np.where(status == INCOMING, _HARD_INCOMING, codes)
    if beams:
        ids, energies = [int(i) for i in header.beams[:2]], np.array(header.beams[2:4])[:, None]
        codes = np.insert(codes, np.repeat(listing.offsets[:-1], 2), _BEAM)
        listing = listing.behind(ids, _BEAM, energies)
    columns = listing.columns
    first, second = columns["parent"] + 1, columns["parent2"] + 1
    second = np.where(second > 0, second, first)
    parents = np.sort(np.stack([first, second], axis=1), axis=1).astype(np.int32)
    values = [columns[name] for name in ("px", "py", "pz", "energy", "mass", "pdg_id")]
    named = table["weights"].to_pylist() if from_file else [[]] * len(table)
    total = sum(process[0] for process in header.processes)
    error = math.hypot(*(process[1] for process in header.processes))
    offsets, numbers = listing.offsets.tolist(), table["event"].to_pylist()
    for row, weight in enumerate(table["weight"].to_pylist()):
        own = slice(offsets[row], offsets[row + 1])
        event = pyhepmc.GenEvent(run, pyhepmc.Units.GEV, pyhepmc.Units.MM)
        event.from_hepevt(numbers[row], *(v[own] for v in values), codes[own], parents[own])
        event.run_info = run
        event.weights = [weight, *named[row]]
        if from_file:
            event.cross_section = section = pyhepmc.GenCrossSection()
            section.set_cross_section(total, error)
        yield event
