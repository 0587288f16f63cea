"""Recover the circuits of one event by making its chunk again."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits.stepwise import TakenStep, stitch_steps
from qvps_qiskit.circuits.stitching import stitch_event
from qvps_qiskit.events.forest import Forest
from qvps_qiskit.model.partons import Cluster
from qvps_qiskit.model.states import Group
from qvps_qiskit.runs.chunks import ChunkMaker
from qvps_qiskit.runs.recipe import Recipe
from qvps_qiskit.schedules.plans import Plans
from qvps_qiskit.shower.hybrid import HybridShower
from qvps_qiskit.shower.stepwise import StepwiseShower, Trace
from qvps_qiskit.veto.engine import NO_POOL

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class Replay:
    """An event as it was made again: its row, its clusters' plans, and its stitched circuit."""

    row: pa.Table
    plans: list[Plans]
    circuit: "QuantumCircuit"


def replay(recipe: Recipe, event: int) -> Replay:
    """Make the chunk of ``event`` again, and watch that event."""
    maker = ChunkMaker(recipe)
    shower = maker.shower(event // recipe.chunk)
    if not isinstance(shower, HybridShower | StepwiseShower):
        raise QvpsError(
            "The classical engine runs no circuits. Use --backend aer, or the grid or stepwise "
            "schedule, for events that have one."
        )
    shower.trace = []
    chunk, place = divmod(event, recipe.chunk)
    batch = next(batch for index, batch in recipe.inputs() if index == chunk)
    for attempt in maker.attempts(chunk, batch, shower, Counter()):
        row = int(np.searchsorted(attempt.rows, place))
        if attempt.kept[row]:
            break
    table, forest = attempt.table.slice(row, 1), attempt.forest
    if isinstance(shower, StepwiseShower):
        return Replay(table, [], _stepwise(forest, shower.trace or [], row, shower.physics.qubits))
    owner = forest.partons.event[forest.roots()]
    trace: list[tuple[Cluster, Plans, int]] = shower.trace or []
    plans = [
        batch.take(np.array([index // shots]))
        for cluster, batch, shots in trace
        for index in np.flatnonzero(owner[cluster.nodes[:, 0]] == row)
    ]
    return Replay(table, plans, stitch_event(plans))


def _stepwise(forest: Forest, trace: Trace, row: int, qubits: int) -> "QuantumCircuit":
    partons, steps = forest.partons, []
    groups = [
        (cluster.state, partons.numbers()[nodes].tolist())
        for cluster in partons.clusters
        for nodes in cluster.nodes[partons.event[cluster.nodes[:, 0]] == row]
        if isinstance(cluster.state, Group)
    ]
    for candidates, split, pairs, sisters in trace:
        for at in np.argwhere(candidates.events == row):
            boson, made = candidates.address[at[0], 0] == NO_POOL, np.flatnonzero(split == at[0])
            bases = None if boson or candidates.bases is None else candidates.bases[at]
            pair = (pairs.take(made), int(sisters[made[0]])) if len(made) else None
            k, z = int(candidates.k[at[0]]), float(candidates.z[at[0]])
            steps.append(TakenStep(k, z, candidates.amplitude[at], bases, pair))
    return stitch_steps(groups, steps, qubits)
