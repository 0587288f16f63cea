"""Shower a batch until every event has four-momenta."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.special import bdtrc

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, IntArray
from qvps_qiskit.base.messages import joined, option
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.events.hard_events import HardEvents
from qvps_qiskit.events.record import IDLE_ONES
from qvps_qiskit.model.species import PHOTON, is_fermion
from qvps_qiskit.shower.shower import Shower

_BY_CHANCE = 1e-3
#: Why events are showered again, by their keys in a tally.
_CAUSES = {
    "too_heavy": "the jets were too heavy to fit (the dark masses, the cut or the starting scale "
    "are too large for the energy)",
    "misread": "noise gave a flavour that the model does not have (use fewer "
    + option("steps")
    + ")",
}


@dataclass(frozen=True, eq=False)
class Attempt:
    """One shower of the events ``rows``; those that are not ``kept`` are showered again.

    Events that pass unshowered have no ``forest``. One is ``readable`` if its flavours exist.
    """

    rows: IntArray
    forest: Forest | None
    table: pa.Table
    kept: BoolArray
    readable: BoolArray


def attempts(
    hard: HardEvents, shower: Shower, rng: np.random.Generator, shots: int
) -> Iterator[Attempt]:
    """Yield showers of ever fewer events, and count why they were repeated.

    An event is showered again if its jets are too heavy for its energy, or if noise made a
    register read a number that is no flavour of the model. Those that never fit come last.
    """
    rows = np.flatnonzero(~hard.stuck)
    tally = shower.tally
    tally.update(hard.corrections())
    for number in range(limits.SHOWER_ATTEMPTS):
        if not len(rows):
            break
        batch = hard.take(rows) if number or hard.stuck.any() else hard
        forest = shower(batch.partons, rng, shots)
        species = forest.species()
        readable = np.ones(len(rows), dtype=bool)
        misread = np.flatnonzero(is_fermion(species) & (np.abs(species) > hard.particles.flavors))
        if len(misread):
            readable[forest.partons.event[forest.roots()[misread]]] = False
            species[misread] = PHOTON
        table, fits = batch.complete(forest, species, rng)
        tally["misread"] += int((~readable).sum())
        tally["too_heavy"] += int((readable & ~fits).sum())
        kept = readable & fits
        yield Attempt(rows, forest, table, kept, readable)
        rows = rows[~kept]
        shots = 1
        if number == 0:
            tally["repeated"] += len(rows)
    rows = np.union1d(rows, np.flatnonzero(hard.stuck))
    if len(rows):
        tally["unshowered"] += len(rows)
        every = np.ones(len(rows), dtype=bool)
        yield Attempt(rows, None, hard.take(rows).unshowered(), every, every)


def assemble(tries: list[Attempt], first_event: int, first_plan: int, shots: int) -> pa.Table:
    """Return the kept events in order, with their numbers and their plans' ids."""
    table = tries[0].table
    if len(tries) > 1:
        # For each event, the row of its last attempt among those of all attempts.
        latest = np.arange(1 + max(attempt.rows[-1] for attempt in tries))
        offset = 0
        for attempt in tries:
            latest[attempt.rows] = offset + np.arange(len(attempt.rows))
            offset += len(attempt.rows)
        table = pa.concat_tables([attempt.table for attempt in tries]).take(latest)
    rows = np.arange(len(table))
    for name, values in (("plan", first_plan + rows // shots), ("event", first_event + rows)):
        table = table.add_column(0, pa.field(name, pa.int64(), nullable=False), pa.array(values))
    return table


def with_idle_ones(table: pa.Table, tries: list[Attempt]) -> pa.Table:
    """Add the column that counts the steps of each event that read 1 though they were not live."""
    counts = np.zeros(len(table), dtype=np.int32)
    for attempt in tries:
        found = 0 if attempt.forest is None else attempt.forest.idle_ones(len(attempt.rows))
        counts[attempt.rows] = found
    return table.append_column(pa.field(IDLE_ONES, pa.int32(), nullable=False), pa.array(counts))


def repeat_warnings(tally: Mapping[str, int], events: int) -> list[str]:
    """Return a warning for each way in which a notable share of a run did not shower at once."""
    counts = Counter(tally)
    warnings: list[str] = []
    # In a short run, a few repeats are no sign that their share is notable.
    if bdtrc(counts["repeated"] - 1, events, limits.NOTABLE_SHARE) < _BY_CHANCE:
        causes = [f"{counts[key]} times " + cause for key, cause in _CAUSES.items() if counts[key]]
        warnings.append(
            f"{counts['repeated']} of {events} events were showered again, which leaves the sample "
            "with too few splittings: " + joined(" and ", causes) + "."
        )
    if counts["unshowered"] > limits.NOTABLE_SHARE * events:
        warnings.append(
            f"{counts['unshowered']} of {events} events pass unshowered, with showered = false: "
            "their dark partons have too little energy to spare, or nothing to recoil against. "
            "Lower the starting scale or the dark masses to shower more of them."
        )
    return warnings
