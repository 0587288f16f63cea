"""The backends without noise."""

from dataclasses import replace

import numpy as np

from qvps_qiskit.backends.assignment import Assignment
from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.protocol import Bits, Executor
from qvps_qiskit.backends.steppers import ClassicalStepper, StepperMaker
from qvps_qiskit.backends.twin import NumpyExecutor
from qvps_qiskit.base import limits
from qvps_qiskit.base.messages import option
from qvps_qiskit.model.states import Group, MaximallyMixed
from qvps_qiskit.schedules.plans import Batch


class StandInExecutor(NumpyExecutor):
    """Gives typical bits for a price or a picture, and never for a run's events.

    A maximally mixed state takes the place of one that may be slow to simulate. The tally counts
    those plans as ``mixed``.
    """

    def execute(self, plans: Batch, shots: int, rng: np.random.Generator) -> Bits:
        state = plans.state
        if isinstance(state, Group) and not state.tractable:
            plans = replace(plans, state=MaximallyMixed(state.flavors, state.anti))
            self.tally["mixed"] += len(plans)
        return super().execute(plans, shots, rng)


class NumpyBackend(Backend):
    """Amplitudes in NumPy."""

    ran_on = "NumPy (classical, no circuits)"
    runs_circuits = False

    def stepper(self) -> StepperMaker:
        return ClassicalStepper

    def executor(self, assignment: Assignment) -> Executor:
        return NumpyExecutor()


class NumpyCircuits(NumpyBackend):
    """Stands in for a backend with circuits, so that an event has some to draw."""

    runs_circuits = True

    def require_room(self, group: Group) -> None:
        # Any state can be drawn, but this checks the flavours of one that is small.
        _ = group.tractable

    def executor(self, assignment: Assignment) -> Executor:
        return StandInExecutor()


class AerMps(Backend):
    """Aer with matrix product states."""

    ran_on = "Aer (a noiseless simulator)"
    method = "matrix_product_state"

    def executor(self, assignment: Assignment) -> Executor:
        from qvps_qiskit.backends.aer import AerExecutor

        return AerExecutor(self.method)


class AerStateVector(AerMps):
    """Aer with a state vector, which can be saved and loaded between fragments."""

    method = "statevector"

    def stepper(self) -> StepperMaker:
        from qvps_qiskit.backends.aer_stepper import AerStepper

        return AerStepper

    def require_room(self, group: Group) -> None:
        what = "The number of entangled qubits"
        cure = (
            "Use matrix product states ("
            + option("backend", "aer:mps")
            + "), or "
            + option("backend", "classical")
            + "."
        )
        limits.require_within(group.qubits, limits.STATEVECTOR_QUBITS, what, cure)
        super().require_room(group)
