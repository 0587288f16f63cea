"""Execute the circuits of a veto process once each, by the executor that a shower would use."""

import tempfile
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError

from qvps_qiskit.backends.aer import fresh_seed
from qvps_qiskit.backends.assignment import Assignment, JobControl
from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.backends.protocol import Round
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.circuits.ready import ReadyCircuits
from qvps_qiskit.devices.catalog import choose_backend


def backend_for(choice: object) -> Backend:
    """Return the backend for a name, a Qiskit backend or a sampler, and reach no service."""
    backend = choose_backend(choice)
    if backend.billed:
        raise QvpsError(
            "backend: a veto process does not run on IBM Quantum, because it has no budget, and no "
            "folder that would keep the jobs you pay for. Rehearse on fake:NAME, or submit the "
            "circuits of dynamic_circuits() yourself and give their result to decode()."
        )
    if not backend.runs_circuits:
        raise QvpsError(f"backend: {backend.profile.backend} is no device for a veto process.")
    return backend


def run_once(
    backend: Backend, circuits: list[QuantumCircuit], rng: np.random.Generator
) -> list[BoolArray]:
    """Return ``[shot, bit]`` for one shot of each circuit."""
    _require_fit(backend, circuits)
    work = Round([ReadyCircuits.of(circuits)], shots=1, seed=fresh_seed(rng))
    name = backend.profile.device
    with tempfile.TemporaryDirectory(prefix="qvps-") as scratch:
        ledger = Ledger(Path(scratch), "veto", [], save=lambda: None)
        try:
            (bits,) = backend.executor(Assignment(jobs=JobControl(ledger))).run(work)
        except TranspilerError as error:
            raise QvpsError(
                f"backend: the circuits cannot be compiled for {name} ({error})."
            ) from error
        except RunStoppedError:
            reasons = sorted({job.reason for job in ledger.jobs if job.reason})
            if not reasons:
                raise
            # There is no folder, so the advice to take the run up again would not hold.
            raise QvpsError(f"{name} did not run the circuits: {'; '.join(reasons)}") from None
    return list(bits.emitted[:, :, 0])


def _require_fit(backend: Backend, circuits: list[QuantumCircuit]) -> None:
    connection = backend.connect(branches=False)
    name = connection.pins.device or backend.profile.backend
    if not connection.dynamic and any(circuit.has_control_flow_op() for circuit in circuits):
        raise QvpsError(
            f"backend: {name} has no if_else, and the steps of this process "
            "depend on earlier outcomes. Use another device, such as fake:kingston."
        )
    if connection.qubits is not None:
        limits.require_within(
            circuits[0].num_qubits,
            connection.qubits,
            f"The number of qubits that the process needs on {name}",
            "It takes one for each emitter, and one more.",
        )
