"""Execute single fragments on states that the host carries from one step to the next.

States are arrays ``[event, flavor, flavor, ...]`` with one axis for each register of a group.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from qvps_qiskit.backends.twin import veto
from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, choose, squared
from qvps_qiskit.model.states import Pairs


class Stepper(Protocol):
    """Runs one kind of fragment for many events in a call."""

    def veto(
        self, states: Amplitudes, register: int, amplitude: FloatArray, bases: Amplitudes | None
    ) -> tuple[BoolArray, Amplitudes]:
        """Rotate e by the flavour of one register and measure it.

        Args:
            states: ``[event, flavor, ...]``.
            register: The register that controls the rotation.
            amplitude: ``[event, gauge flavor]``: the amplitude that e = 1 gets.
            bases: ``[event, flavor, gauge flavor]``; None if the states are in the gauge basis.

        Returns:
            e for each event, and the states after the measurement.
        """

    def toss(self, amplitude: FloatArray) -> BoolArray:
        """Give e = 1 the ``amplitude[event]``, for an emitter without a state, and measure it."""

    def rotate(
        self, states: Amplitudes, registers: Sequence[int], unitaries: Amplitudes
    ) -> Amplitudes:
        """Apply ``unitaries[event]`` to some qubits, of which the first is the most significant."""

    def create(self, pairs: Pairs) -> Amplitudes:
        """Return new pairs in the mass basis."""

    def measure(self, states: Amplitudes) -> IntArray:
        """Measure all registers; return ``[event, register]``."""


StepperMaker = Callable[[np.random.Generator], Stepper]


class ClassicalStepper:
    """Tracks amplitudes in NumPy, as in Sec. II E of the paper."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def veto(
        self, states: Amplitudes, register: int, amplitude: FloatArray, bases: Amplitudes | None
    ) -> tuple[BoolArray, Amplitudes]:
        front = np.moveaxis(states, 1 + register, 1)
        flat = front.reshape(*front.shape[:2], -1)
        emitted, flat = veto(flat, amplitude, bases, self._rng.random(len(states)))
        return emitted, np.moveaxis(flat.reshape(front.shape), 1, 1 + register)

    def toss(self, amplitude: FloatArray) -> BoolArray:
        return self._rng.random(len(amplitude)) < amplitude**2

    def rotate(
        self, states: Amplitudes, registers: Sequence[int], unitaries: Amplitudes
    ) -> Amplitudes:
        axes = [1 + register for register in registers]
        leading_axes = list(range(1, 1 + len(registers)))
        front = np.moveaxis(states, axes, leading_axes)
        turned = unitaries @ front.reshape(len(states), unitaries.shape[-1], -1)
        return np.moveaxis(turned.reshape(front.shape), leading_axes, axes)

    def create(self, pairs: Pairs) -> Amplitudes:
        return np.moveaxis(pairs.first(), -1, 0)

    def measure(self, states: Amplitudes) -> IntArray:
        index = choose(squared(states).reshape(len(states), -1).T, self._rng.random(len(states)))
        return np.stack(np.unravel_index(index, states.shape[1:]), axis=1)
