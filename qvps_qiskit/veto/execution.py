"""Execute the circuits of a veto process, once each: on Aer, a fake device, or the user's own."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import StagedPassManager, TranspilerError, generate_preset_pass_manager

from qvps_qiskit.backends.aer import fresh_seed, memory_bits, run_checked, simulator
from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits import rules
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.devices.compiling import routing
from qvps_qiskit.devices.compiling.calibration import Calibration
from qvps_qiskit.devices.device import Device, RemoteDevice
from qvps_qiskit.devices.jobs.packing import Pub
from qvps_qiskit.devices.noise.rehearsal import NoisyExecutor

# So many circuits are compiled and sent at a time.
_CIRCUITS_PER_JOB = 500


def choose_device(choice: object) -> Device:
    """Return the device for a name, a Qiskit backend or a sampler, without reaching any service."""
    device = choose_backend(choice)
    if device.billed:
        raise QvpsError(
            "backend: a veto process does not run on IBM Quantum, because it has no budget, and no "
            "folder that would keep the jobs you pay for. Rehearse on fake:NAME, or submit the "
            "circuits of dynamic_circuits() yourself and give their result to decode()."
        )
    if not isinstance(device, Device):
        raise QvpsError(f"backend: {device.profile.backend} is no device for a veto process.")
    return device


def run_on_aer(circuits: Sequence[QuantumCircuit], rng: np.random.Generator) -> list[BoolArray]:
    """Return ``[shot, bit]`` for one shot of each circuit, without noise."""
    aer = simulator()
    results = (run_checked(aer, circuit, rng, shots=1) for circuit in circuits)
    return [memory_bits(result, circuits[0].num_clbits)[0] for result in results]


def run_on_device(
    device: Device, circuits: Sequence[QuantumCircuit], rng: np.random.Generator
) -> list[BoolArray]:
    """Compile the circuits for a device, and return ``[shot, bit]`` for one shot of each."""
    _require_fit(device, circuits)
    shots = []
    for job in _compiled_jobs(device, circuits):
        if isinstance(device, RemoteDevice):
            shots += _submit(device, job, rng)
        else:
            shots += _rehearse(device, job, rng)
    return shots


def _require_fit(device: Device, circuits: Sequence[QuantumCircuit]) -> None:
    target = device.compiler.calibration.target
    if "if_else" not in target and any(circuit.has_control_flow_op() for circuit in circuits):
        raise QvpsError(
            f"backend: {device.hardware_name()} has no if_else, and the steps of this process "
            "depend on earlier outcomes. Use another device, such as fake:kingston."
        )
    most = target.num_qubits
    if not isinstance(device, RemoteDevice):
        most = min(most, limits.STATEVECTOR_QUBITS)
    limits.require_within(
        circuits[0].num_qubits,
        most,
        f"The number of qubits that the process needs on {device.hardware_name()}",
        "It takes one for each emitter, and one more.",
    )


def _compiled_jobs(
    device: Device, circuits: Sequence[QuantumCircuit]
) -> Iterator[list[QuantumCircuit]]:
    """Yield the circuits on the device's qubits, checked against its rules, a job at a time."""
    manager = _pass_manager(device.compiler.calibration, circuits)
    for start in range(0, len(circuits), _CIRCUITS_PER_JOB):
        some = circuits[start : start + _CIRCUITS_PER_JOB]
        try:
            transpiled = [manager.run(_with_shower_registers(circuit)) for circuit in some]
        except TranspilerError as error:
            raise QvpsError(
                f"backend: the circuits cannot be compiled for {device.hardware_name()} ({error})."
            ) from error
        yield [device.compiler.costed(circuit).circuit for circuit in transpiled]


def _pass_manager(
    calibration: Calibration, circuits: Sequence[QuantumCircuit]
) -> StagedPassManager:
    """Return passes that put all circuits on the best qubits that need no swaps, if any do."""
    qubits = circuits[0].num_qubits
    edges: set[tuple[int, int]] = set()
    for circuit in circuits:
        for _, on, _ in rules.operations(circuit):
            edges.update(combinations(sorted(on), 2))
    # The process is placed like one fermion on several qubits, with its emission qubit.
    layout = calibration.place(1, qubits - 1, edges, steps=circuits[0].cregs[0].size)
    target = calibration.target
    if routing.has_room(calibration, qubits):
        target = routing.working_target(calibration)
    return generate_preset_pass_manager(1, target=target, initial_layout=layout, seed_transpiler=0)


def _with_shower_registers(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with its last register named ``flavor``, which the services read."""
    emissions, outcomes = circuit.cregs
    flavor = ClassicalRegister(name="flavor", bits=list(outcomes))
    renamed = QuantumCircuit(*circuit.qregs, emissions, flavor, name=circuit.name)
    for item in circuit.data:
        renamed.append(item, copy=False)
    return renamed


def _rehearse(
    device: Device, circuits: Sequence[QuantumCircuit], rng: np.random.Generator
) -> list[BoolArray]:
    executor = device.executor(0)
    assert isinstance(executor, NoisyExecutor)
    shots = []
    for compiled in circuits:
        circuit, model = executor.with_noise(compiled)
        result = run_checked(simulator(noise_model=model), circuit, rng, shots=1)
        shots.append(memory_bits(result, circuit.num_clbits)[0])
    return shots


def _submit(
    device: RemoteDevice, circuits: Sequence[QuantumCircuit], rng: np.random.Generator
) -> list[BoolArray]:
    """Send one job, and wait for its bits."""
    record = JobRecord(tag="veto", round="", index=0, circuits=len(circuits), seconds=0, sent=0)
    pubs = [Pub(circuit, None) for circuit in circuits]
    job = device.service.submit(pubs, 1, record, fresh_seed(rng))
    state, reason = device.service.state(job)
    results = device.service.result(job) if state == "done" else None
    if results is None:
        raise QvpsError(f"{device.hardware_name()} did not run the circuits: {reason}")
    return [bits[0] for bits in results]
