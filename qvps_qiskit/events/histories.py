"""Read the heights of the partons back from the event record."""

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import owners_of
from qvps_qiskit.events.record import FINAL, SPLIT, DarkParticles, flat_columns
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Partons
from qvps_qiskit.model.physics import Physics


def histories_of(
    table: pa.Table, partons: Partons, dark: DarkParticles, physics: Physics
) -> Histories:
    """Return the histories of events that began as ``partons``."""
    offsets, columns = flat_columns(table["particles"])
    event, (species, is_dark) = owners_of(offsets), dark.species(columns["pdg_id"])
    final = is_dark & (columns["status"] == FINAL)
    parton = final | is_dark & (columns["status"] == SPLIT)
    first_daughter = offsets[1:] - 2 * table["n_splittings"].to_numpy()
    hard, boson = np.arange(offsets[-1]) < first_daughter.take(event), parton & (species == 0)
    roots, ends = np.flatnonzero(hard & parton), np.flatnonzero(final & ~boson)

    first = np.flatnonzero(~hard)[::2]
    parents = columns["parent"].take(first) + offsets.take(event.take(first))
    y, z = physics.height(columns["q2"].take(parents)), columns["z"].take(parents)
    start, stop = np.zeros((2, offsets[-1]))
    start[roots], stop[parents] = partons.y, y
    start[first], start[first + 1] = restart(y, z), restart(y, 1 - z)

    created, mother = boson.take(parents), np.full(offsets[-1], -1)
    mother[first[~created]] = emitters = parents[~created]
    return Histories(
        event=event,
        start=start,
        stop=stop,
        z=columns["z"],
        mother=mother,
        partons=partons,
        roots=roots,
        ends=ends,
        flavors=np.abs(species.take(ends)) - 1,
        emitters=emitters,
        bosons=np.flatnonzero(boson),
        creators=parents[created],
        pairs=first[created],
    )
