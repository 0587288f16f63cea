"""A fake device: the compiled circuits on Aer, with the noise of the qubits in use."""

import math
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import IGate
from qiskit.providers import BackendV2, QubitProperties
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, ReadoutError, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qvps_qiskit.backends.aer import run_template, simulator
from qvps_qiskit.backends.protocol import Bits, Executor
from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import Message, option
from qvps_qiskit.base.settings import suggestion
from qvps_qiskit.base.text import quoted
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.circuits.rules import walk
from qvps_qiskit.devices.calibration import Calibration
from qvps_qiskit.devices.compiler import Compiler
from qvps_qiskit.devices.fingerprint import changed_options, digest, same_target
from qvps_qiskit.schedules.plans import Batch

SOURCES = frozenset({"gates", "readout", "idle"})
# Waits are rounded up to this, so that few different channels are needed.
_TICK = 20e-9


def fake_device(name: str) -> BackendV2:
    """Return the snapshot of a device that qiskit-ibm-runtime ships."""
    from qiskit_ibm_runtime import fake_provider

    known: dict[str, type] = {
        item.backend_name.removeprefix("fake_"): item
        for item in vars(fake_provider).values()
        if isinstance(getattr(item, "backend_name", None), str)
    }
    short = name.removeprefix("fake_").removeprefix("ibm_")
    if short not in known:
        raise QvpsError(
            f"There is no fake device {quoted(name)}. {suggestion(short, sorted(known))}"
        )
    return known[short]()


def is_snapshot(device: BackendV2) -> bool:
    """Return whether a fake device's target is still the one that its name stands for."""
    try:
        return same_target(device, fake_device(device.name))
    except QvpsError:
        return False


def own_options(device: BackendV2) -> dict[str, object]:
    """Return the simulator options that the user has set on a fake device."""
    options = changed_options(device)
    # When a fake device first runs a circuit, it puts a noise model among its options by itself.
    automatic = getattr(device, "_get_noise_model_from_backend_v2", lambda: None)
    if "noise_model" in options and digest(options["noise_model"]) == digest(automatic()):
        del options["noise_model"]
    return options


class _Noise:
    """Aer's errors for a few physical qubits, which it numbers from 0."""

    def __init__(self, calibration: Calibration, qubits: list[int]) -> None:
        self._calibration = calibration
        self._waits: dict[tuple[int, int], object] = {}
        self.index = {physical: place for place, physical in enumerate(qubits)}
        device = calibration.target
        lifetimes = [QubitProperties(*calibration.lifetimes(qubit)) for qubit in qubits]
        small = Target(num_qubits=len(qubits), qubit_properties=lifetimes)
        for name in device.operation_names:
            properties = {
                tuple(self.index[qubit] for qubit in on): figures
                for on, figures in device[name].items()
                if figures is not None and on is not None and set(on) <= set(qubits)
            }
            if properties and not name.startswith(("measure", "delay", "id")):
                small.add_instruction(device.operation_from_name(name), properties)
        self.gates = basic_device_gate_errors(target=small)

    def wait(self, qubit: int, ticks: int) -> object:
        if (qubit, ticks) not in self._waits:
            lifetimes = self._calibration.lifetimes(qubit)
            self._waits[qubit, ticks] = thermal_relaxation_error(*lifetimes, ticks * _TICK)
        return self._waits[qubit, ticks]


class NoisyExecutor(Executor):
    """Adds gate errors, readout errors, and relaxation whenever a qubit waits.

    ``sources`` is for error budgets; a rehearsal has them all.
    """

    def __init__(self, compiler: Compiler, sources: frozenset[str] = SOURCES) -> None:
        super().__init__()
        self._compiler, self._sources = compiler, sources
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
        used = sorted({qubit for _, qubits, _ in walk(compiled) for qubit in qubits})
        limits.require_within(
            len(used),
            limits.STATEVECTOR_QUBITS,
            "The number of qubits to simulate with noise",
            (
                "Use "
                + option("backend", "aer:mps")
                + ", which has none; "
                + Message("estimate()", "--dry-run")
                + " still prices the device."
            ),
        )
        if tuple(used) not in self._noise:
            self._noise[tuple(used)] = _Noise(calibration, used)
        noise, model = self._noise[tuple(used)], NoiseModel()
        circuit = QuantumCircuit(len(used))
        circuit.add_register(*compiled.cregs)
        waits: set[tuple[int, int]] = set()
        readout: dict[int, float] = {}
        for moment in calibration.timeline(compiled):
            for qubit, seconds in moment.waits.items():
                if ticks := math.ceil(seconds / _TICK - 1e-6):
                    waits.add((qubit, ticks))
                    circuit.append(IGate(label=f"wait{ticks}"), [noise.index[qubit]])
            item, operation = moment.instruction, moment.instruction.operation
            if item.name.startswith("measure"):
                # Aer knows one kind of measurement, and one error for it on each qubit.
                operation, error = Measure(), calibration.figure("error", item.name, moment.qubits)
                readout[moment.qubits[0]] = max(error, readout.get(moment.qubits[0], 0))
            circuit.append(
                operation, [noise.index[q] for q in moment.qubits], item.clbits, copy=False
            )

        for name, qubits, channel in noise.gates if "gates" in self._sources else ():
            model.add_quantum_error(channel, name, qubits)
        for qubit, ticks in sorted(waits) if "idle" in self._sources else ():
            model.add_quantum_error(noise.wait(qubit, ticks), f"wait{ticks}", [noise.index[qubit]])
        for qubit, p in readout.items() if "readout" in self._sources else ():
            model.add_readout_error(ReadoutError([[1 - p, p], [p, 1 - p]]), [noise.index[qubit]])
        return circuit, model
