"""The contents of the files and functions that a Spec names, and how a run folder keeps them."""

import hashlib
import io
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qvps_qiskit.base.text import read_text
from qvps_qiskit.cards.defaults import CIRCUIT_FILE
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.cards.spec import COUPLING_FILE, JsonKeys, Spec, has_function, models_of
from qvps_qiskit.formats.lhe.survey import LheSurvey
from qvps_qiskit.model.coupling import Tabulated
from qvps_qiskit.pythia.job_card import JobCard
from qvps_qiskit.sources.lhe import ENVELOPE_FILE, EVENTS_FILE, saved_survey
from qvps_qiskit.sources.pythia_job import PYTHIA_FILE, SPECTRUM_FILE, PythiaJob

#: All names under which a run folder may keep them.
NAMES = (CIRCUIT_FILE, COUPLING_FILE, ENVELOPE_FILE, EVENTS_FILE, PYTHIA_FILE, SPECTRUM_FILE)


@dataclass(frozen=True, eq=False)
class CardFiles:
    """What `build` needs besides a Spec.

    Attributes:
        qasm: The circuit of the initial state, in canonical form.
        functions: Each g that is a function or its table, by its model's place in `models_of`.
        lhe: The LHE file, as messages name it.
        pythia: The Pythia job.
        survey: What is known of the hard events, if a run folder has kept that.
    """

    qasm: str | None = None
    functions: Mapping[int, Callable[..., Any]] = field(default_factory=dict)
    lhe: Path | None = None
    pythia: PythiaJob | None = None
    survey: LheSurvey | None = None


def read_files(folder: Path, spec: Spec, record: JsonKeys | None) -> CardFiles:
    """Return what a run folder keeps. ``record`` is that of the run's source."""
    initial = spec["initial"]
    lhe = folder / initial["lhe"] if "lhe" in initial else None
    pythia = None
    if "pythia" in initial:
        spectrum = read_text(folder / SPECTRUM_FILE) if (folder / SPECTRUM_FILE).exists() else None
        card = JobCard(PYTHIA_FILE, read_text(folder / PYTHIA_FILE), spectrum, bool(lhe))
        pythia = PythiaJob(card, lhe)
    return CardFiles(
        qasm=read_text(folder / CIRCUIT_FILE) if "circuit" in initial else None,
        functions={
            number: _read_table(folder, number)
            for number, keys in enumerate(models_of(spec))
            if has_function(keys)
        },
        lhe=lhe,
        pythia=pythia,
        survey=saved_survey(record, folder) if record else None,
    )


def _array_name(field: str, number: int) -> str:
    return f"{field}{number}" if number else field


def _coupling_file(tables: Mapping[int, Tabulated]) -> bytes:
    """Return the content of `COUPLING_FILE`. The model's table is 0, and variations count on."""
    arrays: dict[str, Any] = {
        _array_name(field, number): array
        for number, table in tables.items()
        for field, array in asdict(table).items()
    }
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def _read_table(folder: Path, number: int) -> Tabulated:
    with np.load(folder / COUPLING_FILE) as arrays:
        log_scales = arrays[_array_name("log_scales", number)]
        matrices = arrays[_array_name("matrices", number)]
    return Tabulated(log_scales, matrices)


def files_of(setup: Setup, *, events: bool = False) -> dict[str, bytes]:
    """Return what a run folder needs besides run.json, by name, with hard ``events`` or not."""
    files = setup.source.files()
    if events:
        files |= setup.source.event_files()
    if setup.qasm is not None:
        files[CIRCUIT_FILE] = setup.qasm.encode()
    if setup.tables:
        files[COUPLING_FILE] = _coupling_file(setup.tables)
    return files


def digest_of(setup: Setup) -> str:
    """Return a hash of what the files and the functions hold. Run folders keep it."""
    return digest_of_contents(setup.qasm, setup.source.digest, setup.tables.values())


def digest_of_contents(qasm: str | None, events: str | None, tables: Iterable[Tabulated]) -> str:
    """Return that hash, given the circuit, the digest of the hard ``events`` and the tables."""
    digest = hashlib.sha256(f"{qasm}{events}".encode())
    for table in tables:
        digest.update(table.matrices.astype(np.complex64).tobytes())
    return digest.hexdigest()
