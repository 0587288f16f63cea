"""A fake device: the compiled circuits on Aer, with the noise of the qubits in use."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import IGate
from qiskit.providers import QubitProperties
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qvps_qiskit.backends.aer import run_template, simulator
from qvps_qiskit.backends.protocol import Bits, Executor
from qvps_qiskit.base import limits
from qvps_qiskit.base.messages import Message, option
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.circuits.rules import walk
from qvps_qiskit.devices.calibration import Calibration
from qvps_qiskit.devices.compiler import Compiler
from qvps_qiskit.schedules.plans import Batch

#: The kinds of noise.
SOURCES = frozenset({"gates", "readout", "idle"})
# Waits are rounded up to this, so that few different channels are needed.
_TICK = 20e-9


class _ReusedError(QuantumError):
    """An error that goes into many noise models. Aer would analyse and encode it for each."""

    def __init__(self, error: QuantumError) -> None:
        super().__init__(error)
        self._is_ideal = error.ideal()
        self._encoded = error.to_dict()

    def ideal(self) -> bool:
        return self._is_ideal

    def to_dict(self) -> dict[str, object]:
        return dict(self._encoded)


class _Noise:
    """Aer's errors for a few physical qubits.

    Attributes:
        index: The number that Aer has for each physical qubit, from 0.
        gates: The name, the qubits and the error of each gate.
    """

    def __init__(self, calibration: Calibration, qubits: Sequence[int]) -> None:
        self._calibration = calibration
        self._relaxations: dict[tuple[int, int], QuantumError] = {}
        self.index = {physical: place for place, physical in enumerate(qubits)}
        errors = basic_device_gate_errors(target=self._gates_on(qubits))
        self.gates = [(name, on, _ReusedError(error)) for name, on, error in errors]

    def _gates_on(self, qubits: Sequence[int]) -> Target:
        """Return the part of the device that has these qubits, with its gates alone."""
        device = self._calibration.target
        lifetimes = [QubitProperties(*self._calibration.lifetimes(qubit)) for qubit in qubits]
        part = Target(num_qubits=len(qubits), qubit_properties=lifetimes)
        for name in device.operation_names:
            properties = {
                tuple(self.index[qubit] for qubit in on): figures
                for on, figures in device[name].items()
                if figures is not None and on is not None and set(on) <= set(qubits)
            }
            if properties and not name.startswith(("measure", "delay", "id")):
                part.add_instruction(device.operation_from_name(name), properties)
        return part

    def relaxation(self, qubit: int, ticks: int) -> QuantumError:
        """Return the error of a physical qubit that waits for so many ticks."""
        if (qubit, ticks) not in self._relaxations:
            t1, t2 = self._calibration.lifetimes(qubit)
            error = thermal_relaxation_error(t1, t2, ticks * _TICK)
            self._relaxations[qubit, ticks] = _ReusedError(error)
        return self._relaxations[qubit, ticks]


class NoisyExecutor(Executor):
    """Adds gate errors, readout errors, and relaxation whenever a qubit waits.

    ``sources`` is for error budgets; a rehearsal has them all.
    """

    def __init__(self, compiler: Compiler, sources: frozenset[str] = SOURCES) -> None:
        super().__init__()
        self._compiler = compiler
        self._sources = sources
        self._noise: dict[tuple[int, ...], _Noise] = {}

    def execute(self, plans: Batch, shots: int, rng: np.random.Generator) -> Bits:
        bits = Bits.empty(plans, shots)
        for rows in form_of(plans).groups():
            template, compiled = self._compiler.compile(plans.take(rows))
            circuit, model = self.with_noise(compiled.circuit)
            aer = simulator(noise_model=model)
            bits.fill(rows, run_template(aer, replace(template, circuit=circuit), shots, rng))
            self.tally.update(
                circuits=len(rows), two_qubit_gates=len(rows) * compiled.two_qubit_gates
            )
        return bits

    def with_noise(self, compiled: QuantumCircuit) -> tuple[QuantumCircuit, NoiseModel]:
        """Return the circuit on its own qubits alone, with its waits marked, and their errors."""
        calibration = self._compiler.calibration
        noise = self._noise_for(compiled)
        circuit = QuantumCircuit(len(noise.index))
        circuit.add_register(*compiled.cregs)
        waits: set[tuple[int, int]] = set()
        readout_errors: dict[int, float] = {}
        for moment in calibration.timeline(compiled):
            for qubit, seconds in moment.waits.items():
                ticks = math.ceil(seconds / _TICK - 1e-6)
                if ticks:
                    waits.add((qubit, ticks))
                    circuit.append(IGate(label=f"wait{ticks}"), [noise.index[qubit]])
            item = moment.instruction
            operation = item.operation
            if item.name.startswith("measure"):
                # Aer knows one kind of measurement, and one error for it on each qubit.
                operation = Measure()
                (qubit,) = moment.qubits
                error = calibration.figure("error", item.name, moment.qubits)
                readout_errors[qubit] = max(error, readout_errors.get(qubit, 0))
            qubits = [noise.index[qubit] for qubit in moment.qubits]
            circuit.append(operation, qubits, item.clbits, copy=False)
        return circuit, self._model(noise, waits, readout_errors)

    def _noise_for(self, compiled: QuantumCircuit) -> _Noise:
        used = tuple(sorted({qubit for _, qubits, _ in walk(compiled) for qubit in qubits}))
        simulator_name = option("backend", "aer:mps")
        pricing = Message("estimate()", "--dry-run")
        limits.require_within(
            len(used),
            limits.STATEVECTOR_QUBITS,
            "The number of qubits to simulate with noise",
            "Use " + simulator_name + ", which has none; " + pricing + " still prices the device.",
        )
        if used not in self._noise:
            self._noise[used] = _Noise(self._compiler.calibration, used)
        return self._noise[used]

    def _model(
        self, noise: _Noise, waits: set[tuple[int, int]], readout_errors: dict[int, float]
    ) -> NoiseModel:
        """Return the noise of a circuit with these waits, as (physical qubit, ticks)."""
        model = NoiseModel()
        if "gates" in self._sources:
            for name, qubits, error in noise.gates:
                model.add_quantum_error(error, name, qubits)
        if "idle" in self._sources:
            for qubit, ticks in sorted(waits):
                error = noise.relaxation(qubit, ticks)
                model.add_quantum_error(error, f"wait{ticks}", [noise.index[qubit]])
        if "readout" in self._sources:
            for qubit, flip in readout_errors.items():
                confusion = ReadoutError([[1 - flip, flip], [flip, 1 - flip]])
                model.add_readout_error(confusion, [noise.index[qubit]])
        return model
