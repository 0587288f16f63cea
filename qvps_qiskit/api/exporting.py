"""A run as the writers of event files see it."""

from os import PathLike
from pathlib import Path

import numpy as np

from qvps_qiskit.analysis.run_notes import CONTROL
from qvps_qiskit.api.reweighting import changes_of
from qvps_qiskit.api.stored import StoredEvents
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.gluons import confinement_of
from qvps_qiskit.exports.files import export
from qvps_qiskit.exports.source import Source
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.export import ThroughPythia
from qvps_qiskit.runs.generator import counted_option


def export_events(
    stored: StoredEvents,
    path: Path,
    *,
    overwrite: bool,
    workers: int | None,
    pythia: object,
    keep_accepted: bool,
) -> int:
    """Do the work of `Run.export`, whose arguments these are."""
    pythia_card = pythia_card_of(pythia)
    if pythia_card:
        pythia_card = stored.generator.setup.source.finishing_card(pythia_card)
    finisher = ThroughPythia(pythia_card, keep_accepted) if pythia_card else None
    workers = counted_option("workers", workers, 1)
    source = source_of(stored)
    if stored.generator.control:
        warn(CONTROL)
    with activity("Running Pythia" if pythia_card else "Exporting", len(stored)):
        return export(path, source, overwrite=overwrite, workers=workers, finisher=finisher)


def source_of(stored: StoredEvents) -> Source:
    """Return the events with their header, their weights' names and their cross-section."""
    generator = stored.generator
    setup = generator.setup
    hard = setup.source
    origins = stored.info["merged"]
    decays = stored.model.decays(setup.particles, hard.spectrum)
    source = Source(
        chunks=stored.chunks,
        reader=stored.reader,
        particles=decays.particles,
        header=hard.header,
        seed=origins[0]["seed"] if origins else generator.seed,
        variations={name: changes_of(setup, name) for name in stored.variations},
        reweighted=stored.reweighting.title if stored.reweighting else None,
        mitigated=generator.mitigate,
        confinement=confinement_of(stored.model.keys, setup.particles),
        caveats=decays.caveats,
    )
    readers = (stored.reader(chunk, reweighted=False) for chunk in stored.chunks)
    return hard.for_export(source, readers)


def pythia_card_of(given: object) -> PythiaCard | None:
    """Return what ``pythia`` asks for: no Pythia, its defaults, or a file's settings."""
    if isinstance(given, str | PathLike):
        return PythiaCard.load(Path(given))
    if given is None or isinstance(given, bool | np.bool_):
        return PythiaCard() if given else None
    raise QvpsError(
        f"pythia must be True, False or the path of a Pythia card, not {quoted(given)}."
    )
