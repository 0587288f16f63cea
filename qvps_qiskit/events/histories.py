"""Read the heights and the splittings of the partons back from the event record."""

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import owners_of
from qvps_qiskit.events.record import (
    FINAL,
    ROW,
    SPIN,
    SPLIT,
    DarkParticles,
    flat_columns,
    splitting_counts,
)
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.partons import Partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.model.species import BOSONS, FERMION, kind_of


def histories_of(
    table: pa.Table, partons: Partons, dark: DarkParticles, physics: Physics
) -> Histories:
    """Return the histories of events that began as ``partons``."""
    offsets, columns = flat_columns(table["particles"])
    size = offsets[-1]
    event = owners_of(offsets)
    species, is_dark = dark.species(columns["pdg_id"])
    kind = kind_of(species)
    for polarization in physics.polarizations:
        kind[(kind == BOSONS[polarization].polarizes) & (columns[SPIN] == 0)] = polarization
    final = is_dark & (columns["status"] == FINAL)
    parton = final | is_dark & (columns["status"] == SPLIT)

    # An event has its hard particles, and then the two daughters of each splitting.
    first_daughter = offsets[1:] - 2 * splitting_counts(table)
    hard = np.arange(size) < first_daughter.take(event)
    roots = np.flatnonzero(hard & parton)
    first = np.flatnonzero(~hard)[::2]
    parents = columns["parent"].take(first) + offsets.take(event.take(first))

    y = physics.height(columns["q2"].take(parents))
    z = columns["z"].take(parents)
    start = np.zeros(size)
    start[roots] = partons.y
    start[first] = restart(y, z)
    start[first + 1] = restart(y, 1 - z)
    stop = np.zeros(size)
    stop[parents] = y

    parent_kind = kind.take(parents)
    second_kind = kind.take(first + 1)
    if physics.rows_by_kinds is None:
        row = columns[ROW]
    else:
        row = np.full(size, -1, dtype=np.int8)
        row[parents] = physics.rows_by_kinds[parent_kind, kind.take(first), second_kind]

    emitted = parent_kind == FERMION
    mother = np.full(size, -1)
    mother[first[emitted]] = parents[emitted]
    made_pair = second_kind == FERMION
    ends = np.flatnonzero(final & (kind == FERMION))
    return Histories(
        event=event,
        start=start,
        stop=stop,
        z=columns["z"],
        row=row,
        mother=mother,
        partons=partons,
        roots=roots,
        ends=ends,
        flavors=np.abs(species.take(ends)) - 1,
        bosons={boson: np.flatnonzero(parton & (kind == boson)) for boson in physics.bosons},
        creators=parents[made_pair],
        pairs=first[made_pair],
    )
