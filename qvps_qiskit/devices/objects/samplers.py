"""The user's own `BaseSamplerV2`: what it runs on, and how to give each call its own seed.

A seeded sampler repeats its random numbers in every call, and some do so for every circuit of a
call. So the samplers that we know are copied for each call, with a seed drawn from the run's. Any
other is tested first, in `devices.objects.sampler_jobs`.
"""

import copy
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import IfElseOp
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, Sampler, Session, server_side
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2
from qiskit_ibm_runtime.options_models import SamplerOptions

from qvps_qiskit.backends.aer import fresh_seed
from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.devices.compiling.padding import without_idle_qubits
from qvps_qiskit.devices.compiling.runtime_options import for_shots, require_bits
from qvps_qiskit.devices.fingerprint import digest, fingerprint, settings_of
from qvps_qiskit.devices.noise.snapshots import own_options

_PLAIN_OPERATIONS = ("rx", "ry", "rz", "h", "x", "sx", "cx", "cz", "measure", "reset", "delay")
_PLAIN_QUBITS = 1000
# How far into a sampler's attributes a device of IBM's is looked for.
_SEARCH_DEPTH = 4


class _PlainDevice(BackendV2):
    """What to compile for if a sampler names no device: the usual gates, between any qubits."""

    max_circuits = None

    def __init__(self, *, branches: bool) -> None:
        super().__init__(name="plain")
        self._target = Target(num_qubits=_PLAIN_QUBITS)
        standard = get_standard_gate_name_mapping()
        for name in _PLAIN_OPERATIONS:
            self._target.add_instruction(standard[name])
        if branches:
            self._target.add_instruction(IfElseOp, name="if_else")

    @property
    def target(self) -> Target:
        return self._target

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: object, **options: object) -> None:
        raise NotImplementedError


