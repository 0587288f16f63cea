"""One step of a shower as a piece of a dynamic circuit."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Qubit
from qiskit.circuit.classical import expr

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray
from qvps_qiskit.circuits.gates import Angles, append_basis_change, append_multiplexed, veto_angles
from qvps_qiskit.schedules.plans import Condition

#: What an ``if`` tests; None stands for no ``if`` at all.
Test: TypeAlias = expr.Expr | tuple[Clbit, int] | None


def _any_of(tests: Sequence[expr.Expr]) -> expr.Expr:
    """Join tests of single bits, which Aer and IBM's devices do reliably, in a shallow tree."""
    if len(tests) == 1:
        return tests[0]
    half = len(tests) // 2
    return expr.logic_or(_any_of(tests[:half]), _any_of(tests[half:]))


def branch_test(condition: Condition, bits: Sequence[Clbit], negated: BoolArray) -> Test:
    """Return the test of a step's condition on the bits of its line, some of them ``negated``."""
    steps = condition.bits
    if not steps:
        return None
    if len(steps) > 1:
        ones = [expr.logic_not(bits[i]) if negated[i] else expr.lift(bits[i]) for i in steps]
        return expr.logic_not(_any_of(ones))
    wanted = condition.requires is not None
    return bits[steps[0]], int(wanted != negated[steps[0]])


def branch(circuit: QuantumCircuit, test: Test) -> AbstractContextManager[object]:
    """Return a context in which gates are applied only if ``test`` holds."""
    return nullcontext() if test is None else circuit.if_test(test)


def append_step_gates(
    circuit: QuantumCircuit,
    amplitude: FloatArray,
    bases: Amplitudes | None,
    fermion: Sequence[Qubit],
    emitter: Qubit,
    angles: Angles,
) -> None:
    """Append the gates that leave ``amplitude[plan, q]`` on the emitter's |1> for gauge flavour q.

    They stand inside a change of basis if ``bases[plan, flavor, q]`` are given. With no
    ``fermion`` this is a boson's plain R_Y.
    """
    if bases is not None:
        append_basis_change(circuit, bases, fermion, angles, to_gauge=True)
    rotations = veto_angles(amplitude, len(fermion))
    append_multiplexed(circuit, angles.columns(rotations), fermion, emitter)
    if bases is not None:
        append_basis_change(circuit, bases, fermion, angles, to_gauge=False)
