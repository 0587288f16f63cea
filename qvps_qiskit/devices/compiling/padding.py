"""Delays and decoupling pulses, with which a pass manager pads the waits of a circuit."""

import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Duration, Qubit
from qiskit.circuit.classical import expr
from qiskit.utils import apply_prefix

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.circuits.rules import operations

_OPERATORS = {
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": operator.truediv,
}


def padding_of(circuit: QuantumCircuit) -> set[int]:
    """Return the places of the delays, and of one-qubit gates that have a delay on either side."""
    padding: set[int] = set()
    gates_since_delay: dict[Qubit, list[int]] = {}
    for place, item in enumerate(circuit.data):
        if item.name == "delay":
            padding.update([place, *gates_since_delay.get(item.qubits[0], [])])
            gates_since_delay[item.qubits[0]] = []
        elif gates_since_delay:
            is_pulse = item.is_standard_gate() and len(item.qubits) == 1
            if is_pulse and item.qubits[0] in gates_since_delay:
                gates_since_delay[item.qubits[0]].append(place)
                continue
            for qubit in item.qubits:
                gates_since_delay.pop(qubit, None)
    return padding


def delay_seconds(
    delay: Delay, dt: float | None, stretches: Mapping[str, float] | None = None
) -> float:
    """Return the length of a delay, given the seconds of the ``stretches``. Any other is 0."""

    def in_seconds(value: float, unit: str) -> float:
        if unit == "dt":
            return value * (dt or 0.0)
        return float(value if unit == "s" else apply_prefix(value, unit))

    def evaluate(node: expr.Expr) -> float:
        match node:
            case expr.Stretch():
                return (stretches or {}).get(node.name, 0.0)
            case expr.Value(value=Duration() as duration):
                return in_seconds(duration.value(), duration.unit())
            case expr.Value():
                return float(node.value)
            case expr.Cast():
                return evaluate(node.operand)
            case expr.Binary() if node.op.name in _OPERATORS:
                return float(_OPERATORS[node.op.name](evaluate(node.left), evaluate(node.right)))
        raise QvpsError(option("pass_manager") + f": the length of a delay is not known: {node}.")

    length = delay.params[0]
    return evaluate(length) if isinstance(length, expr.Expr) else in_seconds(length, delay.unit)


class Stretches:
    """Makes each stretch as long as it can be without holding up any other instruction.

    A *window* is the padding of one qubit between two of its other instructions. The stretches in
    a window are taken to be equal.
    """

    def __init__(self, dt: float | None) -> None:
        self._dt = dt
        self._windows: dict[int, list[Delay]] = defaultdict(list)
        #: The length of each stretch, by its name.
        self.seconds: dict[str, float] = {}

    def add_delay(self, qubit: int, delay: Delay) -> None:
        """Note a delay in a qubit's open window."""
        if isinstance(delay.params[0], expr.Expr):
            self._windows[qubit].append(delay)

    def close_window(self, qubit: int, slack: float) -> None:
        """Share out the seconds that the qubit would wait if its stretches were 0."""
        delays = self._windows.pop(qubit, [])
        names = {item.name for delay in delays for item in expr.iter_identifiers(delay.params[0])}
        one_second = dict.fromkeys(names, 1.0)
        growth = sum(
            delay_seconds(delay, self._dt, one_second) - delay_seconds(delay, self._dt)
            for delay in delays
        )
        if growth > 0:
            for name in names:
                self.seconds[name] = min(slack / growth, self.seconds.get(name, slack / growth))


def with_fixed_delays(
    circuit: QuantumCircuit, dt: float | None, stretches: Mapping[str, float]
) -> QuantumCircuit:
    """Return the circuit with a number for the length of every delay."""
    fixed = circuit.copy_empty_like(vars_mode="drop")
    for item in circuit.data:
        operation = item.operation
        if item.name == "delay" and isinstance(operation.params[0], expr.Expr):
            seconds = max(delay_seconds(operation, dt, stretches), 0.0)
            operation = Delay(int(seconds / dt), "dt") if dt else Delay(seconds, "s")
        elif item.is_control_flow():
            blocks = [with_fixed_delays(block, dt, stretches) for block in operation.blocks]
            operation = operation.replace_blocks(blocks)
        fixed.append(operation, item.qubits, item.clbits, copy=False)
    return fixed


def without_idle_qubits(circuit: QuantumCircuit, *, keep_pulses: bool) -> QuantumCircuit:
    """Return the circuit without the padding that a scheduler gives every unused qubit.

    With ``keep_pulses``, a qubit is left alone if it has any gate. Otherwise it must be measured,
    or share a gate with another.
    """
    used: set[int] = set()
    for item, qubits, _ in operations(circuit):
        if item.clbits or len(qubits) > 1 or (keep_pulses and item.name != "delay"):
            used.update(qubits)
    result = circuit.copy_empty_like()
    _append_on_used(result, circuit, {circuit.qubits[qubit] for qubit in used})
    return result


def _append_on_used(result: QuantumCircuit, circuit: QuantumCircuit, used: set[Qubit]) -> None:
    for item in circuit.data:
        qubits = [qubit for qubit in item.qubits if qubit in used]
        if len(qubits) == len(item.qubits):
            result.append(item, copy=False)
        elif qubits and item.name == "barrier":
            result.barrier(qubits)
        elif qubits:
            blocks = [_narrowed(block, item, qubits) for block in item.operation.blocks]
            result.append(item.operation.replace_blocks(blocks), qubits, item.clbits)


def _narrowed(
    block: QuantumCircuit, branch: CircuitInstruction, qubits: Sequence[Qubit]
) -> QuantumCircuit:
    """Return the body of a branch on just some of the branch's ``qubits``."""
    inner = [block.qubits[branch.qubits.index(qubit)] for qubit in qubits]
    narrow = QuantumCircuit(inner, block.clbits, *block.cregs, captures=block.iter_captures())
    for stretch in block.iter_declared_stretches():
        narrow.add_stretch(stretch)
    _append_on_used(narrow, block, set(inner))
    return narrow
