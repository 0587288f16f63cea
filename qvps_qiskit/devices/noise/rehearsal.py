"""A fake device: the compiled circuits on Aer, with the noise of the qubits in use."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import IGate, get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qvps_qiskit.backends.aer import copies_for, run_raw, simulator
from qvps_qiskit.backends.protocol import Bits, Executor, Round
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.base.messages import Message, option
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.circuits.rules import walk
from qvps_qiskit.circuits.stitching import Template
from qvps_qiskit.circuits.tiled import OnTiles, TiledFolds
from qvps_qiskit.devices.compiling.calibration import Calibration, CoherenceTimes
from qvps_qiskit.devices.compiling.compiled import Compiled
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.compiling.padding import without_idle_qubits
from qvps_qiskit.devices.jobs.round_files import plans_file, whole_batches
from qvps_qiskit.schedules.plans import Batch

#: The kinds of noise.
SOURCES = frozenset({"gates", "readout", "idle"})
# Waits are rounded up to this, so that few different channels are needed.
_TICK = 20e-9
#: The chances that a qubit misreads a 0 and a 1.
Flips = tuple[float, float]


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


class _CalibratedGate(NamedTuple):
    """A gate on some of Aer's qubits, with its calibration."""

    name: str
    qubits: tuple[int, ...]
    duration: float | None
    error: float | None


# Errors take long to build, and every chunk of a run needs the same ones.
@lru_cache(maxsize=1024)
def _gate_errors(
    gates: tuple[_CalibratedGate, ...], lifetimes: tuple[CoherenceTimes, ...]
) -> list[tuple[str, Sequence[int], QuantumError]]:
    qubits = [QubitProperties(*times) for times in lifetimes]
    target = Target(num_qubits=len(qubits), qubit_properties=qubits)
    for name, alike in groupby(gates, key=lambda gate: gate.name):
        figures = {gate.qubits: InstructionProperties(gate.duration, gate.error) for gate in alike}
        target.add_instruction(get_standard_gate_name_mapping()[name], figures)
    errors = basic_device_gate_errors(target=target)
    return [(name, on, _ReusedError(error)) for name, on, error in errors]


@lru_cache(maxsize=8192)
def _relaxation(lifetimes: CoherenceTimes, ticks: int) -> QuantumError:
    return _ReusedError(thermal_relaxation_error(*lifetimes, ticks * _TICK))


class _Noise:
    """Aer's errors for a few physical qubits.

    Attributes:
        index: The number that Aer has for each physical qubit, from 0.
        gates: The name, the qubits and the error of each gate.
    """

    def __init__(self, calibration: Calibration, qubits: Sequence[int]) -> None:
        self._calibration = calibration
        self.index = {physical: place for place, physical in enumerate(qubits)}
        lifetimes = tuple(map(calibration.lifetimes, qubits))
        self.gates = _gate_errors(tuple(self._gates()), lifetimes)

    def _gates(self) -> Iterator[_CalibratedGate]:
        device = self._calibration.target
        standard = get_standard_gate_name_mapping()
        for name in device.operation_names:
            if name not in standard or name in ("measure", "delay", "id"):
                continue
            for on, figures in device[name].items():
                if figures is not None and on is not None and all(q in self.index for q in on):
                    qubits = tuple(self.index[qubit] for qubit in on)
                    yield _CalibratedGate(name, qubits, figures.duration, figures.error)

    def relaxation(self, qubit: int, ticks: int) -> QuantumError:
        """Return the error of a physical qubit that waits for so many ticks."""
        return _relaxation(self._calibration.lifetimes(qubit), ticks)


