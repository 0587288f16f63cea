"""What the dark partons of one event are called, in trees and on the wires of circuits."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from qvps_qiskit.events.record import (
    FINAL,
    SPLIT,
    DarkParticles,
    flat_columns,
    initial_partons,
    splitting_counts,
)
from qvps_qiskit.model.species import is_fermion, symbol


def first_names(row: pa.Table, dark: DarkParticles, definite: Sequence[int]) -> dict[int, str]:
    """Return each dark parton of an event as it began, by its place among the particles.

    ``definite`` has the flavour, or 0, of each of the card's own partons.
    """
    columns = flat_columns(row["particles"])[1]
    species, is_dark = dark.species(columns["pdg_id"])
    places = np.flatnonzero(is_dark & np.isin(columns["status"], (FINAL, SPLIT)))
    flavors = np.zeros(len(species), dtype=int)
    hard = places[places < len(species) - 2 * splitting_counts(row)[0]]
    if "hard" in row.column_names:
        given = flat_columns(row["hard"].combine_chunks().field("particles"))[1]["pdg_id"]
        flavors[hard] = np.abs(dark.species(given[hard])[0])
        slots = initial_partons(row).slot
        if len(slots):
            flavors[hard[slots >= 0]] = 0
    else:
        flavors[hard] = definite
    signed = np.where(is_fermion(species), np.sign(species) * np.maximum(flavors, 1), species)
    return {int(at): symbol(int(signed[at]), flavored=bool(flavors[at])) for at in places}
