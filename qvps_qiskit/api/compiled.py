"""Find the circuits that a device, or its rehearsal, ran for an event."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from qvps_qiskit.api.stored import StoredEvents
from qvps_qiskit.backends.protocol import Round
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.runs.description import versions
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.schedules.plans import Batch
from qvps_qiskit.shower.hybrid import Traced

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@activity("Making the event again")
def compiled_circuits(stored: StoredEvents, number: int) -> tuple[pa.Table, list["QuantumCircuit"]]:
    """Make an event again, and return its row with the compiled circuit of each cluster."""
    generator, first = stored.replaying(number)
    chunk, _ = generator.layout.locate(number - first)
    find = generator.backend.circuit_finder(generator.assignment(chunk))
    if not generator.backend.remote:
        _require_same_versions(stored)
    rounds: list[Round] = []
    shower, attempt, row = generator.make_again(number - first, rounds)
    assert attempt.forest is not None
    plans = _plans_of(shower.trace or [], attempt.forest, row)
    circuits = [find(rounds, batch, plan) for batch, plan in plans]
    return attempt.table.slice(row, 1), circuits


def _plans_of(trace: list[Traced], forest: Forest, event: int) -> list[tuple[Batch, int]]:
    """Return the batch and the plan of each cluster, in the order of the event's particles."""
    place_of = {node: place for place, node in enumerate(forest.members(event))}
    by_place = {}
    for nodes, batch, plans in trace:
        for index in np.flatnonzero(np.isin(nodes[:, 0], list(place_of))):
            first_place = min(place_of[node] for node in nodes[index].tolist())
            by_place[first_place] = (batch, int(plans[index]))
    return [by_place[place] for place in sorted(by_place)]


def _require_same_versions(stored: StoredEvents) -> None:
    """A rehearsal keeps no circuits. Refuse if compiling them again could give others."""
    infos = [stored.info]
    if isinstance(stored.store, Folder):
        infos = [folder.info for folder in stored.store.origins()]
    if any(info["versions"] != versions() for info in infos):
        raise QvpsError(
            "This rehearsal was made with other package versions, so its compiled circuits cannot "
            "be recovered. Use the versions that run.json lists."
        )
