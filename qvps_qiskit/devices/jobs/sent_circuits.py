"""Keep the compiled circuits of a job, and find the one that ran a plan."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, qpy

from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.backends.protocol import Bits, Executor, NamedArrays, Round
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.circuits.stitching import Style
from qvps_qiskit.circuits.tiled import OnTiles, TiledFolds
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.jobs.packing import Job, pieces
from qvps_qiskit.devices.jobs.wrapping import WrappingExecutor
from qvps_qiskit.schedules.plans import Batch, Plans


class SentPlace(NamedTuple):
    """Where a plan ran: the round's number in its chunk, the batch, its row, and the tile."""

    round: int
    batch: int
    row: int
    tile: int


def circuits_file(round_name: str, job: int) -> str:
    """Return the name under which a ledger keeps a job's `circuit_arrays`."""
    return f"{round_name}/circuits-{job:04d}.npz"


def circuit_arrays(work: Round, job: Job, compiler: Compiler) -> NamedArrays:
    """Return the compiled circuits of a job, in the form in which a run folder keeps them.

    ``qpy`` is a QPY file of templates, with one for each tile. ``template[circuit]`` is the first
    that a circuit of the job uses, and ``angles[circuit, tile, parameter]`` has their values.
    """
    templates: list[QuantumCircuit] = []
    first = np.zeros(len(job), dtype=np.int32)
    tables = []
    for batch, places, rows in pieces(work, job):
        form = form_of(work.batches[batch].take(rows))
        if form.plans.calibrates:
            continue
        for group in form.groups():
            circuits, values = _templates(form.plans.take(group), compiler)
            first[places[group]] = len(templates)
            templates += circuits
            tables.append((places[group], values))
    tiles = max((values.shape[1] for _, values in tables), default=0)
    parameters = max((values.shape[2] for _, values in tables), default=0)
    angles = np.zeros((len(job), tiles, parameters))
    for places, values in tables:
        angles[places, : values.shape[1], : values.shape[2]] = values
    stream = io.BytesIO()
    qpy.dump(templates, stream)
    return {"qpy": np.frombuffer(stream.getvalue(), np.uint8), "template": first, "angles": angles}


def _templates(plans: Batch, compiler: Compiler) -> tuple[list[QuantumCircuit], FloatArray]:
    """Return the circuit on each tile for plans of one shape, and ``[row, tile, parameter]``."""
    if isinstance(plans, OnTiles):
        each = compiler.tiled.copies(plans).each
        return [compiled.circuit for compiled in each], compiler.tiled.values(plans)
    template, _ = compiler.compile(plans)
    column = {parameter: place for place, parameter in enumerate(template.parameters)}
    order = [column[parameter] for parameter in template.circuit.parameters]
    return [template.circuit], template.values[:, None, order]


def _bound(template: QuantumCircuit, angles: FloatArray) -> QuantumCircuit:
    return template.assign_parameters(angles[: template.num_parameters])


def _equal_plans(batch: Batch, plan: Batch) -> Iterator[int]:
    """Yield the rows of a batch that have the candidates and the circuit of one dynamic plan."""
    if not (isinstance(batch, Plans) and isinstance(plan, Plans)):
        return
    if batch.y.shape[1:] != plan.y.shape[1:]:
        return
    circuit = form_of(plan).stitch(Style(), template=False).circuit
    for row in np.flatnonzero(np.isclose(batch.y, plan.y, equal_nan=True).all(axis=(1, 2))):
        if form_of(batch.take(np.array([row]))).stitch(Style(), template=False).circuit == circuit:
            yield int(row)


class LoggingExecutor(WrappingExecutor):
    """Adds each round to a list, and passes it on."""

    def __init__(self, inner: Executor, rounds: list[Round]) -> None:
        super().__init__(inner)
        self._rounds = rounds

    def run(self, work: Round) -> list[Bits]:
        self._rounds.append(work)
        return self._inner.run(work)


def compiled_again(
    compiler: Compiler, rounds: list[Round], plans: Batch, plan: int
) -> QuantumCircuit:
    """Return the circuit that a rehearsal ran for one of the ``plans``."""
    place = _place(rounds, plans, plan)
    batch = rounds[place.round].batches[place.batch]
    circuits, values = _templates(batch.take(np.array([place.row])), compiler)
    return _bound(circuits[place.tile], values[0, place.tile])


def as_sent(
    ledger: Ledger, chunk: int, rounds: list[Round], plans: Batch, plan: int
) -> QuantumCircuit:
    """Return the circuit that a job held for one of the ``plans``."""
    place = _place(rounds, plans, plan)
    name = f"{chunk:05d}-{place.round:03d}"
    division = ledger.read(f"{name}/plans.npz")
    assert division is not None  # The round has just been replayed from it.
    (circuit,) = np.flatnonzero((division["circuits"] == (place.batch, place.row)).all(axis=1))
    job = int(np.searchsorted(division["ends"], circuit, "right"))
    position = circuit - [0, *division["ends"]][job]
    kept = ledger.read(circuits_file(name, job))
    if kept is None:
        raise QvpsError(
            "The run folder does not have this event's compiled circuits: an earlier release "
            "sent its job, or their file was lost. Compiling again could give other circuits."
        )
    templates = qpy.load(io.BytesIO(kept["qpy"].tobytes()))
    template = templates[kept["template"][position] + place.tile]
    return _bound(template, kept["angles"][position, place.tile])


def _place(rounds: list[Round], plans: Batch, plan: int) -> SentPlace:
    for number, work in enumerate(rounds):
        for index, batch in enumerate(work.batches):
            if batch is plans:
                return SentPlace(number, index, plan, 0)
            if isinstance(batch, TiledFolds) and batch.folds is plans and plan in batch.plan:
                row, tile = np.argwhere(batch.plan == plan)[0].tolist()
                return SentPlace(number, index, row, tile)
    # An executor may have sent a batch of dynamic plans in parts.
    for number, work in enumerate(rounds):
        for index, batch in enumerate(work.batches):
            for row in _equal_plans(batch, plans.take(np.array([plan]))):
                return SentPlace(number, index, row, 0)
    raise QvpsError("The compiled circuits of this kind of run cannot be recovered.")