class OwnSampler:
    """A sampler of a kind that we do not know. The subclasses are the kinds that we do.

    Attributes:
        sampler: The user's object or a copy. It is never changed.
        branches: Whether it may run dynamic circuits, if it names no device that says.
    """

    branches = True

    def __init__(self, sampler: BaseSamplerV2) -> None:
        self.sampler = sampler

    @property
    def trusted(self) -> bool:
        """Whether `seeded` is known to give independent shots, so that no test is needed."""
        return type(self.sampler) in (StatevectorSampler, AerSampler, Sampler)

    @property
    def one_pub_a_call(self) -> bool:
        """Whether the circuits of one call would share their random numbers."""
        return False

    def named_device(self) -> BackendV2 | None:
        """Return the backend that the sampler runs on, if it says."""
        device = getattr(self.sampler, "backend", None)
        if callable(device):
            device = device()
        return device if isinstance(device, BackendV2) else None

    @cached_property
    def device(self) -> BackendV2:
        """What circuits are compiled for."""
        return self.named_device() or _PlainDevice(branches=self.branches)

    @property
    def name(self) -> str:
        """The sampler's class, and its device."""
        device = self.named_device()
        return type(self.sampler).__name__ + (f" on {device.name}" if device else "")

    def settings(self) -> object:
        """Return the options that can change a result."""
        return settings_of(self.sampler)

    def fingerprint(self) -> str:
        """Return a hash of all that decides the results, apart from the seed."""
        kind = type(self.sampler)
        device = self.named_device()
        # A fake device gives itself a noise model when it first runs, which is no change.
        options = own_options(device) if isinstance(device, FakeBackendV2) else None
        of_device = device and fingerprint(device, options)
        return digest([kind.__module__.split(".")[0], kind.__name__, of_device, self.settings()])

    def seeded(self, rng: np.random.Generator, shots: int) -> BaseSamplerV2:
        """Return the sampler for one call of so many ``shots``."""
        return self.sampler

    def runnable(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a compiled circuit in the form that the sampler takes."""
        return circuit


class _Statevector(OwnSampler):
    branches = False

    def seeded(self, rng: np.random.Generator, shots: int) -> BaseSamplerV2:
        sampler = copy.copy(self.sampler)
        # A number would seed every row of a sweep alike. A generator goes on from row to row.
        sampler._seed = np.random.default_rng(fresh_seed(rng))
        return sampler

    def runnable(self, circuit: QuantumCircuit) -> QuantumCircuit:
        deferred = _measured_last(without_idle_qubits(circuit, keep_pulses=False))
        limits.require_within(
            deferred.num_qubits,
            limits.STATEVECTOR_QUBITS,
            "The number of qubits that StatevectorSampler would need",
            "Use " + option("backend", "aer:mps") + ".",
        )
        return deferred


class _Aer(OwnSampler):
    def __init__(self, sampler: BaseSamplerV2) -> None:
        # An event is known by the fingerprint, which later edits must not get round.
        super().__init__(copy.deepcopy(sampler))

    def named_device(self) -> BackendV2:
        # Aer has no public way to a sampler's simulator.
        return self.sampler._backend

    @cached_property
    def device(self) -> BackendV2:
        """A noise model among the run's options also decides which gates are to be used."""
        device = copy.deepcopy(self.named_device())
        noise_model = self.sampler.options.run_options.get("noise_model")
        if noise_model is not None:
            device.set_options(noise_model=noise_model)
        return device

    def seeded(self, rng: np.random.Generator, shots: int) -> BaseSamplerV2:
        sampler = copy.copy(self.sampler)
        sampler._seed = fresh_seed(rng)
        return sampler


class _OnBackend(OwnSampler):
    def __init__(self, sampler: BaseSamplerV2) -> None:
        super().__init__(copy.copy(sampler))
        self.sampler._options = copy.deepcopy(sampler.options)
        if isinstance(sampler.backend, FakeBackendV2 | GenericBackendV2):
            # These change their own options when they first run.
            self.sampler._backend = copy.deepcopy(sampler.backend)

    def seeded(self, rng: np.random.Generator, shots: int) -> BaseSamplerV2:
        sampler = copy.copy(self.sampler)
        sampler._options = copy.copy(sampler.options)
        if hasattr(sampler.backend.options, "seed_simulator"):
            sampler.options.seed_simulator = fresh_seed(rng)
        return sampler


class _LocalRuntime(OwnSampler):
    """Runtime's sampler in local mode, which gives every circuit of a call the same seed."""

    def __init__(self, sampler: BaseSamplerV2) -> None:
        require_bits(sampler.options)
        super().__init__(copy.copy(sampler))
        self.sampler.options = copy.deepcopy(sampler.options)

    @property
    def one_pub_a_call(self) -> bool:
        return True

    def settings(self) -> object:
        return self.sampler.options.model_dump(exclude={"environment", "max_execution_time"})

    def seeded(self, rng: np.random.Generator, shots: int) -> BaseSamplerV2:
        sampler = copy.copy(self.sampler)
        sampler.options = for_shots(sampler.options, shots)
        sampler.options.simulator.seed_simulator = fresh_seed(rng)
        return sampler


_KINDS: dict[type, type[OwnSampler]] = {
    StatevectorSampler: _Statevector,
    AerSampler: _Aer,
    BackendSamplerV2: _OnBackend,
    Sampler: _LocalRuntime,
}


def own_sampler(sampler: BaseSamplerV2) -> OwnSampler:
    """Return what runs a sampler that is not on IBM Quantum."""
    kinds = (kind for known, kind in _KINDS.items() if isinstance(sampler, known))
    return next(kinds, OwnSampler)(sampler)


def ibm_device_of(sampler: BaseSamplerV2) -> IBMBackend | None:
    """Return a sampler's device of IBM Quantum. Refuse one whose spending we could not control."""
    ibm = IBMBackend | QiskitRuntimeService
    if not any(isinstance(part, ibm) for part in _parts(sampler, _SEARCH_DEPTH)):
        return None
    if type(sampler) is not Sampler or isinstance(sampler.mode, Session):
        kind = "deprecated sampler" if isinstance(sampler, server_side.SamplerV2) else "sampler"
        raise QvpsError(
            f"backend: this {kind} reaches IBM Quantum in a way that the budget and the record of "
            "jobs cannot follow. Give qiskit_ibm_runtime.Sampler(mode=device), without a session "
            "or a batch, or the device itself."
        )
    require_bits(sampler.options)
    return sampler.backend()


def ibm_fingerprint(options: SamplerOptions) -> str | None:
    """Return a hash of the options that every job of a run must have, or None if none is set."""
    unimportant = {"default_shots", "max_execution_time", "simulator", "environment"}
    ours, usual = (
        digest([each.model_dump(exclude=unimportant), each.environment.private])
        for each in (options, SamplerOptions())
    )
    return None if ours == usual else ours


def _parts(item: object, depth: int) -> Iterator[object]:
    """Yield an object and what it holds, down to some ``depth``."""
    yield item
    if depth == 0 or isinstance(item, type):
        return
    if isinstance(item, Mapping):
        held = list(item.values())
    elif isinstance(item, list | tuple):
        held = list(item)
    else:
        held = list(getattr(item, "__dict__", {}).values())
    for part in held:
        yield from _parts(part, depth - 1)


def _measured_last(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a circuit without branches as one that gives the same bits, but measures at its end.

    A qubit that is used again is copied to a new one, which is measured in its place. A reset
    swaps it for a new one.
    """
    instructions = [item for item in circuit.data if item.name != "delay"]
    last_use = {qubit: place for place, item in enumerate(instructions) for qubit in item.qubits}
    deferred = QuantumCircuit(QuantumRegister(len(last_use), "q"), *circuit.cregs)
    wires = dict(zip(last_use, deferred.qubits, strict=True))
    readings = []
    for place, item in enumerate(instructions):
        qubits = [wires[qubit] for qubit in item.qubits]
        if item.name not in ("measure", "reset"):
            deferred.append(item.operation, qubits, copy=False)
        elif item.name == "measure" and last_use[item.qubits[0]] == place:
            readings.append((qubits[0], item.clbits[0]))
        else:
            spare = QuantumRegister(1, f"spare{place}")
            deferred.add_register(spare)
            if item.name == "reset":
                wires[item.qubits[0]] = spare[0]
            else:
                deferred.cx(qubits[0], spare[0])
                readings.append((spare[0], item.clbits[0]))
    for qubit, bit in readings:
        deferred.measure(qubit, bit)
    return deferred