class NoisyExecutor(Executor):
    """Adds gate errors, readout errors, and relaxation whenever a qubit waits.

    Args:
        compiler: The device's.
        sources: The kinds of noise. They are for error budgets; a rehearsal has them all.
        chunk: The number under which the raw bits are kept.
        unequal: The chances that ``measure`` misreads a 0 and a 1, by qubit, where they are known.
    """

    def __init__(
        self,
        compiler: Compiler,
        sources: frozenset[str] = SOURCES,
        *,
        chunk: int = 0,
        unequal: Mapping[int, Flips] | None = None,
    ) -> None:
        super().__init__()
        self._compiler = compiler
        self._sources = sources
        self._chunk = chunk
        self._unequal = unequal or {}
        self._noise: dict[tuple[int, ...], _Noise] = {}
        self._round_count = 0

    def run(self, work: Round) -> list[Bits]:
        """Keep the round's files as a device's run does, with a job for each batch."""
        rng = np.random.default_rng(work.seed)
        folder = f"{self._chunk:05d}-{self._round_count:03d}"
        self._round_count += 1
        self.kept[f"{folder}/plans.npz"] = plans_file(work, whole_batches(work))
        results = []
        for batch, plans in enumerate(work.batches):
            raw = self._raw_bits(plans, work.shots, rng)
            self.kept[f"{folder}/bits-{batch:04d}.npz"] = {"bits": raw}
            results.append(Bits(*form_of(plans).bit_map().unpack(raw)))
        return results

    def execute(self, plans: Batch, shots: int, rng: np.random.Generator) -> Bits:
        return Bits(*form_of(plans).bit_map().unpack(self._raw_bits(plans, shots, rng)))

    def _raw_bits(self, plans: Batch, shots: int, rng: np.random.Generator) -> BoolArray:
        """Return ``[plan, shot, bit]``, padded to the widest circuit."""
        if isinstance(plans, OnTiles):
            return self._raw_bits_of_tiles(plans, shots, rng)
        form = form_of(plans)
        raw = np.zeros((len(plans), shots, form.clbits().max()), dtype=bool)
        for rows in form.groups():
            template, compiled = self._compiler.compile(plans.take(rows))
            circuit, model = self.with_noise(compiled.circuit)
            aer = simulator(noise_model=model)
            bits = run_raw(aer, replace(template, circuit=circuit), shots, rng)
            raw[rows, :, : bits.shape[2]] = bits
            self._count(len(rows), compiled)
        return raw

    def _raw_bits_of_tiles(self, batch: OnTiles, shots: int, rng: np.random.Generator) -> BoolArray:
        """The noise has no crosstalk, so the tiles can run one at a time."""
        each = self._compiler.tiled.copies(batch).each
        values = self._compiler.tiled.values(batch)
        raw = np.zeros((len(batch), len(each), shots, each[0].circuit.num_clbits), dtype=bool)
        for tile, compiled in enumerate(each):
            circuit, model = self.with_noise(compiled.circuit)
            aer = simulator(noise_model=model)
            parameters = list(circuit.parameters)
            if isinstance(batch, TiledFolds):
                rows = batch.plan[:, tile] >= 0
                if rows.any():
                    template = Template(circuit, parameters, values[rows, tile], batch)
                    copies = copies_for(template, shots)
                    raw[rows, tile] = run_raw(aer, template, shots, rng, copies)
                    self._count(int(rows.sum()), compiled)
                continue
            # The calibration rows of one state are all the same circuit.
            for angles in np.unique(values[:, 0], axis=0):
                rows = (values[:, 0] == angles).all(axis=1)
                no_values = np.zeros((rows.sum(), 0))
                template = Template(circuit.assign_parameters(angles), [], no_values, batch)
                raw[rows, tile] = run_raw(aer, template, shots, rng)
        ends = np.cumsum([register.size for register in each[0].circuit.cregs])
        registers = np.split(raw.swapaxes(1, 2), ends[:-1], axis=3)
        return np.concatenate([bits.reshape(len(batch), shots, -1) for bits in registers], axis=2)

    def _count(self, circuits: int, compiled: Compiled) -> None:
        self.tally.update(circuits=circuits, two_qubit_gates=circuits * compiled.two_qubit_gates)

    def _flips(self, measurement: str, qubit: int) -> Flips:
        if measurement == "measure" and qubit in self._unequal:
            return self._unequal[qubit]
        error = self._compiler.calibration.figure("error", measurement, [qubit])
        return error, error

    def with_noise(self, compiled: QuantumCircuit) -> tuple[QuantumCircuit, NoiseModel]:
        """Return the circuit on its own qubits alone, with its waits marked, and their errors."""
        calibration = self._compiler.calibration
        # The noise has no crosstalk, so pulses on other qubits have no effect.
        if "delay" in compiled.count_ops():
            compiled = without_idle_qubits(compiled, keep_pulses=False)
        noise = self._noise_for(compiled)
        circuit = QuantumCircuit(len(noise.index))
        circuit.add_register(*compiled.cregs)
        waits: set[tuple[int, int]] = set()
        readout_errors: dict[int, Flips] = {}
        for moment in calibration.timeline(compiled):
            for qubit, seconds in moment.waits.items():
                ticks = math.ceil(seconds / _TICK - 1e-6)
                if ticks:
                    waits.add((qubit, ticks))
                    circuit.append(IGate(label=f"wait{ticks}"), [noise.index[qubit]])
            item = moment.instruction
            if item.name == "delay":
                continue
            operation = item.operation
            if item.name.startswith("measure"):
                # Aer knows one kind of measurement, and one error for it on each qubit.
                operation = Measure()
                (qubit,) = moment.qubits
                flips = self._flips(item.name, qubit)
                readout_errors[qubit] = max(flips, readout_errors.get(qubit, flips), key=sum)
            qubits = [noise.index[qubit] for qubit in moment.qubits]
            circuit.append(operation, qubits, item.clbits, copy=False)
        return circuit, self._model(
            noise, waits, readout_errors, resets="reset" in circuit.count_ops()
        )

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
        self,
        noise: _Noise,
        waits: set[tuple[int, int]],
        readout_errors: dict[int, Flips],
        *,
        resets: bool,
    ) -> NoiseModel:
        """Return the noise of a circuit with these waits, as (physical qubit, ticks).

        Unless it has ``resets`` itself, those that part its copies on Aer are free of noise.
        """
        model = NoiseModel()
        if "gates" in self._sources:
            for name, qubits, error in noise.gates:
                if resets or name != "reset":
                    model.add_quantum_error(error, name, qubits)
        if "idle" in self._sources:
            for qubit, ticks in sorted(waits):
                error = noise.relaxation(qubit, ticks)
                model.add_quantum_error(error, f"wait{ticks}", [noise.index[qubit]])
        if "readout" in self._sources:
            for qubit, (of_zero, of_one) in readout_errors.items():
                confusion = ReadoutError([[1 - of_zero, of_zero], [of_one, 1 - of_one]])
                model.add_readout_error(confusion, [noise.index[qubit]])
        return model
