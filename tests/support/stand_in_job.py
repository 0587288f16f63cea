"""A job of the stand-in server: a real payload, decoded and run on Aer."""

import hashlib
from collections import Counter
from dataclasses import dataclass

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit_aer import AerSimulator

CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/0000:1111::"
# IBM's table of low-level instructions, kept apart from the package's own.
_COSTS = {
    "rz": 1,
    "delay": 1,
    "sx": 2,
    "x": 2,
    "cz": 5,
    "measure": 10,
    "measure_2": 10,
    "reset": 17,
}


def _flattened(circuit, wires):
    """Yield the name and the qubits of each instruction, inside branches too."""
    for item in circuit.data:
        qubits = [wires[circuit.find_bit(qubit).index] for qubit in item.qubits]
        if item.name == "if_else":
            for block in item.operation.blocks:
                yield from _flattened(block, qubits)
        elif item.name != "barrier":
            yield item.name, qubits


def _on_used_qubits(circuit):
    """Return the circuit for Aer, which knows neither measure_2 nor a stretch."""
    used = sorted({circuit.find_bit(q).index for item in circuit.data for q in item.qubits})
    small = QuantumCircuit(len(used))
    small.add_register(*circuit.cregs)
    for item in circuit.data:
        operation = Measure() if item.name == "measure_2" else item.operation
        qubits = [used.index(circuit.find_bit(q).index) for q in item.qubits]
        if item.name != "delay":
            small.append(operation, qubits, item.clbits)
    return small


def _sweep_of(item):
    """Return an item's angles. A twirled one has a first axis for its randomizations."""
    if item.item_type == "circuit":
        return item.circuit_arguments.to_numpy()
    angles = item.samplex_arguments["parameter_values"].to_numpy()
    return np.broadcast_to(angles, (*item.shape, angles.shape[-1]))


@dataclass
class Job:
    id: str
    request: dict
    status: str = "Queued"
    reason: str | None = None
    executed: bool = False
    looks: int = 0
    instance: str = CRN
    code: int | None = None
    bill: float = 0
    asked: int = 0
    fetched: int = 0

    def __post_init__(self):
        self.program = models.ParamsModel.model_validate(self.request["params"]).quantum_program
        self.circuits = self.program.circuits.to_python()
        angles = [
            float(gate.params[0])
            for c in self.circuits
            for gate in c.data
            if gate.name == "rz" and not gate.is_parameterized()
        ]
        self.sweeps = [_sweep_of(item) for item in self.program.items]
        angles += [value for sweep in self.sweeps for value in sweep.ravel()]
        #: Equal for jobs with the same circuits. It also seeds them, so runs can be compared.
        self.content = hashlib.sha256(np.sort(angles).tobytes()).hexdigest()

    @property
    def device(self):
        return self.request["backend"]

    @property
    def rows(self):
        """The number of circuits in each sweep."""
        return [int(np.prod(sweep.shape[:-1])) for sweep in self.sweeps]

    @property
    def instructions(self):
        """The low-level instructions of the busiest qubit."""
        counts = np.full(156, 50 * sum(self.rows))
        for circuit, rows in zip(self.circuits, self.rows, strict=True):
            for name, qubits in _flattened(circuit, range(156)):
                counts[qubits] += rows * _COSTS.get(name, 0)
        return counts.max()

    @property
    def gates(self):
        """The number of each gate in the whole job."""
        counts = Counter()
        for circuit, rows in zip(self.circuits, self.rows, strict=True):
            for name, _ in _flattened(circuit, range(156)):
                counts[name] += rows
        return counts

    @property
    def options(self):
        return self.request["params"]["options"]

    @property
    def shot_seconds(self):
        """The usage by IBM's rule, without the lengths of the circuits."""
        rep_delay = self.options.get("rep_delay")
        shots = sum(self.rows) * self.program.shots
        return 2 + shots * (250e-6 if rep_delay is None else rep_delay)

    def describe(self):
        return {
            "id": self.id,
            "backend": self.request["backend"],
            "program": {"id": self.request["program_id"]},
            "tags": self.request.get("tags"),
            "session_id": self.request.get("session_id"),
            "state": {"status": self.status, "reason": self.reason, "reason_code": self.code},
        }

    def _random_bits(self, circuit, sweep, rng):
        shape = (*sweep.shape[:-1], self.program.shots)
        return {r.name: rng.random((*shape, r.size)) < 0.5 for r in circuit.cregs}

    def _simulated_bits(self, circuit, sweep, rng):
        shots = self.program.shots
        options = {"shots": shots, "memory": True, "seed_simulator": int(rng.integers(2**62))}
        if circuit.parameters:
            options["parameter_binds"] = [
                dict(zip(circuit.parameters, sweep.T.tolist(), strict=True))
            ]
        result = AerSimulator().run([_on_used_qubits(circuit)], **options).result()
        words = [w[::-1].split() for i in range(len(result.results)) for w in result.get_memory(i)]
        bits = {
            register.name: np.array([list(w[index]) for w in words]) == "1"
            for index, register in enumerate(circuit.cregs)
        }
        if not self.options.get("init_qubits", True):
            # Roughly: a qubit that was left in 1 gives the opposite bit in the next shot.
            bits = {name: np.logical_xor.accumulate(read) for name, read in bits.items()}
        return {name: read.reshape(*sweep.shape[:-1], shots, -1) for name, read in bits.items()}

    def results(self, random_bits=False):
        items = []
        rng = np.random.default_rng(int(self.content, 16))
        bits = self._random_bits if random_bits else self._simulated_bits
        for circuit, sweep in zip(self.circuits, self.sweeps, strict=True):
            arrays = bits(circuit, sweep, rng)
            results = {name: CompressedTensorModel.from_numpy(a) for name, a in arrays.items()}
            items.append(models.QuantumProgramResultItemModel(results=results, metadata={}))
        return models.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=self.program.passthrough_data,
            semantic_role=self.program.semantic_role,
        ).model_dump(mode="json")
