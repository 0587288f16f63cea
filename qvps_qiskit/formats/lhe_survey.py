"""Read an LHE file through once before the run, so that a fault in it costs no work."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.events.lhe_systems import Systems
from qvps_qiskit.events.record import FINAL, DarkParticles
from qvps_qiskit.formats.lhe_reader import LheHeader, LheReader, open_lhe

_EVENTS_AT_A_TIME = 2_000


@dataclass(frozen=True)
class LheSurvey:
    """What a run needs to know of the events that it takes.

    Attributes:
        header: Beams, processes and weights' names.
        events: How many events there are.
        digest: A hash of their numbers, which does not depend on how the file was saved.
        q2: The highest starting scale.
        partons: The most dark partons in one event.
        size: The mean number of particles and weights in an event.
    """

    header: LheHeader
    events: int
    digest: str
    q2: float
    partons: int
    size: float


def batches(reader: LheReader, size: int, events: int | None) -> Iterator[LheBatch]:
    """Yield the first ``events`` of a file, or all, in batches of ``size``."""
    left = np.inf if events is None else events
    while left and len(batch := reader.batch(int(min(size, left)))):
        left -= len(batch)
        yield batch


def survey(path: Path, particles: DarkParticles, q2: float | None, wanted: int | None) -> LheSurvey:
    """Check the first ``wanted`` events, or all."""
    digest, ids = hashlib.sha256(), Counter[int]()
    events = partons = numbers = 0
    top = mismatch = 0.0
    with open_lhe(path) as reader:
        for batch in batches(reader, _EVENTS_AT_A_TIME, wanted):
            systems = Systems(path, batch, particles)
            for array in (batch.info, batch.weights, batch.offsets.astype(np.int64), batch.rows):
                digest.update(array.tobytes())
            events += len(batch)
            numbers += len(batch.rows) + batch.weights.size // 8
            if len(ids) < 100:
                ids.update(np.abs(batch.rows[batch.rows[:, 1] == FINAL, 0]).astype(int).tolist())
            if len(systems.showered):
                top = max(top, systems.start_q2(q2).max())
                partons = max(partons, np.bincount(systems.event[systems.showered]).max())
                masses, energies = batch.rows[systems.showered][:, [10, 9]].T
                off = np.abs(masses - particles.masses[systems.species])
                mismatch = max(mismatch, off[off > 0.01 * energies].max(initial=0))
        header = reader.header
    if not events:
        raise QvpsError(f"{path} holds no events.")
    if wanted is not None and events < wanted:
        raise QvpsError(f"{path} holds only {events} events. Leave --events out to take them all.")
    if not partons:
        raise QvpsError(
            f"{path} has no final dark parton. The ids of its final particles are {sorted(ids)}; "
            f"the card looks for {particles.ids[: particles.flavors + 1].tolist()}. "
            "Set particles.fermion_ids to those that should shower."
        )
    if mismatch:
        warn(
            f"The dark partons in {path} have masses that differ from the card's by up to "
            f"{mismatch:.3g} GeV. The card's are used (model.fermion_mass, model.boson_mass)."
        )
    return LheSurvey(header, events, digest.hexdigest(), float(top), int(partons), numbers / events)
