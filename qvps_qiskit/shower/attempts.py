"""Shower a batch until every event has four-momenta."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.events.record import HardEvents
from qvps_qiskit.shower.shower import Shower


@dataclass(frozen=True, eq=False)
class Attempt:
    """One shower of the events ``rows``; those that are not ``kept`` are showered again."""

    rows: IntArray
    forest: Forest
    table: pa.Table
    kept: BoolArray


def attempts(
    hard: HardEvents, shower: Shower, rng: np.random.Generator, shots: int
) -> Iterator[Attempt]:
    """Yield showers of ever fewer events, and count why they were repeated.

    An event is showered again if its jets are too heavy for its energy, or if noise made a
    register read a number that is no flavour of the model.
    """
    rows, batch, tally = np.arange(len(hard)), hard, shower.tally
    for _ in range(limits.SHOWER_ATTEMPTS):
        forest = shower(batch.partons, rng, shots)
        species = forest.species()
        readable = np.ones(len(rows), dtype=bool)
        if len(misread := np.flatnonzero(np.abs(species) > hard.particles.flavors)):
            readable[forest.partons.event[forest.roots()[misread]]] = False
            species[misread] = 0
        table, fits = batch.complete(forest, species, rng)
        tally["misread"] += int((~readable).sum())
        tally["too_heavy"] += int((readable & ~fits).sum())
        yield Attempt(rows, forest, table, readable & fits)
        rows = rows[~(readable & fits)]
        if not len(rows):
            return
        batch, shots = hard.take(rows), 1
    raise QvpsError(
        f"After the limit of {limits.SHOWER_ATTEMPTS} showers, the jets of {hard.name(rows[0])} "
        "are still too heavy for its energy. Lower initial.q2 or the masses, or raise the energy."
    )


def assemble(tries: list[Attempt], first_event: int, shots: int) -> pa.Table:
    """Return the kept events in order, with their numbers and their plans' ids."""
    table = tries[0].table
    if len(tries) > 1:
        latest, offset = np.arange(len(table)), 0
        for attempt in tries:
            latest[attempt.rows] = offset + np.arange(len(attempt.rows))
            offset += len(attempt.rows)
        table = pa.concat_tables([attempt.table for attempt in tries]).take(latest)
    numbers = first_event + np.arange(len(table))
    for name, values in (("plan", numbers // shots), ("event", numbers)):
        table = table.add_column(0, pa.field(name, pa.int64(), nullable=False), pa.array(values))
    return table
