"""The options of Runtime's sampler: those that a run refuses, and what the others cost."""

import copy
import math
from typing import Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from qiskit_ibm_runtime.options_models import SamplerOptions

from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.circuits import rules

# The shots of a plan are twirled in so many ways at most.
_TWIRLS = 32


def for_shots(options: SamplerOptions, shots: int) -> SamplerOptions:
    """Return a copy of Runtime's options with which a circuit gives just so many ``shots``."""
    options = copy.deepcopy(options)
    twirling = options.twirling
    if twirling.enable_gates or twirling.enable_measure:
        twirling.num_randomizations = math.gcd(shots, _TWIRLS)
        twirling.shots_per_randomization = shots // twirling.num_randomizations
    return options


class RuntimeOptions:
    """What the options of a Runtime ``sampler`` do to the time and the size of a job.

    Attributes:
        rep_delay: The seconds between shots, if the sampler sets them.
    """

    def __init__(self, sampler: Sampler) -> None:
        self._options = copy.deepcopy(sampler.options)
        self._device = sampler.backend()
        self.rep_delay: float | None = self._options.execution.rep_delay

    @classmethod
    def of(cls, sampler: object) -> Self | None:
        """Return the options of a sampler, or None if it is not Runtime's."""
        return cls(sampler) if isinstance(sampler, Sampler) else None

    def size_of(self, circuit: QuantumCircuit, shots: int) -> IntArray:
        """Return `rules.size_of` a circuit once the client has twirled and decoupled it."""
        options = for_shots(self._options, shots)
        twirling = options.twirling
        is_twirled = twirling.enable_gates or twirling.enable_measure
        is_changed = is_twirled or options.dynamical_decoupling.enable
        # The client refuses these options for a dynamic circuit.
        if not is_changed or circuit.has_control_flow_op():
            return rules.size_of(circuit)
        if circuit.num_stretches:
            raise QvpsError(
                option("pass_manager") + ": a circuit with a stretch can have neither twirling "
                "nor the sampler's dynamical decoupling. Use a sampler without them."
            )
        # The client has no public way to the circuits that it would send.
        pub = (circuit, np.zeros(circuit.num_parameters))
        try:
            program, _ = prepare([pub], options, shots, backend=self._device)
        except Exception as error:
            raise QvpsError(
                "backend: the sampler cannot twirl or decouple a circuit of this run "
                f"({type(error).__name__}: {error}). Use a sampler without those options."
            ) from error
        copies = twirling.num_randomizations if is_twirled else 1
        return copies * rules.size_of(program.items[0].circuit)


def require_bits(options: SamplerOptions) -> None:
    """Refuse options with which a shot would not be the bits of one event."""
    twirling = options.twirling
    if not options.execution.init_qubits:
        raise QvpsError(
            "backend: with init_qubits=False, a shot starts in the state that the last one left, "
            "so its event would be wrong. Leave the sampler's init_qubits at True."
        )
    if options.execution.meas_type != "classified":
        raise QvpsError('backend: the sampler must return bits. Leave meas_type at "classified".')
    if (twirling.num_randomizations, twirling.shots_per_randomization) != ("auto", "auto"):
        raise QvpsError(
            "backend: each shot is an event, so the run decides their number. Leave the sampler's "
            'num_randomizations and shots_per_randomization at "auto".'
        )
